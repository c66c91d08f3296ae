"""Maximise a Laplace likelihood, accepting only regular optima."""

from __future__ import annotations

import numpy as np

from robssm.solve.bfgs import climb
from robssm.solve.newton import finish
from robssm.solve.solution import Solution, failure
from robssm.solve.surface import Point, Surface

# While a search gains more log-likelihood than this, it is too far off for its curvature to be of use.
FAR_GAIN = 30.0
# The Hessian is measured where the search ends, which must be this close for errors to have four digits.
NEAR_GAIN = 1e-8
NO_MODE = "The states cannot be estimated at the starting values."


def find_optimum(surface: Surface, point: Point, inverse: np.ndarray | None = None) -> Solution:
    """From `point`, and again from any better place that the verdict suggests."""
    free = ~surface.problem.fixed
    solution = failure(surface, point, NO_MODE)
    for _ in range(4):
        if not point.is_regular:
            break
        if inverse is None:
            point, inverse = approach(surface, point, free)
        point, inverse = climb(surface, point, free, inverse, NEAR_GAIN, 200 + 10 * int(free.sum()))
        solution = finish(surface, point, np.sqrt(np.abs(np.diag(inverse))))
        if solution.converged or (solution.restart is None and surface.has_holes):
            break
        restart = solution.point.theta if solution.restart is None else solution.restart
        point, inverse = surface.at(restart, solution.point.states), None
    return solution


def approach(surface: Surface, point: Point, free: np.ndarray) -> tuple[Point, np.ndarray]:
    """Curvature far from the optimum misleads, so BFGS starts afresh for as long as it gains much."""
    for _ in range(10):
        before = point.nll
        point, _ = climb(surface, point, free, np.diag(surface.rough_scale(point, free) ** 2), 1.0, 8)
        if before - point.nll < FAR_GAIN:
            break
    return point, np.diag(2 * surface.rough_scale(point, free) ** 2)
