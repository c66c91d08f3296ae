"""The default estimator behind the common interface."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from robssm.engine.interface import Engine, Loss, Problem, Solved
from robssm.estimators.estimate import Estimate
from robssm.estimators.estimator import Job, Optima, Outcome
from robssm.estimators.mixture import doubts
from robssm.estimators.mixture.averaged import Averaged, Draws
from robssm.estimators.mixture.events import events_of
from robssm.estimators.mixture.rates import SIZE_SHARES, Learnt, log_bayes_factor
from robssm.estimators.mixture.rule import MixtureRule, MixtureStep1
from robssm.estimators.mixture.search import Round, Search
from robssm.estimators.mixture.starts import GROSS_MISFIT, afresh, from_ml
from robssm.estimators.mixture.stories import event_table, stories_of
from robssm.estimators.mixture.terms import Terms
from robssm.estimators.residual_shape import odd_residuals, residual_shape
from robssm.estimators.tuning import TUNING_SLACK, TunedEstimator
from robssm.gaussian.state_covariance import StateCovariance
from robssm.inference.influence import leverage_on
from robssm.inference.step1 import Rule, Step1
from robssm.solve.optimum import NO_MODE, find_optimum
from robssm.solve.profile import profiles
from robssm.solve.solution import Solution, failure
from robssm.solve.surface import Surface

# If the last fit to the draws moves the parameters by so many standard errors, EM had not settled.
UNSETTLED, MOST_FINISHES = 1.0, 3
# The states are averaged over this many times as many draws as the parameters; events are counted in more.
STATE_DRAWS, EVENT_DRAWS = 4, 16


class Mixture(TunedEstimator):
    """c is the misfit at which a lone record is as likely wrong as not, before any rate is learnt."""

    loss_factor = 2.0  # the rates are learnt from the same records

    @property
    def settings(self) -> dict[str, str]:
        return {"Loss": "each term counts with the probability that it is undisturbed"}

    def normal_weights(self, misfit: np.ndarray, c: np.ndarray) -> np.ndarray:
        return expit(log_bayes_factor(c, 1, SIZE_SHARES) - log_bayes_factor(misfit, 1, SIZE_SHARES))

    def is_off_target(self, step1: Step1, surplus: float) -> bool:
        """c is never lowered, as that would only add false alarms."""
        return surplus < -TUNING_SLACK

    def solve(self, job: Job, c: np.ndarray, ml: Optima) -> Step1:
        return job.executor.call(_solved, job.problem, job.engine, c, ml.solution)

    def screened(
        self, problem: Problem, kind: str, trusted: np.ndarray, ml: Solution
    ) -> tuple[Solution, np.ndarray]:
        """As the `Pilot` of a tuned ρ."""
        step1 = _solved(problem, kind, np.where(trusted, np.inf, self.first_c(problem)), ml)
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
        draws = Draws.of(terms, posterior.drawn_weights(posterior.total.draws))
        shift = draws.shares @ draws.shifts
        lifted = np.where(solution.boundary, np.maximum(posterior.theta, point.theta), point.theta)
        draft = replace(
            draft,
            nll=-step1.log_likelihood,
            states=terms.states + shift,
            doubt=(draws.shifts - shift).T * np.sqrt(draws.shares),
            weights=posterior.calm,
            used_weights=posterior.equivalent_weights,
            learnt=Learnt(posterior.rates.without_blocks(), lifted, posterior.units[: len(terms.aside)]),
        )
        if not solution.converged:
            return draft
        findings = [*doubts.many_distrusted(problem, posterior.calm), *doubts.second_fit(step1)]
        if outcome.shapes is not None:
            at, loss = (
                (point.theta[None], problem.y[None], terms.modes.states),
                Loss(terms.explanation.weights[None]),
            )
            ours = residual_shape(
                problem, engine, at, loss, terms.misfit[None], posterior.calm[None], posterior.rates.start > 0
            )
            findings += odd_residuals(problem, ours[0], outcome.shapes)
        if outcome.with_errors:
            # The explanations disagree about the parameters too.
            scores = Averaged(engine, step1.draws).each(
                point.theta[None], problem.y[None], terms.modes.states
            )[1]
            steps = np.nan_to_num(scores - step1.draws.shares @ scores) @ draft.covariance
            covariance = draft.covariance + (steps.T * step1.draws.shares) @ steps
            draft = replace(draft, covariance=covariance, profiles=profiles(step1.problem, engine, solution))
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


def _solved(problem: Problem, kind: str, c: np.ndarray, ml: Solution) -> Step1:
    search = Search(problem, problem.engine(kind), c)
    plain = from_ml(search, ml, False) if ml.converged else None
    rounds = _ranked([plain, from_ml(search, ml, True, plain) if ml.converged else None])
    rounds = _ranked([*rounds, afresh(search, ml, rounds[0] if rounds else None)])
    if not rounds and ml.point.is_regular:
        rounds = _ranked(
            [
                from_ml(
                    search,
                    replace(ml, point=replace(ml.point, theta=problem.start), boundary=~problem.fixed),
                    False,
                )
            ]
        )
    attempts = []
    for first in rounds:
        attempts.append(_finished(search, first))
        if attempts[-1][1].converged:
            break
    if not attempts:
        return Step1(
            problem,
            failure(Surface(problem, search.engine, problem.unweighted()), ml.point, ml.fault or NO_MODE),
            Rule(),
            c,
        )
    best, solution = attempts[-1] if attempts[-1][1].converged else attempts[0]
    point, leading = solution.point, best.posterior.leading
    step1 = MixtureStep1(
        problem.leaving_out(leading.aside & ~problem.slots.of_states),
        solution,
        rule=MixtureRule(
            search.prior.if_calm(best.weighing.counts.sum(axis=(1, 2))),
            leading.weights,
            problem.anchor(point.theta, point.states, point.log_density),
        ),
        c=c,
        log_likelihood=best.weighing.log_likelihood,
        others=tuple((own.point, best.merit - own.merit) for own in rounds[len(attempts) :]),
        draws=best.draws,
        posterior=best.weighing.redrawn(STATE_DRAWS * search.draws),
        events=best.weighing.redrawn(EVENT_DRAWS * search.draws).total.draws,
    )
    return step1.lifted(search.engine)


def _ranked(rounds: Sequence[Round | None]) -> list[Round]:
    return sorted(filter(None, rounds), key=lambda own: -own.merit)


def _finished(search: Search, now: Round) -> tuple[Round, Solution]:
    """The exact optimum for the draws of the last round."""
    for attempt in range(MOST_FINISHES):
        solution = find_optimum(search.surface(now.draws), now.point, now.inverse)
        if attempt == MOST_FINISHES - 1 or not now.point.nll - solution.point.nll > UNSETTLED**2 / 2:
            break
        point, before = solution.point, now.posterior
        again = search.weighed(point.theta, point.states, before.leading, before.rates)
        if again is None or again.merit < now.merit:
            break
        now = search.settled(again)
    return now, solution
