"""How far the headline result would move if each term were left out, without refitting.

One Newton step from the fit moves the states and the parameters. The headline's share of that step is the
slope of the term's own log-density along a single direction, so two evaluations serve all terms.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from robssm.engine.interface import EVALUATE, Headline, Problem, Solved
from robssm.engine.modes import nearest_modes, score_at
from robssm.gaussian.state_covariance import StateCovariance
from robssm.solve.surface import Point, Surface

# For this many of the most influential terms the states are found afresh, in at most so many passes.
REFINED, MOST_PASSES = 10, 10


@dataclass(frozen=True)
class Leverage:
    """How the headline answers to a pull on the states and the parameters."""

    headline: Headline
    states: np.ndarray
    theta: np.ndarray
    se: float

    def change(self, shift: np.ndarray) -> np.ndarray:
        """Relative, or in standard errors, for a shift of the headline on its own scale."""
        return np.expm1(shift) if self.headline.is_relative else shift / self.se


def leverage_on(problem: Problem, solved: Solved, covariance: StateCovariance) -> Leverage | None:
    if (headline := problem.describer.headline(solved.theta, solved.states)) is None:
        return None
    given_theta = covariance.times(headline.by_state)
    total = headline.by_theta + headline.by_state @ solved.movement
    variance = headline.by_state @ given_theta + total @ solved.covariance @ total
    variance += np.sum((headline.by_state @ solved.doubt) ** 2)
    if not variance > 0:
        return None
    theta = solved.covariance @ total
    return Leverage(headline, given_theta + solved.movement @ theta, theta, float(variance**0.5))


def influence(surface: Surface, point: Point, leverage: Leverage, also: np.ndarray) -> np.ndarray:
    """For each slot. `surface` has fixed weights; the slots `also` are refined however small their effect."""
    problem, step = surface.problem, 1e-3 / leverage.se
    ahead, behind = (_predicted(surface, point, leverage, sign * step) for sign in (1, -1))
    shifts = np.nan_to_num((behind - ahead) / (2 * step)) * (surface.loss.weight[0] > 0)
    refined = shifts == 0
    # The slope overstates a term that alone pins a state, so each that rises to the top is checked.
    for _ in range(MOST_PASSES):
        largest = [np.argsort(-np.abs(shifts) * own)[:REFINED] for own in (~problem.slots.of_states, also)]
        if not len(slots := np.array([slot for slot in np.union1d(*largest) if not refined[slot]], int)):
            break
        shifts[slots], refined[slots] = _refined(surface, point, leverage, slots), True
    return leverage.change(shifts)


def _refined(surface: Surface, point: Point, leverage: Leverage, slots: np.ndarray) -> np.ndarray:
    """With the states found afresh. NaN where they have no mode without the term."""
    loss, theta, y = surface.loss.without_each(slots), point.theta[None], surface.problem.y[None]
    modes = nearest_modes(surface.engine, theta, y, point.states[None], loss)
    scores = score_at(surface.engine, theta, y, modes, loss, True)[1]
    shifts = (modes.states - point.states) @ leverage.headline.by_state
    shifts += (scores - point.score) @ leverage.theta
    return np.where(modes.converged & np.isfinite(shifts), shifts, np.nan)


def _predicted(surface: Surface, point: Point, leverage: Leverage, step: float) -> np.ndarray:
    """The log-density of each term as all the others predict it, a `step` along the leverage."""
    problem, engine, loss, slots = surface.problem, surface.engine, surface.loss, surface.problem.slots
    theta, states = point.theta + step * leverage.theta, point.states + step * leverage.states
    at = theta[None], problem.y[None], states[None]
    weight = loss.weight[0]
    terms = weight * np.where(weight > 0, engine.descend(*at, loss, EVALUATE).log_density[0], 0)
    own = terms.copy()
    # Without a correlated record, the rest of its vector is judged differently too.
    vector = slots.group * (slots.time.max() + 1) + slots.time
    for place in np.unique(slots.place[slots.correlated]):
        gone = slots.correlated & (slots.place == place)
        rest = engine.descend(*at, replace(loss, weight=loss.weight * ~gone), EVALUATE).log_density[0]
        own[gone] = np.bincount(vector, terms - weight * np.where((weight > 0) & ~gone, rest, 0))[
            vector[gone]
        ]
    anchor = replace(problem.anchor(point.theta, point.states, point.log_density), theta=theta, states=at[2])
    peaks = weight * problem.peaks(anchor, problem.y[None])[0]
    unseen = np.maximum(1 - weight * engine.leverage(*at, loss)[0] / np.maximum(slots.dimension, 1), 1e-6)
    scales = weight * problem.log_scales(theta)
    return scales + peaks - (peaks - own) / unseen + slots.dimension / 2 * np.log(unseen)
