"""The filter of a fit: its prices, its pass over the fitted data, and where it stands at their end."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from robssm.diagnostics.refits import warn_if_unconverged
from robssm.diagnostics.residuals import spec_problem
from robssm.diagnostics.state_filter import fitted_path
from robssm.engine.spec_problem import SpecProblem
from robssm.errors import InputError
from robssm.filtering.robust_filter import MEMORY, FirstStates, Pass, RobustFilter, Settings
from robssm.filtering.tracker import Tracker, recent_rows, state_table
from robssm.gaussian.kalman import StateDistribution, flat_states
from robssm.gaussian.linearise import StatePath
from robssm.gaussian.path_filter import PathFilter
from robssm.results.result import DISTRUSTED, Result
from robssm.spec.data.dataset import Dataset

# Errors are taken to be spread evenly over this many standard deviations.
ERROR_WIDTH = 25.0
# The share of errors to expect is that of the fit, within these limits.
FEWEST_ERRORS, MOST_ERRORS = 0.005, 0.3
# A flat first state gets this many times the standard error of the last one. Formulas that are not linear
# cannot be followed so far.
_WIDE, _WIDE_IF_NOT_LINEAR = 3000.0, 30.0
# An update reads at most this many of the fitted times.
LOOKBACK = 500


def filtered_states(result: Result) -> pd.DataFrame:
    problem = _with_states(result)
    warn_if_unconverged(result)
    robust_filter = RobustFilter(settings_of(result))
    first = _first_states(result, robust_filter)
    found = _from_the_start(robust_filter, problem.dataset, problem.shape[0], first)
    is_flat = np.isin(range(len(first.sd)), flat_states(problem.program, 0))
    unknown = np.logical_and.accumulate(found.sd > first.determined) & is_flat
    mean, sd = (np.where(unknown, np.nan, values) for values in (found.mean, found.sd))
    return state_table(problem.program, problem.dataset.times, mean, sd)


def tracker_of(result: Result) -> Tracker:
    """At the last record. The verdicts on the last few stay open; the fit's own stand for those before."""
    problem, settings = _with_states(result), settings_of(result)
    dataset, robust_filter = problem.dataset, RobustFilter(settings)
    end = max(int(np.flatnonzero(dataset.observed.any(axis=1))[-1]) + 1, 2)
    if end <= max(density.start for density in problem.program.densities):
        raise InputError("The data end before the model's transitions begin, so the fit cannot be updated.")
    settled = _settled(result, end - MEMORY) if end > MEMORY else None
    if settled is None:
        found = _from_the_start(robust_filter, dataset, end, _first_states(result, robust_filter))
    else:
        found = robust_filter.run(robust_filter.start(*settled), dataset, range(end - MEMORY, end))
    said = np.vstack(
        [np.ones((MEMORY, len(settings.prices))), result.estimate.weights.reshape(len(dataset.times), -1)]
    )
    constant = pd.DataFrame(dataset.covariates).nunique().to_numpy() == 1
    recent, offset = recent_rows(problem.program, dataset, end)
    return Tracker(settings, recent, offset, found.beam, said[end : end + MEMORY], constant)


def settings_of(result: Result) -> Settings:
    """An error costs the log odds against it, and a jump some multiple of what an error costs."""
    problem = _with_states(result)
    slots, prices = problem.slots, np.full(len(problem.groups), np.nan)
    for group in np.unique(slots.group[slots.active & ~slots.of_states]):
        weights = result.estimate.weights[slots.active & ~slots.of_states & (slots.group == group)]
        share = np.clip(np.mean(weights < DISTRUSTED), FEWEST_ERRORS, MOST_ERRORS)
        prices[group] = math.log((1 - share) / share * ERROR_WIDTH / math.sqrt(2 * math.pi))
    prices = np.where(np.isfinite(result.c), np.nan_to_num(prices, nan=np.nanmin(prices)), np.inf)
    return Settings(problem.program, result.estimate.theta, prices[slots.group[: len(problem.program.terms)]])


def _with_states(result: Result) -> SpecProblem:
    problem = spec_problem(result, "Filtering and updates")
    if not problem.program.states:
        raise InputError(f"The model {problem.name} has no states to filter.")
    return problem


def _from_the_start(robust_filter: RobustFilter, dataset: Dataset, end: int, first: FirstStates) -> Pass:
    width = robust_filter.model.width
    beam = robust_filter.start(np.resize(first.mean[0], width), np.zeros((width, width)))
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


def _settled(result: Result, end: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The window before the time `end`, given the earlier records that the fit trusts. None if flat."""
    path, weights = fitted_path(result, result.estimate.theta)
    lags = [node.value[1] for node in path.program.nodes if node.op in ("state", "covariate")]
    reach = max([*lags, *(density.start for density in path.program.densities)]) + 1
    start = end - LOOKBACK if end > 2 * LOOKBACK + reach else 0
    offset = max(start - reach, 0)
    part = StatePath(
        path.program, path.theta, **{name: table[offset:end] for name, table in path.tables.items()}
    )
    state_filter = PathFilter(part, weights[offset:end])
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
