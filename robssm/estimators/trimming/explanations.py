"""Explanations of a sample at fixed parameters, and the search that changes one term at a time.

An *explanation* is a set of terms that are left out: records as errors, and steps of the states as jumps.
Its value is the joint log-density at the state mode of the other terms, in which each term that is left
out counts as a perfect fit less its price. How far off such a term lies does not matter.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from robssm.engine.interface import Engine, Loss, Modes, Problem, take
from robssm.engine.modes import AVERAGED, ROUGH, nearest_modes
from robssm.estimators.residual_shape import residual_shape
from robssm.estimators.trimming.constants import APART, SMALLEST_GAIN
from robssm.estimators.trimming.prices import Prices
from robssm.inference.replicates import parts_in_memory


@dataclass
class Explanations:
    """One for each row."""

    left_out: np.ndarray
    modes: Modes
    value: np.ndarray  # minus infinity where the states have no mode

    def take(self, rows: np.ndarray | list[int]) -> Explanations:
        return Explanations(self.left_out[rows], self.modes.take(rows), self.value[rows])

    def put(self, rows: np.ndarray, other: Explanations, which: np.ndarray) -> None:
        self.modes.put(rows, other.modes, which)
        self.left_out[rows[which]], self.value[rows[which]] = other.left_out[which], other.value[which]


@dataclass(frozen=True, eq=False)
class Judge:
    """Values explanations of the samples `y`. Arrays have a row for each sample, or one for all."""

    problem: Problem
    engine: Engine
    prices: Prices
    theta: np.ndarray
    y: np.ndarray
    peak: np.ndarray  # the log-density of each term if it fitted perfectly

    def take(self, rows: np.ndarray | list[int]) -> Judge:
        return replace(self, y=take(self.y, rows), peak=take(self.peak, rows))

    def loss(self, left_out: np.ndarray) -> Loss:
        return Loss(self.problem.unweighted().weight * ~left_out)

    def explain(self, left_out: np.ndarray, states: np.ndarray, tolerance: float = AVERAGED) -> Explanations:
        """`states` are those from which the modes are sought."""
        modes = nearest_modes(self.engine, self.theta, self.y, states, self.loss(left_out), tolerance)
        return self.valued(left_out, modes)

    def valued(self, left_out: np.ndarray, modes: Modes) -> Explanations:
        value = modes.value + np.where(left_out, self.peak, 0).sum(axis=1) - self.prices.total(left_out)
        return Explanations(left_out, modes, np.where(modes.converged & np.isfinite(value), value, -np.inf))

    def leverage(self, found: Explanations) -> np.ndarray:
        """For each dimension of each term."""
        leverage = self.engine.leverage(self.theta, self.y, found.modes.states, self.loss(found.left_out))
        return np.maximum(leverage / self.problem.slots.dimension, 0)

    def misfits(self, found: Explanations) -> np.ndarray:
        """How far the value would rise without each term, before its price. Exact for a normal one."""
        leverage = self.leverage(found)
        # The states lean towards a term that counts, and are less sure where one does not.
        seen = np.where(found.left_out, 1 + leverage, np.maximum(np.abs(1 - leverage), 1e-12))
        misfits = np.nan_to_num(np.maximum(self.peak - found.modes.log_density, 0) / seen)
        misfits *= self.problem.unweighted().weight
        # An error in a correlated record also shows in the next one, which is judged given it.
        shares = self.problem.slots.shares_with_next & ~found.left_out[:, :-1] & ~found.left_out[:, 1:]
        misfits[:, :-1] += np.where(shares, misfits[:, 1:] / 2, 0)
        return misfits

    def residual_shape(self, found: Explanations, misfits: np.ndarray) -> np.ndarray:
        at, loss = (self.theta, self.y, found.modes.states), self.loss(found.left_out)
        return residual_shape(self.problem, self.engine, at, loss, misfits, self.prices.records)

    def flipped(self, found: Explanations, rows: np.ndarray, slots: np.ndarray) -> Iterator[Explanations]:
        """In parts, the explanation of each of `rows` with its term of `slots` left out, or taken back.

        These only screen changes, so their modes need not be exact.
        """
        for part in parts_in_memory(len(rows), found.left_out.shape[1]):
            left_out = found.left_out[rows[part]]
            left_out[np.arange(len(left_out)), slots[part]] ^= True
            yield self.take(rows[part]).explain(left_out, found.modes.states[rows[part]], ROUGH)

    def improve(self, found: Explanations, held: np.ndarray | None = None) -> np.ndarray:
        """Leave terms out, or take them back, while that raises the value; returns the last misfits.

        Misfits only propose changes, which are made if the value, computed afresh, agrees. If it does not,
        each is checked alone, and then only the best is made. The terms `held` do not change.
        """
        count, slots = len(found.value), self.problem.slots
        closed = np.tile(self.problem.unweighted().weight == 0, (count, 1)) | (
            False if held is None else held
        )
        is_rough = slots.correlated | slots.of_states  # vectors and curved means blur a misfit
        misfits, refusals = np.zeros(closed.shape), np.zeros(count, int)
        changed = rows = np.flatnonzero(np.isfinite(found.value))
        while len(rows):
            if len(changed):
                fresh = self.take(changed).misfits(found.take(changed))
                misfits[changed] = np.where(closed[changed], misfits[changed], fresh)
            left_out = found.left_out[rows]
            excess = misfits[rows] - self.prices.each(left_out)
            gains = np.where(closed[rows], 0, np.where(left_out, -excess, excess))
            unsure = np.nonzero((gains > 0) & (is_rough | (refusals[rows] > 0)[:, None]))
            if len(unsure[0]):
                checked = rows[unsure[0]], unsure[1]
                values = np.concatenate([part.value for part in self.flipped(found, *checked)])
                gains[unsure] = values - found.value[checked[0]]
                true_excess = np.where(left_out[unsure], -gains[unsure], gains[unsure])
                misfits[checked] = np.maximum(misfits[checked] + true_excess - excess[unsure], 0)
                closed[checked] = gains[unsure] <= SMALLEST_GAIN
            flips = _best_apart(gains, slots.time, only_one=refusals[rows] > 1)
            goes_on = flips.any(axis=1) & (refusals[rows] < 3)
            if not len(rows := rows[goes_on]):
                break
            trial = self.take(rows).explain((left_out ^ flips)[goes_on], found.modes.states[rows])
            better = trial.value > found.value[rows] + SMALLEST_GAIN
            found.put(rows, trial, better)
            refusals[rows], changed = np.where(better, 0, refusals[rows] + 1), rows[better]
        return misfits


def judge_at(
    problem: Problem, engine: Engine, prices: Prices, theta: np.ndarray, y: np.ndarray, modes: Modes
) -> Judge:
    """Of one sample. Where a density's width depends on the states, its peak is that at `modes`."""
    anchor = problem.anchor(theta, modes.states[0], modes.log_density[0])
    return Judge(problem, engine, prices, theta[None], y, problem.peaks(anchor, y))


def _best_apart(gains: np.ndarray, time: np.ndarray, only_one: np.ndarray) -> np.ndarray:
    """In each row, the positive gains that are the largest of their neighbourhood in time, or of all."""
    rows, slots = np.nonzero(gains > SMALLEST_GAIN)
    order = np.argsort(-gains[rows, slots], kind="stable")
    rows, slots, rank = rows[order], slots[order], np.arange(len(order), 0, -1)
    places = rows, np.where(only_one[rows], 0, time[slots])
    best = np.zeros((len(gains), time.max() + 2 * APART - 1), int)
    np.maximum.at(best[:, APART - 1 :], places, rank)
    flips = np.zeros(gains.shape, bool)
    flips[rows, slots] = rank == sliding_window_view(best, 2 * APART - 1, axis=1)[places].max(axis=1)
    return flips
