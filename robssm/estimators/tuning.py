"""The constants c at which the least efficient parameter has the target efficiency.

The first guess is right for the standard deviation of a plain normal sample. The replicates of the fit then
measure what it costs this model (see `sandwich`), and the guess is mended if that is far from the target.
"""

from __future__ import annotations

import abc
import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from robssm.engine.interface import Problem
from robssm.estimators.estimator import Estimator, Job, Optima
from robssm.inference.replicates import Replicates
from robssm.inference.sandwich import sandwich
from robssm.inference.step1 import Step1

MOST_TUNINGS = 3
# The efficiency may miss its target by this share of what the target gives up: 0.025 at 0.95.
TUNING_SLACK = 0.5
# With a lower c, a ρ function has heavier tails than Cauchy's density, and replicates lose their modes.
LOWEST_C, HIGHEST_C = 1.0, 20.0


@dataclass(frozen=True)
class TunedEstimator(Estimator):
    """A robust estimator with a constant for each group, which is free of the data's units."""

    efficiency: float
    trust: tuple[str, ...]
    held_c: tuple[float, ...] | None  # those of an earlier fit, which a refit does not tune again

    @abc.abstractmethod
    def solve(self, job: Job, c: np.ndarray, ml: Optima) -> Step1:
        """Step 1 with these constants."""

    @abc.abstractmethod
    def normal_weights(self, misfit: np.ndarray, c: np.ndarray) -> np.ndarray:
        """The weight of a normal record with the misfit z² / 2, under the constant c. They broadcast."""

    # The loss of efficiency over that which `normal_weights` alone would give.
    loss_factor: ClassVar[float] = 1.0

    def units(self, problem: Problem) -> np.ndarray:
        """The c of each group at a constant of 1."""
        return np.ones(len(problem.groups))

    def is_off_target(self, step1: Step1, surplus: float) -> bool:
        """`surplus` is the efficiency beyond the target, as a share of what the target gives up."""
        return abs(surplus) > TUNING_SLACK

    def first_c(self, problem: Problem) -> np.ndarray:
        """For each group; infinite for those that are trusted."""
        c = self.held_c or self.units(problem) * self._constant(self.efficiency**-2 - 1)
        return np.where([group in self.trust for group in problem.groups], np.inf, c)

    def step1(self, job: Job, ml: Optima) -> tuple[Step1, Replicates | None]:
        """Solved again for as long as the replicates show that c is off its target."""
        c = self.first_c(job.problem)
        with job.stage("step1", "Step 1: the robust fit"):
            step1 = self.solve(job, c, ml)
        if self.held_c:
            return step1, None
        replicates = job.replicates(step1, "correction")
        for _ in range(MOST_TUNINGS - 1):
            if (better := self._mended(c, step1, replicates)) is None:
                break
            with job.stage("tuning", "Tuning c"):
                again = self.solve(job, better, ml)
            if not again.solution.converged:
                break
            c, step1, replicates = better, again, job.replicates(again, "tuning")
        return step1, replicates

    def _mended(self, c: np.ndarray, step1: Step1, replicates: Replicates | None) -> np.ndarray | None:
        """Better constants than `c`, or None."""
        used, target = np.isfinite(c), self.efficiency
        if replicates is None or replicates.scores is None or not used.any():
            return None
        measured = sandwich(replicates.scores.ml, replicates.scores.robust, step1.solution.free)
        if measured is None or not len(measured.loss):
            return None
        if not self.is_off_target(step1, (measured.efficiency.min() - target) / (1 - target)):
            return None
        constant = (c / self.units(step1.problem))[used][0]
        guessed = np.interp(constant, *_losses(self))
        better = self._constant(guessed * (target**-2 - 1) / max(measured.loss.max(), 1e-9))
        return None if np.isclose(better, constant) else c * better / constant

    def _constant(self, loss: float) -> float:
        constants, losses = _losses(self)
        return float(np.interp(-np.log(loss), -np.log(losses), constants))


@functools.lru_cache(16)
def _losses(estimator: TunedEstimator) -> tuple[np.ndarray, np.ndarray]:
    """Constants, and the share of ML's variance that each adds to the sd of a normal sample."""
    z, c = np.linspace(0.001, 10, 2000), np.geomspace(LOWEST_C, HIGHEST_C, 60)
    density, score = np.exp(-(z**2) / 2), z**2 - 1
    density /= density.sum()
    robust = estimator.normal_weights(z**2 / 2, c[:, None]) * score
    variance = robust**2 @ density - (robust @ density) ** 2
    losses = variance * (score**2 @ density) / (robust @ (score * density)) ** 2 - 1
    falling = np.arange(len(c)) >= np.argmax(losses)
    return c[falling], np.maximum(estimator.loss_factor * losses[falling], 1e-12)
