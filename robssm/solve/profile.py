"""One-sided intervals, from the profile likelihood, for parameters that ran to a limit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robssm.engine.interface import Engine, Problem
from robssm.estimators.rho.cutoffs import Cutoffs
from robssm.estimators.rho.reweighted import alternate
from robssm.solve.bfgs import climb
from robssm.solve.boundaries import lifted
from robssm.solve.constants import LEVELS, MOST_PROFILE_STEPS, PROFILE_GAIN
from robssm.solve.solution import Solution
from robssm.solve.surface import Point, Surface


def profiles(
    problem: Problem, engine: Engine, solution: Solution, cutoffs: Cutoffs | None = None
) -> np.ndarray | None:
    """Theta (p, level) where each boundary parameter's profile reaches LEVELS, and NaN for the others."""
    if not solution.boundary.any():
        return None
    plain = Surface(replace(problem, fixed=~solution.free), engine, problem.unweighted())
    start = solution.point if cutoffs else lifted(plain, solution)
    result = np.full((len(start.theta), len(LEVELS)), np.nan)
    for k in np.flatnonzero(solution.boundary).tolist():
        inwards = np.copysign(1, problem.start[k] - solution.point.theta[k])
        values, roots = _walk(plain, cutoffs, start, inwards * np.eye(len(result))[k], solution.inverse())
        result[k] = np.interp(np.log(LEVELS), np.log(roots), values[:, k], right=inwards * np.inf)
    return result


def _walk(
    plain: Surface, cutoffs: Cutoffs | None, start: Point, step: np.ndarray, inverse: np.ndarray
) -> tuple[np.ndarray, list[float]]:
    """Thetas along a profile, and the root of the deviance at each."""
    point, inverse = _best_at(plain, cutoffs, start, start.theta, inverse)
    least, thetas, roots = point.nll, [point.theta], [1e-6]
    while point.is_regular and roots[-1] < LEVELS[-1] and len(thetas) < MOST_PROFILE_STEPS:
        theta = point.theta + step * (1 if roots[-1] < LEVELS[0] else 0.25)
        point, inverse = _best_at(plain, cutoffs, point, theta, inverse)
        if point.is_regular:
            thetas.append(point.theta)
            roots.append(max(roots[-1], np.sqrt(2 * max(point.nll - least, 0))))
    return np.array(thetas), roots


def _best_at(
    plain: Surface, cutoffs: Cutoffs | None, near: Point, theta: np.ndarray, inverse: np.ndarray
) -> tuple[Point, np.ndarray]:
    """The weights follow, since a larger variance may explain the records that were distrusted."""
    if cutoffs is None:
        return climb(plain, plain.at(theta, near.states), ~plain.problem.fixed, inverse, PROFILE_GAIN, 20)
    _, point, _, inverse = alternate(
        plain, cutoffs, replace(near, theta=theta), near.states, inverse, PROFILE_GAIN
    )
    return point, inverse


def one_sided(profile: np.ndarray, theta: float, level: float) -> list[float]:
    """The interval's ends on the unconstrained scale, for one row of `profiles`."""
    outwards, known = np.copysign(np.inf, theta - profile[-1]), np.isfinite(profile)
    if not known.any():
        return [-np.inf, np.inf]
    inner = np.interp(np.log(level), np.log(LEVELS[known]), profile[known], right=-outwards)
    return sorted([outwards, inner])
