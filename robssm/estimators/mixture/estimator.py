"""The default estimator behind the common interface."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import expit

from robssm.engine.interface import Engine, Loss, Problem, Solved
from robssm.estimators.estimate import Estimate
from robssm.estimators.estimator import Job, Optima, Outcome
from robssm.estimators.mixture.averaged import Draws
from robssm.estimators.mixture.missing_information import with_missing_information
from robssm.estimators.mixture.rates import SIZE_SHARES, SIZES, Learnt, log_bayes_factor
from robssm.estimators.mixture.rule import MixtureStep1
from robssm.estimators.mixture.solve import solve
from robssm.estimators.mixture.telling import doubts
from robssm.estimators.mixture.telling.events import events_of
from robssm.estimators.mixture.telling.stories import event_table, stories_of
from robssm.estimators.mixture.terms import GROSS_MISFIT, Terms
from robssm.estimators.residual_shape import odd_residuals, residual_shape
from robssm.estimators.tuning import TUNING_SLACK, TunedEstimator
from robssm.gaussian.pooling import pooled
from robssm.gaussian.state_covariance import StateCovariance
from robssm.inference.influence import leverage_on
from robssm.inference.step1 import Step1
from robssm.solve.profile import profiles
from robssm.solve.solution import Solution
from robssm.solve.surface import Surface


class Mixture(TunedEstimator):
    """c is the misfit at which a lone record is as likely wrong as not, before any rate is learnt."""

    loss_factor = 2.0  # errors of single records get half of the loss; all other events share the rest

    @property
    def advice(self) -> str:
        return (
            "The fit that trusts all records is in `ml`. Trust a group (trust=), raise the efficiency, or "
            "hold the parameters named (fixed=)."
        )

    @property
    def settings(self) -> dict[str, str]:
        return {"Loss": "each term counts with the probability that it is undisturbed"}

    def normal_weights(self, misfit: np.ndarray, c: np.ndarray) -> np.ndarray:
        return expit(log_bayes_factor(c, 1, SIZE_SHARES) - log_bayes_factor(misfit, 1, SIZE_SHARES))

    def is_off_target(self, step1: Step1, surplus: float) -> bool:
        """c is never lowered, as that would only add false alarms."""
        return surplus < -TUNING_SLACK

    def solve(self, job: Job, c: np.ndarray, ml: Optima) -> Step1:
        return job.executor.call(solve, job.problem, job.engine, c, ml.solution)

    def screened(
        self, problem: Problem, kind: str, trusted: np.ndarray, ml: Solution
    ) -> tuple[Solution, np.ndarray]:
        """As the `Pilot` of a tuned ρ."""
        step1 = solve(problem, kind, np.where(trusted, np.inf, self.first_c(problem)), ml)
        if not isinstance(step1, MixtureStep1):
            return step1.solution, problem.slots.active & False
        point = step1.solution.point
        terms = Terms.fitted(
            problem, problem.engine(kind), point.theta, point.states, step1.posterior.leading
        )
        return step1.solution, terms.aside & ~problem.slots.of_states & (terms.misfit > GROSS_MISFIT)

    def concluded(self, draft: Estimate, outcome: Outcome, engine: Engine) -> Estimate:
        """The states are the mean over the explanations, and each weight is the probability of no offset."""
        problem, step1, point = outcome.problem, outcome.step1, outcome.point
        if not isinstance(step1, MixtureStep1):
            return draft
        posterior, solution = step1.posterior, step1.solution
        terms = Terms.fitted(problem, engine, point.theta, point.states, posterior.leading)
        draws = Draws.of(terms, posterior.drawn_weights(posterior.total.draws, posterior.for_states))
        others, units = np.array([chance for _, chance in step1.others]), posterior.units[: len(terms.aside)]
        shifts = np.vstack([draws.shifts, *(other.states - terms.states for other, _ in step1.others)])
        shares = np.r_[draws.shares * (1 - others.sum()), others]
        # Under the leading explanation, which has a mode whatever the model.
        one = Solved(
            point.theta,
            draft.covariance,
            terms.states,
            solution.movement,
            terms.explanation.weights,
            draft.engine,
            shifts.T,
        )
        shift, distances = pooled(shares, shifts, np.sqrt(problem.state_covariance(one).variances()))
        used = posterior.equivalent_weights
        if not Surface(problem, engine, Loss(used[None])).at(point.theta, terms.states + shift).is_regular:
            used = terms.explanation.weights
        draft = replace(
            draft,
            nll=-step1.log_likelihood,
            states=terms.states + shift,
            doubt=distances.T * np.sqrt(shares),
            weights=posterior.calm,
            used_weights=used,
            learnt=Learnt(posterior.rates.without_blocks(), point.theta, units),
        )
        if not solution.converged:
            return draft
        findings = [*doubts.many_distrusted(problem, posterior.calm), *doubts.second_fit(step1)]
        if outcome.shapes is not None:
            at, loss = (
                (point.theta[None], problem.y[None], terms.modes.states),
                Loss(step1.rule.leading[None]),
            )
            # Among large steps, nothing predicts a record, and its residual says nothing.
            counted = posterior.calm * (terms.spread < (SIZES[0] * units) ** 2)
            ours = residual_shape(
                problem, engine, at, loss, terms.misfit[None], counted[None], posterior.rates.start > 0
            )
            findings += odd_residuals(problem, ours[0], outcome.shapes)
        if outcome.with_errors:
            covariance = with_missing_information(draft.covariance, step1, terms)
            limit = np.where(step1.surface(engine).bounded, 1, np.inf)  # on a log scale, 0 is infinitely far
            for other, chance in step1.others:
                away = np.clip(other.theta - point.theta, -limit, limit) * solution.free
                covariance = covariance + chance * np.outer(away, away)
            draft = replace(
                draft,
                covariance=covariance,
                profiles=profiles(problem.leaving_out(terms.aside), engine, solution),
            )
        return draft.with_findings(*findings)

    def described(
        self, estimate: Estimate, step1: Step1, solved: Solved, given_theta: StateCovariance
    ) -> Estimate:
        """With the events."""
        if not (isinstance(step1, MixtureStep1) and estimate.converged):
            return estimate
        assert estimate.tables is not None
        problem, posterior = step1.problem, step1.posterior
        terms = Terms.fitted(
            problem, problem.engine(solved.engine), solved.theta, solved.states, posterior.leading
        )
        leverage = leverage_on(problem, solved, given_theta)
        stories = stories_of(
            events_of(posterior, step1.events), posterior, terms, leverage, solved.covariance
        )
        estimate = replace(estimate, extra_tables={"events": event_table(stories, estimate.tables, leverage)})
        one_story = leverage_on(
            problem, replace(solved, doubt=solved.doubt[:, :0], states=terms.states), given_theta
        )
        if leverage is None or one_story is None:
            return estimate
        return estimate.with_findings(
            *doubts.two_stories(problem, stories, leverage, one_story.headline.value, one_story.se)
        )
