"""TMB has the last word: it checks the kernel, and gives the likelihood and gradient that are reported."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from robssm.engine.interface import Engine, Loss, Problem
from robssm.engine.modes import nearest_modes, score_at
from robssm.engine.second_opinion import Answer, Question
from robssm.estimators.estimate import Estimate
from robssm.inference.step1 import Sample, Step1
from robssm.solve.solution import Solution

# The kernel is compared with TMB on this many replicates, and must agree to this relative difference.
CHECKED_REPLICATES, AGREEMENT = 3, 1e-6
# Rounding is measured by these relative changes in theta. So many times that is excused, up to a limit.
NUDGES, ROUNDINGS_EXCUSED, MOST_EXCUSED = (1e-14, -1e-14, 1e-13), 10.0, 1e-3


@dataclass(frozen=True)
class Claim:
    """The kernel's answer to a question."""

    question: Question
    answer: Answer
    rounding: Answer  # for each sample, how far the last digits of theta move the likelihood and any score
    estimated: np.ndarray  # the score of a parameter that is held plays no part in a fit

    @classmethod
    def of(cls, question: Question, kernel: Engine, estimated: np.ndarray) -> Claim:
        value, score = question.answer(kernel)
        thetas = [question.theta * (1 + nudge * estimated) for nudge in NUDGES]
        nudged = [replace(question, theta=theta).answer(kernel) for theta in thetas]
        values, scores = (np.array(part) for part in zip(*nudged, strict=True))
        changes = np.abs(scores - score)[..., estimated].max(axis=(0, 2), initial=0)
        return cls(question, (value, score), (np.abs(values - value).max(axis=0), changes), estimated)


def question_at(problem: Problem, solution: Solution, loss: Loss, exact: bool = True) -> Question:
    point = solution.point
    return Question(problem.for_tmb, point.theta, problem.y[None], point.states[None], loss, exact)


def claims(step1: Step1, seed: tuple[int, ...]) -> list[Claim]:
    """First on the real data, and then on a few replicates, both as ML and robustly."""
    problem, point = step1.problem, step1.solution.point
    kernel, plain, theta = problem.engine("kernel"), problem.unweighted(), point.theta[None]
    on_data = question_at(problem, step1.solution, step1.rule.loss(problem, problem.y[None]), step1.exact)
    made = [Claim.of(on_data, kernel, ~problem.fixed)]
    # A sample that wanders off is too ill-conditioned for six digits.
    states, y = problem.simulate(point.theta, point.states, seed, range(CHECKED_REPLICATES), local=True)
    modes = nearest_modes(kernel, theta, y, states, plain)
    ml = Sample(modes, plain, score_at(kernel, theta, y, modes, plain, True)[1])
    for own in (ml, step1.rule.scores(problem, kernel, point.theta, y, ml, step1.exact)):
        modes = nearest_modes(kernel, theta, y, own.modes.states, own.loss)
        if len(rows := np.flatnonzero(modes.converged)):
            found = modes.take(rows)
            question = replace(on_data, y=y[rows], states=found.states, loss=own.loss.take(rows), modes=found)
            made.append(Claim.of(question, kernel, ~problem.fixed))
    return made


def disagreement(made: Sequence[Claim], answers: Sequence[Answer]) -> float:
    """The engines' relative difference: in the data's likelihood, or in a typical replicate's score."""
    ours, theirs = made[0].answer[0], answers[0][0]
    differences = [_beyond_rounding(np.abs(ours - theirs), made[0].rounding[0], np.maximum(np.abs(ours), 1))]
    for claim, (_, scores) in zip(made[1:], answers[1:], strict=True):
        gaps = np.abs(claim.answer[1] - scores)[:, claim.estimated].max(axis=1, initial=0)
        sizes = np.abs(scores)[:, claim.estimated].max(axis=1, initial=1e-300)
        differences.append(_beyond_rounding(gaps, claim.rounding[1], sizes))
    return max(differences)


def _beyond_rounding(gaps: np.ndarray, rounding: np.ndarray, sizes: np.ndarray) -> float:
    """With a variance near 0 or a correlation near 1, neither engine has six digits."""
    excused = np.minimum(ROUNDINGS_EXCUSED * np.nan_to_num(rounding / sizes), MOST_EXCUSED)
    return float(np.median(np.nan_to_num(np.maximum(gaps / sizes - excused, 0), nan=np.inf)))


def as_recorded(estimate: Estimate, answer: Answer) -> Estimate:
    """With TMB's likelihood and gradient."""
    (log_likelihood,), (score,) = answer
    nll = np.inf if np.isnan(log_likelihood) else -float(log_likelihood)
    return replace(estimate, nll=nll, max_gradient=float(np.abs(score[estimate.free]).max(initial=0)))
