"""The search for the best explanation, the same for real and simulated samples.

It changes one term at a time. A run of errors can then pass for two jumps, or a jump for a run of errors,
so wherever either shows, the other is tried as a whole.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from robssm.engine.interface import Slots, take
from robssm.estimators.trimming.constants import (
    APART,
    LONG_SERIES,
    LONGEST_RUN,
    MOST_PASSES,
    NO_WITNESS,
    SMALLEST_GAIN,
    SUSPECT_STEP,
)
from robssm.estimators.trimming.explanations import Explanations, Judge
from robssm.estimators.trimming.prices import Prices
from robssm.inference.replicates import MOST_CELLS, parts_in_memory


class _Swap(NamedTuple):
    """An explanation to start from, and its terms that may not change."""

    left_out: np.ndarray
    held: np.ndarray


def search(judge: Judge, found: Explanations) -> np.ndarray:
    """Improve each row of `found`, in place; returns the misfits."""
    misfits = judge.improve(found)
    suspect = suspect_steps(judge, found, misfits)
    with_runs = {row for row, _ in _runs(judge, found.left_out)}
    for row in sorted(with_runs.union(np.flatnonzero(suspect.any(axis=1)).tolist())):
        own, best, steps = judge.take([row]), found.take([row]), suspect[row]
        for _ in range(MOST_PASSES):
            others = rivals(own, best, steps)
            if (better := _with_gains_of(own, best, others)) is None:
                best = _without_the_doubtful(own, best, others)
                break
            best, misfits[row] = better, own.improve(better)[0]
            steps = suspect_steps(own, best, misfits[[row]])[0]
        found.put(np.array([row]), best, np.array([0]))
    return misfits


def suspect_steps(judge: Judge, found: Explanations, misfits: np.ndarray) -> np.ndarray:
    """The misfit of each step of the states that is a jump or not far from one, and 0 for all other slots.

    A trusted step is suspect by the same measure, since it may still be pulled by a run of errors.
    """
    slots, c = judge.problem.slots, judge.prices.c
    limit = Prices(slots, SUSPECT_STEP * np.where(np.isfinite(c), c, c.min())).first
    limit = limit + np.log(max(slots.time.max() / LONG_SERIES, 1))
    suspect = np.where(slots.of_states & (found.left_out | (misfits > limit)), misfits + SMALLEST_GAIN, 0)
    rows, steps = np.nonzero((suspect > 0) & ~found.left_out)
    if len(rows):
        rises = [
            part.modes.value + np.where(part.left_out, take(judge.peak, rows[own]), 0).sum(axis=1)
            for own, part in zip(
                parts_in_memory(len(rows), len(limit)), judge.flipped(found, rows, steps), strict=True
            )
        ]
        before = (found.value + judge.prices.total(found.left_out))[rows]
        suspect[rows, steps] *= np.concatenate(rises) - before > limit[steps]
    return suspect


def rivals(judge: Judge, best: Explanations, suspect: np.ndarray) -> list[Explanations]:
    """For one sample and its `suspect_steps`, explanations that differ from `best` in one place."""
    slots, (left_out,), steps = judge.problem.slots, best.left_out, np.flatnonzero(suspect)
    edges = list(dict.fromkeys(slots.time[steps[np.argsort(-suspect[steps])]]))
    runs = sorted((run for _, run in _runs(judge, best.left_out)), key=len, reverse=True)
    # Each place costs several passes over the sample, so a long one gets only the most suspect.
    most = max(MOST_CELLS // len(left_out), 4)
    places = [list(_as_errors(judge, left_out, _windows_at(edge))) for edge in edges[:most]]
    for run in runs[:most]:
        times = slots.time[run]
        places.append([_as_right(left_out, run)])
        if len(run) > 1:
            places.append(list(_as_errors(judge, left_out, [(times[0], times[-1])])))
    chosen = [_best_start(judge, best, swaps) for swaps in places if swaps]
    if not chosen:
        return []
    starts = np.array([swap.left_out for swap in chosen])
    found = judge.explain(starts, best.modes.states)
    judge.improve(
        found, np.array([swap.held | _far_from(slots, swap.left_out != left_out) for swap in chosen])
    )
    differ = np.isfinite(found.value) & (found.left_out != left_out).any(axis=1)
    return [found.take([row]) for row in np.flatnonzero(differ).tolist()]


def _best_start(judge: Judge, best: Explanations, swaps: list[_Swap]) -> _Swap:
    if len(swaps) == 1:
        return swaps[0]
    return swaps[judge.explain(np.array([swap.left_out for swap in swaps]), best.modes.states).value.argmax()]


def _far_from(slots: Slots, changes: np.ndarray) -> np.ndarray:
    times = slots.time[changes]
    return (slots.time <= times.min() - APART) | (slots.time >= times.max() + APART)


def _runs(judge: Judge, left_out: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """The sample and the slots of each run: errors of one group that follow each other.

    A single error has enough witnesses against it, so it counts as a run only near the end.
    """
    time = judge.problem.slots.time
    near_end = time > time.max() - APART
    for own in judge.prices.records:
        own = own[np.argsort(time[own], kind="stable")]
        rows, places = np.nonzero(left_out[:, own])
        errors = own[places]
        follows = (np.diff(rows) == 0) & ((np.diff(places) == 1) | (np.diff(time[errors]) == 0))
        edges = np.r_[0, np.flatnonzero(~follows) + 1, len(errors)] if len(errors) else np.zeros(1, int)
        for k in np.flatnonzero((np.diff(edges) > 1) | near_end[errors[edges[:-1]]]):
            yield int(rows[edges[k]]), errors[edges[k] : edges[k + 1]]


def _windows_at(edge: int) -> list[tuple[int, int]]:
    """The first and last time of each run that the step into the time `edge` would begin or end."""
    lengths = range(1, LONGEST_RUN + 1)
    return [window for k in lengths for window in ((edge, edge + k - 1), (edge - k, edge - 1))]


def _as_errors(judge: Judge, left_out: np.ndarray, windows: list[tuple[int, int]]) -> Iterator[_Swap]:
    """For each window and group: all its records there are errors, and the states do not jump."""
    slots: Slots = judge.problem.slots
    for first, last in windows:
        steps = slots.of_states & (slots.time >= first) & (slots.time <= last + 1)
        for own in judge.prices.records:
            block = own[(slots.time[own] >= first) & (slots.time[own] <= last)]
            changed = left_out & ~steps
            changed[block] = True
            if len(block) and (first == last or len(block) <= LONGEST_RUN) and (changed != left_out).any():
                yield _Swap(changed, steps)


def _as_right(left_out: np.ndarray, run: np.ndarray) -> _Swap:
    """The records of `run` are right. The search then finds the jumps or other errors that they need."""
    held = np.zeros_like(left_out)
    held[run] = True
    return _Swap(left_out & ~held, held)


def _with_gains_of(judge: Judge, best: Explanations, rivals: list[Explanations]) -> Explanations | None:
    """The best rival, with the changes of other better ones that lie apart; None if none is better."""
    better = [rival for rival in rivals if rival.value[0] > best.value[0] + SMALLEST_GAIN]
    if not better:
        return None
    better.sort(key=lambda rival: -rival.value[0])
    time, merged = judge.problem.slots.time, best.left_out.copy()
    taken = np.zeros(time.max() + 1, bool)
    for rival in better:
        changes = rival.left_out != best.left_out
        first, last = time[changes[0]].min(), time[changes[0]].max()
        if not taken[max(first - APART, 0) : last + APART].any():
            merged ^= changes
            taken[first : last + 1] = True
    return max(better[0], judge.explain(merged, better[0].modes.states), key=lambda found: found.value[0])


def _without_the_doubtful(judge: Judge, best: Explanations, rivals: list[Explanations]) -> Explanations:
    """Where two records contradict each other and either may be the error, neither is believed."""
    steps, result = judge.problem.slots.of_states, best
    for rival in rivals:
        changes = rival.left_out != best.left_out
        is_swap = (changes & best.left_out).any() and not (changes & steps).any()
        if is_swap and rival.value[0] > best.value[0] - judge.prices.c.min():
            both = judge.explain(result.left_out | rival.left_out, result.modes.states)
            # Unless they are all that is known of some state.
            widening = (1 + judge.leverage(both)) / (1 + judge.leverage(result))
            if np.isfinite(both.value[0]) and widening[result.left_out].max() < NO_WITNESS:
                result = both
    return result
