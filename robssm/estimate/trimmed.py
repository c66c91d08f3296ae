"""Step 1 of the default fit: in turn, the best explanation at theta, and ML on the terms it keeps."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from robssm.engine.interface import EVALUATE, Engine, Problem
from robssm.engine.modes import nearest_modes
from robssm.estimate.bfgs import climb
from robssm.estimate.boundaries import lifted
from robssm.estimate.constants import (
    FAR_GAIN,
    FIRST_ROUNDS,
    FIRST_SHARE,
    INFLATED,
    LOWEST_SHARE,
    MOST_ROUNDS,
    ROUND_GAIN,
)
from robssm.estimate.explanations import Explanations, Judge, judge_at
from robssm.estimate.optimum import approach, find_optimum
from robssm.estimate.prices import Prices
from robssm.estimate.search import search
from robssm.estimate.solution import Solution
from robssm.estimate.surface import Point, Surface


@dataclass(frozen=True)
class Trimmed:
    solution: Solution  # of ML without the terms that are left out
    left_out: np.ndarray
    merit: float  # compares explanations at different theta; higher is better
    misfits: np.ndarray


def solve_trimmed(problem: Problem, engine: Engine, prices: Prices, ml: Solution) -> Trimmed:
    """The best of the fits that are reached from different starts."""
    nothing, fits = np.zeros_like(problem.slots.active), []
    if ml.converged:
        fits.append(_refitted(problem, engine, prices, ml, nothing, FIRST_SHARE))
    if not (fits and fits[0].solution.converged):
        left_out = _far_from_start(problem, engine, prices)
        fits.append(
            _alternate(problem, engine, prices, problem.start, problem.state_start, left_out, FIRST_SHARE)
        )
    best = min(fits, key=_rank)
    typical, sizes = _typical(problem, best.misfits), np.bincount(problem.slots.group, problem.slots.active)
    inflated = typical < np.exp(-INFLATED / np.sqrt(np.maximum(sizes, 1)))
    if best.solution.converged and inflated.any():
        shares = np.where(inflated, np.maximum(FIRST_SHARE * typical, LOWEST_SHARE), 1)
        fits.append(_refitted(problem, engine, prices, best.solution, best.left_out, shares))
    return min(fits, key=_rank)


def _refitted(
    problem: Problem,
    engine: Engine,
    prices: Prices,
    start: Solution,
    left_out: np.ndarray,
    first_shares: np.ndarray | float | None = None,
) -> Trimmed:
    """A search cannot leave a boundary, so it starts off those of `start`."""
    theta = np.where(start.boundary, problem.start, start.point.theta)
    inverse = None if start.boundary.any() else start.inverse()
    return _alternate(problem, engine, prices, theta, start.point.states, left_out, first_shares, inverse)


def judged(
    problem: Problem, engine: Engine, prices: Prices, point: Point, left_out: np.ndarray
) -> tuple[Judge, Explanations]:
    """The judge of the real data at `point`, and the explanation that leaves out `left_out`."""
    y, loss = problem.y[None], problem.leaving_out(left_out).unweighted()
    modes = nearest_modes(engine, point.theta[None], y, point.states[None], loss)
    judge = judge_at(problem, engine, prices, point.theta, y, modes)
    return judge, judge.valued(left_out[None].copy(), modes)


def _rank(fit: Trimmed) -> tuple[bool, float]:
    return not fit.solution.converged, -round(fit.merit, 2)


def _surface(problem: Problem, engine: Engine, left_out: np.ndarray) -> Surface:
    return Surface(problem, engine, problem.leaving_out(left_out).unweighted())


def _alternate(
    problem: Problem,
    engine: Engine,
    prices: Prices,
    theta: np.ndarray,
    states: np.ndarray,
    left_out: np.ndarray,
    first_shares: np.ndarray | float | None,
    inverse: np.ndarray | None = None,
) -> Trimmed:
    """Until the search at the finished ML fit gives an explanation that it has given before."""
    surface, free = _surface(problem, engine, left_out), ~problem.fixed
    point, solution, tried = surface.at(theta, states), None, set()
    for number in range(MOST_ROUNDS):
        if not point.is_regular:
            break
        is_first = first_shares is not None and number < FIRST_ROUNDS
        own = replace(prices, c=first_shares * prices.c) if is_first else prices
        judge, found = judged(problem, engine, own, point, left_out)
        search(judge, found)
        if (key := (is_first, found.left_out.tobytes())) not in tried:
            tried.add(key)
            left_out, solution = found.left_out[0], None
            surface = _surface(problem, engine, left_out)
            point = surface.at(point.theta, found.modes.states[0])
            if inverse is None or point.score @ inverse @ point.score > FAR_GAIN:
                point, inverse = approach(surface, point, free)
            point, inverse = climb(surface, point, free, inverse, ROUND_GAIN, 100)
        elif solution is not None:
            break
        elif not is_first:
            solution = find_optimum(surface, point, inverse)
            point = lifted(surface, solution) if solution.converged else solution.point
    solution = solution or find_optimum(surface, point, inverse)
    if not point.is_regular:
        return Trimmed(solution, left_out, -np.inf, np.zeros(len(left_out)))
    judge, found = judged(problem, engine, prices, point, left_out)
    return Trimmed(solution, left_out, _merit(judge, found, point), judge.misfits(found)[0])


def _merit(judge: Judge, found: Explanations, point: Point) -> float:
    """The log-likelihood, in which a term left out counts as the peak of its prediction less its price."""
    widening = judge.problem.slots.dimension / 2 * np.log1p(judge.leverage(found))
    merit = -point.nll + (judge.peak - widening)[found.left_out].sum() - judge.prices.total(found.left_out)[0]
    return float(merit) if np.isfinite(merit) else -np.inf


def _far_from_start(problem: Problem, engine: Engine, prices: Prices) -> np.ndarray:
    """The terms that the starting values do not fit, by the standard of the better half of their group."""
    y = problem.y[None]
    start = engine.descend(problem.start[None], y, problem.state_start[None], problem.unweighted(), EVALUATE)
    misfits = (judge_at(problem, engine, prices, problem.start, y, start).peak - start.log_density)[0]
    return misfits > prices.first * np.maximum(_typical(problem, misfits), 1)[problem.slots.group]


def _typical(problem: Problem, misfits: np.ndarray) -> np.ndarray:
    """For each group, its median misfit over that of normal terms."""
    slots, typical = problem.slots, np.ones(len(problem.groups))
    relative = misfits / special.gammaincinv(np.maximum(slots.dimension, 1) / 2, 0.5)
    for group in np.unique(slots.group[slots.active]):
        typical[group] = np.median(relative[slots.active & (slots.group == group)])
    return typical
