"""The default estimator behind the common interface."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from robssm.engine.interface import DISTRUSTED, Engine, Problem
from robssm.estimators.estimate import Estimate
from robssm.estimators.estimator import Job, Optima, Outcome
from robssm.estimators.residual_shape import odd_residuals
from robssm.estimators.trimming import doubts
from robssm.estimators.trimming.constants import GROSS_MISFIT
from robssm.estimators.trimming.prices import Prices
from robssm.estimators.trimming.rule import TrimmedStep1, TrimmingRule
from robssm.estimators.trimming.trimmed import FIRST_PATHS, Trimmed, judged, path_from_ml, solve_trimmed
from robssm.estimators.tuning import TUNING_SLACK, TunedEstimator
from robssm.inference.step1 import Step1
from robssm.solve.profile import profiles
from robssm.solve.solution import Solution


class Trimming(TunedEstimator):
    """c is the price of leaving a term out; see `Prices`."""

    @property
    def settings(self) -> dict[str, str]:
        return {"Loss": "each term counts in full, or is left out at the price c"}

    def normal_weights(self, misfit: np.ndarray, c: np.ndarray) -> np.ndarray:
        return misfit < c

    def is_off_target(self, step1: Step1, surplus: float) -> bool:
        """A price is never lowered, as that would only add false alarms."""
        assert isinstance(step1, TrimmedStep1)
        return surplus < -TUNING_SLACK and not step1.is_tightened

    def solve(self, job: Job, c: np.ndarray, ml: Optima) -> Step1:
        paths = []
        if ml.solution.converged and job.engine == "kernel" and job.executor.width > 1:
            paths = job.executor.map(_path, (job.problem, c, ml.solution), FIRST_PATHS)
        return job.executor.call(_trimmed, job.problem, job.engine, c, ml.solution, paths)[0]

    def screened(
        self, problem: Problem, kind: str, trusted: np.ndarray, ml: Solution
    ) -> tuple[Solution, np.ndarray]:
        """As the `Pilot` of a tuned ρ."""
        step1, misfits = _trimmed(problem, kind, np.where(trusted, np.inf, self.first_c(problem)), ml)
        return step1.solution, step1.left_out & ~problem.slots.of_states & (misfits > GROSS_MISFIT)

    def concluded(self, draft: Estimate, outcome: Outcome, engine: Engine) -> Estimate:
        """The weight that is shown is the chance that its term is sound."""
        problem, step1 = outcome.problem, outcome.step1
        assert isinstance(step1, TrimmedStep1)
        if not step1.solution.point.is_regular:
            return draft
        left_out, prices = step1.left_out, step1.prices
        judge, found = judged(problem, engine, prices, outcome.point, left_out)
        misfits = judge.misfits(found)
        chance = np.exp(-np.logaddexp(0, misfits - prices.each(found.left_out)))[0]
        # A term can be left out, or kept, for the sake of others. Its weight still says which it was.
        weights = np.where(left_out, np.minimum(chance, DISTRUSTED - 0.01), np.maximum(chance, DISTRUSTED))
        findings = [*doubts.many_left_out(judge, found)]
        if step1.solution.converged:
            if outcome.shapes is not None:
                findings += odd_residuals(problem, judge.residual_shape(found, misfits)[0], outcome.shapes)
            findings += doubts.other_fit(step1)
            findings += doubts.contradictions(judge, found, misfits)
            findings += doubts.rival_explanations(judge, found, misfits)
            if outcome.with_errors:
                draft = replace(draft, profiles=profiles(step1.problem, engine, step1.solution))
        return replace(draft, weights=weights * problem.slots.active).with_findings(*findings)


def _path(shared: tuple[Problem, np.ndarray, Solution], share: float | None) -> Trimmed:
    problem, c, ml = shared
    return path_from_ml(problem, problem.engine("kernel"), Prices(problem.slots, c), ml, share)


def _trimmed(
    problem: Problem, kind: str, c: np.ndarray, ml: Solution, paths: Sequence[Trimmed] = ()
) -> tuple[TrimmedStep1, np.ndarray]:
    """With the misfits."""
    engine, prices = problem.engine(kind), Prices(problem.slots, c)
    best, *others = solve_trimmed(problem, engine, prices, ml, paths)
    point, rule = best.solution.point, TrimmingRule(prices.reached(best.left_out))
    if point.is_regular:
        rule = rule.anchored(problem, point.theta, point.states, point.log_density)
    gaps = tuple((own.solution.point, best.merit - own.merit) for own in others if own.solution.converged)
    step1 = TrimmedStep1(
        problem.leaving_out(best.left_out),
        best.solution,
        rule,
        c,
        is_tightened=any(rule.reached < c),
        others=gaps,
    )
    return step1.lifted(engine), best.misfits
