"""Maximise a Laplace likelihood, accepting only regular optima."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from robssm.engine.interface import Engine, Problem
from robssm.estimate.minimise import minimise
from robssm.estimate.settle import Solution, failure, settle
from robssm.estimate.surface import Point, Surface

FAR_GAIN = 30.0
# The Hessian is measured where the search ends, which must be this close for errors to have four digits.
NEAR_GAIN = 1e-8
NO_MODE = "The states have no regular mode at the starting values."


def maximise(surface: Surface, point: Point, inverse: np.ndarray | None = None) -> Solution:
    """From `point`, and again from any better place that the verdict suggests."""
    free = ~surface.problem.fixed
    solution = failure(surface, point, NO_MODE)
    for _ in range(4):
        if not point.is_regular:
            break
        if inverse is None:
            point, inverse = approach(surface, point, free)
        point, inverse = minimise(surface, point, free, inverse, NEAR_GAIN, 200 + 10 * int(free.sum()))
        solution = settle(surface, point, np.sqrt(np.abs(np.diag(inverse))))
        if solution.converged or (solution.restart is None and surface.loss.rho is not None):
            break
        restart = solution.point.theta if solution.restart is None else solution.restart
        point, inverse = surface.at(restart, solution.point.states), None
    return solution


def approach(surface: Surface, point: Point, free: np.ndarray) -> tuple[Point, np.ndarray]:
    """Curvature far from the optimum misleads, so BFGS starts afresh for as long as it gains much."""
    for _ in range(10):
        before = point.nll
        point, _ = minimise(surface, point, free, np.diag(surface.rough_scale(point, free) ** 2), 1.0, 8)
        if before - point.nll < FAR_GAIN:
            break
    return point, np.diag(2 * surface.rough_scale(point, free) ** 2)


def fit_ml(problem: Problem, engine: Engine) -> Solution:
    """ML from the problem's starting values, and from others nearby if that fails."""
    surface = Surface(problem, engine, problem.unweighted())
    attempts = []
    for theta in _starts(surface):
        attempts.append(maximise(surface, surface.at(theta, problem.state_start)))
        if attempts[-1].converged:
            return attempts[-1]
    return min(attempts, key=lambda attempt: attempt.point.nll)


def _starts(surface: Surface) -> Iterator[np.ndarray]:
    problem = surface.problem
    yield problem.start
    generator = np.random.default_rng(0)
    spread = np.where(surface.bounded, 0.7, 0.1 * np.maximum(np.abs(problem.start), 1)) * ~problem.fixed
    for _ in range(3):
        yield problem.start + spread * generator.standard_normal(len(spread))
