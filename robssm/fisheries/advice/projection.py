"""Simulated paths of a stock, one year at a time."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from robssm.diagnostics.residuals import spec_problem
from robssm.diagnostics.state_posterior import StatePosterior
from robssm.errors import InputError
from robssm.fisheries.advice.own_inputs import given_in, with_own_values
from robssm.fisheries.advice.scenario import Assumptions
from robssm.fisheries.biology import Biology, BiologyTables
from robssm.fisheries.stock_result import StockResult
from robssm.gaussian.kalman import matrix_root
from robssm.models.sam_states import biology_ahead
from robssm.spec.evaluate import OPERATIONS, Formulas, stacked


def with_normal_errors(draw: Callable[[], Any]) -> dict[str, Callable[..., Any]]:
    """The operations of formulas whose errors all come from `draw`, and have no heavy tails."""
    return OPERATIONS | {"draw_normal": draw, "draw_uniform": lambda: 1.0, "draw_gamma": lambda shape: shape}


@dataclass(frozen=True)
class Paths:
    """The stock in one year, with a row for each path. Nothing here is changed in place."""

    projection: Projection
    year: int
    states: np.ndarray
    biology: Biology
    # Each year on starts from a copy, so all scenarios, and all trials of a target, meet the same errors.
    generator: np.random.Generator
    # F = 0 has no logarithm, so a closed fishery keeps its states, and with them its selectivity.
    is_open: bool = True
    # F (fleet, age) at an Fbar of 1, if it is assumed. The states then give Fbar alone.
    selectivity: np.ndarray | None = None

    @cached_property
    def n(self) -> np.ndarray:
        return np.exp(self.states[:, self.projection.result.n_columns])

    @cached_property
    def f(self) -> np.ndarray:
        """(path, fleet, age)"""
        result = self.projection.result
        f = self.is_open * result.f_of(self.states)
        if self.selectivity is None:
            return f
        return self.selectivity * result.fbar_of(f).sum(axis=-1)[:, None, None]

    @property
    def fbar(self) -> np.ndarray:
        return self.projection.result.fbar_of(self.f).sum(axis=-1)

    @property
    def ssb(self) -> np.ndarray:
        return self.biology.ssb(self.n, self.f)

    @property
    def catch(self) -> np.ndarray:
        return self.biology.catch(self.n, self.f).sum(axis=-1)

    @property
    def landings(self) -> np.ndarray:
        return self.biology.landings(self.n, self.f).sum(axis=-1)

    def scaled(self, factor: Any) -> Paths:
        """With F times `factor`: one for all paths, or a positive one for each."""
        if not np.any(factor):
            return replace(self, is_open=False)
        states = self.states.copy()
        states[:, self.projection.f_states] += np.log(np.reshape(factor, (-1, 1)))
        return replace(self, states=states)

    def opened(self) -> Paths:
        return self if self.is_open else replace(self, is_open=True)

    def advanced(self) -> Paths:
        """One year on, before that year's target is met."""
        return self.projection.after(self)


class Projection:
    """How a fitted stock moves on, under some assumptions."""

    def __init__(self, result: StockResult, assumptions: Assumptions) -> None:
        self.result, self.assumptions = result, assumptions
        program = spec_problem(result, "Forecasts").program
        self.f_states = np.unique(result.f_columns[result.f_columns >= 0])
        self._biology = BiologyTables(result.data, result.biology_by_year, assumptions.average_years)
        self._recruitments = result.stock["recruits"].loc[assumptions.recruit_years].to_numpy()
        self._survival_sd = result.all_params[[f"sigma_N_{key}" for key in result.data.config.key_var_n[1:]]]
        self._f_steps = [
            (list(density.columns), Formulas(program, density.samples, result.estimate.theta))
            for density in program.densities
            if density.kind == "transition" and density.columns[0] in self.f_states
        ]

    def start(self) -> Paths:
        """The base year, drawn from the normal approximation of its states."""
        result, year = self.result, self.assumptions.base_year
        generator, states = np.random.default_rng(self.assumptions.seed), result.states_in([year])
        if not self.assumptions.deterministic:
            root = matrix_root(self._base_covariance())
            states = states + generator.standard_normal((self.assumptions.draws, len(root))) @ root.T
        if not np.isfinite(states).all():
            raise InputError(f"The fit has no states to forecast from. {result.message}")
        if self.assumptions.replace_recruits or year in self.assumptions.recruits:
            # A generator of its own leaves the errors of the later years as they were.
            states[:, result.n_columns[0]] = np.log(self._recruits(year, generator.spawn(1)[0]))
        biology = self._biology_in(year, states)
        return Paths(self, year, states, biology, generator, selectivity=self._selectivity_in(year))

    def after(self, paths: Paths) -> Paths:
        generator, columns = copy.deepcopy(paths.generator), self.result.n_columns
        states = self._biology_moved(paths, generator)
        year = paths.year + 1
        biology, selectivity = self._biology_in(year, states), self._selectivity_in(year)
        log_f = self._log_f(paths, generator)
        if selectivity is None:
            states[:, self.f_states] = log_f
        # As in SAM's forecast, the new year's M applies.
        survivors = paths.states[:, columns] - biology.total_mortality(paths.f)
        aged = survivors[:, :-1].copy()
        if self.result.data.config.plus_group[0]:
            aged[:, -1] = np.logaddexp(aged[:, -1], survivors[:, -1])
        if not self.assumptions.deterministic:
            aged += self._survival_sd.to_numpy() * generator.standard_normal(aged.T.shape).T
        states[:, columns] = np.column_stack([np.log(self._recruits(year, generator)), aged])
        return Paths(self, year, states, biology, generator, paths.is_open, selectivity)

    def _recruits(self, year: int, generator: np.random.Generator) -> np.ndarray:
        assumed, estimates = self.assumptions, self._recruitments
        # They are drawn even if they are not used, so that the other errors stay the same.
        drawn = generator.choice(estimates, assumed.draws)
        if year in assumed.recruits:
            return np.full_like(drawn, assumed.recruits[year])
        if assumed.geometric_mean:
            return np.full_like(drawn, np.exp(np.log(estimates).mean()))
        return np.full_like(drawn, estimates.mean()) if assumed.deterministic else drawn

    def _biology_in(self, year: int, states: np.ndarray) -> Biology:
        biology = self.result.with_processes(self._biology.of(year), states)
        return with_own_values(biology, self.assumptions.at_age, year, self.result.ages)

    def _selectivity_in(self, year: int) -> np.ndarray | None:
        """None where F at age follows the model."""
        result, assumed = self.result, self.assumptions
        given = given_in(year, assumed.at_age.get("selectivity", {}), result.ages)
        is_given = not np.isnan(given).all()
        if not is_given and (assumed.selectivity_years is None or year == assumed.base_year):
            return None
        f = result.f_of(result.states_in(assumed.selectivity_years or [assumed.base_year])).mean(axis=0)
        if is_given:
            # The fleets keep their shares of each age.
            f = np.nan_to_num(given) * f / np.maximum(f.sum(axis=0), 1e-300)
        return f / result.fbar_of(f).sum()

    def _biology_moved(self, paths: Paths, generator: np.random.Generator) -> np.ndarray:
        """The states of `paths`, with weights, maturity and M a year on where they are processes."""
        result, program = self.result, spec_problem(self.result, "Forecasts").program
        step = paths.year + 1 - result.data.years[-1]
        noise = None if self.assumptions.deterministic else generator
        return biology_ahead(result.data, program, result.estimate.theta, paths.states, step, noise)

    def _log_f(self, paths: Paths, generator: np.random.Generator) -> np.ndarray:
        """The F states of the year after `paths`."""
        states = paths.states.copy()

        def error() -> np.ndarray:
            # It is drawn even if it is not used, so that the other errors stay the same.
            return self.assumptions.f_noise * generator.standard_normal(len(states))

        for columns, step in self._f_steps:
            drawn = step(lambda _, column, __: paths.states[:, column], with_normal_errors(error))
            states[:, columns] = stacked(drawn, (len(states),))
        return states[:, self.f_states]

    def _base_covariance(self) -> np.ndarray:
        result, year = self.result, self.assumptions.base_year
        problem = spec_problem(result, "Forecasts")
        row, (length, width) = list(problem.dataset.times).index(year), problem.shape
        covariance = result.tables.last_covariance
        if covariance is None or not np.isfinite(covariance).all():
            raise InputError(
                f"The fit's last states have no standard errors to forecast from. {result.message}"
            )
        if row == length - 1:
            return covariance[-width:, -width:]
        covariance, doubt, back = (
            StatePosterior(result).covariance(row),
            result.tables.last_doubt,
            length - row,
        )
        if doubt is not None and len(doubt) >= back * width:
            own = doubt[-back * width :][:width]
            covariance = covariance + own @ own.T
        return covariance
