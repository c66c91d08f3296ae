"""Finish a search with Newton steps, and judge the result by its gradient and curvature alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robssm.solve.bfgs import reach
from robssm.solve.boundaries import out_of_rounding, with_boundaries
from robssm.solve.solution import Solution, failure, is_positive, names_of, positive_inverse, unit_diagonal
from robssm.solve.surface import Point, Surface

# In standard errors from the root: what Newton's steps aim at, what counts as converged, and the move
# after which the Hessian is measured again.
AIM, CONVERGED, STALE_JACOBIAN = 1e-7, 1e-4, 3e-3


def finish(surface: Surface, point: Point, scale: np.ndarray, boundary: np.ndarray | None = None) -> Solution:
    """Solve score = 0 from a point nearby. `scale` holds rough standard errors; `boundary` is known."""
    solution = failure(surface, point, "")
    if boundary is not None:
        solution = replace(solution, free=solution.free & ~boundary, boundary=boundary)
    distance, metric = np.inf, np.diag(scale**2)
    for _ in range(8):
        free = solution.free
        information, movement = surface.derivatives(point, free, scale)
        solution = replace(solution, point=point, information=information, movement=movement)
        if not np.isfinite(information).all():
            broken = names_of(surface, ~np.isfinite(information).all(axis=0))
            return replace(
                solution, fault=f"The states cannot be estimated after the smallest change in {broken}."
            )
        if (quieter := out_of_rounding(surface, solution)) is not None:
            solution, point = quieter, quieter.point
            continue
        uninformed = free & ~information.any(axis=0) & (point.score == 0)
        solution = replace(solution, free=free & ~uninformed, uninformed=solution.uninformed | uninformed)
        solution = with_boundaries(surface, solution)
        if solution.restart is not None:
            return solution
        if not is_positive(information, solution.free):
            return _without_curvature(surface, solution)
        metric = positive_inverse(information, solution.free)
        reached, distance = _newton(surface, solution, metric)
        moved = (reached.theta - solution.point.theta) / np.sqrt(np.where(solution.free, np.diag(metric), 1))
        point, solution = reached, replace(solution, point=reached)
        scale = np.where(solution.free, np.sqrt(np.diag(metric)), scale)
        if np.abs(moved).max(initial=0) < STALE_JACOBIAN:
            break
    if distance < CONVERGED:
        return replace(solution, fault=None)
    pull = np.abs(point.score) * np.sqrt(np.diag(metric))
    names = names_of(surface, pull >= 0.5 * pull.max())
    return replace(
        solution, fault=f"The search for {names} stopped {distance:.2g} standard errors short of an optimum."
    )


def _newton(surface: Surface, solution: Solution, metric: np.ndarray) -> tuple[Point, float]:
    """Broyden's method from the measured Jacobian, for as long as it shrinks the score."""
    point = solution.point
    distance = np.sqrt(point.score @ metric @ point.score)
    precision = np.abs(np.diag(solution.information)) * solution.free
    for _ in range(25):
        if distance < AIM:
            break
        step = solution.solve(point.score)
        step /= max(1.0, np.abs(step / reach(surface, point)).max(initial=0))
        for _ in range(4 if distance > CONVERGED else 1):
            trial = surface.trial(point.theta + step, point.states)
            left = np.sqrt(trial.score @ metric @ trial.score)
            if left < distance:
                break
            step = step / 3
        else:
            break
        surprise = (point.score - trial.score) * solution.free - solution.information @ step
        update = np.outer(surprise, precision * step) / (precision @ step**2)
        point, distance, solution = trial, left, replace(solution, information=solution.information + update)
    return point, float(distance)


def _without_curvature(surface: Surface, solution: Solution) -> Solution:
    block, unit = unit_diagonal(solution.information, solution.free)
    block = np.clip(block, -1e100, 1e100)  # it overflows where a parameter has no curvature at all
    direction = np.zeros(len(solution.free))
    direction[solution.free] = np.linalg.eigh(block + block.T)[1][:, 0]
    names = names_of(surface, np.abs(direction) >= 0.4 * np.abs(direction).max())
    direction[solution.free] *= unit
    direction /= max(1.0, np.abs(direction / reach(surface, solution.point)).max(initial=0))
    return replace(
        solution,
        fault=f"The likelihood has no peak along {names}: it is flat or curves upwards there.",
        restart=solution.point.theta + np.copysign(1, direction @ solution.point.score) * direction,
    )
