"""Distributions of records that are made from another: cut off at a limit, or with extra zeros."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from robssm.errors import SpecError
from robssm.spec.language.distributions import Contribution, Distribution, Draws, Univariate
from robssm.spec.language.expr import Expr, as_expr, elements
from robssm.spec.language.families import LogNormal, Normal
from robssm.spec.language.functions import exp, if_less, log, log1p, logaddexp, maximum, minimum

# A record this close to its limit is at it, however either was rounded on the way.
_AT_THE_LIMIT = 1e-12
_SERIES_DEGREE = 22
# log Φ(-3) + 3² / 2. Measured from here, a limit 3 sd off is as suspect as an exact record 3 sd off.
_CENSORED_PEAK = -2.1


class Censored(Distribution):
    """A record at or under `lower` says only that the value was that low; likewise for `upper`.

    `distribution` is a Normal or a LogNormal. A limit is a number, or a covariate if it differs by record.
    With `observe(..., log=True)`, give the limit's logarithm.

    Example:
        m.observe("lead", rs.Censored(rs.LogNormal(level, sigma), lower=0.5))  # "<0.5" is written as 0.5
    """

    of_records_only = True

    def __init__(self, distribution: Normal | LogNormal, *, lower: Any = None, upper: Any = None) -> None:
        if not isinstance(distribution, Normal | LogNormal) or any(
            np.any(x != 0) for x in distribution.arguments[2:]
        ):
            raise SpecError("Censored takes an rs.Normal without t_fraction, or an rs.LogNormal.")
        if lower is None and upper is None:
            raise SpecError("Censored needs a limit: lower=, upper=, or both.")
        numbers = [limit for limit in (lower, upper) if isinstance(limit, int | float)]
        if numbers != sorted(set(numbers)) or (
            isinstance(distribution, LogNormal) and min(numbers, default=1) <= 0
        ):
            raise SpecError("The lower limit must be under the upper one, and above 0 for a LogNormal.")
        self._base, self._limits = distribution, {-1: lower, 1: upper}
        self.support, self.scales = distribution.support, distribution.scales

    def contributions(self, values: Sequence[Expr], observed: Sequence[Expr] | None) -> list[Contribution]:
        parts = []
        for i, (y, exact) in enumerate(zip(values, self._base.contributions(values, observed), strict=True)):
            (location, sd, *_), log_density, peak = exact.arguments, exact.log_density, exact.peak
            for side, limit in self._sides(len(values), i):
                z = side * (location - (log(limit) if isinstance(self._base, LogNormal) else limit)) / sd
                inside = side * (limit - y) - _AT_THE_LIMIT * abs(limit)
                log_density, peak = (
                    if_less(0, inside, log_density, log_normal_cdf(z)),
                    if_less(0, inside, peak, _CENSORED_PEAK),
                )
            parts.append(Contribution((i,), log_density, peak, exact.center))
        return parts

    def samples(self, length: int, observed: Sequence[Expr] | None) -> list[Expr]:
        samples = self._base.samples(length, observed)
        for i in range(length):
            for side, limit in self._sides(length, i):
                samples[i] = (maximum if side < 0 else minimum)(samples[i], limit)
        return samples

    def _sides(self, length: int, i: int) -> list[tuple[int, Expr]]:
        return [
            (side, elements(limit, length)[i]) for side, limit in self._limits.items() if limit is not None
        ]


class ZeroInflated(Distribution):
    """With the chance `probability` a record is 0, and otherwise it follows `distribution`.

    That is one of counts, or of positive amounts such as a LogNormal or a Gamma.

    Example:
        m.observe("birds", rs.ZeroInflated(rs.Poisson(rs.exp(log_size)), missed))
    """

    of_records_only = True

    def __init__(self, distribution: Univariate, probability: Any) -> None:
        if not isinstance(distribution, Univariate) or distribution.support not in ("count", "positive"):
            raise SpecError("ZeroInflated takes a distribution of counts or of positive amounts.")
        if isinstance(probability, int | float) and not 0 < probability < 1:
            raise SpecError(
                f"The probability of an extra zero must lie between 0 and 1, not {probability!r}."
            )
        self._base, self._probability = distribution, probability
        self.support = "count" if distribution.support == "count" else "nonnegative"

    def contributions(self, values: Sequence[Expr], observed: Sequence[Expr] | None) -> list[Contribution]:
        is_count = self.support == "count"
        # Both branches are computed, and the density of an amount is not finite at 0.
        safe = values if is_count else [if_less(0, y, y, 1) for y in values]
        parts = []
        for y, p, own in zip(
            values,
            elements(self._probability, len(values)),
            self._base.contributions(safe, observed),
            strict=True,
        ):
            otherwise = log1p(-p) + own.log_density
            at_zero = logaddexp(log(p), otherwise) if is_count else log(p)
            peak = if_less(0, y, log1p(-p) + own.peak, 0 if is_count else at_zero)
            parts.append(
                Contribution(own.positions, if_less(0, y, otherwise, at_zero), peak, (1 - p) * own.center)
            )
        return parts

    def samples(self, length: int, observed: Sequence[Expr] | None) -> list[Expr]:
        pairs = zip(elements(self._probability, length), self._base.samples(length, observed), strict=True)
        return [if_less(Draws().uniform(), p, 0, sample) for p, sample in pairs]


def log_normal_cdf(z: Any) -> Expr:
    """log Φ(z), to 12 digits however far out, from the operations that every engine has."""
    x = if_less(z, 0, -z, z) * math.sqrt(0.5)
    t = 2 / (2 + x)
    first, *others = _tail_series()
    later, last = as_expr(0), as_expr(0)
    for coefficient in reversed(others):  # Clenshaw's recurrence
        later, last = (4 * t - 2) * later - last + coefficient, later
    tail = (2 * t - 1) * later - last + first + log(t / 2) - x * x
    return if_less(z, 0, tail, log1p(-exp(tail)))


@functools.cache
def _tail_series() -> list[float]:
    """Chebyshev coefficients of log(erfc(x) exp(x²) / t), which is smooth in t = 2 / (2 + x) from 0 to 1."""
    from scipy.special import erfcx

    series = np.polynomial.Chebyshev.interpolate(
        lambda t: np.log(erfcx(2 / t - 2) / t), _SERIES_DEGREE, [0, 1]
    )
    # Rounded, so that the generated code is the same on every machine.
    return [round(float(coefficient), 14) for coefficient in np.real(series.coef)]
