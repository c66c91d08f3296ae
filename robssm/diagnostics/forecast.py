"""Forecasts of states, observed series and derived quantities: exact where normal, else simulated."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist

import numpy as np
import pandas as pd

from robssm.diagnostics.forecast_horizon import Horizon, horizon_of
from robssm.diagnostics.refits import warn_if_unconverged
from robssm.diagnostics.residuals import spec_problem
from robssm.diagnostics.state_filter import fitted_path
from robssm.engine.spec_problem import SpecProblem
from robssm.engine.spec_tables import is_auxiliary, labelled_rows
from robssm.errors import InputError
from robssm.fitting.options import DEFAULT_SEED, check_count
from robssm.gaussian.kalman import StateDistribution, matrix_root
from robssm.gaussian.linearise import StatePath
from robssm.gaussian.path_filter import PathFilter
from robssm.limits import MAX_REPLICATES, MAX_TIMES
from robssm.results.result import Result
from robssm.spec.degrees import LINEAR, degrees_of
from robssm.spec.evaluate import Formulas, stacked, table_leaf
from robssm.spec.program import Label, Program
from robssm.spec.simulate import draw_states, with_draws

DEFAULT_DRAWS = 10_000
MOST_SIMULATED_STATES = 200_000_000
_SUMMARIES = ("estimate", "se", "median", "lower", "upper")


@dataclass(frozen=True)
class _Quantity:
    kind: str
    name: str
    index: Label
    node: int | None  # None for a state
    logged: bool = False


def forecast(
    result: Result,
    steps: int,
    *,
    covariates: pd.DataFrame | None = None,
    alpha: float = 0.05,
    parameter_uncertainty: bool = False,
    draws: int = DEFAULT_DRAWS,
    seed: int = DEFAULT_SEED,
) -> pd.DataFrame:
    problem, theta = spec_problem(result, "Forecasts"), result.estimate.theta
    warn_if_unconverged(result)
    return forecast_from(
        problem,
        theta,
        result.estimate.states,
        partial(_last_distribution, result, theta),
        steps,
        covariates=covariates,
        alpha=alpha,
        draws=draws,
        seed=seed,
        uncertain=result if parameter_uncertainty else None,
    )


def forecast_from(
    problem: SpecProblem,
    theta: np.ndarray,
    states: np.ndarray,
    last: Callable[[], StateDistribution],
    steps: int,
    *,
    covariates: pd.DataFrame | None,
    alpha: float,
    draws: int,
    seed: int,
    uncertain: Result | None = None,
    constant: np.ndarray | None = None,
) -> pd.DataFrame:
    """`last` gives the error of the last `states`. With `uncertain`, parameters are drawn from that fit."""
    check_count("steps", steps, 1, MAX_TIMES)
    levels = checked_levels(alpha, draws, seed)
    program = problem.program
    quantities = _quantities(program)
    horizon = horizon_of(problem, states, steps, covariates, _nodes(quantities), constant)
    distribution = last()
    is_exact = _is_normal(program, quantities) & (uncertain is None)
    summaries = np.empty((len(_SUMMARIES), steps, len(quantities)))
    if not is_exact.all():
        generator = np.random.default_rng(seed)
        if draws * horizon.states.size > MOST_SIMULATED_STATES:
            raise InputError(f"{draws:,} draws of {steps:,} steps are too many: ask for fewer of either.")
        shifts = (
            generator.standard_normal((draws, len(distribution.mean)))
            @ matrix_root(distribution.covariance).T
        )
        thetas = theta
        if uncertain is not None:
            thetas, moves = _drawn_parameters(uncertain, distribution, draws, generator)
            shifts += moves
        summaries = _simulated(horizon, thetas, shifts, quantities, levels, generator)
    if is_exact.any():
        summaries[:, :, is_exact] = _exact(horizon, theta, distribution, quantities, levels)[:, :, is_exact]
    frames = [
        labelled_rows(q.name, q.index, horizon.times, kind=q.kind, **dict(zip(_SUMMARIES, own, strict=True)))
        for q, own in zip(quantities, summaries.transpose(2, 0, 1), strict=True)
        if q.kind != "auxiliary"
    ]
    return pd.concat(frames, ignore_index=True)[["kind", "name", "index", "time", *_SUMMARIES]]


def checked_levels(alpha: float, draws: int, seed: int) -> list[float]:
    """The probabilities of the median and of the interval's ends."""
    check_count("draws", draws, 2, MAX_REPLICATES)
    check_count("seed", seed, 0, 2**63 - 1)
    if not isinstance(alpha, numbers.Real) or not 1e-15 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1, not {alpha!r}.")
    return [0.5, alpha / 2, 1 - alpha / 2]


def _quantities(program: Program) -> list[_Quantity]:
    """All the states come first, in their order."""
    samples = [node for d in program.densities if d.kind == "observation" for node in d.samples]
    series = zip(program.series, samples, strict=True)
    derived = [item for item in program.derived if program.time_varying[item.node]]
    return [
        *(
            _Quantity("auxiliary" if is_auxiliary(v) else "state", v.name, v.index, None)
            for v in program.states
        ),
        *(_Quantity("observation", v.name, v.index, node, v.logged) for v, node in series),
        *(_Quantity("derived", item.name, item.index, item.node) for item in derived),
    ]


def _nodes(quantities: list[_Quantity]) -> list[int]:
    return [quantity.node for quantity in quantities if quantity.node is not None]


def _is_normal(program: Program, quantities: list[_Quantity]) -> np.ndarray:
    """Whether each quantity is linear in the last states and in normal errors."""
    degrees = degrees_of(program)
    steps = [node for d in program.densities if d.kind == "transition" for node in d.samples]
    is_linear = [q.node is None or (degrees[q.node] <= LINEAR and not q.logged) for q in quantities]
    return np.array(is_linear) & all(degrees[node] <= LINEAR for node in steps)


def _last_distribution(result: Result, theta: np.ndarray) -> StateDistribution:
    with np.errstate(all="ignore"):
        distribution = PathFilter(*fitted_path(result, theta)).run()
    if distribution.flat.any() or not np.isfinite(distribution.covariance).all():
        raise InputError(
            f"The fit leaves its last states undetermined, so it has no forecast. {result.message}"
        )
    return distribution


def _drawn_parameters(
    result: Result, distribution: StateDistribution, draws: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Parameters from their normal approximation, and how far each draw moves the last states."""
    theta, covariance, step = result.estimate.theta, result.estimate.covariance, 1e-3
    if not np.isfinite(covariance).all():
        raise InputError(
            f"The fit has no standard errors, so its parameters cannot be drawn. {result.message}"
        )
    root = matrix_root(covariance)
    root = root[:, root.any(axis=0)]
    movement = [
        (_last_distribution(result, theta + step * own).mean - distribution.mean) / step for own in root.T
    ]
    errors = generator.standard_normal((draws, root.shape[1]))
    return theta + errors @ root.T, errors @ np.reshape(movement, (root.shape[1], len(distribution.mean)))


def _exact(
    horizon: Horizon,
    theta: np.ndarray,
    last: StateDistribution,
    quantities: list[_Quantity],
    levels: list[float],
) -> np.ndarray:
    """(summary, step, quantity)"""
    program, states = horizon.program, horizon.states
    observed = np.ones((len(states), len(program.series)))
    tables = {"state": states, "covariate": horizon.covariates, "series": observed, "observed": observed}
    path = StatePath(program, theta, **tables)
    state_filter = PathFilter(path, np.ones((path.length, len(program.terms))))
    others = path.expand(_nodes(quantities))
    distribution, means, variances = replace(last, mean=0 * last.mean), [], []
    for time in range(horizon.first, path.length):
        distribution, slopes = distribution.predict(state_filter.transition(time)), others.by_state[time]
        means.append(
            [
                *states[time] + distribution.mean[: path.n_states],
                *others.value[time] + slopes @ distribution.mean,
            ]
        )
        noise = np.sum(slopes @ distribution.covariance * slopes, axis=1) + np.sum(
            others.by_draw[time] ** 2, axis=1
        )
        variances.append([*np.diag(distribution.covariance)[: path.n_states], *noise])
    mean, se = np.array(means), np.sqrt(np.maximum(variances, 0))
    return np.array([mean, se, *(mean + NormalDist().inv_cdf(level) * se for level in levels)])


def _simulated(
    horizon: Horizon,
    theta: np.ndarray,
    shifts: np.ndarray,
    quantities: list[_Quantity],
    levels: list[float],
    generator: np.random.Generator,
) -> np.ndarray:
    """(summary, step, quantity). Each row of `shifts` moves the last window of one path."""
    program, draws = horizon.program, len(shifts)
    states = np.tile(horizon.states, (draws, 1, 1))
    for place, shift in enumerate(shifts.T):
        lag, column = divmod(place, states.shape[2])
        if lag < horizon.first:
            states[:, horizon.first - 1 - lag, column] += shift
    draw_states(program, theta, horizon.covariates, states, generator, horizon.first)
    formulas = Formulas(program, _nodes(quantities), theta)
    operations = with_draws(generator, (draws,))
    observed = np.ones((states.shape[1], len(program.series)))
    logged, summaries, undefined = [quantity.logged for quantity in quantities], [], 0.0
    for time in range(horizon.first, states.shape[1]):
        leaf = table_leaf(theta, time, state=states, covariate=horizon.covariates, observed=observed)
        values = np.hstack([states[:, time], stacked(formulas(leaf, operations), (draws,))])
        undefined = max(undefined, np.isnan(values).any(axis=1).mean())
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            values[:, logged] = np.exp(values[:, logged])
            moments = np.nanmean(values, axis=0), np.nanstd(values, axis=0, ddof=1)
            summaries.append([*moments, *np.nanquantile(values, levels, axis=0)])
    if undefined:
        message = f"Up to {undefined:.2%} of the paths reach states where the model is not defined."
        warnings.warn(f"{message} They are left out.", stacklevel=5)
    return np.swapaxes(summaries, 0, 1)
