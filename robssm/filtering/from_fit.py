"""The filter of a fit: its settings, its pass over the fitted data, and the forecast from their end."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from robssm.diagnostics.forecast import forecast_from, plain_origin
from robssm.diagnostics.refits import warn_if_unconverged
from robssm.diagnostics.residuals import spec_problem
from robssm.diagnostics.state_filter import fitted_path
from robssm.engine.spec_problem import SpecProblem
from robssm.errors import InputError
from robssm.filtering.robust_filter import MEMORY, FirstStates, Pass, RobustFilter, filter_of, first_beam
from robssm.filtering.settings import Settings, usual_settings
from robssm.filtering.tracker import Tracker, origin_of, recent_rows, state_table
from robssm.gaussian.kalman import StateDistribution, flat_states
from robssm.gaussian.linearise import StatePath
from robssm.gaussian.path_filter import PathFilter
from robssm.results.result import DISTRUSTED, Result
from robssm.spec.data.dataset import Dataset

# A flat first state gets this many times the standard error of the last one. Formulas that are not linear
# cannot be followed so far.
_WIDE, _WIDE_IF_NOT_LINEAR = 3000.0, 30.0
# An update reads at most this many of the fitted times.
LOOKBACK = 500


def filtered_states(result: Result) -> pd.DataFrame:
    problem = _with_states(result)
    warn_if_unconverged(result)
    robust_filter = filter_of(settings_of(result))
    first = _first_states(result, robust_filter)
    found = _from_the_start(robust_filter, problem.dataset, problem.shape[0], first)
    is_flat = np.isin(range(len(first.sd)), flat_states(problem.program, 0))
    unknown = np.logical_and.accumulate(found.sd > first.determined) & is_flat
    mean, sd = (np.where(unknown, np.nan, values) for values in (found.mean, found.sd))
    return state_table(problem.program, problem.dataset.times, mean, sd)


def forecast(result: Result, steps: int, *, parameter_uncertainty: bool, **options: Any) -> pd.DataFrame:
    """From the data's last time. See `forecast_from` for the options."""
    problem, settings = spec_problem(result, "Forecasts"), settings_of(result)
    warn_if_unconverged(result)
    if not settings.is_judged.any():
        origin = plain_origin(result, problem)
    elif problem.program.states:
        tracker = tracker_of(result, settings)
        rest = range(tracker.offset + len(tracker.recent.times), problem.shape[0])
        origin = origin_of(settings, filter_of(settings).run(tracker.beam, problem.dataset, rest).beam)
    else:
        origin = origin_of(settings, first_beam(problem.program, np.zeros(0), np.zeros((0, 0))))
    uncertain = result if parameter_uncertainty else None
    return forecast_from(problem, settings.theta, origin, steps, uncertain=uncertain, **options)


def tracker_of(result: Result, settings: Settings | None = None) -> Tracker:
    """At the last record. The verdicts on the last few stay open; the fit's own stand for those before."""
    problem, settings = _with_states(result), settings or settings_of(result)
    dataset, robust_filter = problem.dataset, filter_of(settings)
    end = _after_the_last_record(dataset)
    if end <= max(density.start for density in problem.program.densities):
        raise InputError("The data end before the model's transitions begin, so the fit cannot be updated.")
    settled = _settled(result, settings.theta, end - MEMORY) if end > MEMORY else None
    if settled is None:
        found = _from_the_start(robust_filter, dataset, end, _first_states(result, robust_filter))
    else:
        found = robust_filter.run(first_beam(problem.program, *settled), dataset, range(end - MEMORY, end))
    said = np.vstack(
        [np.ones((MEMORY, len(settings.units))), result.estimate.weights.reshape(len(dataset.times), -1)]
    )
    constant = pd.DataFrame(dataset.covariates).nunique().to_numpy() == 1
    recent, offset = recent_rows(problem.program, dataset, end)
    return Tracker(settings, recent, offset, found.beam, said[end : end + MEMORY], constant)


def settings_of(result: Result) -> Settings:
    problem, learnt = spec_problem(result, "Filtering and updates"), result.estimate.learnt
    program = problem.program
    groups = problem.slots.group[: len(program.terms)]
    if learnt is not None:
        units = learnt.units.reshape(-1, len(groups))
        units = units[problem.slots.active.reshape(units.shape).argmax(axis=0), np.arange(len(groups))]
        return Settings(program, learnt.theta, learnt.rates.transitions[groups], units)
    path, weights = fitted_path(result, result.estimate.theta)
    end = _after_the_last_record(problem.dataset)
    rows = slice(recent_rows(program, problem.dataset, end)[1], end)
    is_judged = np.isfinite(result.c.to_numpy())[groups]
    return usual_settings(_part(path, rows), weights[rows] >= DISTRUSTED, is_judged)


def _after_the_last_record(dataset: Dataset) -> int:
    return max(int(np.flatnonzero(dataset.observed.any(axis=1))[-1]) + 1, 2)


def _part(path: StatePath, rows: slice) -> StatePath:
    return StatePath(path.program, path.theta, **{name: table[rows] for name, table in path.tables.items()})


def _with_states(result: Result) -> SpecProblem:
    problem = spec_problem(result, "Filtering and updates")
    if not problem.program.states:
        raise InputError(f"The model {problem.name} has no states to filter.")
    return problem


def _from_the_start(robust_filter: RobustFilter, dataset: Dataset, end: int, first: FirstStates) -> Pass:
    width = robust_filter.model.width
    beam = first_beam(robust_filter.model.program, np.resize(first.mean[0], width), np.zeros((width, width)))
    return robust_filter.run(beam, dataset, range(end), first=first)


def _first_states(result: Result, robust_filter: RobustFilter) -> FirstStates:
    problem = _with_states(result)
    states = result.estimate.states.reshape(problem.shape)
    last = result.estimate.tables and result.estimate.tables.last_covariance
    se = np.sqrt(np.abs(np.diag(last)[-states.shape[1] :])) if isinstance(last, np.ndarray) else np.nan
    # A state that the records fix exactly has no standard error, but it still moves.
    sd = np.fmax(se, np.median(np.abs(np.diff(states, axis=0)), axis=0))
    wide = _WIDE if robust_filter.is_linear else _WIDE_IF_NOT_LINEAR
    count = max(density.start for density in problem.program.densities) + 1
    sd = np.where(sd > 0, sd, 1.0)
    return FirstStates(states[:count], wide * sd, math.sqrt(wide) * sd)


def _settled(result: Result, theta: np.ndarray, end: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The window before the time `end`, given the earlier records that the fit trusts. None if flat."""
    path, weights = fitted_path(result, theta)
    lags = [node.value[1] for node in path.program.nodes if node.op in ("state", "covariate")]
    reach = max([*lags, *(density.start for density in path.program.densities)]) + 1
    start = end - LOOKBACK if end > 2 * LOOKBACK + reach else 0
    offset = max(start - reach, 0)
    state_filter = PathFilter(_part(path, slice(offset, end)), weights[offset:end])
    with np.errstate(all="ignore"):
        found = state_filter.run()
        if start:
            # What the lookback has not yet forgotten, such as a fixed slope, the earlier records have told.
            earlier = StateDistribution.normal(0 * found.mean, found.covariance * LOOKBACK / start)
            found = state_filter.run(after=(start - offset, earlier))
    if found.flat.any() or not np.isfinite(found.covariance).all():
        return None
    rows = np.maximum(end - 1 - np.arange(path.width // path.n_states), 0)
    return path.tables["state"][rows].ravel() + found.mean, found.covariance
