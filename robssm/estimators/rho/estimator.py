"""Each log-density z counts as ρ_c(z), so its weight is ρ'(z). c is given as in the paper, or tuned."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from robssm.engine.interface import GROSS_WEIGHT, Engine, Problem
from robssm.estimators.estimate import Estimate
from robssm.estimators.estimator import Estimator, Job, Optima, Outcome
from robssm.estimators.rho.cutoffs import Cutoffs, group_units
from robssm.estimators.rho.exact import solve_exact
from robssm.estimators.rho.reweighted import alternate, solve_reweighted
from robssm.estimators.tuning import TunedEstimator
from robssm.findings import note
from robssm.inference.replicates import Replicates
from robssm.inference.step1 import Step1
from robssm.solve.profile import PROFILE_GAIN, profiles
from robssm.solve.solution import Solution, is_positive, positive_inverse
from robssm.solve.surface import Point, Surface
from robssm.spec.rho import weight

MOST_UNLINKINGS = 4
# A c tuned for the reweighted score often leaves the exact one without a root, so it may be raised by these.
RAISED_C = (1.25, 1.5, 1.75, 2.0)

C_RAISED = note(
    "c_raised",
    "c is {factor:g} times the tuned one, at which the exact Laplace approximation had no regular optimum. "
    "The fit is less robust for it.",
)
_TRY_REWEIGHTED = (
    'The exact Laplace approximation often has no regular optimum: try laplace="reweighted", or a larger c.'
)


class Pilot(Protocol):
    """An estimator that no error can move far, unlike one with a ρ function, which grows without bound."""

    def screened(
        self, problem: Problem, kind: str, trusted: np.ndarray, ml: Solution
    ) -> tuple[Solution, np.ndarray]:
        """Its uncorrected fit, and the records (slots,) over 6 sd off. `trusted` is for each group."""


@dataclass(frozen=True)
class _RhoEstimator(Estimator):
    rho: str
    laplace: str

    @property
    def advice(self) -> str:
        return _TRY_REWEIGHTED if self.laplace == "exact" else super().advice

    @property
    def settings(self) -> dict[str, str]:
        return {"ρ function": self.rho, "Laplace approximation": self.laplace}

    @property
    def taped_rho(self) -> str:
        return self.rho

    def concluded(self, draft: Estimate, outcome: Outcome, engine: Engine) -> Estimate:
        step1, solution = outcome.step1, outcome.step1.solution
        surface = step1.surface(engine)
        # A record that is left out still shows the weight that ρ gives it, which says how far off it is.
        every = replace(surface.loss, weight=outcome.problem.slots.active[None] * 1.0)
        weights = every.weights(outcome.point.log_density[None])[0]
        draft = replace(draft, weights=weights, used_weights=draft.used_weights * weights)
        if not (solution.converged and outcome.with_errors):
            return draft
        draft = replace(
            draft,
            profiles=profiles(step1.problem, engine, solution, partial(_reweighted_at, _cutoffs(step1))),
        )
        # The weighted likelihood holds the information of the records that are trusted.
        for at in (outcome.point, solution.point):
            information, movement = surface.weighted(at).derivatives(at, solution.free, solution.errors)
            if is_positive((information + information.T) / 2, solution.free):
                return replace(
                    draft, covariance=positive_inverse(information, solution.free), movement=movement
                )
        return draft

    def _made_exact(self, job: Job, step1: Step1, start: Solution, factors: tuple[float, ...] = ()) -> Step1:
        with job.stage("step1", "Step 1: the exact Laplace approximation"):
            return job.executor.call(_exact, job.engine, step1, start, factors)


@dataclass(frozen=True)
class PapersRho(_RhoEstimator):
    """c is a threshold on the log-density itself, so it depends on the data's units."""

    thresholds: tuple[float, ...]
    trust: tuple[str, ...]

    def step1(self, job: Job, ml: Optima) -> tuple[Step1, None]:
        """The paper's estimator is the optimum that is reached from the model's own start."""
        c = np.where([group in self.trust for group in job.problem.groups], np.inf, self.thresholds)
        with job.stage("step1", "Step 1: the robust fit"):
            step1 = job.executor.call(
                _solved, job.problem, job.engine, Cutoffs(self.rho, c, relative=False), ml.first
            )
        return self._made_exact(job, step1, ml.first) if self.laplace == "exact" else step1, None


@dataclass(frozen=True)
class TunedRho(_RhoEstimator, TunedEstimator):
    """c is measured from each density's peak. The fit starts from the pilot's, without its gross errors."""

    pilot: Pilot

    def normal_weights(self, misfit: np.ndarray, c: np.ndarray) -> np.ndarray:
        return weight(self.rho, 0.5 - misfit, c)

    def units(self, problem: Problem) -> np.ndarray:
        return group_units(problem)

    def solve(self, job: Job, c: np.ndarray, ml: Optima) -> Step1:
        pilot, gross = job.executor.call(
            self.pilot.screened, job.problem, job.engine, np.isinf(c), ml.solution
        )
        start, cutoffs = pilot if pilot.converged else ml.solution, Cutoffs(self.rho, c, relative=True)
        return job.executor.call(_solved, job.problem.leaving_out(gross), job.engine, cutoffs, start)

    def step1(self, job: Job, ml: Optima) -> tuple[Step1, Replicates | None]:
        step1, replicates = super().step1(job, ml)
        if self.laplace == "exact":
            return self._made_exact(job, step1, step1.solution, () if self.held_c else RAISED_C), None
        return step1, replicates


def _solved(problem: Problem, kind: str, cutoffs: Cutoffs, start: Solution) -> Step1:
    """Reweighted. No record stays judged given a gross error in its correlated vector."""
    step1 = solve_reweighted(problem, problem.engine(kind), cutoffs, start)
    for _ in range(MOST_UNLINKINGS if step1.solution.converged else 0):
        problem = step1.problem
        weights = step1.surface(problem.engine(kind)).weights(step1.solution.point)
        gross = (weights < GROSS_WEIGHT) & ~problem.slots.of_states & (problem.unweighted().weight[0] > 0)
        if (unlinked := problem.unlinking(gross, only_first=True)) is problem:
            break
        again = solve_reweighted(unlinked, unlinked.engine(kind), cutoffs, step1.solution)
        if not again.solution.converged:
            break
        step1 = again
    return step1


def _exact(kind: str, reweighted: Step1, start: Solution, factors: tuple[float, ...]) -> Step1:
    """In the exact approximation, with c raised by each of `factors` until that has an optimum."""
    engine, cutoffs = reweighted.problem.engine(kind), _cutoffs(reweighted)
    first = solve_exact(engine, reweighted, start)
    for factor in () if first.solution.converged else factors:
        milder = solve_reweighted(reweighted.problem, engine, replace(cutoffs, c=factor * cutoffs.c), start)
        if (exact := solve_exact(engine, milder, start)).solution.converged:
            return replace(exact, findings=(C_RAISED(factor=factor),))
    return first


def _reweighted_at(
    cutoffs: Cutoffs, plain: Surface, near: Point, theta: np.ndarray, inverse: np.ndarray
) -> tuple[Point, np.ndarray]:
    """Along a profile the weights follow, since a larger variance may explain the distrusted records."""
    _, point, _, inverse = alternate(
        plain, cutoffs, replace(near, theta=theta), near.states, inverse, PROFILE_GAIN
    )
    return point, inverse


def _cutoffs(step1: Step1) -> Cutoffs:
    assert isinstance(step1.rule, Cutoffs)
    return step1.rule
