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

    def loss(self, problem: Problem, y: np.ndarray) -> Loss:
        c = np.minimum(self.c, NO_DOWNWEIGHTING)[problem.slots.group][None]
        offset = np.zeros_like(c) if self.anchor is None else problem.offsets(self.anchor, y)
        return replace(problem.unweighted(), rho=self.rho, c=c, offset=offset)
