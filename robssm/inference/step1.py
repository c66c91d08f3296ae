"""What inference needs of an estimator: its rule for weighing terms, and the root of its score.

The two classes are those of maximum likelihood as they stand. A robust estimator overrides what differs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from robssm.engine.interface import Engine, Loss, Modes, Problem
from robssm.findings import Finding
from robssm.inference.sandwich import usual_replicates
from robssm.solve.boundaries import lifted
from robssm.solve.newton import finish
from robssm.solve.solution import Solution
from robssm.solve.surface import Surface


@dataclass(frozen=True)
class Sample:
    """Samples fitted at a given theta, a row for each."""

    modes: Modes
    loss: Loss
    score: np.ndarray  # (sample, p); NaN where there is no regular mode
    shape: np.ndarray | None = None  # (sample, group, 2) of the residuals; see `residual_shape`


class Rule:
    """The estimating function ψ(y, θ). One rule serves real and simulated data."""

    needs_ml_score = False  # `scores` reads that of its argument `ml`

    @property
    def is_safeguarded(self) -> bool:
        """Whether the fit may depart from the paper's recipe where that is fragile."""
        return True

    @property
    def most_corrections(self) -> int:
        """How often Steps 2 and 3 may be taken, unless the user says."""
        return 1

    def sandwich_replicates(self, problem: Problem, free: np.ndarray) -> int:
        return usual_replicates(problem, free)

    def anchored(
        self, problem: Problem, theta: np.ndarray, states: np.ndarray, log_density: np.ndarray
    ) -> Self:
        """With the log-densities to expect taken from this fit."""
        return self

    def loss(self, problem: Problem, y: np.ndarray) -> Loss:
        """What the engine maximises for the data `y` (1, m)."""
        return problem.unweighted()

    def scores(
        self, problem: Problem, engine: Engine, theta: np.ndarray, y: np.ndarray, ml: Sample, exact: bool
    ) -> Sample:
        """ψ at `theta` of the samples `y`, from their ML fit."""
        return ml


@dataclass(frozen=True)
class Step1:
    """The uncorrected estimate: the root in θ of ψ(y, θ) for the real data."""

    problem: Problem  # without the terms that are left out
    solution: Solution
    rule: Rule
    c: np.ndarray | None = None  # what `fit.c` shows: for each group, infinite where it is trusted
    exact: bool = False  # the paper's Laplace approximation, and not the reweighted one
    findings: tuple[Finding, ...] = ()
    has_one_loss = True  # its likelihood and score are the engine's under `rule.loss`, so TMB can give them

    @property
    def bias_rule(self) -> Rule:
        """The rule whose bias is removed. `rule` is that of clean data, and gives the efficiency."""
        return self.rule

    def surface(self, engine: Engine) -> Surface:
        return Surface(self.problem, engine, self.rule.loss(self.problem, self.problem.y[None]), self.exact)

    def lifted(self, engine: Engine) -> Self:
        """With its boundary parameters moved to where replicates are easy to fit; see `boundaries.lifted`."""
        if not self.solution.boundary.any():
            return self
        point = lifted(self.surface(engine), self.solution)
        moved = replace(
            self, rule=self.rule.anchored(self.problem, point.theta, point.states, point.log_density)
        )
        surface, before = moved.surface(engine), self.solution
        solution = finish(surface, surface.at(point.theta, point.states), before.errors, before.boundary)
        return replace(moved, solution=solution) if solution.converged else self
