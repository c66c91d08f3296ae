"""How often terms are disturbed, and by how much: the prior over explanations, and how it is learnt.

A *track* is one term of the model followed through time, such as the catch at age 3. At each time it makes
one *move*: it is calm, or has a normal offset of one of three sizes, or shares the offset of the time before.
Its *regime* is 0 after a calm move, and else the number of the size. Moves are a Markov chain on the regimes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

# The standard deviations of offsets, in units of what the other terms leave uncertain of a usual term.
SIZES = np.array([5.0, 20.0, 100.0])
CALM, SHARED = 0, len(SIZES) + 1

# What is believed before the data are seen. Each belief counts as much as so many terms or events.
SIZE_SHARES, SIZE_BELIEF = np.array([0.75, 0.2, 0.05]), 3.0
SIZES_OF_STEPS = np.array([0.8, 0.19, 0.01])  # nature makes fewer absurd numbers than people do
JUMPS_PER_ERROR, BLOCKS_PER_ERROR, RATE_BELIEF = 0.08, 0.54, 20.0
# After an error and after a large step: the chance of the same offset, and of another of the same size.
AFTER_AN_ERROR, AFTER_A_STEP, SEQUEL_BELIEF = (0.35, 0.05), (0.0, 0.35), 5.0
# Beyond these, the calm terms would be the exception.
HIGHEST_RATE, HIGHEST_SEQUEL = 0.35, 0.9
# This share of the offsets is large enough to be missed where there is none.
_VISIBLE = 0.5


@dataclass(frozen=True)
class Rates:
    """Each member has a row for each group."""

    start: np.ndarray  # the chance that an event starts; 0 for a group that is trusted
    sizes: np.ndarray  # (group, size): the chance of each size, given that one does
    sequels: np.ndarray  # (group, 2): after an event, the chances of the same offset and of another like it

    @classmethod
    def prior(cls, c: np.ndarray, of_states: np.ndarray) -> Rates:
        """A lone record with the misfit `c` is as likely wrong as not. `of_states` marks groups of steps."""
        start = expit(-log_bayes_factor(np.where(np.isfinite(c), c, 0.0), 1, SIZE_SHARES)) * np.isfinite(c)
        return cls(
            np.minimum(start, HIGHEST_RATE) * np.where(of_states, JUMPS_PER_ERROR, 1),
            np.where(of_states[:, None], SIZES_OF_STEPS, SIZE_SHARES),
            np.where(of_states[:, None], AFTER_A_STEP, AFTER_AN_ERROR),
        )

    @property
    def transitions(self) -> np.ndarray:
        """(group, regime, move): the chance of each move."""
        calm = np.column_stack([1 - self.start, self.start[:, None] * self.sizes, 0 * self.start])
        chances = np.repeat(calm[:, None], SHARED, axis=1)
        chances[:, 1:] *= 1 - self.sequels.sum(axis=1)[:, None, None]
        chances[:, 1:, SHARED] = self.sequels[:, :1]
        chances[:, range(1, SHARED), range(1, SHARED)] += self.sequels[:, 1:]
        return chances

    def learnt(self, prior: Rates, counts: np.ndarray) -> Rates:
        """One step of EM. `counts` (group, regime, move) are the moves to expect under these rates."""
        sized = range(1, SHARED)
        alike = (
            counts[:, sized, sized]
            * self.sequels[:, 1:]
            / np.maximum(self.transitions[:, sized, sized], 1e-300)
        )
        sequels = np.column_stack([counts[:, :, SHARED].sum(axis=1), alike.sum(axis=1)])
        started = counts[:, :, 1:SHARED].sum(axis=1) - alike
        chances = counts[:, :, CALM].sum(axis=1) + started.sum(axis=1)
        start = (started.sum(axis=1) + RATE_BELIEF * prior.start) / (chances + RATE_BELIEF)
        sizes = started + SIZE_BELIEF * prior.sizes
        sequels = (sequels + SEQUEL_BELIEF * prior.sequels) / (
            counts[:, 1:].sum(axis=(1, 2)) + SEQUEL_BELIEF
        )[:, None]
        sequels /= np.maximum(sequels.sum(axis=1, keepdims=True) / HIGHEST_SEQUEL, 1)
        return Rates(np.minimum(start, HIGHEST_RATE), sizes / sizes.sum(axis=1, keepdims=True), sequels)

    def log_density(self, prior: Rates) -> float:
        """Up to a constant, the log prior whose sum with the log-likelihood `learnt` raises."""
        total = 0.0
        for belief, ours, theirs in (
            (RATE_BELIEF, self.start[:, None], prior.start[:, None]),
            (SIZE_BELIEF, self.sizes[:, 1:], prior.sizes[:, 1:]),
            (SEQUEL_BELIEF, self.sequels, prior.sequels),
        ):
            ours, theirs = (np.column_stack([own, 1 - own.sum(axis=1)]) for own in (ours, theirs))
            total += belief * np.sum(theirs * np.log(np.maximum(ours, 1e-300) / np.maximum(theirs, 1e-300)))
        return float(total)

    def with_blocks(self, has_blocks: np.ndarray) -> Rates:
        """With a second row for each group, for its blocks.

        Where a group has blocks, no offset lasts. In one age that would be a change in selectivity,
        and in all ages one in catchability. Either can be real, and to act on them harms healthy stocks.
        """
        start, sizes = np.r_[self.start, BLOCKS_PER_ERROR * self.start], np.tile(self.sizes, (2, 1))
        return Rates(start, sizes, np.vstack([self.sequels * ~has_blocks[:, None], 0 * self.sequels]))

    def without_blocks(self) -> Rates:
        return Rates(*(np.split(own, 2)[0] for own in (self.start, self.sizes, self.sequels)))

    def if_calm(self, terms: np.ndarray) -> Rates:
        """Roughly what is learnt, under this prior, from so many calm `terms` of each group."""
        return replace(self, start=self.start * RATE_BELIEF / (RATE_BELIEF + _VISIBLE * terms))

    def with_start(self, start: np.ndarray) -> Rates:
        return replace(self, start=np.where(self.start > 0, start, 0))


@dataclass(frozen=True, eq=False)
class Learnt:
    """What a fit has found out about disturbances, as the filter needs it."""

    rates: Rates
    theta: np.ndarray  # the fit's, with any standard deviation at its limit lifted just off it
    units: np.ndarray  # by slot, in the term's own standard deviations; the same all along a track


def log_bayes_factor(misfit: np.ndarray, dimension: np.ndarray | int, shares: np.ndarray) -> np.ndarray:
    """For an offset in one term, against none. `shares` (..., size) are the chances of the sizes."""
    widening = 1 + SIZES**2
    each = misfit[..., None] * (1 - 1 / widening) - np.asarray(dimension)[..., None] / 2 * np.log(widening)
    return np.logaddexp.reduce(each + np.log(shares), axis=-1)
