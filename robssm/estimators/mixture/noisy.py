"""Tracks of records that are noisier than the model says, such as one age that shares its variance key."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp

from robssm.estimators.mixture.places import Places
from robssm.estimators.mixture.rates import Rates, log_bayes_factor
from robssm.estimators.mixture.terms import UNSEEN, Terms

# A noisy track has one of these standard deviations, over the model's, and each is as likely.
WIDTHS = np.geomspace(1.5, 12, 13)
# The odds that a track is noisy, before the data are seen.
ODDS = 0.02


@dataclass(frozen=True)
class Noise:
    """By slot; the same all along a track."""

    probability: np.ndarray
    precision: np.ndarray  # of its records if it is noisy, over the model's
    log_gain: float  # of the log-likelihood over all tracks' widths, against those of `terms`

    @property
    def leading(self) -> np.ndarray:
        return np.where(self.probability > 0.5, self.precision, 1)


def noise_of(terms: Terms, places: Places, rates: Rates, judged: np.ndarray) -> Noise:
    """Each record is compared with what the others predict of it, and may still be an error."""
    design, track = terms.problem.slots, places.track[: places.slots]
    # A track that has a group to itself has a variance of its own.
    has_company = np.bincount(design.group, design.active * (design.place > 0)) > 0
    own = np.flatnonzero(judged & (places.block >= 0) & has_company[design.group] & (terms.spread < UNSEEN))
    if not len(own):
        return Noise(np.zeros(len(track)), np.ones(len(track)), 0.0)
    count, variance = places.track.max() + 1, 1 / terms.explanation.precision[own]
    of_others, squares = (terms.spread[own] - 1) * variance, terms.misfit[own] * terms.spread[own] * variance
    totals = of_others + np.vstack([variance, np.tile(np.r_[1, WIDTHS][:, None] ** 2, len(own))])
    start, shares = rates.start[design.group[own]], rates.sizes[design.group[own]]
    misfits = np.minimum(squares / totals, 1e3)
    each = np.logaddexp(np.log1p(-start), np.log(start) + log_bayes_factor(misfits, 1, shares)) - misfits
    now, calm, *noisy = (np.bincount(track[own], row, count) for row in each - np.log(totals) / 2)
    evidence = logsumexp(noisy, axis=0) - np.log(len(WIDTHS))
    shares = np.exp(noisy - evidence) / len(WIDTHS)
    is_judged = np.bincount(track[own], None, count) > 0
    gains = np.logaddexp(calm, evidence + np.log(ODDS)) - np.log1p(ODDS) - now
    probability = expit(evidence - calm + np.log(ODDS)) * is_judged
    return Noise(probability[track], np.exp(-2 * np.log(WIDTHS) @ shares)[track], float(gains @ is_judged))
