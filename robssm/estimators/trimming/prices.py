"""What it costs to leave a term out. All of the default fit's judgement is in these few numbers.

Prices are in units of log-likelihood. A normal record that lies z standard deviations from what all the
others predict of it has the *misfit* z² / 2, and is left out if that exceeds its price.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads scipy.special, which is slow, at its first use

from robssm.engine.interface import Slots
from robssm.estimators.trimming.constants import ASSUMED_GOOD, ERROR_WIDTH, RECORDS_PER_JUMP


@dataclass(frozen=True, eq=False)
class Prices:
    """Sets of terms are boolean arrays (sample, slot)."""

    slots: Slots
    c: np.ndarray  # the price of a group's first bad record; infinite for a group that is trusted

    @cached_property
    def first(self) -> np.ndarray:
        """For each slot. A vector pays what gives it the chance of one number to be left out wrongly."""
        slots = self.slots
        price = self.c[slots.group] * np.where(slots.of_states, RECORDS_PER_JUMP, 1)
        single = price.copy()
        for dimension in np.unique(slots.dimension[slots.dimension > 1]):
            vectors = slots.dimension == dimension
            for own in np.unique(single[vectors]):
                price[vectors & (single == own)] = scipy.special.gammainccinv(
                    dimension / 2, scipy.special.gammaincc(0.5, own)
                )
        return np.where(slots.active, price, np.inf)

    @cached_property
    def records(self) -> list[np.ndarray]:
        """The slots of each group's records, for the groups that are not trusted."""
        slots = self.slots
        judged = np.isfinite(self.first) & ~slots.of_states
        return [np.flatnonzero(judged & (slots.group == group)) for group in np.unique(slots.group[judged])]

    @cached_property
    def _discounts(self) -> list[np.ndarray]:
        """For each of `records`, what is taken off the price of its bad record number 1, 2, ...

        The price falls to the log odds that a record is good, given the share that is bad. Half must stay.
        """
        discounts = []
        for own in self.records:
            before = np.arange(len(own) + 1)
            share = np.maximum(before, 1e-300) / (len(own) + ASSUMED_GOOD)
            odds = np.log((1 - share) / share * ERROR_WIDTH / np.sqrt(2 * np.pi))
            discount = np.maximum(self.first[own].min() - odds, 0)
            discounts.append(np.where(before < len(own) // 2, discount, -np.inf))
        return discounts

    def total(self, left_out: np.ndarray) -> np.ndarray:
        total = np.where(left_out, self.first, 0).sum(axis=1)
        for own, discounts in zip(self.records, self._discounts, strict=True):
            total -= np.r_[0, discounts.cumsum()][left_out[:, own].sum(axis=1)]
        return total

    def reached(self, left_out: np.ndarray) -> np.ndarray:
        """`c` as it is lowered by the errors `left_out` (slot,) of one sample."""
        c = self.c.copy()
        for own, discounts in zip(self.records, self._discounts, strict=True):
            c[self.slots.group[own[0]]] -= max(discounts[: left_out[own].sum() + 1].max(), 0)
        return np.maximum(c, self.c / 2)

    def each(self, left_out: np.ndarray) -> np.ndarray:
        """What each term adds to `total`, or would add if it were left out too."""
        prices = np.tile(self.first, (len(left_out), 1))
        for own, discounts in zip(self.records, self._discounts, strict=True):
            out = left_out[:, own]
            prices[:, own] -= discounts[out.sum(axis=1, keepdims=True) - out]
        return prices
