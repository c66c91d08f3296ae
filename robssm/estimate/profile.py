"""One-sided intervals, from the profile likelihood, for parameters that ran to a limit."""

from __future__ import annotations

import numpy as np

from robssm.estimate.minimise import minimise
from robssm.estimate.settle import Solution
from robssm.estimate.surface import Point, Surface

# Roots of the deviance, which take the place of a Wald interval's multiples of the standard error.
LEVELS = 0.25 * np.arange(1, 17)
MOST_STEPS = 60
CLOSE = 0.003, 20  # the log-likelihood that a search may leave, and its most iterations


def profiles(surface: Surface, solution: Solution, point: Point) -> np.ndarray | None:
    """Theta (p, level) where each boundary parameter's profile reaches LEVELS, and NaN for the others.

    `surface` is a likelihood, and `point` the solution with these parameters where they cease to matter.
    """
    if not solution.boundary.any():
        return None
    result = np.full((len(point.theta), len(LEVELS)), np.nan)
    best, _ = minimise(
        surface, surface.at(point.theta, point.states), solution.free, solution.inverse(), *CLOSE
    )
    for k in np.flatnonzero(solution.boundary).tolist():
        result[k] = _profile(surface, solution, best, k)
    return result


def _profile(surface: Surface, solution: Solution, best: Point, k: int) -> np.ndarray:
    inwards = np.copysign(1, surface.problem.start[k] - solution.point.theta[k])
    point, inverse, step = best, solution.inverse(), inwards * np.eye(len(best.theta))[k]
    values, roots = [best.theta[k]], [1e-6]
    while roots[-1] < LEVELS[-1] and len(values) < MOST_STEPS:
        point = surface.at(point.theta + step * (1 if roots[-1] < LEVELS[0] else 0.25), point.states)
        if not point.is_regular:
            break
        point, inverse = minimise(surface, point, solution.free, inverse, *CLOSE)
        values.append(point.theta[k])
        roots.append(max(roots[-1], np.sqrt(2 * max(point.nll - best.nll, 0))))
    return np.interp(np.log(LEVELS), np.log(roots), values, right=inwards * np.inf)


def one_sided(profile: np.ndarray, theta: float, level: float) -> list[float]:
    """The interval's ends on the unconstrained scale, for one row of `profiles`."""
    outwards, known = np.copysign(np.inf, theta - profile[-1]), np.isfinite(profile)
    if not known.any():
        return [-np.inf, np.inf]
    inner = np.interp(np.log(level), np.log(LEVELS[known]), profile[known], right=-outwards)
    return sorted([outwards, inner])
