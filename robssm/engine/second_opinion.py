"""What TMB is asked about a fit on the kernel. The worker that answers imports little besides R."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from robssm.engine.interface import Engine, EngineMaker, Loss, Modes, TapedEngine
from robssm.engine.modes import nearest_modes, score_at

Answer = tuple[np.ndarray, np.ndarray]  # log-likelihoods and scores


@dataclass(frozen=True)
class Question:
    """For the log-likelihoods and scores of the samples `y`, at the modes next to `states`."""

    maker: EngineMaker
    theta: np.ndarray
    y: np.ndarray
    states: np.ndarray
    loss: Loss
    exact: bool = True
    modes: Modes | None = None  # if they are not to be sought again

    def answer(self, engine: Engine) -> Answer:
        modes = self.modes or nearest_modes(engine, self.theta[None], self.y, self.states, self.loss)
        return score_at(engine, self.theta[None], self.y, modes, self.loss, self.exact)


def load_tmb(maker: EngineMaker, rho: str | None) -> None:
    cast(TapedEngine, maker.engine("tmb")).record(rho)


def tmb_answers(questions: Sequence[Question]) -> list[Answer]:
    return [question.answer(question.maker.engine("tmb")) for question in questions]
