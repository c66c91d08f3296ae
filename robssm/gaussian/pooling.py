"""One estimate and one error from rival explanations, such that no far-fetched rival can dictate either.

Rivals that lie within a few standard deviations are simply averaged. A record of 99,999 that is probably an
error, but possibly a jump, would drag such a mean anywhere, so the mean is Huber's.
"""

from __future__ import annotations

import numpy as np

# A rival pulls on the estimate as if it lay at most so many standard deviations away.
NEAR = 3.0
# Rivals beyond that count in the error from this probability on, and in full from twice as much.
PLAUSIBLE = 0.02
_HALVINGS = 16


def pooled(shares: np.ndarray, means: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The estimate, and each rival's distance from it. `means` is (rival, variable), and `sd` (variable)."""
    center, limit = means[0] + shares @ (means - means[0]), NEAR * np.nan_to_num(sd, nan=np.inf)
    if len(far := np.flatnonzero((np.abs(means - center) > limit).any(axis=0))):
        own, reach = means[:, far], limit[far]
        order = np.argsort(own, axis=0)
        middle = (shares[order].cumsum(axis=0) < 0.5).sum(axis=0).clip(max=len(shares) - 1)
        found = np.take_along_axis(own, order, axis=0)[middle, np.arange(len(far))]
        # Huber's mean lies within `reach` of the median.
        for step in 0.5 ** np.arange(1, _HALVINGS)[:, None] * reach:
            found += step * np.sign(shares @ np.clip(own - found, -reach, reach))
        center[far] = found
    near = np.clip(distances := means - center, -limit, limit)
    counted = np.clip(shares @ (near != distances) / PLAUSIBLE - 1, 0, 1)
    return center, near + np.sqrt(counted) * (distances - near)


def mixture_moments(
    shares: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The estimate and sd of each variable over rivals (rival, variable) with the probabilities `shares`."""
    shares, means, variances = (own[shares > 0] for own in (shares, means, np.maximum(variances, 0)))
    center, distances = pooled(shares, means, np.sqrt(variances[shares.argmax()]))
    return center, np.sqrt(shares @ (variances + distances**2))


def drawn_moments(values: np.ndarray, rivals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same from `values` (draw, variable), leaving out NaN. `rivals`, sorted, own the draws."""
    _, first, own, counts = np.unique(rivals, True, True, True)
    is_known = ~np.isnan(values)
    known = np.add.reduceat(is_known, first, dtype=float)
    means = np.add.reduceat(np.where(is_known, values, 0), first) / known
    variances = np.add.reduceat(np.where(is_known, values - means[own], 0) ** 2, first) / known
    means, variances = (np.where(known > 0, part, part[counts.argmax()]) for part in (means, variances))
    center, sd = mixture_moments(counts / counts.sum(), means, variances)
    return center, sd * np.sqrt(1 + 1 / (known.sum(axis=0) - 1))
