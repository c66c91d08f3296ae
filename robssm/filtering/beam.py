"""Rival explanations of the records so far, each with its probability and its normal distribution.

At each record every explanation branches into the moves that its tracks may make. Branches that agree on the
present regimes, and nearly on the states, are merged by their moments, so that their number stays small.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from robssm.gaussian.kalman import StateDistribution

MOST_EXPLANATIONS = 40
# A branch joins a likelier one if, for each variable, the squared distance of their means and the difference
# of their variances add up to at most this many of the likelier one's variances.
NEAR = 2.0
_MOST_ROUNDS = 8
# A less likely explanation stays out of means and variances: it may lie as far off as a gross error does.
_NEGLIGIBLE = 1e-4


@dataclass
class Beam:
    """The first axis is the explanation, the likeliest first.

    Its variables are the window of states, and then each series' present offset, in that record's own sd.
    """

    shares: np.ndarray  # the probabilities
    mean: np.ndarray
    covariance: np.ndarray
    weights: np.ndarray  # (explanation, recent time, term): the chance that the term was calm
    regimes: np.ndarray  # (explanation, term)
    unseen: np.ndarray  # whether it holds a jump that no record has yet borne out

    @classmethod
    def calm(
        cls, shares: np.ndarray, mean: np.ndarray, covariance: np.ndarray, weights: np.ndarray, n_series: int
    ) -> Beam:
        """From distributions of the window alone, with no event under way."""
        none, more = (0, 0), (0, n_series)
        padded = np.pad(mean, (none, more)), np.pad(covariance, (none, more, more))
        regimes = np.zeros(weights[:, 0].shape, np.int64)
        return cls(shares, *padded, weights, regimes, np.zeros(len(shares), bool))

    @property
    def distribution(self) -> StateDistribution:
        """It shares the beam's arrays."""
        return StateDistribution.normal(self.mean, self.covariance)

    @property
    def shown_shares(self) -> np.ndarray:
        """The probabilities by which means and variances are taken: given that no jump is still unseen."""
        shares = self.shares if self.unseen.all() else self.shares * ~self.unseen
        shares = shares * (shares > _NEGLIGIBLE * shares.max())
        return shares / shares.sum()


@dataclass(frozen=True)
class Branches:
    """A row for each branch, the likeliest first. Its covariance is never formed, but is

    its parent's, without the offset at `place` unless it `keeps` that,
    + Σ_j variances[j] disturbances[j] - shrinkage cross cross'.
    """

    log_mass: np.ndarray
    parent: np.ndarray
    regimes: np.ndarray
    unseen: np.ndarray
    mean: np.ndarray
    place: int
    keeps: np.ndarray
    variances: np.ndarray  # (branch, disturbance)
    disturbances: np.ndarray  # (disturbance, variable, variable)
    shrinkage: np.ndarray
    cross: np.ndarray

    def merged(self, beam: Beam, moved: list[int], apart: bool) -> Beam:
        """`beam` holds the parents, and the terms `moved` have just made a move. `apart` only prunes."""
        count = len(self.mean)
        mass = np.exp(self.log_mass - self.log_mass[0])
        leader = np.arange(count) if apart or count == 1 else self._leaders(beam)
        totals = np.bincount(leader, mass, count + 1)[:count]
        leaders = np.argsort(-totals, kind="stable")[: min(np.count_nonzero(totals), MOST_EXPLANATIONS)]
        # Each group's members, filled up with its leader at no weight.
        group, member = np.nonzero(leader == leaders[:, None])
        rank = np.arange(len(group)) - np.searchsorted(group, group)
        members = np.repeat(leaders[:, None], rank.max() + 1, axis=1)
        shares = np.zeros(members.shape)
        members[group, rank], shares[group, rank] = member, mass[member] / totals[leaders[group]]

        def average(values: np.ndarray) -> np.ndarray:
            return (shares[:, None] @ values)[:, 0]

        def combined(factors: np.ndarray, arrays: np.ndarray) -> np.ndarray:
            return (factors @ arrays.reshape(len(arrays), -1)).reshape(-1, *arrays.shape[1:])

        is_parent = (self.parent[:, None] == np.arange(len(beam.shares)))[members]
        descent = average(is_parent)
        covariance = combined(descent, beam.covariance)
        kept = average(is_parent & self.keeps[members, None]) @ beam.covariance[:, self.place]
        covariance[:, self.place] = covariance[:, :, self.place] = kept
        covariance += combined(average(self.variances[members]), self.disturbances)
        # Distances from the leader keep their digits where the states are large.
        distance = self.mean[members] - self.mean[leaders, None]
        shift = average(distance)
        vectors = np.concatenate([distance - shift[:, None], self.cross[members]], axis=1)
        factors = np.concatenate([shares, -shares * self.shrinkage[members]], axis=1)
        covariance += (vectors * factors[:, :, None]).swapaxes(1, 2) @ vectors
        regimes, weights = self.regimes[leaders], combined(descent, beam.weights)
        weights[:, -1, moved] = regimes[:, moved] == 0
        return Beam(
            totals[leaders] / totals[leaders].sum(),
            self.mean[leaders] + shift,
            (covariance + covariance.swapaxes(1, 2)) / 2,
            weights,
            regimes,
            self.unseen[leaders],
        )

    def _leaders(self, beam: Beam) -> np.ndarray:
        """For each branch, the one that it joins; or their number, if it is dropped."""
        variance = beam.covariance.diagonal(0, 1, 2)[self.parent]
        variance[:, self.place] *= self.keeps
        variance += self.variances @ self.disturbances.diagonal(0, 1, 2)
        variance -= self.shrinkage[:, None] * self.cross**2
        keys = self.regimes @ _hash_factors(self.regimes.shape[1]) + self.unseen
        rest = np.argsort(keys, kind="stable")
        leader = np.full(len(keys), len(keys))
        for _ in range(_MOST_ROUNDS):
            first = rest[np.searchsorted(keys[rest], keys[rest])]
            gap = (self.mean[rest] - self.mean[first]) ** 2 + np.abs(variance[rest] - variance[first])
            joins = (gap <= NEAR * variance[first]).all(axis=1) | (rest == first)
            leader[rest[joins]], rest = first[joins], rest[~joins]
            if not len(rest):
                break
        return leader


@cache
def _hash_factors(count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(2**62, size=count)
