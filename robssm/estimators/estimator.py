"""The one interface of an estimator. A new one is a folder here, and a line in `Options.estimator`.

A fit calls, in this order:

    step1       solves the estimator's equation for the real data, tuning it if need be
    (Steps 2 and 3 correct the bias. They see only the `Step1` and its `Rule`.)
    concluded   gives the final weights, the findings and the observed covariance
    (The sandwich widens that covariance, and the tables and the headline result are made.)
    described   may change the states, derived quantities and their errors, and add tables

The first runs in the user's process and hands work to the executor. The others run in a worker.
"""

from __future__ import annotations

import abc
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field, replace

import numpy as np

from robssm.engine.interface import Engine, Problem, Solved
from robssm.estimators.estimate import Estimate
from robssm.gaussian.state_covariance import StateCovariance
from robssm.inference.replicates import Design, Replicates, Stream, first_replicates
from robssm.inference.step1 import Step1
from robssm.parallel.executor import Executor
from robssm.parallel.progress import Progress
from robssm.solve.solution import Solution
from robssm.solve.surface import Point


@dataclass(frozen=True)
class Optima(Step1):
    """ML's Step 1, from which the robust estimators start. `solution` is the best of the optima."""

    first: Solution = field(kw_only=True)  # the one reached from the model's own start


@dataclass(frozen=True)
class Job:
    """A problem, and the means to work on it."""

    problem: Problem
    engine: str
    executor: Executor
    progress: Progress
    seed: int
    with_errors: bool  # see `Wanted`
    stage: Callable[..., AbstractContextManager[None]]  # (name, description) times a stage and announces it
    deadline: float = math.inf  # for the replicates

    def replicates(self, step1: Step1, stage: str, scored: bool = True) -> Replicates | None:
        """None if `step1` failed, or the model cannot be simulated. Unscored if the time is up."""
        if self.problem.cannot_simulate or not step1.solution.converged:
            return None
        point = step1.solution.point
        design = Design(step1.problem, self.engine, point.theta, point.states, (self.seed, Stream.CORRECTION))
        design = replace(design, deadline=self.deadline)
        with self.stage(stage), suppress(TimeoutError):
            if scored:
                return first_replicates(self.executor, design, step1, self.progress)
        return Replicates(design)


@dataclass(frozen=True)
class Outcome:
    """Where the three steps ended."""

    problem: Problem  # with all its terms
    step1: Step1
    point: Point  # the corrected estimate, or that of Step 1 if there is none
    shapes: np.ndarray | None  # of the replicates' residuals, if the rule gives them; see `residual_shape`
    with_errors: bool


class Estimator(abc.ABC):
    """It is sent to workers, so it holds its settings and nothing else."""

    @property
    def advice(self) -> str:
        """What to try if Step 1 fails."""
        return (
            "Try a higher efficiency or a larger c, trust a group (trust=), or hold the parameters named "
            "(fixed=)."
        )

    @property
    def settings(self) -> dict[str, str]:
        """Its rows in the report's table of settings."""
        return {}

    @property
    def taped_rho(self) -> str | None:
        """The ρ function of its losses, whose tape TMB can record ahead of time."""
        return None

    @abc.abstractmethod
    def step1(self, job: Job, ml: Optima) -> tuple[Step1, Replicates | None]:
        """With the replicates of the solution, if tuning has drawn them."""

    @abc.abstractmethod
    def concluded(self, draft: Estimate, outcome: Outcome, engine: Engine) -> Estimate:
        """`draft` counts each term of `outcome.step1.problem` in full, and has Step 1's covariance."""

    def described(
        self, estimate: Estimate, step1: Step1, solved: Solved, given_theta: StateCovariance
    ) -> Estimate:
        """`estimate` has the tables and the answer of `solved`, the mode under its used weights."""
        return estimate
