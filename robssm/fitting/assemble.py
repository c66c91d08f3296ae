"""From where the three steps ended to an estimate: covariance, weights, findings and tables."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from robssm.engine.interface import Loss, Solved, Tables
from robssm.estimators.estimate import INFLUENCE_BY_TIME, Answer, Estimate
from robssm.estimators.estimator import Estimator, Outcome
from robssm.findings import note, warning
from robssm.fitting import doubts
from robssm.fitting.failure import explained
from robssm.fitting.resemblance import unlike_the_data
from robssm.inference.correction import Correction
from robssm.inference.influence import Influence, blocks_of, influence, leverage_on, measured_at
from robssm.inference.step1 import Step1
from robssm.solve.solution import Solution, positive_inverse
from robssm.solve.surface import Surface

UNINFORMED = note(
    "uninformed",
    lambda parameters: f"The data say nothing of {', '.join(parameters)}, held at the starting value.",
)
NO_SANDWICH = note(
    "no_sandwich", "Too few simulated samples were fitted, so the standard errors are a little too small."
)
NO_STATE_ERRORS = warning(
    "no_state_errors",
    "The states have no standard errors, since their curvature could not be measured. If a standard "
    "deviation is near 0, hold it a little higher (fixed=).",
)
_TRY_CORRECTION = (
    'Try a higher efficiency or a larger c. If the model runs away when simulated, try correction="none".'
)


def assembled(
    estimator: Estimator, outcome: Outcome, engine: str, ml: Solution, correction: Correction | None = None
) -> Estimate:
    step1 = outcome.step1
    fault = explained(estimator, outcome.problem, engine, step1.solution, ml)
    estimate = estimator.concluded(_draft(outcome, engine, fault), outcome, step1.problem.engine(engine))
    if correction is not None:
        estimate = _corrected(estimate, correction, outcome.with_errors)
    if estimate.converged and outcome.with_errors:
        estimate = estimate.with_findings(*unlike_the_data(outcome.problem, estimate), first=True)
    if not (step1.rule.is_safeguarded and (ties := doubts.ties(outcome.problem, step1.solution, ml))):
        return estimate
    if estimate.fault is not None:
        # The ties are the likely cause, so their advice replaces the general one.
        return replace(estimate, fault=f"{ties.text} {step1.solution.fault or estimate.fault}")
    return estimate.with_findings(ties, first=True)


def _draft(outcome: Outcome, engine: str, fault: str | None) -> Estimate:
    problem, step1, solution = outcome.problem, outcome.step1, outcome.step1.solution
    free, covariance = solution.free, positive_inverse(solution.information, solution.free)
    if not solution.converged:
        covariance[np.ix_(free, free)] = np.nan
    unknown = [problem.parameters[k].name for k in np.flatnonzero(solution.uninformed)]
    return Estimate(
        theta=outcome.point.theta,
        uncorrected=solution.point.theta,
        covariance=covariance,
        free=free,
        boundary=solution.boundary,
        nll=float(solution.point.nll),
        max_gradient=float(np.abs(solution.point.score[free]).max(initial=0)),
        states=outcome.point.states,
        movement=solution.movement,
        weights=problem.slots.active * 1.0,
        used_weights=step1.problem.unweighted().weight[0],
        c=step1.c,
        fault=fault,
        engine=engine,
        findings=(UNINFORMED(parameters=unknown),) * bool(unknown) + step1.findings,
    )


def _corrected(estimate: Estimate, correction: Correction, with_errors: bool) -> Estimate:
    covariance, efficiency = estimate.covariance.copy(), None
    estimate = estimate.with_findings(*correction.findings)
    if correction.sandwich is not None:
        block = np.ix_(estimate.free, estimate.free)
        covariance[block] = correction.sandwich.covariance(covariance[block])
        efficiency = np.full(len(estimate.theta), np.nan)
        efficiency[estimate.free] = correction.sandwich.efficiency
    elif with_errors:
        estimate = estimate.with_findings(NO_SANDWICH())
    return replace(
        estimate,
        covariance=covariance,
        efficiency=efficiency,
        monte_carlo_se=correction.monte_carlo_se,
        replicates=correction.replicates,
        failed_replicates=correction.failed,
        steps=correction.steps,
        fault=correction.fault and f"The correction failed: {correction.fault} {_TRY_CORRECTION}",
    )


def with_tables(
    estimator: Estimator, step1: Step1, estimate: Estimate, also: np.ndarray, may_refit: bool = True
) -> Estimate:
    """With the tables and the influences, for which the largest of the slots `also` are refitted too."""
    problem, engine, used = step1.problem, estimate.engine, estimate.used_weights
    assert estimate.movement is not None
    doubt = np.zeros((len(estimate.states), 0)) if estimate.doubt is None else estimate.doubt
    solved = Solved(
        estimate.theta, estimate.covariance, estimate.states, estimate.movement, used, engine, doubt
    )
    surface = Surface(problem, problem.engine(engine), Loss(used[None]))
    point = surface.at(estimate.theta, estimate.states) if estimate.converged else None
    # States that are a mean over explanations lie off the mode, where the Hessian need not be positive.
    at_mode = replace(solved, states=point.states) if point and point.is_regular else solved
    given_theta = problem.state_covariance(at_mode)
    tables = problem.describer.tables(solved, given_theta)
    tables = replace(tables, weights=tables.weights.assign(weight=estimate.weights[tables.slots]))
    if estimate.converged and np.isnan(given_theta.variances()).any():
        estimate = estimate.with_findings(NO_STATE_ERRORS())
    by_time = {}
    if point and (leverage := leverage_on(problem, solved, given_theta)):
        assert tables.slots is not None
        blocks = blocks_of(problem.slots, np.isin(np.arange(len(used)), tables.slots))
        own = solved if estimate.c is None else measured_at(surface, point, at_mode)
        pull = replace(leverage_on(problem, own, given_theta) or leverage, se=leverage.se)
        of_slots, of_blocks = influence(surface, point, pull, own.covariance, also, blocks, may_refit)
        tables = replace(
            tables, changes=of_slots.changes[tables.slots], confirmed=of_slots.confirmed[tables.slots]
        )
        by_time = {INFLUENCE_BY_TIME: _block_table(tables, blocks, of_blocks)} if blocks else {}
        headline = leverage.headline
        answer = Answer(headline.name, float(headline.value), leverage.se, headline.is_relative)
        estimate = replace(estimate, answer=answer).with_findings(
            *doubts.held_on_boundary(surface, solved, estimate, leverage)
        )
    estimate = replace(estimate, tables=tables, movement=None, doubt=None)
    estimate = estimator.described(estimate, step1, solved, given_theta)
    return replace(estimate, extra_tables=estimate.extra_tables | by_time)


def _block_table(tables: Tables, blocks: list[np.ndarray], found: Influence) -> pd.DataFrame:
    """Each block is named after its first record."""
    table = tables.weights.set_index(tables.slots).loc[[own[0] for own in blocks], ["group", "time"]]
    table = table.assign(records=list(map(len, blocks)), change=found.changes, confirmed=found.confirmed)
    return table.sort_values("change", key=np.abs, ascending=False, kind="stable", ignore_index=True)
