"""The evidence for every lasting shift of a set of records, from one normal approximation and no refit.

A *shift* adds one number to all the records of a *source*, such as a survey, from one time to another. On the
log scale that is a factor. With the states and the parameters of the means profiled out, the log-likelihood
of offsets d is g'd - d'I d / 2. The variances are held: with them too, I is not positive definite.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import logsumexp, softmax

from robssm.engine.interface import Problem
from robssm.estimators.estimate import Estimate
from robssm.estimators.mixture.approximation import Approximation
from robssm.estimators.mixture.blocks import screened
from robssm.estimators.mixture.places import Places
from robssm.estimators.mixture.residuals import residuals
from robssm.estimators.mixture.terms import Explanation, Terms

# The prior odds that a shift starts at a given time, and that one which has started ends at a given time.
START_ODDS, END_ODDS = 0.003, 0.05
# The prior standard deviation of a shift in logarithms.
PRIOR_SD = 0.8
# A shift has records at so many times, and so has what comes before and after it. Fewer are wrong years.
SHORTEST = 3
# The range of a shift's first time holds this much of its probability.
COVERED = 0.95
# A parameter that moves the densities' peaks by more than this share of their residuals is a variance's.
_OF_A_VARIANCE = 0.2
_STEP = 1e-5


class Source(NamedTuple):
    slots: np.ndarray  # marks the records that shift together
    may_end: bool = False  # otherwise a shift lasts to the last record
    prior_sd: float = PRIOR_SD  # of the size

    def variance(self, information: Any) -> Any:
        """Of an estimated size. It stays finite where the parameters absorb the whole shift."""
        return 1 / np.maximum(information, 1e-6 / self.prior_sd**2)

    def evidence(self, gain: Any, size: Any, variance: Any) -> Any:
        """The log Bayes factor of a shift whose estimated size raises the log-likelihood by `gain`."""
        return gain - size**2 / (variance + self.prior_sd**2) / 2 - np.log1p(self.prior_sd**2 / variance) / 2


class Shift(NamedTuple):
    """A source's likeliest shift. Times are counted from 0."""

    source: str
    first: int
    last: int
    earliest: int  # with `latest`, the range in which `first` may lie
    latest: int
    size: float
    evidence: float  # the log Bayes factor against no shift
    log_odds: float  # that the source has a shift, at these times or others


@dataclass(frozen=True)
class Quadratic:
    """The log-likelihood of offsets in the records, around a maximum likelihood fit."""

    local: Approximation
    by_means: np.ndarray  # (row, parameter): the residuals' slopes in the parameters that are profiled out

    @classmethod
    def at(cls, problem: Problem, ml: Estimate) -> Quadratic:
        engine, active = problem.engine(ml.engine), problem.slots.active
        terms = Terms.fitted(problem, engine, ml.theta, ml.states, Explanation.without(problem))
        local = Approximation.of(terms, Places.of(problem), active, np.ones(len(active)))
        return cls(local, _by_means(terms, local, ml.free))

    def with_scatter(self) -> Quadratic:
        """With the usual scatter of whole times, as the default fit allows for it."""
        blocks = np.arange(self.local.places.slots, len(self.local.places.track))
        return replace(self, local=screened(self.local, blocks)[0]) if len(blocks) else self

    def of(self, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g and I, where `parts` numbers each slot's offset from 0, or is -1."""
        linear, count = self.local.linear, parts.max() + 1
        own = parts[linear.slots, None] == np.arange(count)
        loadings = np.hstack([own * linear.by_records[:, None], self.by_means])
        couplings = linear.by_states.T @ loadings
        response = splu(sparse.csc_array(self.local.hessian)).solve(couplings)
        slope = loadings.T @ self.local.values + response.T @ self.local.pull
        whole, unit = loadings.T @ loadings - couplings.T @ response, np.linalg.norm(self.by_means, axis=0)
        inverse = np.linalg.pinv(whole[count:, count:] / np.outer(unit, unit), 1e-9, hermitian=True)
        absorbed = whole[:count, count:] @ (inverse / np.outer(unit, unit))
        information = whole[:count, :count] - absorbed @ whole[count:, :count]
        return slope[:count] - absorbed @ slope[count:], information


def _by_means(terms: Terms, local: Approximation, free: np.ndarray) -> np.ndarray:
    slots, curvature = local.linear.slots, local.hessian.diagonal()
    is_scalar = terms.problem.slots.dimension[slots] == 1

    def measured(theta: np.ndarray) -> np.ndarray:
        moved = replace(terms, theta=theta)
        return np.array(
            [residuals(moved, slots, terms.explanation.weights, curvature).values, moved.peak[slots]]
        )

    base, columns = measured(terms.theta), []
    for step in np.diag(_STEP * np.maximum(np.abs(terms.theta), 1))[free]:
        slopes, of_peaks = (measured(terms.theta + step) - base) * is_scalar / step.sum()
        if np.linalg.norm(of_peaks) < _OF_A_VARIANCE * np.linalg.norm(slopes):
            columns.append(slopes)
    return np.reshape(columns, (-1, len(slots))).T


def screen(problem: Problem, ml: Estimate, sources: Mapping[str, Source]) -> list[Shift]:
    """The likeliest shift of each source that is long enough to have one, the most probable first."""
    quadratic = Quadratic.at(problem, ml).with_scatter()
    found = (_likeliest(name, source, problem, quadratic) for name, source in sources.items())
    return sorted((shift for shift in found if shift), key=lambda shift: -shift.log_odds)


def _likeliest(name: str, source: Source, problem: Problem, quadratic: Quadratic) -> Shift | None:
    own, parts = source.slots & problem.slots.active, np.full(len(source.slots), -1)
    times, parts[own] = np.unique(problem.slots.time[own], return_inverse=True)
    starts, ends = np.triu_indices(len(times) + 1, SHORTEST)
    lasts = ends == len(times)
    is_allowed = (starts >= SHORTEST) & (lasts | source.may_end & (ends <= len(times) - SHORTEST))
    starts, ends, lasts = starts[is_allowed], ends[is_allowed], lasts[is_allowed]
    if not len(starts):
        return None
    slope, information = quadratic.of(parts)
    slope, sums = np.r_[0, slope.cumsum()], np.pad(information.cumsum(0).cumsum(1), (1, 0))
    variance = source.variance(sums[ends, ends] - 2 * sums[starts, ends] + sums[starts, starts])
    size = (slope[ends] - slope[starts]) * variance
    evidence = source.evidence(size**2 / variance / 2, size, variance)
    log_odds = evidence + np.log(START_ODDS * np.where(lasts, 1, END_ODDS))
    best, chances = log_odds.argmax(), np.bincount(starts, softmax(log_odds))
    order = np.argsort(-chances)
    likely = np.r_[order[: np.searchsorted(chances[order].cumsum(), COVERED) + 1], starts[best]]
    first, last, earliest, latest = times[[starts[best], ends[best] - 1, likely.min(), likely.max()]].tolist()
    return Shift(name, first, last, earliest, latest, size[best], evidence[best], float(logsumexp(log_odds)))
