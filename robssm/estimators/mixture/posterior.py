"""The probabilities of the explanations, and the weights by which the engine takes each."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robssm.engine.interface import DISTRUSTED
from robssm.estimators.mixture.beam import Sum
from robssm.estimators.mixture.noisy import Noise
from robssm.estimators.mixture.places import Places
from robssm.estimators.mixture.rates import CALM, Rates
from robssm.estimators.mixture.terms import Explanation

# A term with an offset should not count. It keeps this share of the weight that stands for the offset, so
# that no state runs off for want of it.
FAINT = 1e-3


@dataclass(frozen=True, eq=False)
class Posterior:
    """What a weighing has found."""

    places: Places
    rates: Rates
    theta: np.ndarray
    chosen: np.ndarray  # the places of the candidates
    total: Sum
    noise: Noise
    disturbed: np.ndarray  # by place: the probability of an offset
    units: np.ndarray  # by place: the root of the median `spread` on its track
    wide: np.ndarray  # by slot: the weight that stands for an offset
    scales: np.ndarray  # by slot; see `Approximation.scales`

    @cached_property
    def calm(self) -> np.ndarray:
        """The probability that each term has no offset. Its own and its block's are rivals."""
        return np.clip(1 - self.disturbed @ self.places.members, 0, 1) * self._active

    @property
    def equivalent_weights(self) -> np.ndarray:
        """Those under which each term alone pulls the states as hard as it does on average."""
        is_candidate = np.isin(np.arange(self.places.slots), self.places.members[self.chosen].indices)
        calm, spread = np.where(is_candidate, self.calm, self._active), self.units[: self.places.slots] ** 2
        weights = calm / (1 + (1 - calm) * (spread - 1))
        weights *= 1 - self.noise.probability * (1 - self.noise.precision)
        return np.where(calm < DISTRUSTED, self.for_states, weights)

    @property
    def for_states(self) -> np.ndarray:
        """The weight with an offset, for finding the states: a jump's size matters to them."""
        return self.wide * np.where(self.places.design.of_states[: self.places.slots], 1, FAINT)

    @cached_property
    def leading(self) -> Explanation:
        aside = self.aside(self.total.leading[None])[0]
        return Explanation(
            aside, self.weights(aside, self.noise.leading, FAINT * self.wide), self.noise.leading
        )

    def aside(self, moves: np.ndarray) -> np.ndarray:
        """(row, slot): the terms with an offset in the explanations `moves` (row, candidate)."""
        is_event = np.zeros((len(moves), len(self.disturbed) + 1), bool)
        is_event[:, self.chosen] = moves != CALM
        return is_event[:, : self.places.slots] | is_event[:, self.places.block]

    def weights(self, aside: np.ndarray, precision: np.ndarray, with_offset: np.ndarray) -> np.ndarray:
        return np.where(aside, with_offset, self._active * precision)

    def drawn_weights(self, moves: np.ndarray, with_offset: np.ndarray) -> np.ndarray:
        """(row, slot) for the draws `moves`, with each track noisy in its due share of the rows."""
        track, count = self.places.track[: self.places.slots], len(moves)
        ranks = np.random.default_rng(0).random((count, track.max() + 1)).argsort(axis=0)
        is_noisy = (ranks[:, track] + 0.5) / count < self.noise.probability
        return self.weights(self.aside(moves), np.where(is_noisy, self.noise.precision, 1), with_offset)

    @property
    def _active(self) -> np.ndarray:
        return self.places.design.active[: self.places.slots]
