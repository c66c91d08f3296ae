"""An engine whose likelihood includes the priors. They depend on theta alone, so no build holds them."""

from __future__ import annotations

from typing import Any

import numpy as np

from robssm.engine.interface import Engine, Loss
from robssm.spec.evaluate import Formulas, table_leaf
from robssm.spec.program import Program

_STEP = 1e-5


class WithPriors:
    def __init__(self, engine: Engine, program: Program) -> None:
        self._engine, self._program = engine, program

    def __getattr__(self, name: str) -> Any:
        return getattr(self._engine, name)

    def laplace(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss
    ) -> tuple[np.ndarray, np.ndarray]:
        value, score = self._engine.laplace(theta, y, states, loss)
        bounded = [parameter.constraint.is_bounded for parameter in self._program.parameters]
        steps = _STEP * np.where(bounded, 1, np.maximum(np.abs(theta), 0.01))
        shifts = steps[:, None] * np.eye(theta.shape[1])
        up, down = (log_prior(self._program, theta[:, None] + sign * shifts) for sign in (1, -1))
        return value + log_prior(self._program, theta), score + (up - down) / (2 * steps)


def with_priors(engine: Engine, program: Program) -> Engine:
    return WithPriors(engine, program) if program.priors else engine


def log_prior(program: Program, theta: np.ndarray) -> np.ndarray:
    """For each row of `theta` (..., p)."""
    return sum(Formulas(program, program.priors)(table_leaf(theta, 0)), np.zeros(theta.shape[:-1]))
