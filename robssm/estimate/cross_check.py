"""TMB has the last word: it checks the kernel, and gives the likelihood and gradient that are reported."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from robssm.engine.interface import Loss, Problem
from robssm.engine.modes import nearest_modes, score_at
from robssm.engine.second_opinion import Answer, Question
from robssm.estimate.constants import CHECKED_REPLICATES
from robssm.estimate.result import Estimate
from robssm.estimate.rule import Sample, Step1
from robssm.estimate.solution import Solution


@dataclass(frozen=True)
class Claim:
    """The kernel's answer to a question."""

    question: Question
    answer: Answer


def question_at(problem: Problem, solution: Solution, loss: Loss, exact: bool = True) -> Question:
    point = solution.point
    return Question(problem.for_tmb, point.theta, problem.y[None], point.states[None], loss, exact)


def claims(step1: Step1, seed: tuple[int, ...]) -> list[Claim]:
    """First on the real data, and then on a few replicates, both as ML and robustly."""
    problem, point = step1.problem, step1.solution.point
    kernel, plain, theta = problem.engine("kernel"), problem.unweighted(), point.theta[None]
    on_data = question_at(problem, step1.solution, step1.rule.loss(problem, problem.y[None]), step1.exact)
    made = [Claim(on_data, (np.array([-point.nll]), point.score[None]))]
    # A sample that wanders off is too ill-conditioned for six digits.
    states, y = problem.simulate_records(point.theta, point.states, seed, range(CHECKED_REPLICATES))
    modes = nearest_modes(kernel, theta, y, states, plain)
    ml = Sample(modes, plain, score_at(kernel, theta, y, modes, plain, True)[1])
    for own in (ml, step1.rule.scores(problem, kernel, point.theta, y, ml, step1.exact)):
        modes = nearest_modes(kernel, theta, y, own.modes.states, own.loss)
        if len(rows := np.flatnonzero(modes.converged)):
            found = modes.take(rows)
            question = replace(on_data, y=y[rows], states=found.states, loss=own.loss.take(rows), modes=found)
            made.append(Claim(question, question.answer(kernel)))
    return made


def disagreement(made: Sequence[Claim], answers: Sequence[Answer]) -> float:
    """The engines' relative difference: in the data's likelihood, or in a typical replicate's score."""
    ours, theirs = made[0].answer[0][0], answers[0][0][0]
    differences = [np.nan_to_num(abs(ours - theirs) / max(abs(ours), 1), nan=np.inf)]
    for claim, (_, scores) in zip(made[1:], answers[1:], strict=True):
        relative = np.abs(claim.answer[1] - scores).max(axis=1) / np.abs(scores).max(axis=1)
        differences.append(np.median(np.nan_to_num(relative, nan=np.inf)))
    return float(max(differences))


def as_recorded(estimate: Estimate, answer: Answer) -> Estimate:
    """With TMB's likelihood and gradient."""
    (log_likelihood,), (score,) = answer
    nll = np.inf if np.isnan(log_likelihood) else -float(log_likelihood)
    return replace(estimate, nll=nll, max_gradient=float(np.abs(score[estimate.free]).max(initial=0)))
