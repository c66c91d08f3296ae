"""Step 1: the uncorrected robust estimate.

The reweighted variant solves score = 0 by alternating between weights and the weighted likelihood, and
ends with Newton steps. The exact variant starts from that solution, which is usually close to a regular
optimum and far from the holes of the Laplace approximation.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from robssm.engine.interface import Engine, Problem
from robssm.engine.modes import choose_modes, is_higher, nearest_modes
from robssm.estimate.cutoffs import Cutoffs
from robssm.estimate.maximise import NO_MODE, maximise
from robssm.estimate.minimise import minimise
from robssm.estimate.settle import Solution, failure, settle
from robssm.estimate.surface import Point, Surface

MOST_ROUNDS = 100
MOST_CLEANINGS = 4
# Modes can swap back and forth with theta, so after this many rounds the one in hand is kept.
ROUNDS_WITH_RIVALS = 15


@dataclass(frozen=True)
class Step1:
    solution: Solution
    cutoffs: Cutoffs
    exact: bool

    def surface(self, problem: Problem, engine: Engine) -> Surface:
        return Surface(problem, engine, self.cutoffs.loss(problem, problem.y[None]), self.exact)


def solve_step1(
    problem: Problem, kind: str, cutoffs: Cutoffs, start: Solution, exact: bool
) -> tuple[Problem, Step1]:
    """From `start`, the ML solution or a robust one. The problem comes back with its gross errors handled.

    Under the semi-Huber function even an absurd record adds 2c to a sum of squares. A given c is the
    paper's estimator and keeps that; with a tuned c the record is left out, as if it were missing.
    """
    result = _solve_reweighted(problem, problem.engine(kind), cutoffs, start)
    for _ in range(MOST_CLEANINGS if result.solution.converged else 0):
        gross = problem.gross_errors(
            result.surface(problem, problem.engine(kind)).weights(result.solution.point)
        )
        cleaned = (problem.leaving_out(gross) if cutoffs.relative and gross.any() else problem).unlinking(
            gross
        )
        if cleaned is problem:
            break
        again = _solve_reweighted(cleaned, cleaned.engine(kind), cutoffs, result.solution)
        if not again.solution.converged:
            break
        problem, result = cleaned, again
    return problem, _solve_exact(problem, problem.engine(kind), result, start) if exact else result


def _solve_reweighted(problem: Problem, engine: Engine, cutoffs: Cutoffs, start: Solution) -> Step1:
    attempts = []
    if start.converged:
        theta = np.where(start.boundary, problem.start, start.point.theta)
        inverse = None if start.boundary.any() else start.inverse()
        attempts.append(_search(problem, engine, cutoffs, theta, start.point.states, inverse))
    # An outlier can throw ML so far that the search from there fails, or ends on a false boundary.
    if not attempts or not attempts[0].solution.converged or attempts[0].solution.boundary.any():
        attempts.append(_search(problem, engine, cutoffs, problem.start, problem.state_start, None))
    # Of two equal solutions, the first is kept.
    ranks = [(not a.solution.converged, a.solution.point.nll + 0.01 * k) for k, a in enumerate(attempts)]
    return attempts[ranks.index(min(ranks))]


def _search(
    problem: Problem,
    engine: Engine,
    cutoffs: Cutoffs,
    theta: np.ndarray,
    states: np.ndarray,
    inverse: np.ndarray | None,
) -> Step1:
    plain = Surface(problem, engine, problem.unweighted())
    point = plain.at(theta, states)
    result = Step1(failure(plain, point, NO_MODE), cutoffs, False)
    for tolerance in (1e-5, 1e-6, 1e-8):
        if not point.is_regular:
            break
        surface, point, cutoffs, inverse = _alternate(plain, cutoffs, point, inverse, tolerance)
        if not point.is_regular:
            return Step1(
                failure(surface, point, "The robust density of the states has no regular mode."),
                cutoffs,
                False,
            )
        result = Step1(settle(surface, point, np.sqrt(np.abs(np.diag(inverse))), lift=True), cutoffs, False)
        if result.solution.converged:
            break
        if result.solution.restart is not None:
            point, inverse = surface.at(result.solution.restart, point.states), None
    return result


def _alternate(
    plain: Surface, cutoffs: Cutoffs, point: Point, inverse: np.ndarray | None, tolerance: float
) -> tuple[Surface, Point, Cutoffs, np.ndarray]:
    """Weights, then a few steps on the weighted likelihood, until the predicted gain is under `tolerance`.

    Relative cutoffs follow theta here, so that they end up anchored at the robust fit and not at ML.
    """
    problem, free = plain.problem, ~plain.problem.fixed
    if inverse is None:
        inverse = np.diag(
            np.minimum(2 * plain.rough_scale(point, free), 0.1 * np.maximum(np.abs(point.theta), 3)) ** 2
        )
    inverse = inverse * np.outer(free, free)
    ml_states = point.states
    for round_number in range(MOST_ROUNDS):
        cutoffs = cutoffs.anchored(problem, point.theta, point.states, point.log_density)
        surface = replace(plain, loss=cutoffs.loss(problem, problem.y[None]), exact=False)
        states = point.states
        if round_number < ROUNDS_WITH_RIVALS:
            ml_states, states = _best_mode(surface, point, ml_states, is_first=round_number == 0)
        point = surface.at(point.theta, states)
        gain = point.score @ inverse @ point.score / 2
        if not gain > tolerance or round_number == MOST_ROUNDS - 1:
            break
        weighted = surface.weighted(point)
        fixed_weights = replace(point, nll=point.nll + _excess(surface, point))
        point, inverse = minimise(weighted, fixed_weights, free, inverse, min(0.01 * gain, 0.05), 30)
    return surface, point, cutoffs, inverse


def _excess(surface: Surface, point: Point) -> float:
    return surface.loss.excess_over_weighted(point.log_density[None], surface.weights(point)[None])[0]


def _best_mode(
    surface: Surface, point: Point, ml_states: np.ndarray, is_first: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The ML mode here, and the robust one by the replicates' rule unless the one in hand is higher."""
    problem, engine, theta, y = surface.problem, surface.engine, point.theta[None], surface.problem.y[None]
    ml = nearest_modes(engine, theta, y, ml_states[None], problem.unweighted())
    modes = choose_modes(engine, theta, y, ml.states, surface.loss, problem.slots.of_states)
    if not is_first:
        in_hand, only = nearest_modes(engine, theta, y, point.states[None], surface.loss), np.arange(1)
        modes.put(only, in_hand, is_higher(in_hand, modes, only))
    return ml.states[0] if ml.converged[0] else point.states, modes.states[0]


def _solve_exact(problem: Problem, engine: Engine, reweighted: Step1, start: Solution) -> Step1:
    surface = replace(reweighted, exact=True).surface(problem, engine)
    inverse = reweighted.solution.inverse()
    attempts = []
    for point in _exact_starts(surface, reweighted.solution, start, inverse):
        attempts.append(maximise(surface, point, inverse, lift=True))
        if attempts[-1].converged:
            return Step1(attempts[-1], reweighted.cutoffs, True)
    # The lowest nll would be the deepest hole, so the attempt with the smallest score is reported.
    nearest = min(attempts, key=lambda a: np.nan_to_num(a.point.score @ inverse @ a.point.score, nan=np.inf))
    return Step1(nearest, reweighted.cutoffs, True)


def _exact_starts(
    surface: Surface, reweighted: Solution, start: Solution, inverse: np.ndarray
) -> Iterator[Point]:
    yield surface.at(reweighted.point.theta, reweighted.point.states)
    point, free = start.point, ~surface.problem.fixed
    for factor in (3.0, 1.7):
        milder = replace(surface, loss=replace(surface.loss, c=factor * surface.loss.c))
        candidate = milder.at(point.theta, point.states)
        if candidate.is_regular:
            point, _ = minimise(milder, candidate, free, inverse, 1e-3, 20)
    yield surface.at(point.theta, point.states)
    generator = np.random.default_rng(0)
    spread = np.minimum(np.sqrt(np.diag(inverse)), np.where(surface.bounded, 1, np.inf)) * reweighted.free
    for _ in range(2):
        theta = reweighted.point.theta + 0.7 * spread * generator.standard_normal(len(spread))
        yield surface.at(theta, reweighted.point.states)
