"""Step 1 of the default fit: EM from each start, and the exact optimum for the draws of the best."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from robssm.engine.interface import Problem
from robssm.estimators.mixture.rule import MixtureRule, MixtureStep1
from robssm.estimators.mixture.search import LEAST_SEEN, Round, Search
from robssm.estimators.mixture.starts import afresh, from_ml, warily
from robssm.inference.step1 import Rule, Step1
from robssm.solve.bfgs import climb
from robssm.solve.optimum import NO_MODE, approach, find_optimum
from robssm.solve.solution import Solution, failure
from robssm.solve.surface import Surface

# The states are averaged over this many times as many draws as the parameters; events are counted in more.
STATE_DRAWS, EVENT_DRAWS = 4, 16
# A search has shown where it ends once a step would gain less than this.
LAST_GAIN = 1e-4
# If it gains more than this on the way, the rounds had stalled near a limit, and go on from there.
STALLED = 0.5


def solve(problem: Problem, kind: str, c: np.ndarray, ml: Solution) -> Step1:
    search = Search(problem, problem.engine(kind), c)
    plain = from_ml(search, ml) if ml.converged else None
    rounds = _ranked([plain, plain and warily(search, plain)])
    rounds = _ranked([*rounds, afresh(search, ml, rounds[0] if rounds else None)])
    if not rounds:
        surface = Surface(problem, search.engine, problem.unweighted())
        return Step1(problem, failure(surface, ml.point, ml.fault or NO_MODE), Rule(), c)
    attempts = [_finished(search, rounds[0])]
    while not attempts[-1][1].converged and len(attempts) < len(rounds):
        attempts.append(_finished(search, rounds[len(attempts)]))
    best, solution = attempts[-1 if attempts[-1][1].converged else 0]
    point, leading, weighing = solution.point, best.posterior.leading, best.weighing
    rates = search.prior.if_calm(weighing.counts.sum(axis=(1, 2)))
    return MixtureStep1(
        problem,
        solution,
        rule=MixtureRule(
            rates, leading.weights, problem.anchor(point.theta, point.states, point.log_density)
        ),
        c=c,
        log_likelihood=weighing.log_likelihood + best.point.nll - point.nll,
        others=tuple((own.point, best.merit - own.merit) for own in rounds[len(attempts) :]),
        draws=best.draws,
        posterior=weighing.redrawn(STATE_DRAWS * search.draws),
        events=weighing.redrawn(EVENT_DRAWS * search.draws).total.draws,
    )


def _ranked(rounds: Sequence[Round | None]) -> list[Round]:
    return sorted(filter(None, rounds), key=lambda own: -own.merit)


def _finished(search: Search, now: Round, may_go_on: bool = True) -> tuple[Round, Solution]:
    """A standard deviation that runs to 0 is held where it just ceases to matter, as in a weighing."""
    surface, free = search.surface(now.draws), ~search.problem.fixed
    point, inverse = approach(surface, now.point, free) if now.inverse is None else (now.point, now.inverse)
    point, inverse = climb(surface, point, free, inverse, LAST_GAIN, 100)
    if may_go_on and now.point.nll - point.nll > STALLED:
        again = search.weighed(point.theta, point.states, now.posterior.leading, now.posterior.rates, inverse)
        if again is not None and again.merit > now.merit:
            return _finished(search, search.settled(again), False)
    is_low = np.zeros(len(free), bool)
    solution: Solution | None = None
    while True:
        terms = search.terms(point.theta, point.states, now.posterior.leading)
        has_fallen = ~is_low & (search.seen(terms) < 2 * LEAST_SEEN) & (terms.theta < search.problem.start)
        if solution is not None and not has_fallen.any():
            return now, replace(solution, boundary=solution.boundary | is_low)
        is_low |= has_fallen
        if (np.abs(terms.theta - now.posterior.theta)[is_low] > 0.5).any():
            now = search.weighed(terms.theta, terms.states, now.posterior.leading, now.posterior.rates) or now
        held, theta = (
            replace(search.problem, fixed=~free | is_low),
            np.where(is_low, now.posterior.theta, point.theta),
        )
        for is_rough in (True, False):
            surface = now.draws.surface(held, search.engine, is_rough)
            if (solution := find_optimum(surface, surface.at(theta, terms.states), inverse)).converged:
                break
        point = solution.point
