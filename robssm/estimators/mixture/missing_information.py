"""What not knowing the explanation costs the parameters, by Louis's formula.

The information is that under one explanation, less the variance of the score between explanations. The rates
are parameters too: fewer errors go with a larger standard deviation.
"""

from __future__ import annotations

import numpy as np

from robssm.estimators.mixture.averaged import Averaged
from robssm.estimators.mixture.posterior import FAINT
from robssm.estimators.mixture.rates import RATE_BELIEF
from robssm.estimators.mixture.rule import MixtureStep1
from robssm.estimators.mixture.terms import Terms
from robssm.gaussian.kalman import matrix_root

# A few draws can overstate the variance, so at most this share of the information is taken to be missing.
MOST_MISSING = 0.85


def with_missing_information(covariance: np.ndarray, step1: MixtureStep1, terms: Terms) -> np.ndarray:
    """`covariance` is the parameters' under one explanation, and `terms` are under the leading one."""
    slots, draws, root = terms.problem.slots, step1.draws, matrix_root(covariance)
    scores = Averaged(terms.engine, draws).each(terms.theta[None], terms.problem.y[None], terms.modes.states)[
        1
    ]
    rates, is_aside = step1.posterior.rates.without_blocks().start, slots.active & (draws.weights < FAINT)
    # A run is one event.
    starts = is_aside & ~(is_aside[:, slots.previous] & (slots.previous >= 0))
    counts = np.array([np.bincount(slots.group, own, len(rates)) for own in starts])
    of_rates = (np.bincount(slots.group, slots.active, len(rates)) + RATE_BELIEF) * rates * (1 - rates)
    standardised = np.hstack([scores @ root, counts / np.sqrt(np.maximum(of_rates, 1e-300))])
    standardised = np.nan_to_num(standardised - draws.shares @ standardised)
    missing, directions = np.linalg.eigh((standardised.T * draws.shares) @ standardised)
    directions = root @ directions[: len(root)]
    return (directions / (1 - np.clip(missing, 0, MOST_MISSING))) @ directions.T
