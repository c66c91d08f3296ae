"""Step 1 with the reweighted Laplace approximation.

It solves score = 0 by alternating between the weights and the weighted likelihood, then takes Newton steps.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robssm.engine.interface import Engine, Problem
from robssm.engine.modes import choose_modes, is_higher, nearest_modes
from robssm.estimators.rho.cutoffs import Cutoffs
from robssm.inference.step1 import Step1
from robssm.solve.bfgs import climb
from robssm.solve.newton import finish
from robssm.solve.optimum import NO_MODE
from robssm.solve.solution import Solution, failure
from robssm.solve.surface import Point, Surface

# Limits on the rounds of weighting, and on the records tried as errors.
MOST_WEIGHTINGS, MOST_DOUBTS = 60, 7
# Modes can swap back and forth with theta, so after this many rounds the one in hand is kept.
ROUNDS_WITH_RIVALS = 15
NO_ROBUST_MODE = "The states cannot be estimated once records are downweighted."


def solve_reweighted(problem: Problem, engine: Engine, cutoffs: Cutoffs, start: Solution) -> Step1:
    attempts = []
    if start.converged:
        theta = np.where(start.boundary, problem.start, start.point.theta)
        inverse = None if start.boundary.any() else start.inverse()
        attempts.append(_search(problem, engine, cutoffs, theta, start.point.states, inverse))
    # An outlier can throw ML so far that it passes for two jumps in a state, or drives a variance to zero.
    attempts.append(_search(problem, engine, cutoffs, problem.start, problem.state_start, None))
    # Of two equal solutions, the first is kept.
    ranks = [(not a.solution.converged, a.solution.point.nll + 0.01 * k) for k, a in enumerate(attempts)]
    best = attempts[ranks.index(min(ranks))]
    if not best.solution.converged and best.solution.point.is_regular:
        # An absurd record makes the plain likelihood so steep that steps on its scale go nowhere.
        scale = best.surface(engine).rough_scale(best.solution.point, ~problem.fixed)
        again = _search(problem, engine, cutoffs, problem.start, problem.state_start, np.diag(4 * scale**2))
        best = again if again.solution.converged else best
    return _with_doubts_tried(engine, best, cutoffs) if best.solution.converged else best


def _with_doubts_tried(engine: Engine, step1: Step1, cutoffs: Cutoffs) -> Step1:
    """A record that is only slightly downweighted may have a higher mode in which it is distrusted."""
    problem, surface, point = step1.problem, step1.surface(engine), step1.solution.point
    weights = np.where(problem.slots.of_states, 1, surface.weights(point))
    doubted = [k for k in np.argsort(weights) if 0.5 < weights[k] < 0.99][:MOST_DOUBTS]
    if not doubted:
        return step1
    without = surface.loss.without_each(np.array(doubted))
    theta, y = point.theta[None], problem.y[None]
    starts = nearest_modes(engine, theta, y, point.states[None], without).states
    modes = nearest_modes(engine, theta, y, np.vstack([point.states, starts]), surface.loss)
    gains = np.where(modes.converged, modes.value - modes.value[0], 0)
    if not gains.max() > 1e-6:
        return step1
    states = modes.states[gains.argmax()]
    rival = _search(problem, engine, cutoffs, point.theta, states, step1.solution.inverse())
    return rival if rival.solution.converged and rival.solution.point.nll < point.nll else step1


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
    if not point.is_regular:
        return Step1(problem, failure(plain, point, NO_MODE), cutoffs, cutoffs.c)
    for tolerance in (1e-5, 1e-6, 1e-8):
        if inverse is None:
            inverse = np.diag(4 * plain.rough_scale(point, ~problem.fixed) ** 2)
        surface, point, cutoffs, inverse = alternate(plain, cutoffs, point, states, inverse, tolerance)
        if not point.is_regular:
            return Step1(problem, failure(surface, point, NO_ROBUST_MODE), cutoffs, cutoffs.c)
        is_far = point.score @ inverse @ point.score > 1
        solution = finish(surface, point, np.sqrt(np.abs(np.diag(inverse))))
        step1 = Step1(problem, solution, cutoffs, cutoffs.c).lifted(engine)
        if step1.solution.converged or is_far:
            break
        if solution.restart is not None:
            point, inverse = surface.at(solution.restart, point.states), None
        states = point.states
    return step1


def alternate(
    plain: Surface, cutoffs: Cutoffs, point: Point, states: np.ndarray, inverse: np.ndarray, tolerance: float
) -> tuple[Surface, Point, Cutoffs, np.ndarray]:
    """Weights, then a few steps on the weighted likelihood, until the predicted gain is under `tolerance`.

    Relative cutoffs follow theta here, so that they end up anchored at the robust fit and not at ML.
    """
    problem, free = plain.problem, ~plain.problem.fixed
    inverse, ml_states = inverse * np.outer(free, free), point.states
    for rounds in range(MOST_WEIGHTINGS):
        cutoffs = cutoffs.anchored(problem, point.theta, point.states, point.log_density)
        surface = replace(plain, loss=cutoffs.loss(problem, problem.y[None]), exact=False)
        if rounds < ROUNDS_WITH_RIVALS:
            ml_states, states = _best_mode(surface, point.theta, ml_states, states)
        point = surface.at(point.theta, states)
        gain = point.score @ inverse @ point.score / 2
        if not gain > tolerance or rounds == MOST_WEIGHTINGS - 1:
            break
        excess = surface.loss.excess_over_weighted(point.log_density[None], surface.weights(point)[None])[0]
        weighted = replace(point, nll=point.nll + excess)
        moved, inverse = climb(surface.weighted(point), weighted, free, inverse, min(0.01 * gain, 0.05), 30)
        if moved is weighted:
            break
        point, states = moved, moved.states
    return surface, point, cutoffs, inverse


def _best_mode(
    surface: Surface, theta: np.ndarray, ml_states: np.ndarray, states: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ML mode, and the robust one by the replicates' rule unless the one near `states` is higher."""
    problem, engine, y = surface.problem, surface.engine, surface.problem.y[None]
    ml = nearest_modes(engine, theta[None], y, ml_states[None], problem.unweighted())
    modes = choose_modes(engine, theta[None], y, ml.states, surface.loss, problem.slots.of_states)
    in_hand, only = nearest_modes(engine, theta[None], y, states[None], surface.loss), np.arange(1)
    modes.put(only, in_hand, is_higher(in_hand, modes, only))
    return ml.states[0] if ml.converged[0] else states, modes.states[0]
