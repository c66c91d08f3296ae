"""TMB as an engine: the likelihood of record, and the fallback wherever there is no kernel."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from robssm.engine import r_session
from robssm.engine.interface import Loss, Modes, Search, Triplets
from robssm.spec.rho import rho_code


class TmbEngine:
    """A template that follows the conventions at the top of r_support/laplace.R."""

    def __init__(self, library: Path, data: Any, parameters: Any, random: Any, mapping: Any = None) -> None:
        self.model = r_session.call("laplace", "open_model", str(library), data, parameters, random, mapping)

    def record(self, rho: str | None) -> None:
        """Record the tapes now, and not at their first use."""
        for code in {0, rho_code(rho)}:
            r_session.call("laplace", "tape_of", self.model, code)

    def descend(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss, search: Search
    ) -> Modes:
        rows = self._each("descend", theta, y, states, loss, search)
        n = states.shape[1]
        return Modes(rows[:, 2 : 2 + n], rows[:, 2 + n :], rows[:, 0], rows[:, 1] == 1)

    def laplace(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss
    ) -> tuple[np.ndarray, np.ndarray]:
        rows = self._each("laplace", theta, y, states, loss)
        return rows[:, 0], rows[:, 1:]

    def leverage(self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss) -> np.ndarray:
        return self._each("leverage", theta, y, states, loss)

    def state_hessian(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, weights: np.ndarray
    ) -> Triplets:
        (cells,) = self._each("state_hessian", theta[None], y[None], states[None], Loss(weights[None]))
        rows, columns, values = cells.reshape(3, -1)
        return rows.astype(int), columns.astype(int), values

    def slopes(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, weights: np.ndarray, slots: np.ndarray
    ) -> Triplets:
        (cells,) = self._each("slopes", theta[None], y[None], states[None], Loss(weights[None]), slots * 1.0)
        rows, columns, values = cells.reshape(-1, 3).T
        return rows.astype(int), columns.astype(int), values

    def both_values(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """The weighted nll of one sample on the tape, and from a run of the template on doubles."""
        return self._each("both_values", theta[None], y[None], states[None], Loss(weights[None]))[0]

    def _each(
        self, function: str, theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss, *options: Any
    ) -> np.ndarray:
        """A row for each sample."""
        arrays = (theta, y, states, loss.weight, loss.c, loss.offset)
        count, ends = max(map(len, arrays)), np.cumsum([array.shape[1] for array in arrays]).tolist()
        values = np.empty((count, ends[-1]))
        for array, end in zip(arrays, ends, strict=True):
            values[:, end - array.shape[1] : end] = array
        found = r_session.call(
            "laplace", "each_sample", self.model, rho_code(loss.rho), function, count, values, *options
        )
        return r_session.numbers(found).reshape(count, len(found) // count)
