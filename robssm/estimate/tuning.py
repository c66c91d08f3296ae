"""One c for each group, such that the least efficient parameter has the target efficiency.

Each group is first robustified alone, to see what it costs the parameter that it hurts most. The
constants are then set so that all groups cost about the same, and that common cost is searched for.
No replicate is refitted: see `sandwich`.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from robssm.estimate.cutoffs import Cutoffs
from robssm.estimate.replicates import Design, replicate_scores
from robssm.estimate.result import Estimate
from robssm.estimate.sandwich import Sandwich, sandwich, sandwich_replicates
from robssm.parallel.executor import Executor
from robssm.parallel.progress import Progress

# Constants for one dimension. A group that costs nothing would otherwise fall far below LOWEST.
PILOT, LOWEST, HIGHEST = 1.5, 1.0, 20.0
# Factors for a low target that LOWEST in every group still exceeds. They distrust many good records.
STRICTER, LOW_TARGET = (0.65, 0.3), 0.94
DECAY = 2.0
CLOSE, FAR = 0.15, 0.5  # as shares of the efficiency that may be lost
MOST_TRIALS = 6


def falls_short(fit: Estimate, target: float) -> bool:
    return fit.efficiency is not None and bool((fit.efficiency < target - FAR * (1 - target)).any())


def tune(
    executor: Executor, design: Design, pilot: Cutoffs, free: np.ndarray, target: float, progress: Progress
) -> np.ndarray | None:
    """The constants, or None if too few replicates succeed. `pilot` has the constant PILOT in each group."""
    slots, groups = design.problem.slots, np.arange(len(pilot.c))
    in_use = np.isfinite(pilot.c) & np.isin(groups, slots.group[slots.active])
    if not in_use.any() or not free.any():
        return pilot.c
    rows = range(sandwich_replicates(design.problem, free))
    alone = [replace(pilot, c=np.where(groups == k, pilot.c, np.inf)) for k in groups[in_use]]
    scores = replicate_scores(executor, design, rows, alone, progress, "Tuning: the cost of each group")
    parts = [part for robust in scores.robust if (part := sandwich(scores.ml, robust, free)) is not None]
    if len(parts) < len(alone):
        return None
    search = _Search(np.array([part.loss for part in parts]), allowed=target**-2 - 1)

    def c_at(level: float) -> np.ndarray:
        c = pilot.c.copy()
        c[in_use] *= search.constants(level) / PILOT
        return c

    trials = itertools.count(1)

    def measured(c: np.ndarray, may_fail: float = 1) -> Sandwich | None:
        candidate, stage = [replace(pilot, c=c)], f"Tuning: trial {next(trials)}"
        (robust,) = replicate_scores(executor, design, rows, candidate, progress, stage, with_ml=False).robust
        failed = np.isnan(robust).any(axis=1) & np.isfinite(scores.ml).all(axis=1)
        return sandwich(scores.ml, robust, free) if failed.mean() <= may_fail else None

    level = search.next_level()
    for _ in range(MOST_TRIALS):
        if (result := measured(c_at(level))) is None:
            return None
        search.trials.append((level, result.loss))
        level, last = search.next_level(), level
        surplus = result.efficiency.min() - target
        if target <= LOW_TARGET and surplus > 0 and search.constants(last).max() == LOWEST:
            return _stricter(partial(measured, may_fail=0.01), c_at(last), surplus, target)
        # So near the target, the search's own guess is better than another noisy trial.
        if abs(surplus) <= CLOSE * (1 - target) or level == last:
            break
    return c_at(level)


def _stricter(
    measured: Callable[[np.ndarray], Sandwich | None], c: np.ndarray, surplus: float, target: float
) -> np.ndarray:
    """`c` times the common factor that uses up its `surplus` of efficiency, as far as one does."""
    factors, surpluses = [1.0], [surplus]
    for factor in STRICTER:
        if surpluses[-1] <= 0 or (result := measured(factor * c)) is None:
            break
        factors.append(factor)
        surpluses.append(min(result.efficiency.min() - target, surpluses[-1]))
    return c * np.interp(0, surpluses[::-1], factors[::-1])


@dataclass
class _Search:
    """For the level at which the largest loss is the one allowed. A higher level means larger constants."""

    losses: np.ndarray  # (group, parameter), of each group alone at PILOT
    allowed: float
    trials: list[tuple[float, np.ndarray]] = field(default_factory=list)

    def constants(self, level: float) -> np.ndarray:
        """Those at which each group alone would cost the same, if losses fall exponentially."""
        return np.clip(
            PILOT + level + np.log(self.losses.max(axis=1) / self.allowed + 1e-6) / DECAY, LOWEST, HIGHEST
        )

    def _guessed_loss(self, level: float) -> np.ndarray:
        return np.exp(DECAY * (PILOT - self.constants(level))) @ self.losses + 1e-12

    def next_level(self) -> float:
        misses = [(level, np.log(loss.max() / self.allowed + 1e-6)) for level, loss in self.trials]
        too_strict, too_mild = [m for m in misses if m[1] > 0], [m for m in misses if m[1] <= 0]
        if too_strict and too_mild:
            (low, above), (high, below) = max(too_strict), min(too_mild)
            return float(low + (high - low) * above / (above - below))
        # Far out, losses fall more slowly than guessed, so each further miss takes a longer step.
        stride = 1.6 ** max(len(self.trials) - 1, 0)
        error = (self.trials[-1][1] / self._guessed_loss(self.trials[-1][0])) if self.trials else 1.0
        levels = np.arange(-4, HIGHEST, 0.01)
        level = next((x for x in levels if (error * self._guessed_loss(x)).max() <= self.allowed), HIGHEST)
        last = self.trials[-1][0] if self.trials else level
        return float(max(last + stride * (level - last), levels[0]))
