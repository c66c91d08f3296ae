"""The default estimator's score on replicates, and its Step 1 solution."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit

from robssm.engine.interface import Anchor, Engine, Loss, Problem
from robssm.engine.modes import AVERAGED, nearest_modes, score_at
from robssm.estimators.mixture.averaged import Draws, unweighted_slopes
from robssm.estimators.mixture.posterior import FAINT, Posterior
from robssm.estimators.mixture.rates import SIZES, Rates
from robssm.estimators.mixture.terms import UNSEEN, spread_of
from robssm.estimators.mixture.weighing import CANDIDATE, lone_log_odds, surprise
from robssm.estimators.residual_shape import residual_shape
from robssm.inference.sandwich import USUAL_REPLICATES, affordable_replicates
from robssm.inference.step1 import Rule, Sample, Step1
from robssm.solve.surface import Point, Surface

# In a replicate, each term's probability of an offset is rounded, without bias, to 0 or one of these.
LEVELS = (0.1, 0.4, 1.0)
# So many simulated terms for each parameter give the accuracy of the usual number of replicates.
TERMS_FOR_EACH_PARAMETER, FEWEST_FOR_SANDWICH = 64_000, 64
# A rate of errors that is so much higher than on clean data gets replicates of its own.
MORE_ERRORS = 0.02


@dataclass(frozen=True)
class MixtureRule(Rule):
    """Replicates hold no events, so surprises are few and far apart, and each term is weighed alone."""

    rates: Rates  # those that such a sample would lead to
    leading: np.ndarray  # the weights of the data's likeliest explanation
    anchor: Anchor
    needs_ml_score = True

    def sandwich_replicates(self, problem: Problem, free: np.ndarray) -> int:
        enough = TERMS_FOR_EACH_PARAMETER * free.sum() // problem.slots.active.sum()
        wanted = min(affordable_replicates(problem), enough, (1 + problem.has_kernel) * USUAL_REPLICATES)
        return 16 * math.ceil(max(wanted, FEWEST_FOR_SANDWICH, 8 * free.sum()) / 16)

    def anchored(
        self, problem: Problem, theta: np.ndarray, states: np.ndarray, log_density: np.ndarray
    ) -> Self:
        return replace(self, anchor=problem.anchor(theta, states, log_density))

    def loss(self, problem: Problem, y: np.ndarray) -> Loss:
        return Loss(self.leading[None])

    def scores(
        self, problem: Problem, engine: Engine, theta: np.ndarray, y: np.ndarray, ml: Sample, exact: bool
    ) -> Sample:
        """The ML score, plus each term's probability of an offset times what leaving it out changes."""
        design, at, counted = problem.slots, (theta[None], y, ml.modes.states), ml.loss.weight[0] > 0
        peaks = problem.peaks(replace(self.anchor, theta=theta, states=ml.modes.states), y)
        spread = spread_of(problem, engine.leverage(*at, ml.loss))
        misfit = (
            np.nan_to_num(np.maximum(peaks - ml.modes.log_density, 0) * spread * (spread < UNSEEN)) * counted
        )
        # The data show some directions of a vector's step far better than others, so weighed alone by one
        # spread it would pass for a jump many times as often as it does in a fit.
        is_alone = ~design.of_states | (design.dimension == 1)
        judged = np.flatnonzero(counted & is_alone & (self.rates.start[design.group] > 0))
        chance = np.zeros(misfit.shape)
        chance[:, judged] = expit(lone_log_odds(self.rates, design, misfit, judged))
        chance *= surprise(misfit, design) > CANDIDATE
        # The later digits of a misfit serve as a random number that does not depend on the batch.
        level = np.floor(
            np.interp(chance, (0, *LEVELS), range(len(LEVELS) + 1)) + 137 * misfit % 1 * (chance > 0)
        )
        score = ml.score.copy()
        for number, share in enumerate(LEVELS, 1):
            if len(rows := np.flatnonzero((level == number).any(axis=1))):
                faint = ~design.correlated * FAINT / (SIZES[0] ** 2 * spread[rows])
                loss = Loss(ml.loss.weight * np.where(level[rows] == number, faint, 1))
                modes = nearest_modes(engine, theta[None], y[rows], ml.modes.states[rows], loss, AVERAGED)
                own = score_at(engine, theta[None], y[rows], modes, loss, True)[1]
                score[rows] += share * (
                    own + unweighted_slopes(problem, self.anchor, loss.weight) - ml.score[rows]
                )
        shape = residual_shape(problem, engine, at, ml.loss, misfit, 1 - chance, self.rates.start > 0)
        return Sample(ml.modes, ml.loss, score, shape)


@dataclass(frozen=True, kw_only=True)
class MixtureStep1(Step1):
    rule: MixtureRule
    draws: Draws  # to which the parameters were fitted
    solved_on: Draws  # the same, or their first order
    posterior: Posterior  # with draws enough for the states
    events: np.ndarray  # (draw, candidate): the moves of still more draws
    log_likelihood: float  # over all explanations
    others: tuple[tuple[Point, float], ...] = ()  # optima from other starts, and their probabilities
    has_one_loss = False

    @property
    def bias_rule(self) -> Rule:
        """The more errors a fit has learnt to expect, the more calm records it doubts."""
        learnt, slots = self.posterior.rates, self.problem.slots
        groups = np.unique(slots.group[slots.active & ~slots.of_states])
        is_dirty = (learnt.start[groups] > self.rule.rates.start[groups] + MORE_ERRORS).any()
        return replace(self.rule, rates=learnt) if is_dirty else self.rule

    def surface(self, engine: Engine) -> Surface:
        return self.solved_on.surface(self.problem, engine)
