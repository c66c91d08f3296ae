"""The design of the paper's simulation study (section 4.2). It needs no real data.

study = design("pollock")
states, problem = study.sample(0, contaminated=True)
fit = rs.fit("pollock", study.stock(0, contaminated=True), c="paper")
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from robssm.engine.spec_problem import SpecProblem
from robssm.errors import InputError
from robssm.fitting.options import DEFAULT_SEED, check_count
from robssm.models.catalogue import STOCK_MODELS
from robssm.models.catch_at_age import cohort_start
from robssm.paper import published
from robssm.readers import Fleet, Stock
from robssm.spec.data.starts import unconstrained

YEARS = range(published.CATCH_YEARS[0], published.SURVEY_YEARS[-1] + 1)
# Keeps the samples apart from the replicates of any fit that has the same seed.
_SAMPLE_STREAM = 1967


class Sample(NamedTuple):
    states: np.ndarray  # the true ones, flat like a fit's: for each year log F, then log N
    problem: SpecProblem


@dataclass(frozen=True, eq=False)
class Design:
    problem: SpecProblem  # at the starting values of Table S1; its observations are placeholders
    truth: dict[str, float]

    @property
    def theta(self) -> np.ndarray:
        """The truth on the unconstrained scale."""
        return _as_theta(self.problem, self.truth)

    def sample(self, number: int, contaminated: bool = False, seed: int = DEFAULT_SEED) -> Sample:
        """A contaminated sample differs from the clean one of the same number in one catch."""
        check_count("number", number, 0, 2**63 - 1)
        first = np.log([*published.FIRST_YEAR_F, *published.FIRST_YEAR_N])
        (states,), (y,) = self.problem.simulate(
            self.theta, np.tile(first, len(YEARS)), (seed, _SAMPLE_STREAM, number), range(1)
        )
        if contaminated:
            cell = self._contaminated_cell
            y[cell] = max(y[cell] - published.SHIFT, published.FLOOR)
        log_n, log_f = cohort_start(self._fleet(y, "catch").reindex(YEARS), _natural_mortality())
        state_start = np.hstack([log_f.iloc[:, :-1], log_n]).ravel()
        return Sample(states, replace(self.problem.with_y(y), state_start=state_start))

    def stock(self, number: int, contaminated: bool = False, seed: int = DEFAULT_SEED) -> Stock:
        """The observations of `sample`, as `rs.fit` takes them."""
        y = self.sample(number, contaminated, seed).problem.y
        return _stock(self._fleet(y, "catch"), self._fleet(y, "survey"))

    @property
    def _contaminated_cell(self) -> int:
        columns = [(series.name, series.index) for series in self.problem.program.series]
        column = columns.index(("catch", published.CONTAMINATED_AGE))
        return YEARS.index(published.CONTAMINATED_YEAR) * len(columns) + column

    def _fleet(self, y: np.ndarray, name: str) -> pd.DataFrame:
        ages = {series.column: series.index for series in self.problem.program.series if series.name == name}
        return self.problem.describer.as_data(y)[list(ages)].dropna(how="all").rename(columns=ages)


@functools.cache
def design(model_name: str) -> Design:
    if model_name not in published.MODELS:
        raise InputError(f"The paper simulates {' and '.join(published.MODELS)}, not {model_name!r}.")
    placeholder = _stock(
        pd.DataFrame(1.0, published.CATCH_YEARS, published.CATCH_AGES),
        pd.DataFrame(1.0, published.SURVEY_YEARS, published.SURVEY_AGES),
    )
    problem = SpecProblem.from_model(*STOCK_MODELS[model_name](placeholder))
    table = published.TABLE_S1[model_name]
    start = _as_theta(problem, {name: start for name, (_, start) in table.items()})
    return Design(replace(problem, start=start), {name: true for name, (true, _) in table.items()})


def _as_theta(problem: SpecProblem, values: Mapping[str, float]) -> np.ndarray:
    by_position = unconstrained(problem.parameters, values)
    return np.array([by_position[k] for k in range(len(problem.parameters))])


def _natural_mortality() -> pd.DataFrame:
    return pd.DataFrame(published.NATURAL_MORTALITY, YEARS, published.CATCH_AGES)


def _stock(catch: pd.DataFrame, survey: pd.DataFrame) -> Stock:
    surveys = [Fleet("survey", survey, published.SURVEY_TIMING)]
    return Stock.from_frames(catch, surveys, _natural_mortality(), name="simulated pollock")
