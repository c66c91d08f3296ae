"""The sum over explanations within a normal approximation; see cpp_templates/mixture/beam.cpp."""

from __future__ import annotations

import ctypes
import functools
from dataclasses import dataclass

import numpy as np

from robssm.build.kernel_library import build_beam
from robssm.engine.interface import Triplets
from robssm.estimators.mixture.rates import SHARED


@functools.cache
def _library() -> ctypes.CDLL:
    library = ctypes.CDLL(str(build_beam()))
    library.robssm_weigh.restype = ctypes.c_double
    return library


class _Arrays(ctypes.Structure):
    """Both `Normal` and `Candidates` are a count and four arrays."""

    _fields_ = [("count", ctypes.c_int), *((f"array{k}", ctypes.c_void_p) for k in range(4))]

    def __init__(self, *arrays: np.ndarray) -> None:
        self._held = [np.ascontiguousarray(array) for array in arrays]
        super().__init__(len(arrays[0]), *(array.ctypes.data for array in self._held))


@dataclass(frozen=True)
class Sum:
    log_evidence: float  # against the wide priors
    chances: np.ndarray  # (candidate, regime, move)
    leading: np.ndarray  # the move of each candidate in the likeliest explanation
    draws: np.ndarray  # (draw, candidate)


class Beam:
    """For the density exp(pull x - x precision x / 2), whose variables `offsets` are those of the candidates.

    `precision` is a lower triangle. `previous` is the candidate before each on its track, or -1.
    `sd` (candidate, size) are those of the offsets; `precision` includes the last, as a wide prior.
    Raises LinAlgError if `precision` is not positive definite.
    """

    def __init__(
        self, precision: Triplets, pull: np.ndarray, offsets: np.ndarray, previous: np.ndarray, sd: np.ndarray
    ) -> None:
        rows, columns, values = precision
        variables, follows = np.arange(len(pull)), previous >= 0
        self.is_continued = np.isin(np.arange(len(previous)), previous)  # by a candidate on its track
        last = variables.copy()
        np.maximum.at(last, np.r_[columns, offsets[previous[follows]]], np.r_[rows, offsets[follows]])
        start = np.r_[0, np.cumsum(last - variables + 1)]
        cells = np.bincount(start[columns] + rows - columns, values, start[-1])
        self._normal = _Arrays(last.astype(np.intc), start.astype(np.int64), cells, pull.copy())
        if not _library().robssm_factor(ctypes.byref(self._normal)):
            raise np.linalg.LinAlgError
        self._candidates = (
            offsets.astype(np.intc),
            np.where(follows, offsets[previous], -1).astype(np.intc),
            sd,
        )

    def summed(self, log_prior: np.ndarray, draws: int) -> Sum:
        """`log_prior` (candidate, regime, move) is that of each move, given the regime of the previous."""
        count = len(log_prior)
        chances, moves = np.zeros((count, SHARED, SHARED + 1)), np.zeros((1 + draws, count), np.uint8)
        log_evidence = _library().robssm_weigh(
            ctypes.byref(self._normal),
            ctypes.byref(_Arrays(*self._candidates, log_prior)),
            draws,
            *(ctypes.c_void_p(array.ctypes.data) for array in (chances, moves)),
        )
        return Sum(log_evidence, chances, moves[0], moves[1:])
