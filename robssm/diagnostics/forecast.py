"""Forecasts of states, observed series and derived quantities: exact where normal, else simulated.

Means and standard errors assume a calm future. Quantiles allow for the errors and jumps that may come.
"""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
import pandas as pd

from robssm.diagnostics.forecast_events import Disturbances, Effect, Origin, next_quantiles
from robssm.diagnostics.forecast_horizon import Horizon, horizon_of
from robssm.diagnostics.state_filter import fitted_path
from robssm.engine.spec_problem import SpecProblem
from robssm.engine.spec_tables import is_auxiliary, labelled_rows
from robssm.errors import InputError
from robssm.fitting.options import check_count
from robssm.gaussian.kalman import StateDistribution, Transition, matrix_root
from robssm.gaussian.linearise import Linearisation
from robssm.gaussian.online import Moment, OnlineModel, jump_covariances
from robssm.gaussian.path_filter import LOCATION_FAMILIES, PathFilter
from robssm.gaussian.pooling import drawn_moments, mixture_moments
from robssm.limits import MAX_REPLICATES, MAX_TIMES
from robssm.results.result import Result
from robssm.spec.data.unseen import without_unseen
from robssm.spec.degrees import LINEAR, degrees_of
from robssm.spec.evaluate import Formulas, stacked, table_leaf
from robssm.spec.program import Label, Program, Term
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
    term: Term | None = None  # of a record


def forecast_from(
    problem: SpecProblem,
    theta: np.ndarray,
    origin: Origin,
    steps: int,
    *,
    covariates: pd.DataFrame | None,
    alpha: float,
    draws: int,
    seed: int,
    uncertain: Result | None = None,
    constant: np.ndarray | None = None,
    offset: int = 0,
) -> pd.DataFrame:
    """From `origin`, at the last time of `problem`. With `uncertain`, parameters are drawn from that fit.

    If `problem` is only the end of the data, `offset` is the position of its first time.
    """
    check_count("steps", steps, 1, MAX_TIMES)
    levels = checked_levels(alpha, draws, seed)
    quantities = _quantities(problem.program)
    horizon = horizon_of(problem, steps, covariates, _nodes(quantities), constant)
    normal = _normal_forms(problem.program, quantities) if uncertain is None else {}
    summaries = np.empty((len(_SUMMARIES), steps, len(quantities)))
    is_open = np.ones(summaries.shape, bool)
    if normal:
        summaries[:, :, list(normal)] = _exact(horizon, theta, origin, list(normal.values()), levels)
        is_open[:, :, list(normal)] = False
        is_open[2:, 1:] |= origin.events is not None
    if is_open.any():
        if draws * len(horizon.covariates) * len(problem.program.states) > MOST_SIMULATED_STATES:
            raise InputError(f"{draws:,} draws of {steps:,} steps are too many: ask for fewer of either.")
        generator, width = np.random.default_rng(seed), problem.program.window_width
        moved = None if uncertain is None else _parameter_draws(uncertain)

        def simulated(with_events: bool) -> np.ndarray:
            shares = origin.shares if with_events else origin.shown_shares
            explanations, variables = origin.draw(shares, draws, generator)
            thetas, windows, offsets = theta, variables[:, :width], variables[:, width:]
            if moved:
                errors, moves = moved(draws, generator)
                thetas, windows = theta + errors, windows + moves
            future = None
            if with_events and origin.events:
                future = Disturbances(origin.events, horizon, thetas, explanations, offsets, generator)
            return _simulated(horizon, thetas, windows, explanations, quantities, levels, generator, future)

        if is_open[:2].any():
            summaries[is_open] = simulated(False)[is_open]
        if origin.events:
            summaries[2:][is_open[2:]] = simulated(True)[2:][is_open[2:]]
    frames = [
        labelled_rows(q.name, q.index, horizon.times, kind=q.kind, **dict(zip(_SUMMARIES, own, strict=True)))
        for q, own in zip(quantities, summaries.transpose(2, 0, 1), strict=True)
        if q.kind != "auxiliary"
    ]
    table = pd.concat(frames, ignore_index=True)[["kind", "name", "index", "time", *_SUMMARIES]]
    return without_unseen(table, problem.program, horizon.times, offset + problem.shape[0])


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
    terms = [term for density, term in program.terms if density.kind == "observation"]
    series = zip(program.series, samples, terms, strict=True)
    derived = [item for item in program.derived if program.time_varying[item.node]]
    return [
        *(
            _Quantity("auxiliary" if is_auxiliary(v) else "state", v.name, v.index, None)
            for v in program.states
        ),
        *(_Quantity("observation", v.name, v.index, node, v.logged, term) for v, node, term in series),
        *(_Quantity("derived", item.name, item.index, item.node) for item in derived),
    ]


def _nodes(quantities: list[_Quantity]) -> list[int]:
    return [quantity.node for quantity in quantities if quantity.node is not None]


def _normal_forms(program: Program, quantities: list[_Quantity]) -> dict[int, _Quantity]:
    """By their position, those that are linear in the last states and normal errors, or whose log is."""
    degrees, forms = degrees_of(program), {}
    if any(degrees[node] > LINEAR for d in program.densities if d.kind == "transition" for node in d.samples):
        return {}
    for k, quantity in enumerate(quantities):
        if (node := quantity.node) is not None and program.nodes[node].op == "exp" and not quantity.logged:
            quantity = replace(quantity, node=program.nodes[node].args[0], logged=True)
        if quantity.node is None or degrees[quantity.node] <= LINEAR:
            forms[k] = quantity
    return forms


def plain_origin(result: Result, problem: SpecProblem) -> Origin:
    """The fit's last window, with the Kalman filter's covariance."""
    rows = np.maximum(problem.shape[0] - 1 - np.arange(problem.program.longest_lag + 1), 0)
    window = result.estimate.states.reshape(problem.shape)[rows].ravel()
    return Origin.plain(window, _last_distribution(result, result.estimate.theta).covariance)


def _last_distribution(result: Result, theta: np.ndarray) -> StateDistribution:
    with np.errstate(all="ignore"):
        distribution = PathFilter(*fitted_path(result, theta)).run()
    if distribution.flat.any() or not np.isfinite(distribution.covariance).all():
        raise InputError(
            f"The fit leaves its last states undetermined, so it has no forecast. {result.message}"
        )
    return distribution


def _parameter_draws(result: Result) -> Callable[[int, np.random.Generator], tuple[np.ndarray, np.ndarray]]:
    """Draws errors of the parameters from their normal approximation, and how they move the last states."""
    theta, covariance, step = result.estimate.theta, result.estimate.covariance, 1e-3
    if not np.isfinite(covariance).all():
        raise InputError(
            f"The fit has no standard errors, so its parameters cannot be drawn. {result.message}"
        )
    root = matrix_root(covariance)
    root = root[:, root.any(axis=0)]
    mean = _last_distribution(result, theta).mean
    movement = [(_last_distribution(result, theta + step * own).mean - mean) / step for own in root.T]

    def draw(draws: int, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        errors = generator.standard_normal((draws, root.shape[1]))
        return errors @ root.T, errors @ np.reshape(movement, (root.shape[1], len(mean)))

    return draw


def _exact(
    horizon: Horizon, theta: np.ndarray, origin: Origin, quantities: list[_Quantity], levels: list[float]
) -> np.ndarray:
    """(summary, step, quantity). Where events may come, only the first step's quantiles hold."""
    program, n, width = horizon.program, len(horizon.program.states), horizon.program.window_width
    model, expand = OnlineModel(program, theta), Linearisation(program, _nodes(quantities), theta)
    series, logged = np.ones((len(horizon.covariates), len(program.series))), [q.logged for q in quantities]
    distribution, summaries = origin.distribution, []
    for time in range(horizon.first, len(series)):
        moment = Moment(time, time, series, horizon.covariates)
        transition = model.transition(moment, np.zeros(width))
        distribution = distribution.predict(transition)
        leaf = model.leaf(moment, np.zeros(width), series[time])
        others = expand(leaf, ())
        slopes = np.vstack([np.eye(n, width), others.by_state])
        noise = np.r_[np.zeros(n), np.sum(others.by_draw**2, axis=1)]
        cross = slopes @ distribution.covariance[:, :width]
        means = np.r_[np.zeros(n), others.value] + distribution.mean[:, :width] @ slopes.T
        variances = np.maximum(np.sum(cross[:, :, :width] * slopes, axis=2) + noise, 0)
        ends = means[0] + np.outer([NormalDist().inv_cdf(level) for level in levels], np.sqrt(variances[0]))
        if origin.events and time == horizon.first:
            for k, effects in enumerate(_effects(program, transition, slopes)):
                if term := quantities[k].term:
                    sd, place = np.sqrt(noise[k]), width + term.columns[0]
                    if term.family in LOCATION_FAMILIES:
                        sd = Formulas(program, term.arguments[1:2], theta)(leaf)[0]
                    added = sd * (2 * cross[:, k, place] + sd * distribution.covariance[:, place, place])
                    effects.append(Effect(term, sd**2, sd * distribution.mean[:, place], added))
                ends[:, k] = next_quantiles(origin, means[:, k], variances[:, k], effects, levels)
        with np.errstate(all="ignore"):
            mean, se = mixture_moments(origin.shown_shares, means, variances)
            # Taken over the logarithms, or an unlikely but wide explanation would decide them alone.
            mean[logged], ends[:, logged] = np.exp(mean + se**2 / 2)[logged], np.exp(ends[:, logged])
            se[logged] = (np.sqrt(np.expm1(se**2)) * mean)[logged]
        summaries.append([mean, se, *ends])
    return np.swapaxes(summaries, 0, 1)


def _effects(program: Program, transition: Transition, slopes: np.ndarray) -> list[list[Effect]]:
    """For each row of `slopes`, those of the steps whose jumps move it."""
    steps = [term for density, term in program.terms if density.kind != "observation"]
    variances = np.sum(slopes @ jump_covariances(transition, steps) * slopes, axis=2).T
    return [[Effect(*pair) for pair in zip(steps, row, strict=True) if pair[1] > 0] for row in variances]


def _simulated(
    horizon: Horizon,
    theta: np.ndarray,
    windows: np.ndarray,
    explanations: np.ndarray,
    quantities: list[_Quantity],
    levels: list[float],
    generator: np.random.Generator,
    future: Disturbances | None,
) -> np.ndarray:
    """(summary, step, quantity). Each row of `windows` starts one path, under its one of `explanations`."""
    program, draws = horizon.program, len(windows)
    states = np.zeros((draws, len(horizon.covariates), len(program.states)))
    past = windows.reshape(draws, program.longest_lag + 1, len(program.states))[:, : horizon.first]
    states[:, horizon.first - past.shape[1] : horizon.first] = past[:, ::-1]
    if future:
        with np.errstate(all="ignore"):
            future.draw_states(states)
    else:
        draw_states(program, theta, horizon.covariates, states, generator, horizon.first)
    records = [quantity.term is not None for quantity in quantities]
    formulas = Formulas(program, _nodes(quantities), theta)
    operations = with_draws(generator, (draws,))
    observed = np.ones((states.shape[1], len(program.series)))
    logged, summaries, undefined = [quantity.logged for quantity in quantities], [], 0.0
    for time in range(horizon.first, states.shape[1]):
        leaf = table_leaf(theta, time, state=states, covariate=horizon.covariates, observed=observed)
        values = np.hstack([states[:, time], stacked(formulas(leaf, operations), (draws,))])
        undefined = max(undefined, np.isnan(values).any(axis=1).mean())
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            if future:
                values[:, records] = future.with_errors(values[:, records], leaf)
            values[:, logged] = np.exp(values[:, logged])
            moments = drawn_moments(values, explanations)
            summaries.append([*moments, *np.nanquantile(values, levels, axis=0)])
    # The largest jumps carry a few paths out of any model's range, which says nothing about the fit.
    if undefined and not future:
        message = f"Up to {undefined:.2%} of the paths reach states where the model is not defined."
        warnings.warn(f"{message} They are left out.", stacklevel=6)
    return np.swapaxes(summaries, 0, 1)
