"""Covariances of neighbouring states, from a banded Hessian, in time linear in its length."""

from __future__ import annotations

import numpy as np

Triplets = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows, columns and values


class BandedInverse:
    """The entries of H⁻¹ within `width` of its diagonal, where H has no entry farther out."""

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
        for k in range(count - 1, 0, -1):
            cross = -diagonal[k] @ below[k]
            diagonal[k - 1] -= below[k].T @ cross
            below[k] = cross
        self._blocks = blocks

    def _locate(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, ...]:
        block = rows // self._width
        return block, rows % self._width, columns - (block - 1) * self._width

    def among(self, positions: np.ndarray) -> np.ndarray:
        """The covariance matrices (..., k, k) of the states at `positions` (..., k)."""
        a, b = positions[..., :, None], positions[..., None, :]
        return self._blocks[self._locate(np.maximum(a, b), np.minimum(a, b))]
