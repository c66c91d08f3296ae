"""Rival accounts of the recent records, each with its own normal distribution of the states.

A record is right, or an error, or the first sign of a jump. Every account branches accordingly, and those
that agree on the last jump and the last few errors are then merged, so that their number stays small.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from robssm.filtering.evidence import Evidence
from robssm.gaussian.kalman import StateDistribution

# Accounts stay apart while they differ on any of this many records.
_RECORDS_APART = 3
_MOST_ACCOUNTS = 48
# An account with this many times the variance of a likelier one has yet to see a state for the first time.
_UNSETTLED = 100.0
# Accounts that lie more standard deviations apart have no meaningful mean, so the likelier stands alone.
_FAR = 5.0


@dataclass
class Beam:
    """The first axis is the account, the likeliest first."""

    log_mass: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    weights: np.ndarray  # (account, recent time, term): the chance that the term is as the model says
    errors: np.ndarray  # a bit for each of the last records
    event: np.ndarray  # (account, 2): the time of the last jump, and a number for its kind; or zeros

    @classmethod
    def of(cls, mean: np.ndarray, covariance: np.ndarray, memory: int, n_terms: int) -> Beam:
        nothing = np.zeros(1, np.int64), np.zeros((1, 2), np.int64)
        return cls(np.zeros(1), mean[None], covariance[None], np.ones((1, memory, n_terms)), *nothing)

    def take(self, rows: np.ndarray) -> Beam:
        return Beam(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def distribution(self) -> StateDistribution:
        """It shares the beam's arrays."""
        return StateDistribution.normal(self.mean, self.covariance)

    @property
    def shares(self) -> np.ndarray:
        mass = np.exp(self.log_mass)
        return mass / mass.sum()

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of the window, over the likeliest account and those near it."""
        _, mean, covariance, _ = self._pooled(np.zeros(len(self.mean), int), np.zeros(1, int))
        return mean[0], covariance[0]

    def after(self, evidence: Evidence, rows: np.ndarray, gain: np.ndarray, index: np.ndarray) -> Beam:
        """The accounts `rows`, each moved by `gain` until its index has the mean and variance `index`."""
        moved = self.take(rows)
        moved.distribution.update(evidence.slope[rows], index[:, 0], index[:, 1], gain)
        return moved

    def merged(self, reach: float) -> Beam:
        """Without the accounts whose log-likelihood lies more than `reach` below the best."""
        order = np.argsort(-self.log_mass, kind="stable")
        beam = self.take(order[self.log_mass[order] >= self.log_mass[order[0]] - reach])
        beam.errors &= 2**_RECORDS_APART - 1
        numbers: dict[tuple[int, ...], int] = {}
        keys = zip(beam.errors.tolist(), *beam.event.T.tolist(), strict=True)
        group = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        leaders = np.unique(group, return_index=True)[1][:_MOST_ACCOUNTS]
        log_mass, *pooled = beam._pooled(group, leaders)
        merged = Beam(
            log_mass - log_mass.max(),
            pooled[0],
            pooled[1],
            pooled[2],
            beam.errors[leaders],
            beam.event[leaders],
        )
        return merged.take(np.argsort(-log_mass, kind="stable"))

    def _pooled(self, group: np.ndarray, leaders: np.ndarray) -> list[np.ndarray]:
        """The log mass, mean, covariance and weights of each group, whose likeliest account is its leader."""
        leader = leaders[np.minimum(group, len(leaders) - 1)]
        variances = np.abs(np.diagonal(self.covariance, axis1=1, axis2=2))
        # Distances from the leader keep their digits where the states are large.
        distance = self.mean - self.mean[leader]
        is_near = (distance**2 <= _FAR**2 * (variances + variances[leader])).all(axis=1)
        is_near &= (variances <= _UNSETTLED * variances[leader]).all(axis=1)
        is_near[leaders] = True
        mass = np.exp(np.minimum(self.log_mass - self.log_mass[leader], 0))
        shares = (group == np.arange(len(leaders))[:, None]) * mass * is_near
        total = shares.sum(axis=1)
        shares /= total[:, None]
        shift = shares @ distance
        second = self.covariance + distance[:, :, None] * distance[:, None]
        covariance, weights = (
            (shares @ own.reshape(len(own), -1)).reshape(-1, *own.shape[1:]) for own in (second, self.weights)
        )
        covariance -= shift[:, :, None] * shift[:, None]
        return [self.log_mass[leaders] + np.log(total), self.mean[leaders] + shift, covariance, weights]
