"""Step 1 of the default fit: in turn, the best explanation at theta, and ML on the terms it keeps."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy  # loads scipy.special, which is slow, at its first use

from robssm.engine.interface import EVALUATE, Engine, Problem
from robssm.engine.modes import nearest_modes
from robssm.estimators.ml import fit_ml
from robssm.estimators.trimming.constants import (
    CLOSE_RIVAL,
    FIRST_ROUNDS,
    FIRST_SHARE,
    FOLLOWED,
    GROSS_MISFIT,
    INFLATED,
    LOWEST_SHARE,
    MOST_PASSES,
    MOST_ROUNDS,
    NO_WITNESS,
    ROUND_GAIN,
    SPOILT,
)
from robssm.estimators.trimming.explanations import Explanations, Judge, judge_at
from robssm.estimators.trimming.prices import Prices
from robssm.estimators.trimming.search import rivals, search, suspect_steps
from robssm.solve.bfgs import climb
from robssm.solve.boundaries import lifted
from robssm.solve.optimum import FAR_GAIN, approach, find_optimum
from robssm.solve.solution import Solution
from robssm.solve.surface import Point, Surface

# With lower prices at first, which uncovers errors that hide each other, and without.
FIRST_PATHS = (FIRST_SHARE, None)


@dataclass(frozen=True)
class Trimmed:
    solution: Solution  # of ML without the terms that are left out
    left_out: np.ndarray
    merit: float  # compares explanations at different theta; higher is better
    misfits: np.ndarray


def path_from_ml(
    problem: Problem, engine: Engine, prices: Prices, ml: Solution, share: float | None
) -> Trimmed:
    """One of the two with which `solve_trimmed` begins, for each of `FIRST_PATHS`."""
    return _refitted(problem, engine, prices, ml, np.zeros_like(problem.slots.active), share)


def solve_trimmed(
    problem: Problem, engine: Engine, prices: Prices, ml: Solution, paths: Sequence[Trimmed] = ()
) -> list[Trimmed]:
    """The fits that are reached from different starts, the best first. `paths` are from `path_from_ml`."""
    from_ml = paths or (path_from_ml(problem, engine, prices, ml, share) for share in FIRST_PATHS)
    fits = _worth_keeping(iter(from_ml)) if ml.converged else []
    if not any(fit.solution.converged for fit in fits):
        far = _far_from_start(problem, engine, prices)
        fits += _from_start(problem, engine, prices, fit_ml(problem.leaving_out(far), engine), far)
    else:
        fits += _afresh(problem, engine, prices, ml, min(fits, key=_rank))
    best = min(fits, key=_rank)
    typical, sizes = _typical(problem, best.misfits), np.bincount(problem.slots.group, problem.slots.active)
    inflated = typical < np.exp(-INFLATED / np.sqrt(np.maximum(sizes, 1)))
    if best.solution.converged and inflated.any() and best.solution.boundary.any():
        inflated &= ~_are_noiseless(problem, engine, prices, best)
    if best.solution.converged and inflated.any():
        shares = np.where(inflated, np.maximum(FIRST_SHARE * typical, LOWEST_SHARE), 1)
        fits.append(_refitted(problem, engine, prices, best.solution, best.left_out, shares))
    for _ in range(MOST_PASSES):
        best = min(fits, key=_rank)
        fits += _from_rivals(problem, engine, prices, best)
        if min(fits, key=_rank) is best:
            break
    return sorted(fits, key=_rank)


def _from_start(
    problem: Problem, engine: Engine, prices: Prices, start: Solution, left_out: np.ndarray
) -> list[Trimmed]:
    if not start.converged:
        return [
            _alternate(problem, engine, prices, problem.start, problem.state_start, left_out, FIRST_SHARE)
        ]
    return _worth_keeping(_refitted(problem, engine, prices, start, left_out, share) for share in FIRST_PATHS)


def _worth_keeping(paths: Iterator[Trimmed]) -> list[Trimmed]:
    """If lower prices leave nothing out in the end, the second path is not needed."""
    if (eager := next(paths)).solution.converged and not eager.left_out.any():
        return [eager]
    return [next(paths), eager]


def _afresh(problem: Problem, engine: Engine, prices: Prices, ml: Solution, best: Trimmed) -> list[Trimmed]:
    """Errors that moved ML far may have led it to another optimum, or to states that follow them.

    So ML starts over without them, and without the records at a jump that the starting values do not fit.
    """
    scale = np.sqrt(np.minimum(np.diag(ml.inverse()), np.diag(best.solution.inverse())))
    moved = np.abs(best.solution.point.theta - ml.point.theta) / scale
    if not (moved[ml.free | best.solution.free] > SPOILT).any():
        return []
    slots = problem.slots
    jumps = slots.time[best.left_out & slots.of_states]
    if (at_jump := np.isin(slots.time, [jumps - 1, jumps])).any():
        at_jump &= _far_from_start(problem, engine, prices)
    errors = ~slots.of_states & (at_jump | best.left_out & (best.misfits > GROSS_MISFIT))
    if not errors.any() or not (start := fit_ml(problem.leaving_out(errors), engine)).converged:
        return []
    return [_refitted(problem, engine, prices, start, errors)]


def _from_rivals(problem: Problem, engine: Engine, prices: Prices, best: Trimmed) -> Iterator[Trimmed]:
    """A jump that is not seen as one inflates its variance, and so looks smaller than it is.

    The best explanation with another jump, and the best with one less, therefore get parameters of their own.
    """
    if not best.solution.converged:
        return
    judge, found = judged(problem, engine, prices, best.solution.point, best.left_out)
    suspect = suspect_steps(judge, found, best.misfits[None])[0]
    steps = np.flatnonzero((suspect > 0) & ~best.left_out & np.isfinite(prices.first))
    others = rivals(judge, found, suspect)
    for part in judge.flipped(found, 0 * steps, steps):
        others += [part.take([row]) for row in range(len(part.value))]
    jumps = [(other.left_out[0] & problem.slots.of_states).sum() for other in others]
    more = np.sign(np.array(jumps, int) - (best.left_out & problem.slots.of_states).sum())
    values = np.array([other.value[0] for other in others])
    for side in (1, -1):
        if (close := (more == side) & (values > found.value[0] - CLOSE_RIVAL * prices.c.min())).any():
            rival = others[np.where(close, values, -np.inf).argmax()]
            surface, start = _surface(problem, engine, rival.left_out[0]), best.solution
            theta = np.where(start.boundary, problem.start, start.point.theta)
            if (point := surface.at(theta, rival.modes.states[0])).is_regular:
                point, inverse = _fitted(surface, point, None if start.boundary.any() else start.inverse())
                yield _alternate(
                    problem, engine, prices, point.theta, point.states, rival.left_out[0], None, inverse
                )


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
    surface = _surface(problem, engine, left_out)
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
            point, inverse = _fitted(surface, point, inverse) if point.is_regular else (point, None)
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


def _fitted(surface: Surface, point: Point, inverse: np.ndarray | None) -> tuple[Point, np.ndarray]:
    free = ~surface.problem.fixed
    if inverse is None or point.score @ inverse @ point.score > FAR_GAIN:
        point, inverse = approach(surface, point, free)
    return climb(surface, point, free, inverse, ROUND_GAIN, 100)


def _merit(judge: Judge, found: Explanations, point: Point) -> float:
    """The log-likelihood, in which a term left out counts as the peak of its prediction less its price."""
    leverage = judge.leverage(found)
    widening = judge.problem.slots.dimension / 2 * np.log1p(leverage)
    # Without some records a state runs off, until the prediction is so vague that they fit. They pay twice.
    has_run_off = (leverage > NO_WITNESS) & (judge.peak - found.modes.log_density < 1 + leverage)
    widening += np.where(has_run_off, judge.prices.first, 0)
    peak = judge.peak + judge.problem.log_scales(point.theta)
    merit = -point.nll + (peak - widening)[found.left_out].sum() - judge.prices.total(found.left_out)[0]
    return float(merit) if np.isfinite(merit) else -np.inf


def _far_from_start(problem: Problem, engine: Engine, prices: Prices) -> np.ndarray:
    """The terms that the starting values do not fit, by the standard of the better half of their group."""
    y = problem.y[None]
    start = engine.descend(problem.start[None], y, problem.state_start[None], problem.unweighted(), EVALUATE)
    misfits = (judge_at(problem, engine, prices, problem.start, y, start).peak - start.log_density)[0]
    return misfits > prices.first * np.maximum(_typical(problem, misfits), 1)[problem.slots.group]


def _are_noiseless(problem: Problem, engine: Engine, prices: Prices, fit: Trimmed) -> np.ndarray:
    """For each group, whether the states follow its records exactly. A variance of 0 is not inflated."""
    judge, found = judged(problem, engine, prices, fit.solution.point, fit.left_out)
    followed = problem.slots.active & ~problem.slots.of_states & (judge.leverage(found)[0] > FOLLOWED)
    return (
        np.bincount(problem.slots.group, followed)
        > np.bincount(problem.slots.group, problem.slots.active) / 2
    )


def _typical(problem: Problem, misfits: np.ndarray) -> np.ndarray:
    """For each group, its median misfit over that of normal terms."""
    slots, typical = problem.slots, np.ones(len(problem.groups))
    medians = scipy.special.gammainccinv(np.maximum(np.arange(slots.dimension.max() + 1), 1) / 2, 0.5)
    relative = misfits / medians[slots.dimension]
    for group in np.unique(slots.group[slots.active]):
        typical[group] = np.median(relative[slots.active & (slots.group == group)])
    return typical
