"""TMB has the last word: it checks the kernel, and gives the likelihood and gradient that are reported."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robssm.engine.interface import Problem
from robssm.engine.modes import choose_modes, nearest_modes, score_at
from robssm.estimate.replicates import Design
from robssm.estimate.reweighted import Step1
from robssm.estimate.settle import Solution
from robssm.estimate.surface import Surface

CHECKED_REPLICATES = 3
AGREEMENT = 1e-6


def on_record(problem: Problem, solution: Solution, step1: Step1 | None = None) -> Solution:
    """`solution`, of ML or of `step1`, with TMB's likelihood and score from the same mode."""
    tmb = problem.engine("tmb")
    surface = Surface(problem, tmb, problem.unweighted()) if step1 is None else step1.surface(problem, tmb)
    return replace(solution, point=surface.at(solution.point.theta, solution.point.states))


def disagreement(design: Design, step1: Step1) -> float:
    """The relative difference of the two engines' scores at the same modes, on a typical replicate."""
    problem, theta = design.problem, design.theta[None]
    kernel, tmb, plain = problem.engine("kernel"), problem.engine("tmb"), problem.unweighted()
    states, y = problem.simulate(design.theta, design.states, design.seed, range(CHECKED_REPLICATES))
    ml = nearest_modes(kernel, theta, y, states, plain)
    loss = step1.cutoffs.loss(problem, y, ml.states)
    robust = choose_modes(kernel, theta, y, ml.states, loss, problem.slots.of_states)
    differences = []
    for modes, own_loss in ((ml, plain), (robust, loss)):
        ours, theirs = (
            score_at(engine, theta, y, modes, own_loss, step1.exact)[1] for engine in (kernel, tmb)
        )
        relative = np.abs(ours - theirs).max(axis=1) / np.abs(theirs).max(axis=1)
        # A wild replicate is too ill-conditioned for six digits, while a wrong kernel is wrong on all.
        compared = np.nan_to_num(relative, nan=np.inf)[modes.converged]
        differences.append(np.median(compared) if len(compared) else 0.0)
    return float(max(differences))
