"""Step 1 with the paper's exact Laplace approximation.

It starts from the reweighted solution, which is usually close to a regular optimum and far from the holes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from robssm.engine.interface import Engine
from robssm.inference.step1 import Step1
from robssm.solve.bfgs import climb
from robssm.solve.optimum import find_optimum
from robssm.solve.solution import Solution
from robssm.solve.surface import Point, Surface


def solve_exact(engine: Engine, reweighted: Step1, start: Solution) -> Step1:
    exact = replace(reweighted, exact=True)
    surface = exact.surface(engine)
    inverse = reweighted.solution.inverse()
    attempts = []
    for point in _exact_starts(surface, reweighted.solution, start, inverse):
        attempt = replace(exact, solution=find_optimum(surface, point, inverse)).lifted(engine)
        if attempt.solution.converged:
            return attempt
        attempts.append(attempt.solution)
    # The lowest nll would be the deepest hole, so the attempt with the smallest score is reported.
    nearest = min(attempts, key=lambda a: np.nan_to_num(a.point.score @ inverse @ a.point.score, nan=np.inf))
    return replace(exact, solution=nearest)


def _exact_starts(
    surface: Surface, reweighted: Solution, start: Solution, inverse: np.ndarray
) -> Iterator[Point]:
    yield surface.at(reweighted.point.theta, reweighted.point.states)
    point, free = start.point, ~surface.problem.fixed
    for factor in (3.0, 1.7):
        milder = replace(surface, loss=replace(surface.loss, c=factor * surface.loss.c))
        candidate = milder.at(point.theta, point.states)
        if candidate.is_regular:
            point, _ = climb(milder, candidate, free, inverse, 1e-3, 20)
    yield surface.at(point.theta, point.states)
    generator = np.random.default_rng(0)
    spread = np.minimum(np.sqrt(np.diag(inverse)), np.where(surface.bounded, 1, np.inf)) * reweighted.free
    for _ in range(2):
        theta = reweighted.point.theta + 0.7 * spread * generator.standard_normal(len(spread))
        yield surface.at(theta, reweighted.point.states)
