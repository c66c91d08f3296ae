"""Where EM starts. Errors inflate the variances and so hide each other, and gross ones lead ML astray."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaincinv

from robssm.engine.interface import EVALUATE
from robssm.estimators.mixture.rates import Rates
from robssm.estimators.mixture.search import LEAST_SEEN, Round, Search
from robssm.estimators.mixture.terms import GROSS_MISFIT, Explanation, Terms
from robssm.estimators.ml import fit_ml, roughly
from robssm.solve.boundaries import lifted
from robssm.solve.solution import Solution
from robssm.solve.surface import Surface

# A variance looks inflated if the log of its median misfit, times the root of their number, is this far under
# that of normal records.
INFLATED = 3.0
# The wary start takes this share of the records as errors, and this share of their robust sd as the noise.
WARY_RATE, WARY_SHARE = 0.2, 0.6
# It takes all other events as this much rarer than usual.
RARE = 0.01
# Errors have spoilt ML as a start if they moved it by this many standard errors.
SPOILT = 5.0
# A record that bends the likelihood this many times as much as the usual one can dictate a parameter.
DOMINANT = 200.0


def from_ml(search: Search, ml: Solution) -> Round | None:
    inverse = None if ml.boundary.any() else ml.inverse()
    calm = Explanation.without(search.problem)
    point = lifted(Surface(search.problem, search.engine, search.problem.unweighted()), ml)
    return _settled(search, point.theta, point.states, calm, search.prior, inverse, None)


def warily(search: Search, known: Round) -> Round | None:
    """With less noise and more errors wherever the records' variance looks inflated; None if none does.

    A run of errors can also pass for steps of the states, which leaves the records with no noise at all.
    """
    problem, terms, slots = search.problem, known.weighing.leading, search.problem.slots
    judged = slots.active & ~slots.of_states & (search.prior.start > 0)[slots.group]
    # Errors in records that have no variance of their own, such as counts, inflate that of the states.
    bare = judged & ~search.widens.any(axis=0)
    owned = search.widens & ~terms.aside & (judged | slots.of_states & bare.any())
    relative = _relative(terms, terms.misfit)
    typical = np.array([np.median(relative[own]) if own.any() else 1 for own in owned])
    has_vanished = (owned & judged).any(axis=1) & (search.seen(terms) < 2 * LEAST_SEEN)
    is_inflated = ~has_vanished & (np.log(typical + 1e-300) * np.sqrt(owned.sum(axis=1)) < -INFLATED)
    if not (is_inflated.any() or (has_vanished.any() and terms.aside.any())):
        return None
    theta = terms.theta + is_inflated * np.log(np.maximum(WARY_SHARE * np.sqrt(typical), 1e-3))
    narrowed = is_inflated @ owned
    suspected = narrowed & judged | bare & (narrowed & slots.of_states).any()
    groups = np.bincount(slots.group, suspected, len(search.prior.start)) > 0
    rates = search.prior.with_start(np.where(groups, WARY_RATE, search.prior.start * RARE))
    theta, inverse = (
        np.where(has_vanished, problem.start, theta),
        None if has_vanished.any() else known.inverse,
    )
    return _settled(search, theta, terms.states, Explanation.without(problem), rates, inverse, known)


def afresh(search: Search, ml: Solution, best: Round | None) -> Round | None:
    """From ML without the records that can have led it astray; None if there are none."""
    problem = search.problem
    judged = problem.slots.active & ~problem.slots.of_states & np.isfinite(search.c)[problem.slots.group]
    judged &= ~problem.is_trusted
    start = Terms(
        problem,
        search.engine,
        problem.start,
        Explanation.without(problem),
        search.engine.descend(
            problem.start[None], problem.y[None], problem.state_start[None], problem.unweighted(), EVALUATE
        ),
    )
    suspects = judged & (best is not None and _dominant(search, best))
    moved = np.inf if best is None else np.abs(best.point.theta - ml.point.theta) / _errors(ml, best)
    if np.max(moved, initial=0) > SPOILT:
        relative = _relative(start, start.shortfall)
        typical = [
            np.median(relative[own]) if (own := judged & (problem.slots.group == group)).any() else 1
            for group in range(len(problem.groups))
        ]
        is_far = start.shortfall > GROSS_MISFIT * np.maximum(typical, 1)[problem.slots.group]
        suspects |= judged & is_far
    if best is not None and not suspects.any():
        return None
    rest = problem.leaving_out(suspects)
    if best is not None and not problem.has_kernel:
        # On TMB, a verdict on this start would cost more than all the rounds from it.
        point = roughly(Surface(rest, search.engine, rest.unweighted()), problem.state_start, problem.start)
        is_found = point.is_regular
    else:
        found = fit_ml(rest, search.engine) if suspects.any() else ml
        point, is_found = found.point, found.converged
    theta, states = (point.theta, point.states) if is_found else (problem.start, problem.state_start)
    return _settled(search, theta, states, Explanation.without(problem, suspects), search.prior, None, best)


def _errors(ml: Solution, best: Round) -> np.ndarray:
    own = ml.errors if best.inverse is None else np.sqrt(np.abs(np.diag(best.inverse)))
    return np.where(ml.free, np.minimum(ml.errors, own), np.maximum(own, 1))


def _dominant(search: Search, best: Round) -> np.ndarray:
    """The terms that count and have high leverage on a parameter, such as a mistyped regressor."""
    problem, point = search.problem, best.point
    free = ~problem.fixed & ~search.widens.any(axis=1)
    dominant = np.zeros(len(point.log_density), bool)
    if best.inverse is not None and free.any():
        steps = np.diag(0.1 * np.sqrt(np.abs(np.diag(best.inverse))))[free]
        at = point.theta + np.vstack([steps, -steps]), problem.y[None], point.states[None]
        up, down = np.split(
            search.engine.descend(*at, search.surface(best.draws).loss, EVALUATE).log_density, 2
        )
        for bend in (
            (2 * point.log_density - up - down) * (best.draws.leading == 1) * ~problem.slots.of_states
        ):
            if (own := bend > 1e-13 * np.abs(point.log_density) + 1e-15).any():
                dominant |= bend > DOMINANT * np.median(bend[own])
    return dominant


def _relative(terms: Terms, misfit: np.ndarray) -> np.ndarray:
    """Each misfit over the median one of a normal term."""
    return misfit / gammaincinv(np.maximum(terms.problem.slots.dimension, 1) / 2, 0.5)


def _settled(
    search: Search,
    theta: np.ndarray,
    states: np.ndarray,
    around: Explanation,
    rates: Rates,
    inverse: np.ndarray | None,
    known: Round | None,
) -> Round | None:
    first = search.weighed(theta, states, around, rates, inverse)
    is_narrow = search.widens.any(axis=1) & (theta < search.problem.start)
    if first is None and is_narrow.any():
        # With a variance near 0, the states cannot follow a curved mean to the mode of another explanation.
        first = search.weighed(np.where(is_narrow, search.problem.start, theta), states, around, rates)
    return first and search.settled(first, known)
