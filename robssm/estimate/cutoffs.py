"""Where ρ begins to downweight in each group."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from robssm.engine.interface import Anchor, Loss, Problem
from robssm.spec.rho import NO_DOWNWEIGHTING


@dataclass(frozen=True)
class Cutoffs:
    """With `relative`, ρ sees each log-density less the one to expect at `anchor`; else as in the paper."""

    rho: str
    c: np.ndarray
    relative: bool
    anchor: Anchor | None = None

    def anchored(
        self, problem: Problem, theta: np.ndarray, states: np.ndarray, log_density: np.ndarray
    ) -> Cutoffs:
        return replace(self, anchor=problem.anchor(theta, states, log_density)) if self.relative else self

    def loss(self, problem: Problem, y: np.ndarray, states: np.ndarray | None = None) -> Loss:
        """For the samples `y`. Where a density's width depends on the states, replicates bring their own."""
        anchor = self.anchor if self.anchor is None or states is None else replace(self.anchor, states=states)
        c = np.minimum(self.c, NO_DOWNWEIGHTING)[problem.slots.group][None]
        offset = np.zeros_like(c) if anchor is None else problem.offsets(anchor, y)
        return replace(problem.unweighted(), rho=self.rho, c=c, offset=offset)
