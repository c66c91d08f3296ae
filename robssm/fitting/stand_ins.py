"""A fit that makes sure that the stand-in for a noise of 0 does not matter. See spec.data.noiseless."""

from __future__ import annotations

import numpy as np

from robssm.engine.interface import Loss, Problem
from robssm.engine.spec_problem import SpecProblem
from robssm.estimators.estimate import Estimate
from robssm.findings import warning
from robssm.fitting.options import Options
from robssm.fitting.pipeline import estimate
from robssm.parallel.executor import Executor
from robssm.parallel.progress import Progress, silent
from robssm.solve.surface import Surface

# Changes in the log-likelihood: one that calls for a smaller stand-in, and one that the user must know of.
NOTICEABLE, HARMFUL = 1e-3, 0.05
_SMALLER = 0.1

STAND_IN_MATTERS = warning(
    "stand_in_matters",
    "{parameter} is held at {value:.2g} in place of 0, which changes the log-likelihood by about "
    "{effect:.2g}. Give it a smaller starting value.",
)


def checked_estimate(
    problem: Problem, options: Options, executor: Executor, progress: Progress = silent
) -> tuple[Problem, Estimate]:
    """The problem as it was fitted in the end, and its estimate."""
    found = estimate(problem, options, executor, progress)
    if not (isinstance(problem, SpecProblem) and problem.noiseless and found.converged):
        return problem, found
    effects = executor.call(_effects, problem, found)
    if large := [k for k, effect in effects.items() if effect > NOTICEABLE]:
        finer = problem.holding_at_zero(large, _SMALLER)
        if (again := estimate(finer, options, executor, progress)).converged:
            problem, found, effects = finer, again, executor.call(_effects, finer, again)
    doubts = [
        STAND_IN_MATTERS(parameter=problem.parameters[k].name, value=np.exp(problem.start[k]), effect=effect)
        for k, effect in effects.items()
        if effect > HARMFUL
    ]
    return problem, found.with_findings(*doubts)


def _effects(problem: SpecProblem, found: Estimate) -> dict[int, float]:
    """The log-likelihood is linear in a small variance, so the score gives its distance from that at 0."""
    surface = Surface(problem, problem.engine(found.engine), Loss(found.used_weights[None]))
    score = surface.at(found.theta, found.states).score
    return {k: float(abs(score[k]) / (2 * problem.noise_powers(k).max())) for k in problem.noiseless}
