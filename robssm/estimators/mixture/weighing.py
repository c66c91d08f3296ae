"""The probability of each explanation of the data, at given parameters and rates.

An *explanation* says of each place whether it is calm, or which offset it has. The *candidates*, which are
the places that surprise and their neighbours on the same track, are weighed together. Each other place is
weighed alone, and counts in the fit as if it were calm.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from robssm.engine.interface import Loss, Slots
from robssm.engine.modes import score_at
from robssm.estimators.mixture.approximation import Approximation
from robssm.estimators.mixture.beam import Beam
from robssm.estimators.mixture.blocks import screened
from robssm.estimators.mixture.noisy import noise_of
from robssm.estimators.mixture.places import Places
from robssm.estimators.mixture.posterior import Posterior
from robssm.estimators.mixture.rates import CALM, SHARED, SIZES, Rates, log_bayes_factor
from robssm.estimators.mixture.terms import GROSS_MISFIT, UNSEEN, Terms

# A place with a lower misfit is likelier to be calm than the rates alone say: |z| is under 1.9.
CANDIDATE = 1.8
# A place with this misfit, |z| = 3, may be the edge of a run, so this many neighbours on each side join it.
EDGE, NEIGHBOURS = 4.5, 3
# For each time of the data, or for 100 if they have fewer, at most so many calm terms are candidates.
MOST_CANDIDATES = 5
# Beside a term that falls this far short of its peak, the others would drown in rounding.
ABSURD = 1e12


@dataclass(frozen=True, eq=False)
class Weighing:
    posterior: Posterior
    leading: Terms  # under the likeliest explanation
    counts: np.ndarray  # (group, regime, move): how often each move is expected to have been made
    log_likelihood: float  # over all explanations
    beam: Beam
    log_prior: np.ndarray

    def redrawn(self, draws: int) -> Posterior:
        return replace(self.posterior, total=self.beam.summed(self.log_prior, draws))


def weigh(terms: Terms, places: Places, rates: Rates, trusted: np.ndarray, draws: int) -> Weighing | None:
    """Around the explanation of `terms`. The terms `trusted` have no offset. None if there is no mode."""
    if not terms.modes.converged[0]:
        return None
    design, slots = places.design, slice(places.slots)
    blocks = np.arange(places.slots, len(design.group))
    judged = design.active & (rates.start[design.group] > 0) & (places.members @ trusted == 0)
    noise = noise_of(terms, places, judged[slots])
    if (noise.leading != terms.explanation.precision).any():
        terms = terms.under(terms.aside, noise.leading)
    aside = places.members @ ~terms.aside == 0
    misfit, spread = (np.r_[own, np.zeros(len(blocks))] for own in (terms.misfit, terms.spread))
    judged &= spread < UNSEEN
    units = np.sqrt(places.medians(spread, design.active & (spread < UNSEEN)))
    # With all terms counting, every term that could explain an event surprises.
    plain = terms.under(terms.aside & False) if terms.aside.any() else terms
    plain, highest, shows = plain if plain.modes.converged[0] else terms, misfit.copy(), judged.copy()
    highest[slots], shows[slots] = (
        np.maximum(terms.misfit, plain.misfit),
        plain.spread < (SIZES[0] * units[slots]) ** 2,
    )
    # The first records together fix the first states, which run off without them.
    judged[blocks] &= design.time[blocks] > 0
    is_chosen = _candidates(design, highest, aside, judged, shows)
    is_chosen[blocks] = judged[blocks]
    # A curved mean bends one term against another, so with most terms made linear the rest must be too.
    reached = design.active[slots] if is_chosen[blocks].any() else is_chosen[slots]
    around = _neutral(terms, plain) if is_chosen[blocks].any() else terms
    local = Approximation.of(around, places, reached, units)
    if len(own := blocks[judged[blocks]]):
        try:
            local, misfit[own], units[own] = screened(local, own)
        except np.linalg.LinAlgError:
            return None
        is_chosen[blocks] = _candidates(design, misfit, aside & judged, judged, shows)[blocks]
    if (found := local.beam(np.flatnonzero(is_chosen), units, aside.sum())) is None:
        return None
    beam, chosen = found
    is_ended = np.isin(chosen, design.previous[design.active]) & ~beam.is_continued
    log_prior = _log_prior(rates.transitions[design.group[chosen]], local.dimension[chosen], is_ended)
    if not np.isfinite((total := beam.summed(log_prior, draws)).log_evidence):
        return None

    others = np.flatnonzero(judged & ~is_chosen)
    log_odds = lone_log_odds(rates, design, misfit, others)
    disturbed = np.zeros(len(misfit))
    disturbed[others], disturbed[chosen] = expit(log_odds), total.chances[:, :, CALM + 1 :].sum(axis=(1, 2))
    wide = 1 / np.maximum((SIZES[0] * units[slots]) ** 2, 2 * terms.shortfall)
    # A record must have no weight at all for its correlated neighbours to be judged without it.
    wide *= ~terms.problem.slots.correlated & (terms.shortfall < ABSURD)
    scales = local.scales(around)
    posterior = Posterior(places, rates, terms.theta, chosen, total, noise, disturbed, units, wide, scales)
    leading = Terms.fitted(terms.problem, terms.engine, terms.theta, terms.states, posterior.leading)
    # A curved model is right only near the explanation at which it is measured, so the lower measure counts.
    measured = [
        around,
        *[leading] * bool((leading.aside != around.aside).any() and is_chosen[slots][leading.aside].all()),
    ]
    value = (
        total.log_evidence
        + noise.log_gain
        + np.min([_level(own, local, beam, chosen, units) for own in measured])
    )
    value += local.log_tails + np.sum(
        np.log1p(-rates.start[design.group[others]]) + np.logaddexp(0, log_odds)
    )
    return Weighing(
        posterior,
        leading,
        _counts(posterior, others, is_ended),
        float(np.nan_to_num(value, nan=-np.inf)),
        beam,
        log_prior,
    )


def _neutral(terms: Terms, plain: Terms) -> Terms:
    """With only the gross errors aside.

    Without a block the states can lie so far off that a curved model no longer shows its rival stories.
    """
    is_gross = np.minimum(terms.misfit, plain.misfit) > GROSS_MISFIT
    gross = terms.aside & ~terms.problem.slots.of_states & is_gross
    found = terms.under(gross) if gross.any() else plain
    return found if found.modes.converged[0] else terms


def surprise(misfit: np.ndarray, design: Slots) -> np.ndarray:
    """The misfit at which one number would be as good a candidate. A vector's misfit is that of several."""
    return misfit - (design.dimension - 1) / 2


def lone_log_odds(rates: Rates, design: Slots, misfit: np.ndarray, which: np.ndarray) -> np.ndarray:
    """That each of the places `which` has an offset, and its neighbours none. `misfit` is (..., place)."""
    group = design.group[which]
    prior = logit(rates.start) + np.log1p(-rates.sequels.sum(axis=1))
    return prior[group] + log_bayes_factor(misfit[..., which], design.dimension[which], rates.sizes[group])


def _candidates(
    design: Slots, misfit: np.ndarray, aside: np.ndarray, judged: np.ndarray, shows: np.ndarray
) -> np.ndarray:
    """`shows` marks where a small offset would show. Elsewhere, setting a term aside overstates one."""
    surprises = surprise(misfit, design)
    near, later = (surprises > EDGE) | aside, np.flatnonzero(design.previous >= 0)
    for _ in range(NEIGHBOURS):
        reached = later[near[later] | near[design.previous[later]]]
        near[reached] = near[design.previous[reached]] = True
    own, chosen = (
        np.flatnonzero(judged & ~aside & (shows & (near | (surprises > CANDIDATE)) | (surprises > EDGE))),
        aside.copy(),
    )
    chosen[
        own[np.argsort(-surprises[own], kind="stable")[: MOST_CANDIDATES * max(design.time.max(), 100)]]
    ] = True
    return chosen


def _log_prior(transitions: np.ndarray, dimension: np.ndarray, is_ended: np.ndarray) -> np.ndarray:
    """`is_ended` marks the candidates whose next place is none, so that an event there must end."""
    with np.errstate(divide="ignore"):
        log_prior = np.log(transitions)
    # A vector has an offset in each of its dimensions, though the approximation follows only one.
    log_prior[:, :, 1:SHARED] -= (dimension[:, None, None] - 1) * np.log(SIZES)
    log_prior[:, :, 1:] += (is_ended * (log_prior[:, 1, CALM] - log_prior[:, CALM, CALM]))[:, None, None]
    return log_prior


def _counts(posterior: Posterior, others: np.ndarray, is_ended: np.ndarray) -> np.ndarray:
    rates, chances, group = posterior.rates, posterior.total.chances, posterior.places.design.group
    counts, lone = np.zeros_like(rates.transitions), posterior.disturbed[others, None]
    np.add.at(counts, group[posterior.chosen], chances)
    ended = (chances[:, :, 1:SHARED].sum(axis=1) + chances[:, 1:, SHARED]) * is_ended[:, None]
    np.add.at(counts[:, 1:, CALM], group[posterior.chosen], ended)
    # An offset that does not show is likelier to be a small one.
    hidden = rates.sizes[group[others]] / SIZES
    hidden *= lone / hidden.sum(axis=1, keepdims=True)
    np.add.at(counts[:, CALM, :SHARED], group[others], np.hstack([1 - lone, hidden]))
    return counts


def _level(terms: Terms, local: Approximation, beam: Beam, chosen: np.ndarray, units: np.ndarray) -> float:
    """The true log-likelihood of the explanation of `terms`, less what the beam gives for it."""
    own, is_aside = terms.explanation, np.isin(chosen, np.flatnonzero(terms.aside))
    only = np.full((len(chosen), SHARED, SHARED + 1), -np.inf)
    only[np.arange(len(chosen)), :, np.where(is_aside, SHARED - 1, CALM)] = 0
    # Over the density of its wide prior an offset is free, and then its term counts as its peak.
    wide = SIZES[-1] * units[local.linear.slots]
    freed = (np.log(wide) + (local.values / wide) ** 2 / 2) @ own.aside[local.linear.slots]
    active = terms.problem.slots.active
    constants = (1 - own.weights) * terms.peak + np.log(own.precision) / 2
    constants += (own.weights == 0) * terms.problem.log_scales(terms.theta)
    # The engine frees all dimensions of a vector, though only one may have an offset.
    constants -= own.aside * (terms.problem.slots.dimension - local.dimension[: len(active)]) / 2
    at = terms.theta[None], terms.problem.y[None], terms.modes, Loss(own.weights[None])
    true = score_at(terms.engine, *at, True)[0][0] + constants[active].sum()
    return float(true - beam.summed(only, 0).log_evidence - freed)
