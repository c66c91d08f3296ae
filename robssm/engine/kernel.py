"""The replicate kernel as an engine: whole batches in one call to compiled code."""

from __future__ import annotations

import ctypes
import weakref
from pathlib import Path

import numpy as np

from robssm.engine.interface import Loss, Modes
from robssm.spec.rho import rho_code

_ARRAYS = ("theta", "y", "states", "weight", "c", "offset")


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
        self._known, self._active = np.ascontiguousarray(known, float), np.ascontiguousarray(active, np.uint8)
        self._log_constant = log_constant
        opened = self._library.robssm_open(len(active), _address(self._known), _address(self._active))
        self._solver = ctypes.c_void_p(opened)
        weakref.finalize(self, self._library.robssm_close, self._solver)

    def descend(
        self,
        theta: np.ndarray,
        y: np.ndarray,
        states: np.ndarray,
        loss: Loss,
        reweighted_steps: int,
        steps: int,
    ) -> Modes:
        widths = (states.shape[1], self._active.size, 1, 1)
        found, log_density, value, converged = self._call(
            "robssm_descend", (theta, y, states), loss, (reweighted_steps, steps), widths
        )
        return Modes(found, log_density, value[:, 0] + self._log_constant, converged[:, 0] == 1)

    def laplace(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss
    ) -> tuple[np.ndarray, np.ndarray]:
        value, score = self._call("robssm_laplace", (theta, y, states), loss, (), (1, theta.shape[1]))
        return value[:, 0] + self._log_constant, score

    def _call(
        self,
        name: str,
        point: tuple[np.ndarray, ...],
        loss: Loss,
        options: tuple[int, ...],
        widths: tuple[int, ...],
    ) -> list[np.ndarray]:
        arrays = [np.ascontiguousarray(a, float) for a in (*point, loss.weight, loss.c, loss.offset)]
        count = int(np.broadcast_shapes(*(array.shape[:1] for array in arrays))[0])
        rows = (_Rows(array.ctypes.data, array.shape[1] if len(array) > 1 else 0) for array in arrays)
        inputs = _Inputs(rho_code(loss.rho), *rows)
        outputs = [np.empty((count, width)) for width in widths]
        getattr(self._library, name)(
            self._solver, ctypes.byref(inputs), count, *options, *map(_address, outputs)
        )
        return outputs
