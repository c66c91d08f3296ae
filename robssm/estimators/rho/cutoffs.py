"""Where ρ begins to downweight in each group."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from robssm.engine.interface import Anchor, Engine, Loss, Problem
from robssm.engine.modes import AVERAGED, choose_modes, score_at
from robssm.inference.step1 import Rule, Sample
from robssm.spec.rho import NO_DOWNWEIGHTING

# A limit on the steps of the correction under a tuned c. The paper takes one.
MOST_CORRECTIONS = 5


@dataclass(frozen=True)
class Cutoffs(Rule):
    """With `relative`, ρ sees each log-density less the one to expect at `anchor`; else as in the paper."""

    rho: str
    c: np.ndarray
    relative: bool
    anchor: Anchor | None = None

    @property
    def is_safeguarded(self) -> bool:
        return self.relative

    @property
    def most_corrections(self) -> int:
        return MOST_CORRECTIONS if self.relative else 1

    def anchored(
        self, problem: Problem, theta: np.ndarray, states: np.ndarray, log_density: np.ndarray
    ) -> Cutoffs:
        return replace(self, anchor=problem.anchor(theta, states, log_density)) if self.relative else self

    def loss(self, problem: Problem, y: np.ndarray, states: np.ndarray | None = None) -> Loss:
        """For the samples `y`. Where a density's width depends on the states, replicates bring their own."""
        anchor = self.anchor if self.anchor is None or states is None else replace(self.anchor, states=states)
        c = np.minimum(self.c, NO_DOWNWEIGHTING)[problem.slots.group][None]
        if anchor is None:
            return replace(problem.unweighted(), rho=self.rho, c=c, offset=np.zeros_like(c))
        # A c under the unit would give exp(ρ) heavier tails than Cauchy's, so it only moves the threshold.
        shift = np.maximum(group_units(problem)[problem.slots.group] - c, 0)
        expected = problem.peaks(anchor, y) - problem.slots.dimension / 2
        return replace(problem.unweighted(), rho=self.rho, c=c + shift, offset=expected + shift)

    def scores(
        self, problem: Problem, engine: Engine, theta: np.ndarray, y: np.ndarray, ml: Sample, exact: bool
    ) -> Sample:
        loss = self.loss(problem, y, ml.modes.states)
        of_states = problem.slots.of_states
        modes = choose_modes(engine, theta[None], y, ml.modes.states, loss, of_states, AVERAGED)
        return Sample(modes, loss, score_at(engine, theta[None], y, modes, loss, exact)[1])


def group_units(problem: Problem) -> np.ndarray:
    """The c of each group at a constant of 1. A log-density's spread grows as the root of its dimension."""
    dimensions = np.ones(len(problem.groups))
    np.maximum.at(dimensions, problem.slots.group, problem.slots.dimension)
    return np.sqrt(dimensions)
