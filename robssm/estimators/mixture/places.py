"""Where an offset can lie: in any term, or in a block, which is all the records of one group at one time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from robssm.engine.interface import Problem, Slots

# With fewer records at a time, lone errors say all that a shared one could.
SMALLEST_BLOCK = 3


@dataclass(frozen=True, eq=False)
class Places:
    """The slots, and then the blocks. Those of the group g form a track of the group g + `groups`."""

    design: Slots
    groups: int
    block: np.ndarray  # the place of each slot's block, or -1

    @classmethod
    def of(cls, problem: Problem) -> Places:
        slots, groups = problem.slots, len(problem.groups)
        is_record = slots.active & ~slots.of_states & (slots.dimension == 1) & (slots.times is not None)
        length = slots.time.max() + 1
        keys, which, sizes = np.unique(
            (slots.group * length + slots.time)[is_record], return_inverse=True, return_counts=True
        )
        is_block, block = sizes >= SMALLEST_BLOCK, np.full(len(is_record), -1)
        block[is_record] = np.where(is_block, len(is_record) - 1 + is_block.cumsum(), -1)[which]
        group, time = np.divmod(keys[is_block], length)
        ones = np.ones(len(group), bool)
        parts = (slots.group, group + groups), (slots.active, ones), (slots.of_states, ~ones)
        design = Slots(*map(np.concatenate, (*parts, (slots.dimension, 1 * ones), (slots.time, time))))
        return cls(design, groups, block)

    @property
    def slots(self) -> int:
        return len(self.block)

    @cached_property
    def members(self) -> sparse.csr_array:
        """(place, slot): 1 for the terms that each place covers."""
        slots, inside = np.arange(self.slots), np.flatnonzero(self.block >= 0)
        cells = np.r_[slots, self.block[inside]], np.r_[slots, inside]
        return sparse.csr_array((np.ones(len(cells[0])), cells), (len(self.design.group), self.slots))

    @cached_property
    def track(self) -> np.ndarray:
        """A number for each place, counted from 0."""
        design = self.design
        return np.unique(design.group * (design.place.max() + 1) + design.place, return_inverse=True)[1]

    def medians(self, values: np.ndarray, known: np.ndarray, otherwise: float = 1.0) -> np.ndarray:
        """For each place, the median on its track of the `values` that are `known`."""
        own = np.flatnonzero(known)
        own = own[np.lexsort((values[own], self.track[own]))]
        tracks, first, count = np.unique(self.track[own], return_index=True, return_counts=True)
        medians = np.full(self.track.max() + 1, otherwise)
        medians[tracks] = (values[own[first + count // 2]] + values[own[first + (count - 1) // 2]]) / 2
        return medians[self.track]
