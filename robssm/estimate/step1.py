"""Step 1: the uncorrected robust estimate.

The exact variant starts from the reweighted solution, which is usually close to a regular optimum and far
from the holes of the Laplace approximation.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from robssm.engine.interface import Engine, Problem
from robssm.estimate.cutoffs import Cutoffs
from robssm.estimate.gross_errors import disguised_errors, swamping_errors
from robssm.estimate.maximise import maximise
from robssm.estimate.minimise import minimise
from robssm.estimate.reweighted import Step1, solve_reweighted
from robssm.estimate.settle import Solution
from robssm.estimate.surface import Point, Surface

MOST_CLEANINGS = 4
RAISED_C = (1.25, 1.5, 1.75, 2.0)


def solve_exact_tuned(
    problem: Problem, kind: str, cutoffs: Cutoffs, start: Solution
) -> tuple[Problem, Step1]:
    """A c tuned for the reweighted score often leaves the exact one without a root, so it may be raised."""
    tuned = solve_step1(problem, kind, cutoffs, start, exact=True)
    for factor in () if tuned[1].solution.converged else RAISED_C:
        cleaned, step1 = solve_step1(problem, kind, replace(cutoffs, c=factor * cutoffs.c), start, exact=True)
        if step1.solution.converged:
            return cleaned, replace(step1, raised=factor)
    return tuned


def solve_step1(
    problem: Problem, kind: str, cutoffs: Cutoffs, start: Solution, exact: bool
) -> tuple[Problem, Step1]:
    """From `start`, the ML solution or a robust one. The problem comes back with its gross errors handled.

    Under the semi-Huber function even an absurd record adds 2c to a sum of squares. A given c is the
    paper's estimator and keeps that; with a tuned c the record is left out, as if it were missing.
    """
    leaves_out = cutoffs.relative and cutoffs.rho == "ssh"
    while leaves_out and (swamping := swamping_errors(problem, problem.engine(kind), cutoffs.c)).any():
        problem = problem.leaving_out(swamping).unlinking(swamping)
    result = solve_reweighted(problem, problem.engine(kind), cutoffs, start)
    for _ in range(MOST_CLEANINGS if result.solution.converged else 0):
        surface, point = result.surface(problem, problem.engine(kind)), result.solution.point
        gross = problem.gross_errors(surface.weights(point))
        if leaves_out and not gross.any():
            gross = disguised_errors(surface, point)
        cleaned = (problem.leaving_out(gross) if leaves_out and gross.any() else problem).unlinking(gross)
        if cleaned is problem:
            break
        again = solve_reweighted(cleaned, cleaned.engine(kind), cutoffs, result.solution)
        if not again.solution.converged:
            break
        problem, result = cleaned, again
    return problem, _solve_exact(problem, problem.engine(kind), result, start) if exact else result


def _solve_exact(problem: Problem, engine: Engine, reweighted: Step1, start: Solution) -> Step1:
    surface = replace(reweighted, exact=True).surface(problem, engine)
    inverse = reweighted.solution.inverse()
    attempts = []
    for point in _exact_starts(surface, reweighted.solution, start, inverse):
        attempt = Step1(maximise(surface, point, inverse), reweighted.cutoffs, True).lifted(problem, engine)
        if attempt.solution.converged:
            return attempt
        attempts.append(attempt.solution)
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
