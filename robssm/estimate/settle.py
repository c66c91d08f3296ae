"""Finish a search with Newton steps, and judge the result by its gradient and curvature alone."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from robssm.estimate.surface import Point, Surface

# Distances are in standard errors.
AIM = 1e-7
CONVERGED = 1e-4
STALE_JACOBIAN = 3e-3
FLAT_CURVATURE = 1e-2
# A parameter whose score is this small near its limit can gain about half as much in log-likelihood.
NEGLIGIBLE_SCORE = 2e-4
CLEAR_SCORE = 0.1


@dataclass(frozen=True)
class Solution:
    point: Point
    free: np.ndarray  # estimated, and neither on a boundary nor without information
    boundary: np.ndarray
    uninformed: np.ndarray  # the data say nothing of these
    information: np.ndarray  # minus the score's Jacobian
    movement: np.ndarray
    fault: str | None = None
    restart: np.ndarray | None = None  # a theta from which another search may succeed

    @property
    def converged(self) -> bool:
        return self.fault is None

    def solve(self, score: np.ndarray) -> np.ndarray:
        """The Newton step for `score` (p,) or for each of its columns (p, k); zero where not free."""
        step = np.zeros_like(score)
        step[self.free] = np.linalg.solve(self.information[np.ix_(self.free, self.free)], score[self.free])
        return step

    def inverse(self) -> np.ndarray:
        """A positive definite stand-in for the inverse Hessian, with 1 for parameters that are not free."""
        return positive_inverse(self.information, self.free) + np.diag(~self.free * 1.0)


def failure(surface: Surface, point: Point, fault: str) -> Solution:
    size = len(point.theta)
    none, free = np.zeros(size, bool), ~surface.problem.fixed
    return Solution(
        point, free, none, none, np.full((size, size), np.nan), np.zeros((len(point.states), size)), fault
    )


def positive_inverse(information: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The inverse of the symmetric part on `free`, with its eigenvalues made positive."""
    inverse = np.zeros_like(information)
    block, unit = _scaled(information, free)
    if not np.isfinite(block).all():
        return np.diag(free * 1.0)
    values, vectors = np.linalg.eigh((block + block.T) / 2)
    inverse[np.ix_(free, free)] = (
        (vectors / np.maximum(np.abs(values), 1e-10)) @ vectors.T * np.outer(unit, unit)
    )
    return inverse


def is_positive(information: np.ndarray, free: np.ndarray) -> bool:
    block, _ = _scaled(information, free)
    return bool(np.isfinite(block).all() and np.linalg.eigvals(block).real.min(initial=1) > 1e-9)


def _scaled(information: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    block = information[np.ix_(free, free)]
    unit = np.maximum(np.abs(np.diag(block)), 1e-300) ** -0.5
    return block * np.outer(unit, unit), unit


def settle(surface: Surface, point: Point, scale: np.ndarray, boundary: np.ndarray | None = None) -> Solution:
    """Solve score = 0 from a point nearby. `scale` holds rough standard errors; `boundary` is known."""
    solution = failure(surface, point, "")
    if boundary is not None:
        solution = replace(solution, free=solution.free & ~boundary, boundary=boundary)
    for _ in range(8):
        free = solution.free
        information, movement = surface.derivatives(point, free, scale)
        solution = replace(solution, point=point, information=information, movement=movement)
        if not np.isfinite(information).all():
            broken = _names(surface, ~np.isfinite(information).all(axis=0))
            return replace(solution, fault=f"The state mode is lost after the smallest change in {broken}.")
        uninformed = free & ~information.any(axis=0) & (point.score == 0)
        solution = replace(solution, free=free & ~uninformed, uninformed=solution.uninformed | uninformed)
        solution = _with_boundaries(surface, solution)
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
    names = _names(surface, pull >= 0.5 * pull.max())
    return replace(
        solution, fault=f"The score of {names} is not zero ({distance:.2g} standard errors from a root)."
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
        step /= max(1.0, np.abs(step[surface.bounded]).max(initial=0))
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


def _with_boundaries(surface: Surface, solution: Solution) -> Solution:
    """Walk each parameter that has lost its curvature back towards its start, until its score shows.

    A score that points outwards there means a boundary; one that points inwards, a search that got lost.
    """
    point, free, boundary = solution.point, solution.free.copy(), solution.boundary.copy()
    way_back, held = surface.problem.start - point.theta, surface.held(point)
    is_flat = free & (np.abs(np.diag(solution.information)) < FLAT_CURVATURE) & (np.abs(way_back) > 1.5)
    for k in np.flatnonzero(is_flat).tolist():
        inwards = np.sign(way_back[k]) * np.eye(len(free))[k]
        *_, shown, beyond = _walk(held, point, k)
        fades = not abs(beyond.score[k]) < 2.3 * abs(shown.score[k])
        if not (surface.bounded[k] or (fades and _pushes(shown, k))):
            continue
        if _pushes(shown, k) and shown.score @ inwards > 0:
            fault = (
                f"{surface.problem.parameters[k].name} ran to its limit, although the likelihood falls there."
            )
            while (
                0 < beyond.score @ inwards < CLEAR_SCORE
                and (surface.problem.start - beyond.theta) @ inwards > 0
            ):
                shown, beyond = beyond, held.at(beyond.theta + inwards, beyond.states)
            return replace(
                solution, fault=fault, restart=(beyond if beyond.score @ inwards > 0 else shown).theta
            )
        free[k], boundary[k] = False, True
    return replace(solution, free=free, boundary=boundary)


def lifted(surface: Surface, solution: Solution) -> Point:
    """The solution with each parameter on a boundary where it just ceases to matter.

    At the far end where the search left it, a standard deviation of 1e-8 makes the state mode hard to find.
    """
    point, held = solution.point, surface.held(solution.point)
    for k in np.flatnonzero(solution.boundary).tolist():
        *before, shown, _ = _walk(held, point, k)
        if _pushes(shown, k):
            point = next(p for p in reversed(before) if p.is_regular)
    return point


def _walk(surface: Surface, point: Point, k: int) -> list[Point]:
    """Unit steps of parameter `k` towards its start, until one past the first at which its score shows."""
    way_back = surface.problem.start[k] - point.theta[k]
    inwards, walk = np.sign(way_back) * np.eye(len(point.theta))[k], [point]
    while len(walk) < min(abs(way_back) + 3, 40) and not (len(walk) > 2 and _pushes(walk[-2], k)):
        walk.append(surface.at(point.theta + len(walk) * inwards, point.states))
    return walk


def _pushes(point: Point, k: int) -> bool:
    return bool(abs(point.score[k]) > NEGLIGIBLE_SCORE)


def _without_curvature(surface: Surface, solution: Solution) -> Solution:
    block, unit = _scaled(solution.information, solution.free)
    block = np.clip(block, -1e100, 1e100)  # it overflows where a parameter has no curvature at all
    direction = np.zeros(len(solution.free))
    direction[solution.free] = np.linalg.eigh(block + block.T)[1][:, 0]
    names = _names(surface, np.abs(direction) >= 0.4 * np.abs(direction).max())
    direction[solution.free] *= unit
    direction /= max(1.0, np.abs(direction[surface.bounded]).max(initial=0))
    return replace(
        solution,
        fault=f"The likelihood has no peak along {names}: it is flat or curves upwards there.",
        restart=solution.point.theta + np.copysign(1, direction @ solution.point.score) * direction,
    )


def _names(surface: Surface, chosen: np.ndarray) -> str:
    return ", ".join(surface.problem.parameters[k].name for k in np.flatnonzero(chosen))
