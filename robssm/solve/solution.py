"""Where a search ended, and whether that is a solution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robssm.solve.surface import Point, Surface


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

    @property
    def errors(self) -> np.ndarray:
        """Standard errors (p,), with 1 for parameters that are not free."""
        return np.sqrt(np.diag(self.inverse()))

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
    block, unit = unit_diagonal(information, free)
    if not np.isfinite(block).all():
        return np.diag(free * 1.0)
    values, vectors = np.linalg.eigh((block + block.T) / 2)
    inverse[np.ix_(free, free)] = (
        (vectors / np.maximum(np.abs(values), 1e-10)) @ vectors.T * np.outer(unit, unit)
    )
    return inverse


def is_positive(information: np.ndarray, free: np.ndarray) -> bool:
    block, _ = unit_diagonal(information, free)
    return bool(np.isfinite(block).all() and np.linalg.eigvals(block).real.min(initial=1) > 1e-9)


def unit_diagonal(information: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    block = information[np.ix_(free, free)]
    unit = np.maximum(np.abs(np.diag(block)), 1e-300) ** -0.5
    return block * np.outer(unit, unit), unit


def names_of(surface: Surface, chosen: np.ndarray) -> str:
    return ", ".join(surface.problem.parameters[k].name for k in np.flatnonzero(chosen))
