"""The covariance H⁻¹ of all states given the parameters, where H is the nll's Hessian in the states.

    covariance = BandedCovariance(rows, columns, values, size, width)
    covariance.times(pull)  # how far the mode moves when `pull` is added to the log-density's gradient
    covariance.among(positions)  # of neighbouring states
    covariance.errors(generator.standard_normal(size))  # one draw

H is factorised once, in time linear in the number of states.
"""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

# Narrower blocks would spend their time in Python's loop.
_NARROWEST_BLOCK = 16


class StateCovariance(Protocol):
    """What every model gives. All is NaN if H is not positive definite.

    A wrapped template's random effects need not form a band, so it gives TMB's own sparse factor.
    """

    def times(self, pull: np.ndarray) -> np.ndarray:
        """H⁻¹ pull, for a vector (state) or a matrix (state, column)."""

    def variances(self) -> np.ndarray:
        """The diagonal of H⁻¹."""


class BandedCovariance:
    """For states in the order of time, so that H has no entry farther than `width` from its diagonal.

    H = L D L' in square blocks, with L bidiagonal, and D⁻¹ = R R' with R upper triangular.
    """

    def __init__(
        self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, size: int, width: int
    ) -> None:
        """`rows`, `columns` and `values` give one triangle of H. Values of the same cell are added."""
        self._size, self._width = size, (width := max(width, _NARROWEST_BLOCK))
        count = -(-size // width)
        # blocks[k] holds the rows of block k, in the columns of blocks k - 1 and k.
        blocks = np.zeros((count, width, 2 * width))
        np.add.at(blocks, self._locate(rows, columns), values)
        padding = np.arange(size, count * width)
        blocks[self._locate(padding, padding)] = 1
        self._below, self._roots = below, roots = blocks[:, :, :width], blocks[:, :, width:]
        try:
            for k in range(count):
                half = below[k] @ roots[k - 1]  # the first block has nothing below
                below[k] = half @ roots[k - 1].T
                roots[k] = np.linalg.inv(np.linalg.cholesky(roots[k] - half @ half.T).T)
            self.is_regular = bool(np.isfinite(blocks).all())
        except np.linalg.LinAlgError:
            self.is_regular = False
        if not self.is_regular:
            blocks[:] = np.nan

    def times(self, pull: np.ndarray) -> np.ndarray:
        parts = self._in_blocks(pull)
        for k in range(1, len(parts)):
            parts[k] -= self._below[k] @ parts[k - 1]
        return self._substituted(self._roots.swapaxes(1, 2) @ parts, pull.shape)

    def errors(self, normals: np.ndarray) -> np.ndarray:
        """Independent standard normals (state) or (state, draw), made into errors of covariance H⁻¹."""
        return self._substituted(self._in_blocks(normals), normals.shape)

    def variances(self) -> np.ndarray:
        return self.among(np.arange(self._size)[:, None])[:, 0, 0]

    def among(self, positions: np.ndarray) -> np.ndarray:
        """The covariance matrices (..., k, k) of the states at `positions` (..., k), within the band."""
        return self._band[self._locate(positions[..., :, None], positions[..., None, :])]

    @cached_property
    def _band(self) -> np.ndarray:
        """The blocks of H⁻¹ where H has its own, by Takahashi's recursion."""
        blocks = np.concatenate([self._below, self._roots @ self._roots.swapaxes(1, 2)], axis=2)
        below, diagonal = blocks[:, :, : self._width], blocks[:, :, self._width :]
        for k in range(len(blocks) - 1, 0, -1):
            below[k] = -diagonal[k] @ self._below[k]
            diagonal[k - 1] -= self._below[k].T @ below[k]
        return blocks

    def _locate(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, ...]:
        block, row = np.divmod(np.maximum(first, second), self._width)
        return block, row, np.minimum(first, second) - (block - 1) * self._width

    def _in_blocks(self, values: np.ndarray) -> np.ndarray:
        columns = values[:, None] if values.ndim == 1 else values
        padded = np.pad(columns * 1.0, [(0, -self._size % self._width), (0, 0)])
        return padded.reshape(len(self._roots), self._width, columns.shape[1])

    def _substituted(self, parts: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """L'⁻¹ R parts."""
        parts = self._roots @ parts
        for k in range(len(parts) - 1, 0, -1):
            parts[k - 1] -= self._below[k].T @ parts[k]
        return parts.ravel()[: np.prod(shape)].reshape(shape)
