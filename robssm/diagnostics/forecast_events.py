"""Where a forecast starts, and the errors and jumps that may follow: see `estimators.mixture.rates`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from robssm.diagnostics.forecast_horizon import Horizon
from robssm.estimators.mixture.rates import CALM, SHARED, SIZES
from robssm.gaussian.kalman import StateDistribution, matrix_root
from robssm.gaussian.path_filter import LOCATION_FAMILIES
from robssm.spec.evaluate import Formulas, Leaf, stacked, table_leaf
from robssm.spec.program import Term
from robssm.spec.simulate import with_draws

_SIZE_OF_MOVE = np.array([0, *SIZES, 0])
_MOST_COMPONENTS = 4096
# A component is left out if its probability is under this share of that beyond the interval's end.
_NEGLIGIBLE = 1e-8
_RANGES = {"count": (0, np.inf), "nonnegative": (0, np.inf), "proportion": (0, 1)}


@dataclass(frozen=True)
class Events:
    """The chain of moves of each of `terms`, and the regime that it is in."""

    terms: Sequence[Term]
    chances: np.ndarray  # (term, regime, move)
    units: np.ndarray
    regimes: np.ndarray  # (explanation, term)


@dataclass(frozen=True)
class Origin:
    """A mixture of normal distributions, one for each explanation of the past.

    Its variables are the last window and, where there are `events`, each series' present offset.
    """

    distribution: StateDistribution
    shares: np.ndarray
    shown_shares: np.ndarray  # by which means and variances are taken
    events: Events | None = None

    @classmethod
    def plain(cls, mean: np.ndarray, covariance: np.ndarray) -> Origin:
        distribution = StateDistribution.normal(mean[None], covariance[None])
        return cls(distribution, np.ones(1), np.ones(1))

    def draw(
        self, shares: np.ndarray, draws: int, generator: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each draw's explanation, and its variables."""
        mean, covariance = self.distribution.mean, self.distribution.covariance
        counts = generator.multinomial(draws, shares) if len(shares) > 1 else np.array([draws])
        values = [
            mean[k] + generator.standard_normal((count, mean.shape[1])) @ matrix_root(covariance[k]).T
            for k, count in enumerate(counts)
            if count
        ]
        return np.repeat(np.arange(len(counts)), counts), np.vstack(values)


@dataclass(frozen=True)
class Effect:
    """What the next move of one term does to a quantity that is normal under each explanation."""

    term: Term
    variance: float  # of an offset of the term's own sd
    shared_mean: np.ndarray | float = 0.0  # by explanation: what the present offset adds if it goes on
    shared_variance: np.ndarray | float = 0.0


def next_quantiles(
    origin: Origin, mean: np.ndarray, variance: np.ndarray, effects: list[Effect], levels: list[float]
) -> list[float]:
    """Exact ones for the next time. `mean` and `variance` are by explanation, if all its terms are calm."""
    events, mass, rows = origin.events, origin.shares, np.arange(len(mean))
    assert events is not None
    is_shared, least = np.arange(SHARED + 1) == SHARED, _NEGLIGIBLE * min(levels)
    for effect in effects:
        k = events.terms.index(effect.term)
        moved, widened = (
            np.where(is_shared, np.broadcast_to(own, len(origin.shares))[rows, None], 0)
            for own in (effect.shared_mean, effect.shared_variance)
        )
        masses = (mass[:, None] * events.chances[k, events.regimes[rows, k]]).ravel()
        kept = np.flatnonzero(masses > least)
        kept = kept[np.argsort(-masses[kept])[:_MOST_COMPONENTS]] if len(kept) > _MOST_COMPONENTS else kept
        widened += effect.variance * (_SIZE_OF_MOVE * events.units[k]) ** 2
        mean, variance = (mean[:, None] + moved).ravel()[kept], (variance[:, None] + widened).ravel()[kept]
        mass, rows = masses[kept], rows[kept // len(is_shared)]
    sd = np.sqrt(np.maximum(variance, 1e-300))
    return [_quantile(mass / mass.sum(), mean, sd, level) for level in levels]


def _quantile(mass: np.ndarray, mean: np.ndarray, sd: np.ndarray, level: float) -> float:
    from scipy.optimize import brentq

    def excess(x: float) -> float:
        return mass @ ndtr((x - mean) / sd) - level

    own = mean + ndtri(level) * sd
    low, high = own.min(), own.max()
    if not excess(low) < 0:
        return low
    return brentq(excess, low, high, xtol=1e-9 * sd.min(), maxiter=5000) if excess(high) > 0 else high


class Disturbances:
    """Errors and jumps for simulated paths. `offsets` (path, series) are the present ones, in own sd."""

    def __init__(
        self,
        events: Events,
        horizon: Horizon,
        theta: np.ndarray,
        explanations: np.ndarray,
        offsets: np.ndarray,
        generator: np.random.Generator,
    ) -> None:
        self._events, self._horizon, self._theta, self._generator = events, horizon, theta, generator
        self._regimes, self._offsets = events.regimes[explanations], offsets.copy()
        self._shape = explanations.shape
        self._operations = with_draws(generator, self._shape)
        program = horizon.program
        self._densities = [(own, Formulas(program, own.samples, theta)) for own in program.densities]
        self._arguments = {
            term: Formulas(program, term.arguments[1:2], theta)
            for _, term in program.terms
            if term.family in (*LOCATION_FAMILIES, "binomial")
        }

    def draw_states(self, states: np.ndarray) -> None:
        """Overwrite the future in `states` (path, time, column)."""
        program = self._horizon.program
        for time in range(self._horizon.first, states.shape[1]):
            leaf = table_leaf(self._theta, time, state=states, covariate=self._horizon.covariates)
            for density, samples in self._densities:
                if density.kind == "observation":
                    continue
                is_positive = np.array([program.states[k].support == "positive" for k in density.columns])
                states[:, time, density.columns] = stacked(samples(leaf, self._operations), self._shape)
                noise = np.zeros(states[:, time].shape)
                noise[:, density.columns] = self._noise(samples, leaf, is_positive)
                for term in density.terms:
                    size = self._move(term)[1]
                    for k in term.columns:
                        jump = np.where(size > 0, size * noise[:, k], 0)
                        states[:, time, k] = _offset(states[:, time, k], jump, program.states[k].support)

    def with_errors(self, records: np.ndarray, leaf: Leaf) -> np.ndarray:
        """`records` (path, series) are those of the next time, which `leaf` reads."""
        series, records = self._horizon.program.series, records.copy()
        for density, samples in self._densities:
            for place, term in enumerate(density.terms if density.kind == "observation" else ()):
                k, (move, size) = term.columns[0], self._move(term)
                fresh = size * self._generator.standard_normal(self._shape)
                offset = self._offsets[:, k] = np.where(move == SHARED, self._offsets[:, k], fresh)
                if term.family in LOCATION_FAMILIES:
                    sd = self._arguments[term](leaf)[0]
                else:
                    noise = self._noise(samples, leaf, np.array(series[k].support == "positive"))[:, place]
                    # The mean square is taken over the paths that no jump has carried far off.
                    sd = np.sqrt(np.nanmean(np.minimum(noise**2, np.nanquantile(noise**2, 0.99))))
                wrong = _offset(records[:, k], sd * offset, series[k].support)
                if term.family == "binomial":
                    wrong = np.minimum(wrong, self._arguments[term](leaf)[0])
                records[:, k] = np.where(move == CALM, records[:, k], wrong)
        return records

    def _move(self, term: Term) -> tuple[np.ndarray, np.ndarray]:
        """Each path's next move, and the size of its new offset in the term's own sd."""
        k = self._events.terms.index(term)
        below = self._events.chances[k].cumsum(axis=1)[self._regimes[:, k], :-1]
        move = (self._generator.random((*self._shape, 1)) > below).sum(axis=1)
        self._regimes[:, k] = np.where(move == SHARED, self._regimes[:, k], move)
        return move, _SIZE_OF_MOVE[move] * self._events.units[k]

    def _noise(self, samples: Formulas, leaf: Leaf, is_positive: np.ndarray) -> np.ndarray:
        """(path, column): the difference of two draws, scaled to the covariance of one."""
        one, other = (stacked(samples(leaf, self._operations), self._shape) for _ in range(2))
        return np.where(is_positive, np.log(one / other), one - other) / np.sqrt(2)


def _offset(values: np.ndarray, offset: Any, support: str) -> np.ndarray:
    """A positive variable's offset is one of its logarithm."""
    if support == "positive":
        return values * np.exp(offset)
    moved = np.clip(values + offset, *_RANGES.get(support, (-np.inf, np.inf)))
    return np.round(moved) if support == "count" else moved
