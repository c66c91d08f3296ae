"""EM for the default fit: weigh the explanations, learn the rates, and fit the parameters to their mean."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robssm.engine.interface import EVALUATE, Engine, Problem
from robssm.estimators.mixture.averaged import Draws
from robssm.estimators.mixture.places import Places
from robssm.estimators.mixture.posterior import FAINT, Posterior
from robssm.estimators.mixture.rates import BLOCKS_PER_ERROR, CALM, JUMPS_PER_ERROR, Rates
from robssm.estimators.mixture.terms import Explanation, Terms
from robssm.estimators.mixture.weighing import Weighing, weigh
from robssm.solve.bfgs import climb
from robssm.solve.optimum import FAR_GAIN, approach
from robssm.solve.surface import Point, Surface

MOST_ROUNDS = 30
# EM has settled when a round moves no parameter, and no group's number of events, by so many standard errors.
SETTLED = 0.1
# Two searches that come within so many standard errors are on the same path.
JOINED = 1.0
# A term with an offset does not count in the score, though the offset's size follows the standard deviations.
# Where offsets are many, these can therefore shrink past the best merit. A round may lose this much of it.
SLIP = 0.5
# With blocks the merit is only good to about this much, and no decision may rest on less.
ROUGHNESS = 4.0
# A search that lies so far behind another after a round is given up.
FAR_BEHIND = 15.0
# Between two weighings, the parameters are fitted until a step would gain less than this for each.
ROUND_GAIN = 1e-3
# A standard deviation is raised for a weighing until the number of its terms, over their `spread`, is this.
LEAST_SEEN = 0.02
# The parameters are fitted to as many draws as have so many terms in all, within these limits.
DRAWN_TERMS, FEWEST_DRAWS, MOST_DRAWS = 32_000, 8, 64


@dataclass(frozen=True, eq=False)
class Round:
    weighing: Weighing
    draws: Draws
    point: Point  # of the mean over the draws
    inverse: np.ndarray | None  # of the information, roughly
    merit: float  # the log-likelihood over all explanations, plus the log prior of the rates

    @property
    def posterior(self) -> Posterior:
        return self.weighing.posterior


@dataclass(frozen=True, eq=False)
class Search:
    """What stays the same through the rounds."""

    problem: Problem
    engine: Engine
    c: np.ndarray

    @cached_property
    def places(self) -> Places:
        return Places.of(self.problem)

    @cached_property
    def prior(self) -> Rates:
        slots = self.problem.slots
        of_states, of_vectors, in_blocks = (
            np.bincount(slots.group, own, len(self.c)) > 0
            for own in (slots.of_states, slots.of_states & (slots.dimension > 1), self.places.block >= 0)
        )
        rates = Rates.prior(self.c, of_states)
        # A fall in F at all ages looks like a year's catches that are too low, so neither is favoured.
        start = rates.start * np.where(of_vectors, BLOCKS_PER_ERROR / JUMPS_PER_ERROR, 1)
        return rates.with_start(start).with_blocks(in_blocks)

    @cached_property
    def roughness(self) -> float:
        return ROUGHNESS * bool((self.places.block >= 0).any())

    def odds(self, rival: Round, best: Round) -> float:
        """Of another optimum. A search that was given up has none."""
        behind = max(best.merit - rival.merit, 0)
        return float(np.exp(-behind / (1 + self.roughness))) * (behind < FAR_BEHIND)

    @cached_property
    def draws(self) -> int:
        affordable = DRAWN_TERMS * self.problem.has_kernel / self.problem.slots.active.sum()
        return int(np.clip(FEWEST_DRAWS * round(affordable / FEWEST_DRAWS), FEWEST_DRAWS, MOST_DRAWS))

    @cached_property
    def widens(self) -> np.ndarray:
        """(parameter, slot): whether the parameter is free, and the log of that term's sd or variance."""
        problem, y = self.problem, self.problem.y[None]
        at = problem.start[None], y, problem.state_start[None]
        log_density = self.engine.descend(*at, problem.unweighted(), EVALUATE).log_density[0]
        anchor = problem.anchor(problem.start, problem.state_start, log_density)
        thetas = problem.start + 0.01 * np.eye(len(problem.start) + 1, len(problem.start), -1)
        peaks = problem.peaks_at(anchor, thetas) + [problem.log_scales(own) for own in thetas]
        return ((peaks[1:] - peaks[0]) / 0.01 < -0.45) & ~problem.fixed[:, None] & problem.slots.active

    def surface(self, draws: Draws) -> Surface:
        return draws.surface(self.problem, self.engine)

    def seen(self, terms: Terms) -> np.ndarray:
        """For each standard deviation, how much the other terms say of its own; for others, infinity."""
        shares = terms.modes.converged[0] / terms.spread
        return np.array([own.sum() * np.median(shares[own]) if own.any() else np.inf for own in self.widens])

    def terms(self, theta: np.ndarray, states: np.ndarray, explanation: Explanation) -> Terms:
        """With any standard deviation near 0 raised to where it just ceases to matter, above the rounding."""
        for _ in range(12):
            terms = Terms.fitted(self.problem, self.engine, theta, states, explanation)
            seen = self.seen(terms)
            if not (is_low := (seen < LEAST_SEEN / 2) & (theta < self.problem.start)).any():
                break
            theta = theta + is_low * np.minimum(np.log(LEAST_SEEN / np.clip(seen, 1e-9, 1)) / 2, 3)
        return terms

    def weighed(
        self,
        theta: np.ndarray,
        states: np.ndarray,
        around: Explanation,
        rates: Rates,
        inverse: np.ndarray | None = None,
    ) -> Round | None:
        """None if the states have no mode."""
        problem, terms = self.problem, self.terms(theta, states, around)
        if (weighing := weigh(terms, self.places, rates, problem.is_trusted, self.draws)) is None:
            return None
        posterior, leading = weighing.posterior, weighing.leading
        draws = Draws.of(leading, posterior.drawn_weights(posterior.total.draws, FAINT * posterior.wide))
        if not (point := self.surface(draws).at(terms.theta, leading.states)).is_regular:
            return None
        return Round(weighing, draws, point, inverse, weighing.log_likelihood + rates.log_density(self.prior))

    def settled(self, now: Round, known: Round | None = None) -> Round:
        """The rounds from `now`, until they stand still, jitter with the draws, or lose merit.

        They are given up once they come near the better round `known`, or lie far behind it.
        """
        free, last_step, best = ~self.problem.fixed, np.zeros(len(self.problem.fixed)), None
        is_exact = not self.roughness
        for _ in range(MOST_ROUNDS):
            if (after := self._next(now)) is None:
                break
            assert after.inverse is not None
            errors = np.sqrt(np.where(free, np.abs(np.diag(after.inverse)), 1))
            step = free * (after.point.theta - now.point.theta) / errors
            events = [own.weighing.counts[:, :, CALM + 1 :].sum(axis=(1, 2)) for own in (now, after)]
            moved = np.abs(np.r_[step, (events[1] - events[0]) / np.sqrt(events[1] + 1)]).max()
            has_turned = step @ last_step < 0 and after.merit < now.merit + ROUND_GAIN
            if best is not None and after.merit < best.merit - SLIP - 3 * self.roughness:
                return best
            now, last_step, best = after, step, after if best is None or after.merit > best.merit else best
            if known is not None and (now.merit < known.merit or not is_exact):
                if (np.abs(now.point.theta - known.point.theta) / errors).max(initial=0) < JOINED:
                    return now if is_exact else known
                if now.merit < known.merit - FAR_BEHIND:
                    break
            if has_turned or moved < SETTLED:
                break
        return now

    def _next(self, now: Round) -> Round | None:
        surface, point, inverse, free = self.surface(now.draws), now.point, now.inverse, ~self.problem.fixed
        if inverse is None or point.score @ inverse @ point.score > FAR_GAIN:
            point, inverse = approach(surface, point, free)
        point, inverse = climb(surface, point, free, inverse, ROUND_GAIN * free.sum(), 15)
        rates = now.posterior.rates.learnt(self.prior, now.weighing.counts)
        return self.weighed(point.theta, point.states, now.posterior.leading, rates, inverse)
