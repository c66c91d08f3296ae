"""Step 1 of the default fit: EM from each start, and the exact optimum for the draws of the best."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from robssm.engine.interface import Problem
from robssm.estimators.mixture.averaged import Draws
from robssm.estimators.mixture.rule import MixtureRule, MixtureStep1
from robssm.estimators.mixture.search import LEAST_SEEN, Round, Search
from robssm.estimators.mixture.starts import afresh, from_ml, warily
from robssm.estimators.other_answer import distances
from robssm.inference.step1 import Rule, Step1
from robssm.solve.bfgs import climb
from robssm.solve.optimum import NO_MODE, approach, find_optimum
from robssm.solve.solution import Solution, failure
from robssm.solve.surface import Point, Surface

# The states are averaged over this many times as many draws as the parameters; events are counted in more.
STATE_DRAWS, EVENT_DRAWS = 4, 16
# A search has shown where it ends once a step would gain less than this for each parameter.
LAST_GAIN = 1e-4
# If it gains more than this on the way, the rounds had stalled near a limit, and go on from there.
STALLED = 0.5
# With more terms in all draws, times the parameters, the last steps follow their mean only to first order.
CHEAP = 200_000
# Two optima are distinct if so many standard errors apart, and the lesser counts if it is this probable.
APART, LEAST_PROBABLE = 2.0, 0.01


def solve(problem: Problem, kind: str, c: np.ndarray, ml: Solution) -> Step1:
    search = Search(problem, problem.engine(kind), c)
    rounds = _ranked([from_ml(search, ml) if ml.converged else None])
    first = rounds[0] if rounds else None
    rounds = _ranked([*rounds, first and warily(search, first)])
    again = afresh(search, ml, rounds[0] if rounds else None)
    rounds = _ranked(
        [*rounds, again, warily(search, again) if again and again.merit > (first or again).merit else None]
    )
    if not rounds:
        surface = Surface(problem, search.engine, problem.unweighted())
        return Step1(problem, failure(surface, ml.point, ml.fault or NO_MODE), Rule(), c)
    attempts = [_finished(search, rounds[0])]
    while not attempts[-1][1].converged and len(attempts) < len(rounds):
        attempts.append(_finished(search, rounds[len(attempts)]))
    best, solution, solved_on = attempts[-1 if attempts[-1][1].converged else 0]
    point, leading, weighing = solution.point, best.posterior.leading, best.weighing
    rates = search.prior.if_calm(weighing.counts.sum(axis=(1, 2)))
    step1 = MixtureStep1(
        problem,
        solution,
        rule=MixtureRule(
            rates, leading.weights, problem.anchor(point.theta, point.states, point.log_density)
        ),
        c=c,
        log_likelihood=weighing.log_likelihood,
        others=_distinct(search, solution, best, rounds[len(attempts) :]),
        draws=best.draws,
        solved_on=solved_on,
        posterior=weighing.redrawn(STATE_DRAWS * search.draws),
        events=weighing.redrawn(EVENT_DRAWS * search.draws).total.draws,
    )
    # Where a mean is curved, `spread` does not show that an sd has vanished, but its score does.
    return (
        step1.lifted(search.engine)
        if (solution.boundary & (search.seen(best.weighing.leading) >= 2 * LEAST_SEEN)).any()
        else step1
    )


def _distinct(
    search: Search, solution: Solution, best: Round, rounds: Sequence[Round]
) -> tuple[tuple[Point, float], ...]:
    """The optima among `rounds` that lie elsewhere, each with its mean states and its probability."""
    found: list[tuple[Point, float]] = []
    for own in rounds:
        known = [solution.point, *(point for point, _ in found)]
        if all(
            distances(replace(solution, point=point), own.point).max(initial=0) > APART for point in known
        ):
            point = replace(own.point, states=own.point.states + own.draws.shares @ own.draws.shifts)
            found.append((point, search.odds(own, best)))
    total = 1 + sum(odds for _, odds in found)
    return tuple((point, float(odds / total)) for point, odds in found if odds / total > LEAST_PROBABLE)


def _ranked(rounds: Sequence[Round | None]) -> list[Round]:
    return sorted(filter(None, rounds), key=lambda own: -own.merit)


def _finished(search: Search, now: Round, may_go_on: bool = True) -> tuple[Round, Solution, Draws]:
    """A standard deviation that runs to 0 is held where it just ceases to matter, as in a weighing."""
    surface, free = search.surface(now.draws), ~search.problem.fixed
    point, inverse = approach(surface, now.point, free) if now.inverse is None else (now.point, now.inverse)
    point, inverse = climb(surface, point, free, inverse, LAST_GAIN * free.sum(), 100)
    if may_go_on and now.point.nll - point.nll > STALLED:
        again = search.weighed(point.theta, point.states, now.posterior.leading, now.posterior.rates, inverse)
        if again is not None and again.merit > now.merit:
            return _finished(search, search.settled(again), False)
    is_low = np.zeros(len(free), bool)
    solution: Solution | None = None
    draws = now.draws
    while True:
        terms = search.terms(point.theta, point.states, now.posterior.leading)
        has_fallen = ~is_low & (search.seen(terms) < 2 * LEAST_SEEN) & (terms.theta < search.problem.start)
        if solution is not None and not has_fallen.any():
            return now, replace(solution, boundary=solution.boundary | is_low), draws
        is_low |= has_fallen
        if (np.abs(terms.theta - now.posterior.theta)[is_low] > 0.5).any():
            now = search.weighed(terms.theta, terms.states, now.posterior.leading, now.posterior.rates) or now
        held, theta = (
            replace(search.problem, fixed=~free | is_low),
            np.where(is_low, now.posterior.theta, point.theta),
        )
        start = now.draws.surface(held, search.engine).at(theta, terms.states)
        is_costly = not held.has_kernel or now.draws.weights.size * len(free) > CHEAP
        for draws in [now.draws.to_first_order(held, search.engine, start)] * is_costly + [now.draws]:
            surface = draws.surface(held, search.engine)
            if (solution := find_optimum(surface, surface.at(theta, start.states), inverse)).converged:
                break
        assert solution is not None
        point = solution.point
