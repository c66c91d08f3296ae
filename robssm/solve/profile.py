"""One-sided intervals, from the profile likelihood, for parameters that ran to a limit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from robssm.engine.interface import Engine, Problem
from robssm.solve.bfgs import climb
from robssm.solve.boundaries import lifted
from robssm.solve.solution import Solution
from robssm.solve.surface import Point, Surface

# A profile is followed to these roots of the deviance, in at most so many steps, each fitted this closely.
LEVELS = 0.25 * np.arange(1, 17)
MOST_PROFILE_STEPS, PROFILE_GAIN = 60, 0.003

# From a surface, a point nearby, a theta and an inverse Hessian, to the best point and its inverse Hessian.
Refit = Callable[[Surface, Point, np.ndarray, np.ndarray], tuple[Point, np.ndarray]]


def profiles(
    problem: Problem, engine: Engine, solution: Solution, refit: Refit | None = None
) -> np.ndarray | None:
    """Theta (p, level) where each boundary parameter's profile reaches LEVELS, and NaN for the others.

    The other parameters maximise the problem's own likelihood, unless `refit` says how to find them.
    """
    if not solution.boundary.any():
        return None
    plain = Surface(replace(problem, fixed=~solution.free), engine, problem.unweighted())
    start = solution.point if refit else lifted(plain, solution)
    result = np.full((len(start.theta), len(LEVELS)), np.nan)
    for k in np.flatnonzero(solution.boundary).tolist():
        inwards = np.copysign(1, problem.start[k] - solution.point.theta[k])
        values, roots = _walk(
            plain, refit or _climbed, start, inwards * np.eye(len(result))[k], solution.inverse()
        )
        result[k] = np.interp(np.log(LEVELS), np.log(roots), values[:, k], right=inwards * np.inf)
    return result


def _walk(
    plain: Surface, refit: Refit, start: Point, step: np.ndarray, inverse: np.ndarray
) -> tuple[np.ndarray, list[float]]:
    """Thetas along a profile, and the root of the deviance at each."""
    point, inverse = refit(plain, start, start.theta, inverse)
    least, thetas, roots = point.nll, [point.theta], [1e-6]
    while point.is_regular and roots[-1] < LEVELS[-1] and len(thetas) < MOST_PROFILE_STEPS:
        theta = point.theta + step * (1 if roots[-1] < LEVELS[0] else 0.25)
        point, inverse = refit(plain, point, theta, inverse)
        if point.is_regular:
            thetas.append(point.theta)
            roots.append(max(roots[-1], np.sqrt(2 * max(point.nll - least, 0))))
    return np.array(thetas), roots


def _climbed(plain: Surface, near: Point, theta: np.ndarray, inverse: np.ndarray) -> tuple[Point, np.ndarray]:
    return climb(plain, plain.at(theta, near.states), ~plain.problem.fixed, inverse, PROFILE_GAIN, 20)


def one_sided(profile: np.ndarray, theta: float, level: float) -> list[float]:
    """The interval's ends on the unconstrained scale, for one row of `profiles`."""
    outwards, known = np.copysign(np.inf, theta - profile[-1]), np.isfinite(profile)
    if not known.any():
        return [-np.inf, np.inf]
    inner = np.interp(np.log(level), np.log(LEVELS[known]), profile[known], right=-outwards)
    return sorted([outwards, inner])
