"""Parameters that ran to a limit of their range, such as a standard deviation of 0."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robssm.solve.solution import Solution, positive_inverse
from robssm.solve.surface import Point, Surface

# A parameter with less curvature may be on a boundary. With a score under the first of these it can gain
# about half as much there, and with one over the second a search can leave it.
FLAT_CURVATURE = 1e-2
NEGLIGIBLE_SCORE, CLEAR_SCORE = 2e-4, 0.1
# An unbounded parameter this far from its start may be on a plateau.
FAR_OUT = 5.0
# In log-likelihood: a gain worth leaving a boundary for, and a loss beyond which its curvature misleads.
LEAST_GAIN, FAR_UPHILL = 1e-3, 0.5


def with_boundaries(surface: Surface, solution: Solution) -> Solution:
    """Walk each parameter that has lost its curvature back towards its start, until its score shows.

    A score that points outwards there means a boundary; one that points inwards, a search that got lost.
    """
    point, free, boundary = solution.point, solution.free.copy(), solution.boundary.copy()
    way_back, held = surface.problem.start - point.theta, surface.held(point)
    is_flat = free & (np.abs(np.diag(solution.information)) < FLAT_CURVATURE) & (np.abs(way_back) > 1.5)
    for k in np.flatnonzero(is_flat).tolist():
        inwards = np.sign(way_back[k]) * np.eye(len(free))[k]
        *_, shown, beyond = _walk(held, point, k)
        fades = not abs(beyond.score[k]) < 2.3 * abs(shown.score[k])
        if not (surface.bounded[k] or (fades and _pushes(shown, k))):
            continue
        if _pushes(shown, k) and shown.score @ inwards > 0:
            fault = (
                f"{surface.problem.parameters[k].name} ran to its limit, although the likelihood falls there."
            )
            while (
                0 < beyond.score @ inwards < CLEAR_SCORE
                and (surface.problem.start - beyond.theta) @ inwards > 0
            ):
                shown, beyond = beyond, held.at(beyond.theta + inwards, beyond.states)
            return replace(
                solution, fault=fault, restart=(beyond if beyond.score @ inwards > 0 else shown).theta
            )
        free[k], boundary[k] = False, True
    return replace(solution, free=free, boundary=boundary)


def better_inside(surface: Surface, solution: Solution) -> Point | None:
    """A point off a boundary that promises a higher likelihood once the other parameters follow.

    `with_boundaries` holds them, and so misses a gain that needs another standard deviation to give way.
    """
    point, inverse = solution.point, positive_inverse(solution.information, solution.free)
    best, lowest = None, point.nll - LEAST_GAIN
    for k in np.flatnonzero(solution.boundary).tolist():
        way_back, walked = surface.problem.start[k] - point.theta[k], point
        inwards = np.sign(way_back) * np.eye(len(point.theta))[k]
        for _ in range(int(min(abs(way_back), 40))):
            walked = surface.at(walked.theta + inwards, walked.states)
            if not walked.nll < point.nll + FAR_UPHILL:
                break
            if (promised := walked.nll - walked.score @ inverse @ walked.score / 2) < lowest:
                best, lowest = walked, promised
    return best


def out_of_rounding(surface: Surface, solution: Solution) -> Solution | None:
    """At a quieter point, if a parameter ran so far out that its curvature is only rounding.

    A template's own log sd can do that, where a covariance matrix becomes all but singular. If rounding sets
    in before the likelihood levels off, the parameter can go no further, which is a boundary.
    """
    point, held = solution.point, surface.held(solution.point)
    way_back, curvature = surface.problem.start - point.theta, np.abs(np.diag(solution.information))
    is_far = solution.free & ~surface.bounded & (np.abs(way_back) > FAR_OUT)
    for k in np.flatnonzero(is_far & (curvature >= FLAT_CURVATURE)).tolist():
        own, plateau = np.arange(len(way_back)) == k, []
        for steps in range(1, min(int(abs(way_back[k])), 40)):
            step = held.at(point.theta + steps * np.sign(way_back) * own, point.states)
            if not (rise := abs(step.nll - point.nll)) < min(curvature[k] / 40, 0.1):
                break
            plateau.append(step)
        if plateau:
            return replace(solution, point=min(plateau, key=lambda there: abs(there.score[k])))
        if rise < min(curvature[k] / 40, 1):
            return replace(solution, point=step, free=solution.free & ~own, boundary=solution.boundary | own)
    return None


def lifted(surface: Surface, solution: Solution) -> Point:
    """The solution with each parameter on a boundary where it just ceases to matter.

    At the far end where the search left it, a standard deviation of 1e-8 makes the state mode hard to find.
    """
    point, held = solution.point, surface.held(solution.point)
    for k in np.flatnonzero(solution.boundary).tolist():
        # A term that has been set aside can leave a score that never fades, and so says nothing.
        lasting = point.score[k] * _pushes(point, k)
        *before, shown, _ = _walk(held, point, k, lasting)
        if _pushes(shown, k, lasting):
            point = next(p for p in reversed(before) if p.is_regular)
    return point


def _walk(surface: Surface, point: Point, k: int, lasting: float = 0.0) -> list[Point]:
    """Unit steps of parameter `k` towards its start, until one past the first at which its score shows."""
    way_back = surface.problem.start[k] - point.theta[k]
    inwards, walk = np.sign(way_back) * np.eye(len(point.theta))[k], [point]
    while len(walk) < min(abs(way_back) + 3, 40) and not (len(walk) > 2 and _pushes(walk[-2], k, lasting)):
        walk.append(surface.at(point.theta + len(walk) * inwards, point.states))
    return walk


def _pushes(point: Point, k: int, lasting: float = 0.0) -> bool:
    return bool(abs(point.score[k] - lasting) > NEGLIGIBLE_SCORE)
