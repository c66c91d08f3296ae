"""How each term of the data fits, at given parameters and under one explanation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robssm.engine.interface import EVALUATE, Anchor, Engine, Loss, Modes, Problem
from robssm.engine.modes import nearest_modes

# The other terms say nothing of a term whose `spread` is larger. The rest is rounding.
UNSEEN = 1e9
# A record with this misfit, 6 standard deviations, is an error under any rule.
GROSS_MISFIT = 18.0


@dataclass(frozen=True)
class Explanation:
    """As the engine takes it. Arrays are by slot."""

    aside: np.ndarray  # the terms that have an offset
    weights: np.ndarray  # by which each counts; next to nothing for those
    precision: np.ndarray  # under 1 on a track that is noisier than the model says

    @classmethod
    def without(cls, problem: Problem, aside: np.ndarray | bool = False) -> Explanation:
        active = problem.slots.active
        return cls(active & aside, (active & ~(active & aside)) * 1.0, np.ones(len(active)))


@dataclass(frozen=True, eq=False)
class Terms:
    """Arrays are by slot."""

    problem: Problem
    engine: Engine
    theta: np.ndarray
    explanation: Explanation
    modes: Modes

    @classmethod
    def fitted(
        cls, problem: Problem, engine: Engine, theta: np.ndarray, near: np.ndarray, explanation: Explanation
    ) -> Terms:
        loss = Loss(explanation.weights[None])
        modes = nearest_modes(engine, theta[None], problem.y[None], near[None], loss)
        return cls(problem, engine, theta, explanation, modes)

    def under(self, aside: np.ndarray, precision: np.ndarray | None = None) -> Terms:
        """With only these of its terms aside, and perhaps other tracks noisy."""
        precision = self.explanation.precision if precision is None else precision
        weights = np.where(aside, self.explanation.weights, self.problem.slots.active * precision)
        return Terms.fitted(
            self.problem, self.engine, self.theta, self.states, Explanation(aside, weights, precision)
        )

    @property
    def states(self) -> np.ndarray:
        return self.modes.states[0]

    @property
    def aside(self) -> np.ndarray:
        return self.explanation.aside

    @cached_property
    def anchor(self) -> Anchor:
        return self.problem.anchor(self.theta, self.states, self.modes.log_density[0])

    @cached_property
    def peak(self) -> np.ndarray:
        """The log-density of each term if it fitted perfectly."""
        return self.problem.peaks(self.anchor, self.problem.y[None])[0]

    @cached_property
    def has_moving_width(self) -> np.ndarray:
        """Whether each term's variance follows the states."""
        moved = replace(self.anchor, states=self.anchor.states + 1e-3)
        return self.problem.peaks(moved, self.problem.y[None])[0] != self.peak

    @cached_property
    def shortfall(self) -> np.ndarray:
        """Of each log-density from its peak: half the squared residual of a normal term."""
        return self._shortfall(self.peak, self.modes.log_density[0])

    def shortfalls(self, y: np.ndarray, states: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(sample, slot), with the samples `y` and at other states."""
        found = self.engine.descend(self.theta[None], y, states[None], Loss(weights[None]), EVALUATE)
        peaks = self.problem.peaks(replace(self.anchor, states=states[None]), y)
        return self._shortfall(peaks, found.log_density)

    def _shortfall(self, peak: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        return self.explanation.precision * np.clip(np.nan_to_num(peak - log_density, nan=np.inf), 0, 1e250)

    @cached_property
    def spread(self) -> np.ndarray:
        """The variance of each term around what the others predict of it, over its own variance."""
        at = self.theta[None], self.problem.y[None], self.modes.states
        leverage = self.engine.leverage(*at, Loss(self.explanation.weights[None]))[0]
        return spread_of(self.problem, leverage * self.explanation.precision, self.aside)

    @cached_property
    def misfit(self) -> np.ndarray:
        """z² / 2, where z is a term's distance from what the others predict, in standard deviations."""
        misfit = self.shortfall * np.where(self.aside, 1 / self.spread, self.spread)
        return np.where(self.problem.slots.active & (self.aside | (self.spread < UNSEEN)), misfit, 0)


def spread_of(problem: Problem, leverage: np.ndarray, aside: np.ndarray | bool = False) -> np.ndarray:
    """The states lean towards a term that counts, and are less sure where one does not."""
    leverage = np.maximum(np.nan_to_num(leverage / np.maximum(problem.slots.dimension, 1)), 0)
    return np.where(aside, 1 + leverage, 1 / np.maximum(np.abs(1 - leverage), 0.5 / UNSEEN))
