"""The default rule: each term counts in full, or is left out at a price."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from robssm.engine.interface import Anchor, Engine, Problem
from robssm.engine.modes import score_at
from robssm.estimators.trimming.constants import (
    FEWEST_FOR_SANDWICH,
    MOST_JUDGEMENTS,
    TERMS_FOR_EACH_PARAMETER,
)
from robssm.estimators.trimming.explanations import Judge
from robssm.estimators.trimming.prices import Prices
from robssm.estimators.trimming.search import search
from robssm.estimators.trimming.trimmed import judged
from robssm.inference.correction import SHORT_STEP
from robssm.inference.sandwich import USUAL_REPLICATES, affordable_replicates
from robssm.inference.step1 import Rule, Sample, Step1
from robssm.solve.bfgs import reach
from robssm.solve.surface import Point


@dataclass(frozen=True)
class TrimmingRule(Rule):
    reached: np.ndarray  # the prices to which the real data's errors lowered them, and which replicates pay
    anchor: Anchor | None = None
    needs_ml_score = True

    def sandwich_replicates(self, problem: Problem, free: np.ndarray) -> int:
        """Fewer than usual will do where each parameter has many terms."""
        enough = TERMS_FOR_EACH_PARAMETER * free.sum() // problem.slots.active.sum()
        wanted = min(affordable_replicates(problem), enough, (1 + problem.has_kernel) * USUAL_REPLICATES)
        return 16 * math.ceil(max(wanted, FEWEST_FOR_SANDWICH, 8 * free.sum()) / 16)

    def anchored(
        self, problem: Problem, theta: np.ndarray, states: np.ndarray, log_density: np.ndarray
    ) -> Self:
        return replace(self, anchor=problem.anchor(theta, states, log_density))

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
        return Sample(found.modes, loss, score, judge.residual_shape(found, misfits))


@dataclass(frozen=True)
class TrimmedStep1(Step1):
    is_tightened: bool = False  # many errors lowered a price, at a cost in efficiency that is meant
    others: tuple[tuple[Point, float], ...] = ()  # fits from other starts, and how much worse each is

    @property
    def left_out(self) -> np.ndarray:
        return self.problem.slots.active & (self.problem.unweighted().weight[0] == 0)

    @property
    def prices(self) -> Prices:
        assert self.c is not None
        return Prices(self.problem.slots, self.c)

    def reweighed(self, engine: Engine, point: Point, bias: np.ndarray) -> tuple[Self, Point]:
        """The corrected standard deviations are larger, so some records come back, and raise them further."""
        step1, solution, whole = self, self.solution, replace(self.problem, left_out=None)
        prices, seen = self.prices, [self.left_out]
        for _ in range(MOST_JUDGEMENTS):
            judge, found = judged(whole, engine, prices, point, step1.left_out)
            search(judge, found)
            if any(np.array_equal(found.left_out[0], earlier) for earlier in seen):
                break
            seen.append(found.left_out[0])
            other = replace(step1, problem=whole.leaving_out(found.left_out[0]))
            surface = other.surface(engine)
            moved = surface.at(point.theta, found.modes.states[0])
            # Two steps, since the information is that of other terms.
            for _ in range(2 * moved.is_regular):
                step = solution.solve(np.nan_to_num(moved.score)) - bias
                moved = surface.at(
                    moved.theta + step / max(np.abs(step / reach(surface, moved)).max(), 1), moved.states
                )
            left = solution.solve(np.nan_to_num(moved.score)) - bias
            if not (moved.is_regular and np.abs(left / solution.errors).max() < SHORT_STEP):
                break
            step1, point = other, moved
        return step1, point
