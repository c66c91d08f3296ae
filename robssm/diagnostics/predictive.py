"""Where an observation lies in its predictive distribution, as a standard normal quantile."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy  # loads scipy.special, which is slow, only for records that are not normal

from robssm.gaussian.kalman import StateDistribution, matrix_root
from robssm.gaussian.linearise import StatePath, places_of
from robssm.gaussian.path_filter import LOCATION_FAMILIES, ObservedSeries
from robssm.spec.evaluate import Formulas
from robssm.spec.simulate import with_draws

CUSTOM_DRAWS = 4000
_SMALLEST = 1e-300

# A grid that is fine in the middle and reaches 38 sd, and a short rule for further directions.
_FINE = 2 * np.sinh(np.linspace(-3.64, 3.64, 401))
_RULES = (
    (_FINE, np.exp(-(_FINE**2) / 2) * np.sqrt(4 + _FINE**2)),
    np.polynomial.hermite_e.hermegauss(7),
)


def _normal(y: float, mean: Any, sd: Any, t_fraction: Any = 0.0) -> Any:
    z = np.array([(y - mean) / sd, (mean - y) / sd])
    if not np.any(t_fraction):
        return scipy.special.ndtr(z)
    return (1 - t_fraction) * scipy.special.ndtr(z) + t_fraction * scipy.special.stdtr(3, z)


def _beta(x: Any, a: Any, b: Any) -> Any:
    return scipy.special.betainc(a, b, x), scipy.special.betainc(b, a, 1 - x)


def _gamma(x: Any, shape: Any) -> Any:
    return scipy.special.gammainc(shape, x), scipy.special.gammaincc(shape, x)


# P(Y <= y) and P(Y > y), each computed by itself so that both tails keep their digits.
_TAILS: dict[str, Callable[..., Any]] = {
    "normal": _normal,
    "lognormal": _normal,
    "student": lambda y, at, scale, df: scipy.special.stdtr(df, [(y - at) / scale, (at - y) / scale]),
    "gamma": lambda y, mean, shape: _gamma(y * shape / mean, shape),
    "beta": lambda y, mean, precision: _beta(y, mean * precision, (1 - mean) * precision),
    "poisson": lambda y, mean: _gamma(mean, y + 1)[::-1],
    "negative_binomial": lambda y, mean, size: _beta(size / (size + mean), size, y + 1),
    "binomial": lambda y, p, n: _beta(1 - p, n - y, y + 1) if y < n.max() else (0 * p + 1, 0 * p),
}


class Predictive:
    """The residuals of one observed column."""

    def __init__(self, path: StatePath, record: ObservedSeries, generator: np.random.Generator) -> None:
        self._path, self._record, self._generator = path, record, generator
        program, term = path.program, record.term
        self._is_count = program.series[term.columns[0]].support == "count"
        self._is_normal = (
            term.family in ("normal", "lognormal")
            and not record.slopes[:, 1:].any()
            and not record.arguments[:, 2:].any()
        )
        samples = [node for d in program.densities if d.kind == "observation" for node in d.samples]
        nodes = term.arguments if term.family in _TAILS else [samples[term.columns[0]]]
        self._places = places_of(program, nodes)
        if not self._is_normal:
            self._formulas = Formulas(program, nodes, path.theta)

    def residual(self, time: int, distribution: StateDistribution) -> float:
        """NaN if the record only serves to fix a flat state."""
        record = self._record
        if record.term.family not in _TAILS:
            return self._simulated(time, distribution)
        slopes = record.slopes[time]
        if distribution.is_flat_along(slopes):
            return np.nan
        if not self._is_normal:
            return self._integrated(time, distribution)
        (mean, sd), slope = record.arguments[time, :2], slopes[0]
        variance = max(slope @ distribution.covariance @ slope, 0) + sd * sd
        return (record.y[time] - mean - slope @ distribution.mean) / np.sqrt(variance)

    def _integrated(self, time: int, distribution: StateDistribution) -> float:
        record = self._record
        shifts, masses = _quadrature(distribution, record.slopes[time])
        arguments = list(np.broadcast_arrays(masses, *self._formulas(self._path.moved(time, shifts))))[1:]
        if record.term.family in LOCATION_FAMILIES:
            # A wide distribution is right only for the linear location from which it was built.
            arguments[0] = record.arguments[time, 0] + shifts @ record.slopes[time, 0]
        tails_of, y = _TAILS[record.term.family], record.y[time]
        tails = np.array(tails_of(y, *arguments))
        if self._is_count:
            before = np.array(tails_of(y - 1, *arguments) if y else [[0.0], [1.0]])
            tails = before + self._generator.random() * (tails - before)
        # The normal approximation may reach states at which the density is not defined.
        valid = np.isfinite(tails).all(axis=0)
        below, above = np.maximum(tails[:, valid] @ masses[valid] / masses[valid].sum(), _SMALLEST)
        return scipy.special.ndtri(below) if below < above else -scipy.special.ndtri(above)

    def _simulated(self, time: int, distribution: StateDistribution) -> float:
        if distribution.flat[self._places].any():
            return np.nan
        root = matrix_root(distribution.covariance)
        shifts = distribution.mean + self._generator.standard_normal((CUSTOM_DRAWS, len(root))) @ root.T
        operations = with_draws(self._generator, (CUSTOM_DRAWS,))
        (drawn,), y = self._formulas(self._path.moved(time, shifts), operations), self._record.y[time]
        rank = np.sum(drawn < y) + self._generator.random() * (np.sum(drawn == y) + 1)
        return scipy.special.ndtri(rank / (np.sum(~np.isnan(drawn)) + 1))


def _quadrature(distribution: StateDistribution, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Windows and their masses, along the independent directions in which a density's arguments move."""
    shifts, masses, left = distribution.mean[None], np.ones(1), distribution.covariance
    rules = itertools.chain(_RULES[:1], itertools.repeat(_RULES[1]))
    for slope in slopes:
        variance = slope @ left @ slope
        if variance > 1e-6 * abs(slope @ distribution.covariance @ slope):
            direction, (nodes, weights) = left @ slope / np.sqrt(variance), next(rules)
            shifts = (shifts[:, None] + nodes[:, None] * direction).reshape(-1, len(direction))
            masses, left = np.outer(masses, weights).ravel(), left - np.outer(direction, direction)
    return shifts, masses
