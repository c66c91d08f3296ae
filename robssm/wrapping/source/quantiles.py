"""The quantile functions of TMB's densities, which turn a uniform draw into a replicate."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from robssm.wrapping.source.densities import DENSITIES

Quantile = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # of p, and a call's arguments 2 and 3


def _scipy(name: str, p: np.ndarray, *shape: Any) -> np.ndarray:
    from scipy import stats  # slow to import

    return getattr(stats, name).ppf(p, *shape)


def _negative_binomial(p: np.ndarray, mean: np.ndarray, excess: np.ndarray) -> np.ndarray:
    return _scipy("nbinom", p, mean**2 / excess, mean / (mean + excess))


_CONTINUOUS: dict[str, Quantile] = {
    "dnorm": lambda p, mean, sd: mean + sd * special.ndtri(p),
    "dgamma": lambda p, shape, scale: scale * special.gammaincinv(shape, p),
    "dlgamma": lambda p, shape, scale: np.log(scale * special.gammaincinv(shape, p)),
    "dexp": lambda p, rate, _: -np.log1p(-p) / rate,
    "dweibull": lambda p, shape, scale: scale * (-np.log1p(-p)) ** (1 / shape),
    "dlogis": lambda p, mean, scale: mean + scale * special.logit(p),
    "dt": lambda p, df, _: special.stdtrit(df, p),
    "dbeta": lambda p, a, b: special.betaincinv(a, b, p),
    "df": lambda p, first, second: special.fdtri(first, second, p),
}
_COUNTS: dict[str, Quantile] = {
    "dpois": lambda p, mean, _: _scipy("poisson", p, mean),
    "dbinom": lambda p, size, chance: _scipy("binom", p, size, chance),
    "dbinom_robust": lambda p, size, logit: _scipy("binom", p, size, special.expit(logit)),
    "dnbinom": lambda p, size, chance: _scipy("nbinom", p, size, chance),
    "dnbinom2": lambda p, mean, variance: _negative_binomial(p, mean, variance - mean),
    "dnbinom_robust": lambda p, log_mean, log_excess: _negative_binomial(p, *np.exp([log_mean, log_excess])),
    "dzipois": lambda p, mean, zeros: np.where(
        p <= zeros, 0, _scipy("poisson", (p - zeros) / (1 - zeros), mean)
    ),
}
_ALL = _CONTINUOUS | _COUNTS

# By the code of the density.
QUANTILES = {code: _ALL[density.name] for code, density in enumerate(DENSITIES) if density.name in _ALL}
COUNTS = [code for code, density in enumerate(DENSITIES) if density.name in _COUNTS]
