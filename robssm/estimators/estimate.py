"""An estimate as plain numbers, on the unconstrained scale."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from robssm.engine.interface import Tables
from robssm.estimators.mixture.rates import Learnt
from robssm.findings import Finding
from robssm.solve.profile import one_sided

EVENT_COLUMNS = ["kind", "group", "index", "first", "last", "size", "probability", "change"]
INFLUENCE_BY_TIME = "influence_by_time"  # among the extra tables


@dataclass(frozen=True)
class Answer:
    """The headline result, by which influence is measured: the last SSB, or else the last state."""

    name: str
    value: float
    se: float  # of its logarithm if `is_relative`
    is_relative: bool


@dataclass(frozen=True, eq=False)
class Estimate:
    theta: np.ndarray
    uncorrected: np.ndarray
    covariance: np.ndarray  # zero for parameters that are not free
    free: np.ndarray
    boundary: np.ndarray
    nll: float
    max_gradient: float
    states: np.ndarray
    weights: np.ndarray  # for each slot, as shown to the user
    used_weights: np.ndarray  # by which each slot counted in the fit; 0 if it was left out
    fault: str | None  # why it did not converge, and what to try
    engine: str
    c: np.ndarray | None = None
    monte_carlo_se: np.ndarray | None = None
    efficiency: np.ndarray | None = None
    profiles: np.ndarray | None = None  # of the parameters on a boundary
    movement: np.ndarray | None = None  # the derivative of the states in theta, until the tables are made
    doubt: np.ndarray | None = None  # see `Solved`; until the tables are made
    answer: Answer | None = None
    learnt: Learnt | None = None
    replicates: int = 0
    failed_replicates: int = 0
    steps: int = 0  # of the correction
    findings: tuple[Finding, ...] = ()
    seconds: dict[str, float] = field(default_factory=dict)
    tables: Tables | None = None
    extra_tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # by name; not every fit has each
    ml: Estimate | None = None

    @property
    def converged(self) -> bool:
        return self.fault is None

    def with_findings(self, *findings: Finding, first: bool = False) -> Estimate:
        return replace(self, findings=findings + self.findings if first else self.findings + findings)

    def intervals(self, level: float) -> np.ndarray:
        """The ends (p, 2) at `level` standard errors; from its profile for a parameter on a boundary."""
        se = np.where(self.free, np.sqrt(np.diag(self.covariance)), np.nan)
        ends = self.theta[:, None] + level * np.outer(se, [-1, 1])
        if self.profiles is not None and self.converged:
            for k in np.flatnonzero(self.boundary):
                ends[k] = one_sided(self.profiles[k], self.theta[k], level)
        return ends
