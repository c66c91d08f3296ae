"""What happened, when, and how probably: the stretches of offsets that recur in the drawn explanations."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from robssm.estimators.mixture.posterior import Posterior
from robssm.estimators.mixture.rates import CALM, SHARED

# A less probable event is not listed.
LEAST_PROBABLE = 0.05
# So many errors in a row, each of its own size, are a noisy period.
SHORTEST_NOISE = 3
KINDS = ("error", "shared_error", "noisy", "jump", "large_steps")


@dataclass(frozen=True, eq=False)
class Event:
    kind: str
    slots: np.ndarray  # its terms, in the order of time
    probability: float
    # The terms that have an offset if it is certain, and those that have one if it is ruled out, where the
    # two stories differ. A track that is noisy throughout has neither.
    if_certain: np.ndarray
    if_not: np.ndarray


def events_of(posterior: Posterior, moves: np.ndarray) -> list[Event]:
    """`moves` (draw, candidate) are drawn explanations."""
    return [*_stretches(posterior, moves), *_noisy_tracks(posterior)]


def _stretches(posterior: Posterior, moves: np.ndarray) -> Iterator[Event]:
    """The commonest stretch stands for all that overlap it on its track."""
    places = posterior.places
    order = np.lexsort((places.design.time[posterior.chosen], places.track[posterior.chosen]))
    chosen, moves = posterior.chosen[order], moves[:, order]
    draw, first, last, kind = _runs(posterior, chosen, moves)
    by_start = np.argsort(first, kind="stable")
    draw, first, last, kind = (own[by_start] for own in (draw, first, last, kind))
    _, one, counts = np.unique((first * len(chosen) + last) * len(KINDS) + kind, True, return_counts=True)
    is_open, longest, time = (
        np.ones(len(draw), bool),
        (last - first).max(initial=0),
        places.design.time[chosen],
    )
    for k in one[np.argsort(-counts, kind="stable")]:
        if not is_open[k]:
            continue
        near = np.arange(*np.searchsorted(first, [first[k] - longest, last[k] + 1]))
        near = near[is_open[near] & (last[near] >= first[k])]
        is_open[near], has = False, np.bincount(draw[near], None, len(moves)) > 0
        if has.mean() < LEAST_PROBABLE:
            continue
        own, rivals = np.arange(first[k], last[k] + 1), np.zeros(0, int)
        companions = own
        if not has.all():
            around = np.flatnonzero((time >= time[first[k]] - _REACH) & (time <= time[last[k]] + _REACH))
            leaning = np.subtract(*((moves[:, around][side] != CALM).mean(axis=0) for side in (has, ~has)))
            companions, rivals = np.union1d(own, around[leaning > 0.5]), around[leaning < -_RIVAL]
        slots = [places.members[chosen[part]].indices for part in (own, companions, rivals)]
        yield Event(KINDS[kind[k]], slots[0], float(has.mean()), *slots[1:])


# Another story for an event lies within so many times of it, and is this much more frequent without it.
_REACH, _RIVAL = 12, 0.4


def _runs(posterior: Posterior, chosen: np.ndarray, moves: np.ndarray) -> tuple[np.ndarray, ...]:
    """The draw, the first and last candidate and the kind of each stretch. `chosen` are sorted by track."""
    design, is_event = posterior.places.design, moves != CALM
    is_step, is_block = design.of_states[chosen], chosen >= posterior.places.slots
    joined = (
        is_event & np.roll(is_event, 1, axis=1) & (design.previous[chosen] == np.roll(chosen, 1)) & ~is_block
    )
    joined[:, :1] = False
    # Errors of their own sizes form one stretch only if there are enough of them.
    own_size = joined & (moves != SHARED)
    run = np.cumsum(~own_size).reshape(moves.shape)
    is_noise = (np.bincount(run.ravel())[run] >= SHORTEST_NOISE) & ~is_step
    joined &= is_step | is_noise | (moves == SHARED)
    draw, first = np.nonzero(is_event & ~joined)
    last = np.nonzero(is_event & ~np.roll(joined, -1, axis=1))[1]
    of_records = np.where(is_noise[draw, first], 2, (last > first) | is_block[first])
    return draw, first, last, np.where(is_step[first], 3 + (last > first), of_records)


def _noisy_tracks(posterior: Posterior) -> Iterator[Event]:
    places, chance, none = posterior.places, posterior.noise.probability, np.zeros(0, int)
    track, active = places.track[: places.slots], places.design.active[: places.slots]
    for number in np.unique(track[chance >= LEAST_PROBABLE]):
        slots = np.flatnonzero((track == number) & active)
        slots = slots[np.argsort(places.design.time[slots], kind="stable")]
        yield Event("noisy", slots, float(chance[slots[0]]), none, none)
