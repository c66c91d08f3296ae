"""TMB as an engine: the likelihood of record, and the fallback wherever there is no kernel."""

from __future__ import annotations

from collections.abc import Iterator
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
        rows = np.array(list(self._each("descend", theta, y, states, loss, *search)))
        n = states.shape[1]
        return Modes(rows[:, 2 : 2 + n], rows[:, 2 + n :], rows[:, 0], rows[:, 1] == 1)

    def laplace(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss
    ) -> tuple[np.ndarray, np.ndarray]:
        rows = np.array(list(self._each("laplace", theta, y, states, loss)))
        return rows[:, 0], rows[:, 1:]

    def leverage(self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss) -> np.ndarray:
        return np.array(list(self._each("leverage", theta, y, states, loss)))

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

    def _each(
        self, function: str, theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss, *options: Any
    ) -> Iterator[np.ndarray]:
        arrays = (theta, y, states, loss.weight, loss.c, loss.offset)
        for sample in range(max(map(len, arrays))):
            rows = (array[sample % len(array)] for array in arrays)
            point = r_session.call("laplace", "point_of", self.model, rho_code(loss.rho), *rows)
            yield r_session.numbers(r_session.call("laplace", function, point, *options))
