"""TMB has the last word: it checks the kernel, and gives the likelihood and gradient that are reported."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robssm.engine.interface import Problem
from robssm.engine.modes import nearest_modes, score_at
from robssm.estimate.constants import CHECKED_REPLICATES
from robssm.estimate.rule import Sample, Step1
from robssm.estimate.solution import Solution
from robssm.estimate.surface import Surface


def by_tmb(problem: Problem, solution: Solution, step1: Step1 | None = None) -> Solution:
    """`solution`, of ML or of `step1`, with TMB's likelihood and score from the same mode."""
    tmb = problem.engine("tmb")
    surface = Surface(problem, tmb, problem.unweighted()) if step1 is None else step1.surface(tmb)
    return replace(solution, point=surface.at(solution.point.theta, solution.point.states))


def disagreement(step1: Step1, seed: tuple[int, ...]) -> float:
    """The relative difference of the two engines' scores at the same modes, on a typical replicate."""
    problem, point = step1.problem, step1.solution.point
    kernel, tmb, plain = problem.engine("kernel"), problem.engine("tmb"), problem.unweighted()
    theta = point.theta[None]
    # A sample that wanders off is too ill-conditioned for six digits.
    states, y = problem.simulate_records(point.theta, point.states, seed, range(CHECKED_REPLICATES))
    modes = nearest_modes(kernel, theta, y, states, plain)
    ml = Sample(modes, plain, score_at(kernel, theta, y, modes, plain, True)[1])
    differences = []
    for own in (ml, step1.rule.scores(problem, kernel, point.theta, y, ml, step1.exact)):
        modes = nearest_modes(kernel, theta, y, own.modes.states, own.loss)
        ours, theirs = (
            score_at(engine, theta, y, modes, own.loss, step1.exact)[1] for engine in (kernel, tmb)
        )
        relative = np.abs(ours - theirs).max(axis=1) / np.abs(theirs).max(axis=1)
        compared = np.nan_to_num(relative, nan=np.inf)[modes.converged]
        differences.append(np.median(compared) if len(compared) else 0.0)
    return float(max(differences))
