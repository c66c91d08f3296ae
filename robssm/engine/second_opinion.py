"""What TMB is asked about a fit on the kernel. The worker that answers imports little besides R."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from robssm.engine.interface import Engine, EngineMaker, Loss, TapedEngine, Triplets
from robssm.engine.modes import PRECISE, nearest_modes, score_at

# TMB's leverage is a difference of two numbers as large as the log-density, so beyond this it has few digits.
_ABSURD_LOG_DENSITY = 1e6


class Answer(NamedTuple):
    """All that an engine computes, with a row for each sample; NaN for those without a regular mode."""

    likelihood: np.ndarray  # (sample, 1), as a logarithm
    score: np.ndarray  # (sample, parameter)
    leverage: np.ndarray  # (sample, slot)
    hessian: np.ndarray  # (sample, 2 * state): see `_fingerprint`


@dataclass(frozen=True)
class Question:
    """About the samples `y`, at the modes next to `states`."""

    maker: EngineMaker
    theta: np.ndarray
    y: np.ndarray
    states: np.ndarray
    loss: Loss
    exact: bool = True
    tolerance: float = PRECISE

    def answer(self, engine: Engine) -> Answer:
        theta, y = self.theta[None], self.y
        modes = nearest_modes(engine, theta, y, self.states, self.loss, self.tolerance)
        likelihood, score = score_at(engine, theta, y, modes, self.loss, self.exact)
        weights = self.loss.weights(modes.log_density)
        leverage, hessian = (
            np.full(weights.shape, np.nan),
            np.full((len(y), 2 * modes.states.shape[1]), np.nan),
        )
        if len(rows := np.flatnonzero(np.isfinite(likelihood))):
            found = engine.leverage(theta, y[rows], modes.states[rows], Loss(weights[rows]))
            leverage[rows] = np.where(np.abs(modes.log_density[rows]) < _ABSURD_LOG_DENSITY, found, 0)
        for row in rows:
            cells = engine.state_hessian(self.theta, y[row], modes.states[row], weights[row])
            hessian[row] = _fingerprint(cells, modes.states.shape[1])
        return Answer(likelihood[:, None], score, leverage, hessian)


def _fingerprint(cells: Triplets, size: int) -> np.ndarray:
    """The log of a Hessian's diagonal, and the Hessian with a unit diagonal times a fixed vector.

    Each cell shows in these, whatever the states' units and whichever triangle and zeros an engine lists.
    """
    rows, columns, values = cells
    probe, diagonal = 2 + np.sin(np.arange(size)), np.abs(np.bincount(rows, values * (rows == columns), size))
    with np.errstate(all="ignore"):
        scaled = values / np.sqrt(diagonal[rows]) / np.sqrt(diagonal[columns])
        product = np.bincount(rows, scaled * probe[columns], size) + np.bincount(
            columns, scaled * probe[rows], size
        )
        return np.append(np.log(diagonal), product)


def load_tmb(maker: EngineMaker, rho: str | None) -> None:
    cast(TapedEngine, maker.engine("tmb")).record(rho)


def tmb_answers(questions: Sequence[Question]) -> list[Answer]:
    return [question.answer(question.maker.engine("tmb")) for question in questions]
