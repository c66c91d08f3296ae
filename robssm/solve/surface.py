"""The likelihood and score of one sample as functions of theta, with the state mode carried along."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robssm.engine.interface import EVALUATE, Engine, Loss, Problem, Search
from robssm.engine.modes import MOST_STEPS, PRECISE, score_at

# A limit on the Newton steps to the state mode at each point of a line search.
TRIAL_STEPS = 15
# A term's squared score overstates its curvature by about its misfit, which matters beyond this.
ABSURD_MISFIT = 1e4


@dataclass(frozen=True)
class Point:
    """A surface at theta (p,): its score (p,), the state mode (n,) and each log-density there (slots,)."""

    theta: np.ndarray
    nll: float  # infinite where there is no regular mode
    score: np.ndarray
    states: np.ndarray
    log_density: np.ndarray

    @property
    def is_regular(self) -> bool:
        return bool(np.isfinite(self.nll))


@dataclass(frozen=True)
class Surface:
    """The Laplace likelihood of the data under `loss`; see `score_at` for `exact`."""

    problem: Problem
    engine: Engine
    loss: Loss
    exact: bool = True

    @property
    def bounded(self) -> np.ndarray:
        return np.array([parameter.constraint.is_bounded for parameter in self.problem.parameters], bool)

    @property
    def has_holes(self) -> bool:
        """Whether the density may lack concavity, so that its Laplace likelihood has unbounded spikes."""
        return self.loss.rho is not None

    def at(self, theta: np.ndarray, near: np.ndarray, steps: int = MOST_STEPS) -> Point:
        """`near` are the states from which the mode is sought."""
        return self.at_each(theta[None], near, steps)[0]

    def trial(self, theta: np.ndarray, near: np.ndarray) -> Point:
        """For a search that can step back, which is cheaper than following a mode that moved far."""
        return self.at(theta, near, TRIAL_STEPS)

    def at_each(self, thetas: np.ndarray, near: np.ndarray, steps: int = MOST_STEPS) -> list[Point]:
        y = self.problem.y[None]
        modes = self.engine.descend(thetas, y, near[None], self.loss, Search(0, steps, PRECISE))
        log_likelihood, score = score_at(self.engine, thetas, y, modes, self.loss, self.exact)
        nll = np.where(np.isnan(log_likelihood), np.inf, -log_likelihood)
        return [Point(*row) for row in zip(thetas, nll, score, modes.states, modes.log_density, strict=True)]

    def weights(self, point: Point) -> np.ndarray:
        return self.loss.weights(point.log_density[None])[0]

    def weighted(self, point: Point) -> Surface:
        """The likelihood whose weights stay at those of `point`."""
        return Surface(self.problem, self.engine, Loss(self.weights(point)[None]))

    def held(self, point: Point) -> Surface:
        """For long moves from `point`, after which relative cutoffs would distrust every record."""
        return self.weighted(point) if self.loss.offset.any() else self

    def rough_scale(self, point: Point, free: np.ndarray) -> np.ndarray:
        """Standard errors as if the states were known: too small, but in the right units."""
        scale = np.ones(len(point.theta))
        if free.any():
            steps = 1e-6 * np.maximum(np.abs(point.theta), 1)
            thetas = point.theta + np.diag(steps)[free]
            moved = self.engine.descend(thetas, self.problem.y[None], point.states[None], self.loss, EVALUATE)
            slopes = (moved.log_density - point.log_density) / steps[free, None] * self.weights(point)
            misfit = np.median(point.log_density[self.problem.slots.active]) - point.log_density
            information = np.sum(slopes**2 / np.maximum(misfit / ABSURD_MISFIT, 1), axis=1)
            scale[free] = np.where(np.isfinite(information) & (information > 0), information, 1) ** -0.5
        return np.where(self.bounded, np.minimum(scale, 1), scale)

    def derivatives(self, point: Point, free: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Minus the score's Jacobian (p, p) and the mode's (n, p), by central differences in `free`."""
        size = len(point.theta)
        information, movement = np.zeros((size, size)), np.zeros((len(point.states), size))
        if free.any():
            steps = 2e-4 * np.where(self.bounded, np.minimum(scale, 2), scale)
            shifts = np.diag(steps)[free]
            points = self.at_each(point.theta + np.vstack([shifts, -shifts]), point.states)
            for column, up, down in zip(np.flatnonzero(free), points, points[len(shifts) :], strict=False):
                information[free, column] = (down.score - up.score)[free] / (2 * steps[column])
                movement[:, column] = (up.states - down.states) / (2 * steps[column])
        return information, movement
