"""The default rule: each term counts in full, or is left out at a price."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from robssm.engine.interface import Anchor, Engine, Loss, Problem
from robssm.engine.modes import score_at
from robssm.estimators.trimming.explanations import Judge
from robssm.estimators.trimming.prices import Prices
from robssm.estimators.trimming.residual_shape import residual_shape
from robssm.estimators.trimming.search import search
from robssm.inference.step1 import Sample


@dataclass(frozen=True)
class Trimming:
    c: np.ndarray  # see `Prices`
    reached: np.ndarray  # the prices to which the real data's errors lowered them, and which replicates pay
    anchor: Anchor | None = None
    relative: bool = True

    def anchored(
        self, problem: Problem, theta: np.ndarray, states: np.ndarray, log_density: np.ndarray
    ) -> Trimming:
        return replace(self, anchor=problem.anchor(theta, states, log_density))

    def loss(self, problem: Problem, y: np.ndarray) -> Loss:
        return problem.unweighted()

    def scores(
        self, problem: Problem, engine: Engine, theta: np.ndarray, y: np.ndarray, ml: Sample, exact: bool
    ) -> Sample:
        assert self.anchor is not None
        modes = ml.modes.take(np.arange(len(y)))
        peaks = problem.peaks(replace(self.anchor, theta=theta, states=modes.states), y)
        judge = Judge(problem, engine, Prices(problem.slots, self.reached), theta[None], y, peaks)
        found = judge.valued(np.zeros(modes.log_density.shape, bool), modes)
        misfits = search(judge, found)
        loss, score = judge.loss(found.left_out), ml.score.copy()
        if len(rows := np.flatnonzero(found.left_out.any(axis=1))):
            score[rows] = score_at(
                engine, theta[None], y[rows], found.modes.take(rows), loss.take(rows), True
            )[1]
        return Sample(found.modes, loss, score, residual_shape(judge, found, misfits))
