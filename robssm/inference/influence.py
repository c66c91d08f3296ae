"""How far the headline result would move without each term, or without all records of a group at one time.

A first guess for all terms takes two evaluations: one Newton step from the fit moves the states and the
parameters, and the headline's share of that step is the slope of the term's own log-density along a single
direction. The largest guesses are then replaced by refits, in which the other terms keep their weights.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robssm.engine.interface import EVALUATE, Headline, Loss, Problem, Slots, Solved
from robssm.engine.modes import MOST_STEPS
from robssm.gaussian.state_covariance import StateCovariance
from robssm.parallel.lockstep import can_lockstep, in_lockstep
from robssm.solve.bfgs import climb
from robssm.solve.solution import is_positive, positive_inverse
from robssm.solve.surface import Point, Surface

# So many of the largest influences are confirmed by refits: of records, of blocks, and of the terms that
# explain a gap from ML. If refits make room for other guesses, each further pass reaches twice as far.
RECORDS, BLOCKS, CAUSES, MOST_PASSES = 5, 3, 3, 6
# A refit ends when a step would gain less log-likelihood than this. That last step is taken linearly.
REFIT_GAIN, REFIT_STEPS = 5e-3, 30
# If the weights alone pull a parameter so many standard errors from the fit, they do not stand for the
# estimator there, and a refit would run away. It holds that parameter.
FAR_PULL = 20.0


@dataclass(frozen=True)
class Leverage:
    """How the headline answers to a pull on the states and the parameters."""

    headline: Headline
    states: np.ndarray
    theta: np.ndarray
    se: float

    def change(self, shift: np.ndarray) -> np.ndarray:
        """Relative, or in standard errors, for a shift of the headline on its own scale."""
        with np.errstate(over="ignore"):  # the guess for a term that alone pins a state has no limit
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


def measured_at(surface: Surface, point: Point, solved: Solved) -> Solved:
    """With the curvature of `surface` at `point`, and the movement of its mode there, for a robust fit.

    The fit's covariance is wider than that curvature, so its steps are too long. Its movement is that of the
    uncorrected estimate, and leads off the mode, where a tight density magnifies the error a hundredfold.
    """
    errors = np.sqrt(np.diag(solved.covariance))
    free = (errors > 0) & (np.abs(point.score) * errors < FAR_PULL)
    information, movement = surface.derivatives(point, free, errors)
    if not np.isfinite(movement).all():
        return solved
    covariance = positive_inverse(information, free) if is_positive(information, free) else solved.covariance
    return replace(solved, covariance=covariance * np.outer(free, free), movement=movement)


class Influence(NamedTuple):
    changes: np.ndarray
    confirmed: np.ndarray  # by a refit that converged; the others are guesses


def blocks_of(slots: Slots, counted: np.ndarray) -> list[np.ndarray]:
    """The slots of each group's records at each time, among those `counted`. Empty if all are single."""
    own = np.flatnonzero(counted & ~slots.of_states & (slots.times is not None))
    keys = (slots.group * (slots.time.max() + 1) + slots.time)[own]
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order])) + 1
    return np.split(own[order], starts) if len(starts) + 1 < len(own) else []


def influence(
    surface: Surface,
    point: Point,
    leverage: Leverage,
    covariance: np.ndarray,
    also: np.ndarray,
    blocks: Sequence[np.ndarray],
    may_refit: bool,
) -> tuple[Influence, Influence]:
    """Of each slot, and of each block. `surface` has fixed weights. The largest of `also` get refits too."""
    counts, step = surface.loss.weight[0] > 0, 1e-3 / leverage.se
    ahead, behind = (_predicted(surface, point, leverage, sign * step) for sign in (1, -1))
    refits = _Refits(surface, point, leverage, covariance, MOST_PASSES * may_refit)
    shifts, confirmed = np.nan_to_num((behind - ahead) / (2 * step)) * counts, ~counts
    kinds = (~surface.problem.slots.of_states, RECORDS), (also, CAUSES)
    refits.replace_largest(shifts, confirmed, lambda slot: np.array([slot]), kinds)

    sums = np.array([np.nansum(shifts[own]) for own in blocks])
    are_known = np.array([counts[own].sum() < 2 and confirmed[own].all() for own in blocks], bool)
    refits.replace_largest(sums, are_known, blocks.__getitem__, [(np.ones(len(blocks), bool), BLOCKS)])
    return Influence(leverage.change(shifts), confirmed), Influence(leverage.change(sums), are_known)


@dataclass(frozen=True)
class _Tilted(Surface):
    """With a score less by that of `fit`, which for a robust fit is not 0 under its weights alone."""

    fit: Point = field(kw_only=True)

    def trial(self, theta: np.ndarray, near: np.ndarray) -> Point:
        """The first step is nearly right, so its mode is worth following however slowly it moves."""
        return self.at(theta, near)

    def at_each(self, thetas: np.ndarray, near: np.ndarray, steps: int = MOST_STEPS) -> list[Point]:
        theta, score = self.fit.theta, self.fit.score
        return [
            replace(own, nll=own.nll + (own.theta - theta) @ score, score=own.score - score)
            for own in super().at_each(thetas, near, steps)
        ]


@dataclass(frozen=True)
class _Refits:
    """From the fit and with its curvature, so that most take two or three evaluations."""

    surface: Surface
    point: Point
    leverage: Leverage
    covariance: np.ndarray  # zero for the parameters that stay as they are
    passes: int

    def replace_largest(
        self,
        shifts: np.ndarray,
        confirmed: np.ndarray,
        slots_of: Callable[[int], np.ndarray],
        kinds: Sequence[tuple[np.ndarray, int]],
    ) -> None:
        """In place, until the largest few of each kind are refits. A kind is a mask and that number."""
        tried = confirmed.copy()
        for number in range(self.passes):
            order, wanted = np.argsort(-np.abs(shifts), kind="stable"), np.zeros_like(tried)
            for own, count in kinds:
                ranked = order[own[order]]
                wanted[ranked[: count * 2**number]] |= not tried[ranked[:count]].all()
            if not len(due := np.flatnonzero(wanted & ~tried)):
                break
            gone = [slots_of(k) for k in due.tolist()]
            together = can_lockstep(self.surface.engine)
            found = in_lockstep(self._without, gone) if together else map(self._without, gone)
            refitted = np.array(list(found))
            tried[due], confirmed[due] = True, np.isfinite(refitted)
            shifts[due] = np.where(confirmed[due], refitted, shifts[due])

    def _without(self, slots: np.ndarray) -> float:
        """The shift of the headline on its own scale. NaN if the refit did not converge."""
        problem, weight, free = (
            self.surface.problem,
            self.surface.loss.weight.copy(),
            np.diag(self.covariance) > 0,
        )
        weight[:, slots] = 0
        surface = _Tilted(problem, self.surface.engine, Loss(weight), fit=self.point)
        if not (end := surface.at(self.point.theta, self.point.states)).is_regular:
            return np.nan
        end, inverse = climb(surface, end, free, self.covariance, REFIT_GAIN, REFIT_STEPS)
        if not end.score @ inverse @ end.score < 4 * REFIT_GAIN:
            return np.nan
        return self._headline(end) - self._of_the_fit + float(end.score @ self.leverage.theta)

    @cached_property
    def _of_the_fit(self) -> float:
        return self._headline(self.point)

    def _headline(self, point: Point) -> float:
        if (headline := self.surface.problem.describer.headline(point.theta, point.states)) is None:
            return np.nan
        return float(np.log(headline.value) if headline.is_relative else headline.value)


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
