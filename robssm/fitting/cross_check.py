"""TMB has the last word: it checks the kernel, and gives the likelihood and gradient that are reported."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from robssm.engine.interface import Loss, Problem
from robssm.engine.modes import AVERAGED, nearest_modes, score_at
from robssm.engine.second_opinion import Answer, Question
from robssm.estimators.estimate import Estimate
from robssm.inference.step1 import Sample, Step1
from robssm.solve.solution import Solution

# The kernel is compared with TMB on this many replicates, and must agree to this relative difference.
CHECKED_REPLICATES, AGREEMENT = 3, 1e-6
# Theta is moved in even steps of this many standard errors. That changes every rounding but bends no answer,
# so the answers' second differences are their rounding.
NUDGE, NUDGES = 2e-5, 3
# So many times the rounding is excused, up to a limit: in a score, it moves an estimate by that many SE.
ROUNDINGS_EXCUSED, MOST_EXCUSED = 10.0, 0.01


@dataclass(frozen=True)
class Claim:
    """The kernel's answer to a question."""

    question: Question
    answer: Answer
    nudged: list[Answer]  # after each step of `NUDGE`
    score_scale: np.ndarray  # a usual size of each score, which is itself near 0 at a fit; infinite if held
    needs_a_mode: bool = True

    def differences(self, theirs: Answer, *nudged: Answer) -> dict[str, float]:
        """For each part of TMB's answer, the largest relative difference in any sample, beyond rounding.

        That is the kernel's rounding, and TMB's too if its `nudged` answers are given.
        """
        has_mode = np.isfinite([own.likelihood[:, 0] for own in (self.answer, *self.nudged)])
        is_sure = has_mode.all(axis=0)
        # Where rounding decides whether the kernel finds a mode, TMB may do either.
        is_missed = ~has_mode.any(axis=0) & np.isfinite(theirs.likelihood[:, 0])
        if is_missed.any() or (self.needs_a_mode and not is_sure.any()):
            return {"likelihood": np.inf}
        found, engines = {}, ((self.answer, *self.nudged), (theirs, *nudged))
        for k, name in enumerate(Answer._fields):
            kernel, tmb = (np.array([answer[k][is_sure] for answer in own]) for own in engines)
            found[name] = _beyond_rounding(kernel, tmb, self.score_scale if name == "score" else 1.0)
        return found


def _nudged(question: Question, score_scale: np.ndarray) -> list[Question]:
    return [replace(question, theta=question.theta + (k + 1) * NUDGE / score_scale) for k in range(NUDGES)]


def _beyond_rounding(kernel: np.ndarray, tmb: np.ndarray, scale: np.ndarray | float) -> float:
    """Each engine's table is (nudge, sample, cell). A NaN differs without end.

    With a variance near 0 or a correlation near 1, neither engine has six digits, and the rounding of the
    largest cells spreads to the others.
    """
    ours, theirs = kernel[0], tmb[0]
    sizes = np.maximum(np.abs(theirs), scale)
    largest = sizes.max(initial=0, where=np.isfinite(sizes))
    with np.errstate(all="ignore"):
        bends = np.concatenate([np.diff(table, 2, axis=0) for table in (kernel, tmb)])
        rounding = np.max(np.abs(bends) / sizes, initial=0, where=np.isfinite(bends))
        excused = np.minimum(ROUNDINGS_EXCUSED * rounding, MOST_EXCUSED * largest / sizes)
        excess = np.abs(ours - theirs) / sizes - excused
    return float(np.where(np.isnan(excess), np.inf, excess).max(initial=0))


def question_at(problem: Problem, solution: Solution, loss: Loss, exact: bool = True) -> Question:
    point = solution.point
    return Question(problem.for_tmb, point.theta, problem.y[None], point.states[None], loss, exact)


def claims(step1: Step1, seed: tuple[int, ...]) -> list[Claim]:
    """First on the real data, and then on a few replicates, both as ML and robustly.

    A fit that failed may have ended anywhere, so the kernel is then checked at the starting values.
    """
    problem, solution = step1.problem, step1.solution
    kernel, plain, point = problem.engine("kernel"), problem.unweighted(), solution.point
    # Next to a limit, such as an sd of 0, the states of a replicate can be too hard to find.
    theta = np.where(solution.boundary | (not solution.converged), problem.start, point.theta)
    spread = np.sqrt(np.abs(np.diag(solution.information))) if solution.converged else 0
    scale = np.where(problem.fixed, np.inf, np.fmax(spread, 1 / np.maximum(np.abs(theta), 1)))

    def claim(question: Question) -> Claim:
        answers = [own.answer(kernel) for own in (question, *_nudged(question, scale))]
        return Claim(question, answers[0], answers[1:], scale, solution.converged)

    def at_modes(y: np.ndarray, near: np.ndarray, start: np.ndarray, loss: Loss) -> Question:
        """TMB need only confirm the kernel's modes. Where there is none, both search from `start`."""
        modes = nearest_modes(kernel, theta[None], y, near, loss)
        states = np.where(modes.converged[:, None], modes.states, start)
        return Question(problem.for_tmb, theta, y, states, loss, step1.exact, AVERAGED)

    if not solution.converged:
        return [claim(at_modes(problem.y[None], problem.state_start[None], problem.state_start[None], plain))]
    on_data = question_at(problem, solution, step1.rule.loss(problem, problem.y[None]), step1.exact)
    if step1.c is None:  # ML has no replicates
        return [claim(on_data)]
    # A sample that wanders off is too ill-conditioned for six digits.
    states, y = problem.simulate(theta, point.states, seed, range(CHECKED_REPLICATES), local=True)
    modes = nearest_modes(kernel, theta[None], y, states, plain)
    ml = Sample(modes, plain, score_at(kernel, theta[None], y, modes, plain, True)[1])
    robust = step1.rule.scores(problem, kernel, theta, y, ml, step1.exact)
    return [claim(on_data), *(claim(at_modes(y, own.modes.states, states, own.loss)) for own in (ml, robust))]


def disagreement(
    made: Sequence[Claim], answers: Sequence[Answer], ask_tmb: Callable[[list[Question]], list[Answer]]
) -> float:
    """The engines' largest relative difference, in any part of any answer.

    TMB is slow, so its own rounding is measured only where the kernel's does not explain a difference.
    """
    largest = 0.0
    for claim, answer in zip(made, answers, strict=True):
        found = claim.differences(answer)
        if AGREEMENT < max(found.values()) < np.inf:
            found = claim.differences(answer, *ask_tmb(_nudged(claim.question, claim.score_scale)))
        largest = max(largest, *found.values())
    return largest


def as_recorded(estimate: Estimate, answer: Answer) -> Estimate:
    """With TMB's likelihood and gradient."""
    log_likelihood, score = answer.likelihood[0, 0], answer.score[0]
    nll = np.inf if np.isnan(log_likelihood) else -float(log_likelihood)
    return replace(estimate, nll=nll, max_gradient=float(np.abs(score[estimate.free]).max(initial=0)))
