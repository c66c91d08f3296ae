"""Tracks of records that are noisier than the model says, such as one age that shares its variance key."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp

from robssm.estimators.mixture.places import Places
from robssm.estimators.mixture.rates import SIZE_SHARES, log_bayes_factor
from robssm.estimators.mixture.terms import GROSS_MISFIT, UNSEEN, Terms

# A noisy track has one of these standard deviations, over the model's, and each is as likely.
WIDTHS = np.geomspace(1.5, 12, 13)
# The odds that a track is noisy, before the data are seen.
ODDS = 0.02
# The share of errors to allow for. The learnt share will not do, since a noisy track raises it.
ERRORS = 0.01


@dataclass(frozen=True)
class Noise:
    """By slot; the same all along a track."""

    probability: np.ndarray
    precision: np.ndarray  # of its records if it is noisy, over the model's
    log_gain: float  # of the log-likelihood over all tracks' widths, against the leading ones

    @property
    def leading(self) -> np.ndarray:
        return np.where(self.probability > 0.5, self.precision, 1)


def noise_of(terms: Terms, places: Places, judged: np.ndarray) -> Noise:
    """Each record is compared with what the others predict of it, and may still be an error.

    Only gross errors are set aside for this, since jumps and runs of errors can explain any noise away.
    """
    design, track, count = terms.problem.slots, places.track[: places.slots], places.track.max() + 1
    # Only tracks that form blocks can share a variance.
    if not (judged := judged & (places.block >= 0)).any():
        return Noise(np.zeros(len(track)), np.ones(len(track)), 0.0)
    # Nor has a record a variance to share if its variance follows the states.
    judged &= ~terms.has_moving_width
    sober = terms.under(terms.aside & ~design.of_states & (terms.misfit > GROSS_MISFIT))
    terms = sober if sober.modes.converged[0] else terms
    own = np.flatnonzero(judged & (terms.spread < UNSEEN))
    variance = 1 / terms.explanation.precision[own]
    of_others, squares = (terms.spread[own] - 1) * variance, terms.misfit[own] * terms.spread[own] * variance
    totals = of_others + np.r_[1, WIDTHS][:, None] ** 2
    misfits = np.minimum(squares / totals, 1e3)
    each = (
        np.logaddexp(np.log1p(-ERRORS), np.log(ERRORS) + log_bayes_factor(misfits, 1, SIZE_SHARES)) - misfits
    )
    calm, *noisy = (np.bincount(track[own], row, count) for row in each - np.log(totals) / 2)
    evidence = logsumexp(noisy, axis=0) - np.log(len(WIDTHS))
    is_judged = np.bincount(track[own], None, count) > 0
    probability = expit(evidence - calm + np.log(ODDS)) * is_judged
    precision = np.exp(-2 * np.log(WIDTHS) @ np.exp(noisy - evidence) / len(WIDTHS))
    leading = np.where(probability > 0.5, np.max(noisy, axis=0), calm)
    gains = np.logaddexp(calm, evidence + np.log(ODDS)) - np.log1p(ODDS) - leading
    return Noise(probability[track], precision[track], float(gains @ is_judged))
