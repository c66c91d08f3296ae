"""What the robust estimators have in common: a rule that weighs terms, and a Step 1 solution under it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from robssm.engine.interface import Engine, Loss, Modes, Problem
from robssm.solve.boundaries import lifted
from robssm.solve.newton import finish
from robssm.solve.solution import Solution
from robssm.solve.surface import Point, Surface


@dataclass(frozen=True)
class Sample:
    """Samples fitted at a given theta, a row for each."""

    modes: Modes
    loss: Loss
    score: np.ndarray  # NaN where there is no regular mode
    shape: np.ndarray | None = None  # of the residuals; see `residual_shape`


class Rule(Protocol):
    """`Trimming`, the default, or `Cutoffs` for a ρ function. One rule serves real and simulated data."""

    @property
    def c(self) -> np.ndarray:
        """For each group; infinite where it is trusted."""

    @property
    def relative(self) -> bool:
        """Whether c is free of the data's units, unlike the paper's."""

    def anchored(
        self, problem: Problem, theta: np.ndarray, states: np.ndarray, log_density: np.ndarray
    ) -> Self:
        """With the log-densities to expect taken from this fit."""

    def loss(self, problem: Problem, y: np.ndarray) -> Loss: ...

    def scores(
        self, problem: Problem, engine: Engine, theta: np.ndarray, y: np.ndarray, ml: Sample, exact: bool
    ) -> Sample:
        """The robust fit at `theta` of the samples `y`, from their ML fit."""


@dataclass(frozen=True)
class Step1:
    """The uncorrected robust estimate."""

    problem: Problem  # without the terms that are left out
    solution: Solution
    rule: Rule
    exact: bool = False
    notes: tuple[str, ...] = ()
    is_tightened: bool = False  # many errors lowered a price, at a cost in efficiency that is meant
    others: tuple[tuple[Point, float], ...] = ()  # fits from other starts, and how much worse each is

    @property
    def left_out(self) -> np.ndarray:
        return self.problem.slots.active & (self.problem.unweighted().weight[0] == 0)

    def surface(self, engine: Engine) -> Surface:
        return Surface(self.problem, engine, self.rule.loss(self.problem, self.problem.y[None]), self.exact)

    def lifted(self, engine: Engine) -> Step1:
        """With its boundary parameters moved to where replicates are easy to fit; see `boundaries.lifted`."""
        if not self.solution.boundary.any():
            return self
        point = lifted(self.surface(engine), self.solution)
        moved = replace(
            self, rule=self.rule.anchored(self.problem, point.theta, point.states, point.log_density)
        )
        surface, scale = moved.surface(engine), np.sqrt(np.diag(self.solution.inverse()))
        solution = finish(surface, surface.at(point.theta, point.states), scale, self.solution.boundary)
        return replace(moved, solution=solution) if solution.converged else self
