"""Where the filter stands after some records. Its size does not depend on how many those were."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from robssm.diagnostics.forecast import forecast_from
from robssm.diagnostics.forecast_events import Events, Origin
from robssm.engine.spec_problem import SpecProblem
from robssm.engine.spec_tables import is_auxiliary, labelled_rows
from robssm.filtering.beam import Beam
from robssm.filtering.robust_filter import MEMORY, Pass, filter_of
from robssm.filtering.settings import Settings
from robssm.results.result import DISTRUSTED
from robssm.spec.data.dataset import Dataset, active_terms
from robssm.spec.data.unseen import check_still_unseen, without_unseen
from robssm.spec.program import Program

# Enough to tell how the times go on.
_RECENT_TIMES = 60
_WEIGHT_COLUMNS = ["group", "index", "time", "weight", "name", "kind", "observed", "expected", "revised"]


@dataclass(frozen=True)
class Tracker:
    settings: Settings
    recent: Dataset
    offset: int  # the position of the first recent time in the whole series
    beam: Beam
    said: np.ndarray  # the weights of the last `MEMORY` times, as the user was last given them
    constant: np.ndarray  # the covariates that have never changed

    def updated(self, dataset: Dataset) -> tuple[Tracker, pd.DataFrame, pd.DataFrame]:
        """`dataset` holds the recent times and then new ones, whose weights and states are also returned."""
        program, known = self.settings.program, len(self.recent.times)
        check_still_unseen(program, dataset, self.offset)
        found = filter_of(self.settings).run(
            self.beam, dataset, range(known, len(dataset.times)), self.offset
        )
        recent, dropped = recent_rows(program, dataset, len(dataset.times))
        constant = self.constant & (pd.DataFrame(dataset.covariates).nunique().to_numpy() == 1)
        moved = Tracker(
            self.settings, recent, self.offset + dropped, found.beam, found.weights[-MEMORY:], constant
        )
        states = state_table(program, dataset.times[known:], found.mean, found.sd, self.offset + known)
        return moved, self._weight_table(dataset, found), states

    def forecast(self, steps: int, **options: Any) -> pd.DataFrame:
        theta, origin = self.settings.theta, origin_of(self.settings, self.beam)
        problem = problem_at(self.settings.program, theta, self.recent, self.beam.mean[0])
        return forecast_from(
            problem, theta, origin, steps, constant=self.constant, offset=self.offset, **options
        )

    def _weight_table(self, dataset: Dataset, found: Pass) -> pd.DataFrame:
        """Each new record, each new jump, and whatever earlier verdict has changed."""
        program, known = self.settings.program, len(self.recent.times)
        old = min(known, MEMORY)
        rows, weights = slice(known - old, None), found.weights[MEMORY - old :]
        is_new, is_low = np.arange(len(weights)) >= old, weights < DISTRUSTED
        revised = np.zeros(weights.shape, bool)
        revised[:old] = is_low[:old] != (self.said[-old:] < DISTRUSTED)
        expected = np.vstack([np.full((old, len(program.series)), np.nan), found.expected])
        frames = []
        for k, ((density, term), active) in enumerate(
            zip(program.terms, active_terms(program, dataset).T, strict=True)
        ):
            variable, is_record = program.variables(density)[term.columns[0]], density.kind == "observation"
            values = {"observed": dataset.series[rows], "expected": expected}
            own = {name: table[:, term.columns[0]] if is_record else np.nan for name, table in values.items()}
            frame = labelled_rows(
                variable.name,
                variable.index if len(term.columns) == 1 else None,
                dataset.times[rows],
                group=term.group,
                weight=weights[:, k],
                kind="observation" if is_record else "state",
                revised=revised[:, k],
                **{name: np.exp(value) if variable.logged else value for name, value in own.items()},
            )
            frames.append(frame[active[rows] & (revised[:, k] | (is_new & (is_record | is_low[:, k])))])
        return pd.concat(frames).sort_values("time", kind="stable", ignore_index=True)[_WEIGHT_COLUMNS]


def origin_of(settings: Settings, beam: Beam) -> Origin:
    terms = [term for _, term in settings.program.terms]
    events = Events(terms, settings.chances, settings.units, beam.regimes)
    return Origin(
        beam.distribution, beam.shares, beam.shown_shares, events if settings.is_judged.any() else None
    )


def problem_at(program: Program, theta: np.ndarray, recent: Dataset, variables: np.ndarray) -> SpecProblem:
    """Its `state_start` ends with the window in `variables`, whose oldest states stand in for all before."""
    window = variables[: program.window_width].reshape(-1, len(program.states))
    states = window[np.minimum(np.arange(len(recent.times))[::-1], len(window) - 1)].ravel()
    return SpecProblem.from_parts(program, recent, theta, np.ones(len(theta), bool), states)


def recent_rows(program: Program, dataset: Dataset, end: int) -> tuple[Dataset, int]:
    """The last rows before `end`, and the first one's position."""
    lags = [node.value[1] for node in program.nodes if node.op in ("state", "covariate")]
    start = max(end - _RECENT_TIMES - max([*lags, *(density.start for density in program.densities)]), 0)
    rows = slice(start, end)
    tables = {"series": dataset.series[rows].copy(), "covariates": dataset.covariates[rows].copy()}
    return replace(dataset, times=dataset.times[rows], unlinked=None, **tables), start


def state_table(
    program: Program, times: pd.Index, mean: np.ndarray, sd: np.ndarray, first: int = 0
) -> pd.DataFrame:
    """`first` is the position of times[0] in the whole series."""
    frames = [
        labelled_rows(state.name, state.index, times, estimate=mean[:, k], se=sd[:, k])
        for k, state in enumerate(program.states)
        if not is_auxiliary(state)
    ]
    table = pd.concat(frames or [labelled_rows("", None, times[:0], estimate=0.0, se=0.0)], ignore_index=True)
    return without_unseen(table, program, times, first)
