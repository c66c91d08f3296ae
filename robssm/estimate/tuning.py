"""One c for each group, such that the least efficient parameter has the target efficiency.

Each group is first robustified alone, to see what it costs the parameter that it hurts most. The
constants are then set so that all groups cost about the same, and that common cost is searched for.
No replicate is refitted: see `sandwich`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robssm.engine.executor import Executor
from robssm.engine.interface import Problem
from robssm.estimate.cutoffs import Cutoffs
from robssm.estimate.progress import Progress
from robssm.estimate.replicates import Design, replicate_scores
from robssm.estimate.sandwich import sandwich

REPLICATES = 512
# Constants for one dimension. Below 1, the tails of exp(ρ) are heavier than Cauchy's.
PILOT, LOWEST, HIGHEST = 1.5, 1.0, 20.0
TOLERANCE = 0.003
MOST_TRIALS = 6


def group_units(problem: Problem, trust: tuple[str, ...]) -> np.ndarray:
    """The c of each group at a constant of 1. A log-density's spread grows as the root of its dimension."""
    dimensions = [
        problem.slots.dimension[problem.slots.group == k].max(initial=1) for k in range(len(problem.groups))
    ]
    return np.where([group in trust for group in problem.groups], np.inf, np.sqrt(dimensions))


def tune(
    executor: Executor, design: Design, pilot: Cutoffs, free: np.ndarray, target: float, progress: Progress
) -> np.ndarray | None:
    """The constants, or None if too few replicates succeed. `pilot` has the constant PILOT in each group."""
    units, rows = pilot.c / PILOT, range(max(REPLICATES, 8 * int(free.sum())))
    in_use = np.isfinite(units) & np.isin(
        np.arange(len(units)), design.problem.slots.group[design.problem.slots.active]
    )
    if not in_use.any() or not free.any():
        return pilot.c
    alone = [
        replace(pilot, c=np.where(np.arange(len(units)) == k, pilot.c, np.inf))
        for k in np.flatnonzero(in_use)
    ]
    scores = replicate_scores(executor, design, rows, alone, progress, "Tuning: the cost of each group")
    parts = [sandwich(scores.ml, robust, free) for robust in scores.robust]
    if any(part is None for part in parts):
        return None
    losses = np.array([part.loss for part in parts if part is not None])
    allowed = target**-2 - 1

    def constants(level: float) -> np.ndarray:
        """A group's loss falls roughly as exp(-constant), so a log-loss is a shift in the constant."""
        own = np.full(len(units), PILOT)
        own[in_use] = np.clip(PILOT + np.log(losses.max(axis=1) / allowed + 1e-6) + level, LOWEST, HIGHEST)
        return own

    def predicted(level: float) -> float:
        return float((np.exp(PILOT - constants(level)[in_use]) @ losses).max())

    level = next((x for x in np.arange(-3, 20, 0.05) if predicted(x) <= allowed), 20.0)
    trials: list[tuple[float, float]] = []
    for _ in range(MOST_TRIALS):
        candidate = replace(pilot, c=constants(level) * units)
        stage = f"Tuning: trial {len(trials) + 1}"
        (robust,) = replicate_scores(
            executor, design, rows, [candidate], progress, stage, with_ml=False
        ).robust
        result = sandwich(scores.ml, robust, free)
        if result is None:
            return None
        reached = float(result.efficiency.min())
        at_floor = reached > target and (constants(level)[in_use] == LOWEST).all()
        if abs(reached - target) <= min(TOLERANCE, (1 - target) / 10) or at_floor:
            return candidate.c
        trials.append((level, float(np.log(result.loss.max() / allowed + 1e-6))))
        level = _next_level(trials)
    return constants(level) * units


def _next_level(trials: list[tuple[float, float]]) -> float:
    """Where the log of loss over allowance is zero: between the trials on either side, or beyond them."""
    too_strict = [trial for trial in trials if trial[1] > 0]
    too_mild = [trial for trial in trials if trial[1] <= 0]
    if too_strict and too_mild:
        (low, above), (high, below) = max(too_strict), min(too_mild)
        return low + (high - low) * above / (above - below)
    level, miss = trials[-1]
    slope = (trials[-2][1] - miss) / (level - trials[-2][0]) if len(trials) > 1 else 1.0
    return level + float(np.clip(miss / np.clip(slope, 0.25, 3), -3, 3))
