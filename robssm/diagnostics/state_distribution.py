"""A normal distribution of a window of states that may be flat in some directions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# A sum this small beside its terms is rounding error. Unlike a wide prior, the test has no units.
CANCELLED = 1e-9


@dataclass
class StateDistribution:
    """How far the recent states lie from the fitted ones: normal, with this `mean` and `covariance`.

    Along the columns of `flat` nothing is known yet, as for a first state without a density.
    """

    mean: np.ndarray
    covariance: np.ndarray
    flat: np.ndarray

    @classmethod
    def certain(cls, width: int) -> StateDistribution:
        return cls(np.zeros(width), np.zeros((width, width)), np.zeros((width, 0)))

    def select(self, places: np.ndarray) -> StateDistribution:
        """The distribution of the states at `places`."""
        flat = self.flat[places]
        flat = flat[:, flat.any(axis=0)] if flat.size else flat
        return StateDistribution(self.mean[places], self.covariance[places][:, places], flat)

    def forget(self, places: np.ndarray) -> None:
        self.mean[places] = self.covariance[places] = self.covariance[:, places] = self.flat[places] = 0
        self.flat = np.hstack([self.flat, np.eye(len(self.mean))[:, places]])

    def assign(self, places: np.ndarray, offset: np.ndarray, slopes: np.ndarray, noise: np.ndarray) -> None:
        """The states at `places` become offset + slopes @ window + noise @ (standard normals)."""
        self.mean[places] = offset + slopes @ self.mean
        cross = slopes @ self.covariance
        cross[:, places] = cross @ slopes.T + noise @ noise.T
        self.covariance[places], self.covariance[:, places] = cross, cross.T
        if self.flat.size:
            self.flat[places] = self._reach(slopes)

    def is_flat_along(self, slopes: np.ndarray) -> bool:
        return bool(self.flat.size and self._reach(slopes).any())

    def absorb(self, roots: np.ndarray, gradient: np.ndarray) -> None:
        """Multiply by the density whose logarithm is gradient @ window - |roots @ window|² / 2."""
        for root in roots:
            cross = self.covariance @ root
            variance = root @ cross + 1
            if self.is_flat_along(root):
                gain = self._fix(root)
                half = np.outer(gain, variance / 2 * gain - cross)
                self.covariance += half + half.T
            else:
                gain = cross / variance
                self.covariance -= cross[:, None] * cross / variance
            self.mean -= gain * (root @ self.mean)
        self.mean += self.covariance @ gradient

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
