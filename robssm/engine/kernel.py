"""The replicate kernel as an engine: whole batches in one call to compiled code."""

from __future__ import annotations

import ctypes
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from robssm.engine.interface import Loss, Modes, Search, Triplets
from robssm.parallel.lockstep import gathered
from robssm.spec.rho import rho_code

_ARRAYS = ("theta", "y", "states", "weight", "c", "offset")
# With a smaller Hessian, a call takes less time than a change of threads.
_FEWEST_CELLS = 8000


class _Rows(ctypes.Structure):
    _fields_ = [("cells", ctypes.c_void_p), ("stride", ctypes.c_long)]


class _Inputs(ctypes.Structure):
    _fields_ = [("rho", ctypes.c_int), *((name, _Rows) for name in _ARRAYS)]


def _address(array: np.ndarray) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


class KernelEngine:
    def __init__(self, library: Path, known: np.ndarray, active: np.ndarray, log_constant: float) -> None:
        """`known` holds the covariates and then the observed flags, and `active` the terms, by time."""
        self._library = ctypes.CDLL(str(library))
        self._library.robssm_open.restype = ctypes.c_void_p
        self._library.robssm_hessian_size.restype = ctypes.c_long
        self._library.robssm_slopes_size.restype = ctypes.c_long
        pointer, number = ctypes.c_void_p, ctypes.c_int
        self._library.robssm_descend.argtypes = [
            *[pointer] * 2,
            *[number] * 3,
            ctypes.c_double,
            *[pointer] * 4,
        ]
        self._known, self._active = np.ascontiguousarray(known, float), np.ascontiguousarray(active, np.uint8)
        self._log_constant = log_constant
        opened = self._library.robssm_open(len(active), _address(self._known), _address(self._active))
        self._solver = ctypes.c_void_p(opened)
        weakref.finalize(self, self._library.robssm_close, self._solver)
        self._cells = self._library.robssm_hessian_size(self._solver)
        self.has_long_calls = self._cells > _FEWEST_CELLS

    def descend(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss, search: Search
    ) -> Modes:
        widths = (states.shape[1], self._active.size, 1, 1)
        call = _Call(self, "robssm_descend", loss.rho, tuple(search), widths)
        found, log_density, value, converged = gathered(
            call, [theta, y, states, loss.weight, loss.c, loss.offset]
        )
        return Modes(found, log_density, value[:, 0] + self._log_constant, converged[:, 0] == 1)

    def laplace(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss
    ) -> tuple[np.ndarray, np.ndarray]:
        call = _Call(self, "robssm_laplace", loss.rho, (), (1, theta.shape[1]))
        value, score = gathered(call, [theta, y, states, loss.weight, loss.c, loss.offset])
        return value[:, 0] + self._log_constant, score

    def leverage(self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss) -> np.ndarray:
        call = _Call(self, "robssm_leverage", None, (), (self._active.size,))
        (leverage,) = gathered(call, [theta, y, states, loss.weight, loss.c, loss.offset])
        return np.where(self._active.ravel(), leverage, 0.0)

    def state_hessian(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, weights: np.ndarray
    ) -> Triplets:
        call = _Call(self, "robssm_hessian", None, (), (3 * self._cells,))
        loss = Loss(weights[None])
        (cells,) = call([theta[None], y[None], states[None], loss.weight, loss.c, loss.offset])
        rows, columns, values = cells.reshape(-1, 3)[cells[0, 2::3] != 0].T
        return rows.astype(int), columns.astype(int), values

    def slopes(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, weights: np.ndarray, slots: np.ndarray
    ) -> Triplets:
        call = _Call(self, "robssm_slopes", None, (), (3 * self._library.robssm_slopes_size(self._solver),))
        loss = Loss(weights[None])
        (cells,) = call([theta[None], y[None], states[None], loss.weight, loss.c, loss.offset])
        rows, columns, values = cells.reshape(-1, 3)[np.isin(cells[0, ::3], slots)].T
        return rows.astype(int), columns.astype(int), values


class _Call(NamedTuple):
    """A function of the library with all its arguments but the arrays."""

    engine: KernelEngine
    name: str
    rho: str | None
    options: tuple[float, ...]
    output_widths: tuple[int, ...]

    def __call__(self, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        arrays = [np.ascontiguousarray(array, float) for array in arrays]
        count = int(np.broadcast_shapes(*(array.shape[:1] for array in arrays))[0])
        rows = (_Rows(array.ctypes.data, array.shape[1] if len(array) > 1 else 0) for array in arrays)
        inputs = ctypes.byref(_Inputs(rho_code(self.rho), *rows))
        outputs = [np.empty((count, width)) for width in self.output_widths]
        function = getattr(self.engine._library, self.name)
        function(self.engine._solver, inputs, count, *self.options, *map(_address, outputs))
        return outputs
