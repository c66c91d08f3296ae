"""Covariances of neighbouring states, from a banded Hessian, in time linear in its length."""

from __future__ import annotations

from functools import cached_property

import numpy as np


class BandedInverse:
    """H⁻¹, where H has no entry farther than `width` from its diagonal."""

    def __init__(
        self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, size: int, width: int
    ) -> None:
        """`rows`, `columns` and `values` give one triangle of H. Raises LinAlgError if it is singular."""
        self._width = width = max(width, 16)
        count = -(-size // width)
        rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
        # blocks[k] holds the rows of block k, in the columns of blocks k - 1 and k.
        blocks = np.zeros((count, width, 2 * width))
        blocks[self._locate(rows, columns)] = values
        padding = np.arange(size, count * width)
        blocks[self._locate(padding, padding)] = 1
        below, diagonal = blocks[:, :, :width], blocks[:, :, width:]
        diagonal += np.tril(diagonal, -1).transpose(0, 2, 1)
        for k in range(count):
            gain = below[k] @ diagonal[k - 1] if k else below[k]
            diagonal[k] = np.linalg.inv(diagonal[k] - gain @ below[k].T)
            below[k] = gain
        self._factors = blocks  # of H = L D L': the blocks of L, and those of D⁻¹

    @cached_property
    def _band(self) -> np.ndarray:
        blocks = self._factors.copy()
        below, diagonal = blocks[:, :, : self._width], blocks[:, :, self._width :]
        for k in range(len(blocks) - 1, 0, -1):
            cross = -diagonal[k] @ below[k]
            diagonal[k - 1] -= below[k].T @ cross
            below[k] = cross
        return blocks

    def _locate(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, ...]:
        block = rows // self._width
        return block, rows % self._width, columns - (block - 1) * self._width

    def among(self, positions: np.ndarray) -> np.ndarray:
        """The covariance matrices (..., k, k) of the states at `positions` (..., k), within the band."""
        a, b = positions[..., :, None], positions[..., None, :]
        return self._band[self._locate(np.maximum(a, b), np.minimum(a, b))]

    def times(self, vector: np.ndarray) -> np.ndarray:
        below, diagonal = self._factors[:, :, : self._width], self._factors[:, :, self._width :]
        parts = np.pad(vector, (0, -len(vector) % self._width)).reshape(-1, self._width)
        for k in range(1, len(parts)):
            parts[k] -= below[k] @ parts[k - 1]
        parts = np.einsum("kij,kj->ki", diagonal, parts)
        for k in range(len(parts) - 1, 0, -1):
            parts[k - 1] -= parts[k] @ below[k]
        return parts.ravel()[: len(vector)]
