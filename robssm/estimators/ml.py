"""Maximum likelihood, from several starts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from robssm.engine.interface import Engine, Problem
from robssm.estimators.estimate import Estimate
from robssm.estimators.estimator import Estimator, Job, Optima, Outcome
from robssm.estimators.other_answer import difference, difference_in_words, distances
from robssm.findings import Finding, warning
from robssm.inference.step1 import Rule, Step1
from robssm.parallel.lockstep import can_lockstep, in_lockstep
from robssm.solve.bfgs import climb
from robssm.solve.boundaries import LEAST_GAIN, better_inside
from robssm.solve.optimum import approach, find_optimum
from robssm.solve.profile import profiles
from robssm.solve.solution import Solution
from robssm.solve.surface import Point, Surface

# How far other starts lie from the first, on the log or logit scale, and how many are drawn if that fails.
OTHER_START, RANDOM_STARTS = 0.7, 3
# In log-likelihood: optima that differ by less than the first are the same, and by the second, rivals.
SAME_OPTIMUM, CLOSE_OPTIMUM = 0.02, 3.0

SECOND_OPTIMUM = warning(
    "second_optimum",
    lambda gap, **values: (
        f"Maximum likelihood has a second optimum that fits nearly as well (nll higher by {gap:.2f}). "
        f"{difference_in_words(values)} The data do not choose between them; fixed= does."
    ),
)


class MaximumLikelihood(Estimator):
    """Every term counts in full, and there is no bias to correct."""

    advice = "Try other starting values (start=), hold the parameters named (fixed=), or simplify the model."

    def step1(self, job: Job, ml: Optima) -> tuple[Step1, None]:
        return ml, None

    def concluded(self, draft: Estimate, outcome: Outcome, engine: Engine) -> Estimate:
        ml = outcome.step1
        if ml.solution.converged and outcome.with_errors:
            return replace(draft, profiles=profiles(ml.problem, engine, ml.solution))
        return draft


def ml_optima(problem: Problem, kind: str, looks_further: bool) -> Optima:
    engine = problem.engine(kind)
    first = fit_ml(problem, engine)
    best, *others = all_optima(problem, engine, first) if looks_further else [first]
    return Optima(problem, best, Rule(), findings=_second_optimum(problem, best, others), first=first)


def _second_optimum(problem: Problem, best: Solution, others: list[Solution]) -> tuple[Finding, ...]:
    for other in others:
        # Two searches can stop at different places on their way to one boundary.
        is_same = best.boundary.any() and (other.boundary == best.boundary).all()
        is_same = is_same and (distances(best, other.point)[best.free] < 1).all()
        if not is_same and (gap := other.point.nll - best.point.nll) < CLOSE_OPTIMUM:
            values = difference(problem, best, other.point)
            if difference_in_words(values):
                return (SECOND_OPTIMUM(gap=gap, **values),)
    return ()


def fit_ml(problem: Problem, engine: Engine) -> Solution:
    """From the problem's starting values, and from others nearby if that fails."""
    surface = Surface(problem, engine, problem.unweighted())
    attempts = []
    for theta in _random_starts(surface):
        attempts.append(_optimum(surface, surface.at(theta, problem.state_start)))
        if attempts[-1].converged:
            return attempts[-1]
    return min(attempts, key=lambda attempt: attempt.point.nll)


def _optimum(surface: Surface, point: Point) -> Solution:
    """One on a boundary stands only if the likelihood does not rise inside."""
    found = find_optimum(surface, point)
    for _ in range(found.boundary.sum() * found.converged):
        if (inside := better_inside(surface, found)) is None:
            break
        again = find_optimum(surface, inside)
        if not (again.converged and again.point.nll < found.point.nll - LEAST_GAIN):
            break
        found = again
    return found


def all_optima(problem: Problem, engine: Engine, first: Solution) -> list[Solution]:
    """`first` and the other optima that are found, the best first.

    Noise can be put down to the states or to the records, and each choice may have an optimum of its own.
    So the search starts again from either side, and with the parameters on a boundary taken off it.
    """
    surface, optima = Surface(problem, engine, problem.unweighted()), [first]
    if not first.converged:
        return optima
    origin = np.where(first.boundary, problem.start, first.point.theta)
    shift = OTHER_START * _noise_direction(problem, first.point, origin)
    starts = [origin + shift, origin - shift] if shift.any() else [origin] * int(first.boundary.any())

    climbed = partial(roughly, surface, first.point.states)
    for point in in_lockstep(climbed, starts) if can_lockstep(engine) else map(climbed, starts):
        if point.is_regular and not any(_is_near(point, known) for known in optima):
            other = _optimum(surface, point)
            if other.converged and not any(_is_near(other.point, known) for known in optima):
                optima.append(other)
    return sorted(optima, key=lambda optimum: optimum.point.nll)


def roughly(surface: Surface, states: np.ndarray, theta: np.ndarray) -> Point:
    """Near the optimum that lies uphill from `theta`, without the cost of a verdict on it."""
    free = ~surface.problem.fixed
    if not (point := surface.at(theta, states)).is_regular:
        return point
    point, inverse = approach(surface, point, free)
    return climb(surface, point, free, inverse, SAME_OPTIMUM / 4, 100)[0]


def _is_near(point: Point, known: Solution) -> bool:
    """Within a standard error and no better, or equally good."""
    away, rise = (point.theta - known.point.theta) * known.free, point.nll - known.point.nll
    return abs(rise) < SAME_OPTIMUM or (0 < rise < 0.5 and away @ known.information @ away < 1)


def _noise_direction(problem: Problem, point: Point, theta: np.ndarray) -> np.ndarray:
    """1 for the logarithms of the states' standard deviations, -1 for those of the records, else 0."""
    anchor, free = problem.anchor(theta, point.states, point.log_density), np.flatnonzero(~problem.fixed)
    peaks = problem.peaks_at(anchor, np.vstack([theta, theta + 0.01 * np.eye(len(theta))[free]]))
    direction = np.zeros(len(theta))
    for k, slopes in zip(free, (peaks[1:] - peaks[0]) / 0.01, strict=True):
        # A density's peak falls by 1 for each unit of its log sd, and by a half for its log variance.
        if (widened := slopes < -0.45).any():
            direction[k] = 1 if problem.slots.of_states[widened].mean() > 0.5 else -1
    return direction


def _random_starts(surface: Surface) -> Iterator[np.ndarray]:
    problem = surface.problem
    yield problem.start
    generator = np.random.default_rng(0)
    spread = (
        np.where(surface.bounded, OTHER_START, 0.1 * np.maximum(np.abs(problem.start), 1)) * ~problem.fixed
    )
    for _ in range(RANDOM_STARTS):
        yield problem.start + spread * generator.standard_normal(len(spread))
