"""The Kalman filter's two steps, for one normal distribution of the window or for many at once.

    distribution = distribution.predict(transition)
    cross, variance = distribution.project(slope)  # the record's prediction has the variance + sd²
    distribution.update(slope, y - predicted, sd**2)

Leading axes, written `...`, count rival distributions, and every argument is broadcast against them. So each
rival can take a record with its own variance, and a step with its own `Step.enlarged`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from robssm.spec.program import Program

# A sum this small beside its terms is rounding error. Unlike a wide prior, the test has no units.
CANCELLED = 1e-9


class Step(NamedTuple):
    """One density of states: window[places] = offset + slopes @ window + noise @ (standard normals)."""

    places: np.ndarray
    offset: np.ndarray  # (..., state)
    slopes: np.ndarray  # (..., state, window)
    noise: np.ndarray  # (..., state, draw)

    def enlarged(self, factor: np.ndarray) -> Step:
        """With each state's variance multiplied by its `factor` (..., state), and the same correlations."""
        return Step(self.places, self.offset, self.slopes, self.noise * np.sqrt(factor)[..., None])


@dataclass(frozen=True)
class Transition:
    """The window's move to the next time: its states grow one time older, and then `steps` follow in turn."""

    n_states: int
    width: int
    steps: Sequence[Step]
    flat: Sequence[int]  # the states that have no density at this time
    is_first: bool  # lags that reach before the data read the first time

    @classmethod
    def at(cls, program: Program, time: int, steps: Sequence[Step]) -> Transition:
        """`steps` are those of the densities that hold at `time`."""
        n = len(program.states)
        flat = [] if sum(len(step.places) for step in steps) == n else flat_states(program, time)
        return cls(n, program.window_width, steps, flat, time == 0)

    @cached_property
    def jump_responses(self) -> np.ndarray:
        """(..., delay, state, window): what a jump of 1 in a state, now or one time earlier, does."""
        n, rivals = self.n_states, np.broadcast_shapes(*(step.slopes.shape[:-2] for step in self.steps))
        effects = np.zeros((*rivals, self.width, 2 * n))
        effects[..., n:] = np.eye(self.width, n)[one_time_older(n, self.width)]
        for step in self.steps:
            effects[..., step.places, :] = step.slopes @ effects + np.eye(2 * n)[step.places]
        return effects.swapaxes(-1, -2).reshape(*rivals, 2, n, self.width)


def flat_states(program: Program, time: int) -> list[int]:
    """Those that have no density at this time."""
    held = {k for d in program.densities if d.kind != "observation" and d.holds_at(time) for k in d.columns}
    return [column for column in range(len(program.states)) if column not in held]


@cache
def one_time_older(n_states: int, width: int) -> np.ndarray:
    """For each place of the next window, the place of this one from which it starts."""
    return np.concatenate([np.arange(n_states), np.arange(width - n_states)])


@dataclass
class StateDistribution:
    """A normal distribution of the window. Along the columns of `flat` nothing is known yet.

    All rivals share `flat`, so they must share their slopes too for as long as it has columns.
    """

    mean: np.ndarray  # (..., window)
    covariance: np.ndarray  # (..., window, window)
    flat: np.ndarray  # (window, direction)

    @classmethod
    def normal(cls, mean: np.ndarray, covariance: np.ndarray) -> StateDistribution:
        return cls(mean, covariance, np.zeros((mean.shape[-1], 0)))

    def predict(self, transition: Transition) -> StateDistribution:
        """The next window's distribution before its records: m ← c + A m and P ← A P A' + B B'.

        Any variables that follow the window are carried along as they are.
        """
        n, width = transition.n_states, transition.width
        carried = np.arange(width, self.mean.shape[-1])
        moved = self._select(np.concatenate([one_time_older(n, width), carried]))
        if places := list(transition.flat):
            moved.mean[..., places] = moved.flat[places] = 0
            moved.covariance[..., places, :] = moved.covariance[..., places] = 0
            moved.flat = np.hstack([moved.flat, np.eye(len(moved.flat))[:, places]])
        for step in transition.steps:
            moved._take(step)
        return moved._select(np.r_[np.arange(width) % max(n, 1), carried]) if transition.is_first else moved

    def project(self, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For h = `slope`: the covariance P h of the window with h @ window, and the variance h' P h."""
        cross = self.covariance @ slope[..., None]
        return cross[..., 0], (slope[..., None, :] @ cross)[..., 0, 0]

    def update(
        self, slope: np.ndarray, error: np.ndarray, noise: np.ndarray | float, gain: np.ndarray | None = None
    ) -> None:
        """Condition, in place, on a record of slope @ window that lies `error` above its prediction.

        `noise` is the record's own variance R. With S = h' P h + R and Kalman's gain K = P h / S, m ← m + K
        error and P ← P - K h' P - P h K' + K S K'. This is Joseph's form, which holds for any other `gain`.
        """
        cross, variance = self.project(slope)
        total = (variance + noise)[..., None]
        if gain is None:
            gain = self._fix(slope) if self.is_flat_along(slope) else cross / total
        half = gain[..., :, None] * (total / 2 * gain - cross)[..., None, :]
        self.covariance += half + half.swapaxes(-1, -2)
        self.mean += gain * error[..., None]

    def absorb(self, roots: np.ndarray, gradient: np.ndarray) -> None:
        """Multiply by the density whose logarithm is gradient @ window - |roots @ window|² / 2."""
        for root in roots:
            self.update(root, -(self.mean @ root), 1.0)
        self.mean += self.covariance @ gradient

    def is_flat_along(self, slopes: np.ndarray) -> bool:
        return bool(self.flat.size and self._reach(slopes).any())

    def _select(self, places: np.ndarray) -> StateDistribution:
        flat = self.flat[places]
        flat = flat[:, flat.any(axis=0)] if flat.size else flat
        return StateDistribution(
            self.mean.take(places, -1), self.covariance.take(places, -2).take(places, -1), flat
        )

    def _take(self, step: Step) -> None:
        places, offset, slopes, noise = step
        window = slice(slopes.shape[-1])
        self.mean[..., places] = offset + (slopes @ self.mean[..., window, None])[..., 0]
        cross = slopes @ self.covariance[..., window, :]
        cross[..., places] = cross[..., window] @ slopes.swapaxes(-1, -2) + noise @ noise.swapaxes(-1, -2)
        self.covariance[..., places, :], self.covariance[..., places] = cross, cross.swapaxes(-1, -2)
        if self.flat.size:
            self.flat[places] = self._reach(slopes)

    def _reach(self, slopes: np.ndarray) -> np.ndarray:
        return _cleaned(slopes @ self.flat, np.abs(slopes) @ np.abs(self.flat))

    def _fix(self, root: np.ndarray) -> np.ndarray:
        """Remove the flat direction that `root` measures, and return it."""
        reach = self._reach(root)
        pivot = np.abs(reach).argmax()
        direction = self.flat[:, pivot] / reach[pivot]
        measured = np.outer(direction, reach)
        self.flat = np.delete(_cleaned(self.flat - measured, np.abs(measured)), pivot, axis=1)
        return direction


def matrix_root(covariance: np.ndarray) -> np.ndarray:
    """R with R @ R.T = covariance, which may be singular, and whose variables may differ widely in size."""
    sd = np.sqrt(np.abs(np.diag(covariance)))
    scale = np.where(sd > 0, sd, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return sd[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def _cleaned(sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return np.where(np.abs(sums) > CANCELLED * sizes, sums, 0.0)
