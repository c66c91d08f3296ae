"""What is known of TMB's density functions: their arguments, means and peaks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, expit, gammaln, xlogy

Formula = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # of a call's first three arguments

# Codes of the calls that are not in DENSITIES, as in cpp_templates/wrap/calls.hpp.
MARK, MULTIVARIATE_NORMAL, USER_DEFINED = -1, -2, -3


@dataclass(frozen=True)
class Density:
    name: str
    log_position: int  # of the argument give_log
    mean: Formula | None = None
    peak: Formula | None = None  # the log-density if the location fitted the value exactly


def _gamma_peak(x: np.ndarray, shape: np.ndarray | float) -> np.ndarray:
    return xlogy(shape, shape) - shape - gammaln(shape) - np.log(x)


def _binomial_peak(x: np.ndarray, size: np.ndarray, _: np.ndarray) -> np.ndarray:
    ways = -np.log1p(size) - betaln(x + 1, size - x + 1)
    return ways + xlogy(x, x) + xlogy(size - x, size - x) - xlogy(size, size)


def _negative_binomial_peak(x: np.ndarray, size: np.ndarray) -> np.ndarray:
    return -np.log(x + size) - betaln(size, x + 1) - size * np.log1p(x / size) + xlogy(x, x / (x + size))


DENSITIES = (
    Density("dnorm", 3, lambda x, mean, sd: mean, lambda x, mean, sd: -np.log(2 * np.pi * sd**2) / 2),
    Density("dpois", 2, lambda x, mean, _: mean, lambda x, *_: xlogy(x, x) - x - gammaln(x + 1)),
    Density("dbinom", 3, lambda x, size, p: size * p, _binomial_peak),
    Density("dbinom_robust", 3, lambda x, size, logit: size * expit(logit), _binomial_peak),
    Density(
        "dnbinom",
        3,
        lambda x, size, p: size * (1 - p) / p,
        lambda x, size, p: _negative_binomial_peak(x, size),
    ),
    Density(
        "dnbinom2",
        3,
        lambda x, mean, variance: mean,
        lambda x, mean, variance: _negative_binomial_peak(x, mean**2 / (variance - mean)),
    ),
    Density(
        "dnbinom_robust",
        3,
        lambda x, log_mean, log_excess: np.exp(log_mean),
        lambda x, log_mean, log_excess: _negative_binomial_peak(x, np.exp(2 * log_mean - log_excess)),
    ),
    Density("dgamma", 3, lambda x, shape, scale: shape * scale, lambda x, shape, _: _gamma_peak(x, shape)),
    Density("dlgamma", 3, None, lambda x, shape, _: _gamma_peak(np.ones_like(x), shape)),
    Density("dexp", 2, lambda x, rate, _: 1 / rate, lambda x, *_: _gamma_peak(x, 1.0)),
    Density("dweibull", 3, None, lambda x, shape, _: np.log(shape / x) - 1),
    Density("dlogis", 3, lambda x, mean, scale: mean, lambda x, mean, scale: -np.log(4 * scale)),
    Density("dt", 2, lambda x, *_: 0 * x, lambda x, df, _: -np.log(df) / 2 - betaln(df / 2, 0.5)),
    Density("dbeta", 3, lambda x, a, b: a / (a + b)),
    Density("dtweedie", 4, lambda x, mean, _: mean),
    Density("dcompois", 3),
    Density("dcompois2", 3, lambda x, mean, _: mean),
    Density("df", 3),
    Density("dmultinom", 2),
    Density("dSHASHo", 5),
    Density("dsn", 2),
    Density("dzipois", 3, lambda x, mean, zeros: mean * (1 - zeros)),
    Density("dzinbinom", 4),
    Density("dzinbinom2", 4),
)
NORMAL = 0
