"""From a solution to an estimate: covariance, weights, tables, and the words for what went wrong."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robssm.engine.interface import DISTRUSTED, Loss, Problem, Solved
from robssm.estimators.rho.cutoffs import Cutoffs
from robssm.estimators.trimming.prices import Prices
from robssm.estimators.trimming.residual_shape import residual_shape
from robssm.estimators.trimming.trimmed import judged
from robssm.fitting import doubts
from robssm.fitting.estimate import Answer, Estimate
from robssm.inference.correction import Correction
from robssm.inference.influence import influence, leverage_on
from robssm.inference.step1 import Step1
from robssm.solve.profile import profiles
from robssm.solve.solution import Solution, is_positive, positive_inverse
from robssm.solve.surface import Point, Surface

_TRY_ML = "Try other starting values (start=), hold the parameters named (fixed=), or simplify the model."
_TRY_ROBUST = (
    "Try a higher efficiency or a larger c, trust a group (trust=), or hold the parameters named (fixed=)."
)
_TRY_EXACT = (
    'The exact Laplace approximation often has no regular optimum: try laplace="reweighted", or a larger c.'
)
_TRY_CORRECTION = (
    'Try a higher efficiency or a larger c. If the model runs away when simulated, try correction="none".'
)


def ml_estimate(problem: Problem, engine: str, optima: list[Solution], with_errors: bool) -> Estimate:
    solution = optima[0]
    estimate = _with_ties(_estimate(problem, engine, solution, _TRY_ML), problem, solution, solution)
    if solution.converged and with_errors:
        estimate = replace(estimate, profiles=profiles(problem, problem.engine(engine), solution))
    return replace(estimate, warnings=(*estimate.warnings, *doubts.other_optimum(problem, optima)))


def robust_estimate(
    problem: Problem,
    engine: str,
    step1: Step1,
    ml: Solution,
    correction: Correction | None,
    shapes: np.ndarray | None,
    with_errors: bool,
) -> Estimate:
    """`problem` has all its terms, and `shapes` are those of the replicates' residuals."""
    solution, rule = step1.solution, step1.rule
    surface = step1.surface(step1.problem.engine(engine))
    point = solution.point if correction is None else correction.point
    estimate = _estimate(problem, engine, solution, _TRY_EXACT if step1.exact else _TRY_ROBUST)
    notes = (*estimate.notes, *step1.notes)
    estimate = replace(estimate, theta=point.theta, states=point.states, c=rule.c, notes=notes)
    if isinstance(rule, Cutoffs):
        # A record that is left out still shows the weight that ρ gives it, which says how far off it is.
        every = replace(surface.loss, weight=problem.slots.active[None] * 1.0)
        estimate = replace(estimate, weights=every.weights(point.log_density[None])[0])
    elif solution.point.is_regular:
        estimate = _with_judgement(estimate, problem, surface, step1, point, shapes)
    if solution.converged and with_errors:
        cutoffs = rule if isinstance(rule, Cutoffs) else None
        estimate = replace(estimate, profiles=profiles(step1.problem, surface.engine, solution, cutoffs))
        if cutoffs is not None:
            estimate = _with_weighted_errors(estimate, surface, solution, point)
    if correction is not None:
        estimate = _corrected(estimate, correction, with_errors)
    return _with_ties(estimate, problem, solution, ml) if rule.relative else estimate


def _with_judgement(
    estimate: Estimate,
    problem: Problem,
    surface: Surface,
    step1: Step1,
    point: Point,
    shapes: np.ndarray | None,
) -> Estimate:
    """The weights and warnings of the default. A weight is the chance that its term is sound."""
    left_out = step1.left_out
    prices = Prices(problem.slots, step1.rule.c)
    judge, found = judged(problem, surface.engine, prices, point, left_out)
    misfits = judge.misfits(found)
    chance = np.exp(-np.logaddexp(0, misfits - prices.each(found.left_out)))[0]
    # A term can be left out, or kept, for the sake of others. Its weight still says which it was.
    weights = np.where(left_out, np.minimum(chance, DISTRUSTED - 0.01), np.maximum(chance, DISTRUSTED))
    warnings = [*doubts.many_left_out(judge, found)]
    if step1.solution.converged and shapes is not None:
        warnings += doubts.odd_residuals(problem, residual_shape(judge, found, misfits)[0], shapes)
    if step1.solution.converged:
        warnings += doubts.other_fit(step1)
        warnings += doubts.contradictions(judge, found, misfits)
        warnings += doubts.rival_explanations(judge, found, misfits)
    return replace(estimate, weights=weights * problem.slots.active, warnings=tuple(warnings))


def _with_weighted_errors(estimate: Estimate, surface: Surface, solution: Solution, point: Point) -> Estimate:
    """Under a ρ function, the weighted likelihood holds the information of the records that are trusted."""
    free, scale = solution.free, np.sqrt(np.diag(solution.inverse()))
    for at in (point, solution.point):
        information, movement = surface.weighted(at).derivatives(at, free, scale)
        if is_positive((information + information.T) / 2, free):
            return replace(estimate, covariance=positive_inverse(information, free), movement=movement)
    return estimate


def _with_ties(estimate: Estimate, problem: Problem, solution: Solution, ml: Solution) -> Estimate:
    for text in doubts.ties(problem, solution, ml):
        if estimate.fault is not None:
            return replace(estimate, fault=f"{text} {solution.fault or estimate.fault}")
        return replace(estimate, warnings=(text, *estimate.warnings))
    return estimate


def _corrected(estimate: Estimate, correction: Correction, with_errors: bool) -> Estimate:
    covariance, efficiency, notes = estimate.covariance.copy(), None, estimate.notes + correction.notes
    if correction.sandwich is not None:
        block = np.ix_(estimate.free, estimate.free)
        covariance[block] = correction.sandwich.covariance(covariance[block])
        efficiency = np.full(len(estimate.theta), np.nan)
        efficiency[estimate.free] = correction.sandwich.efficiency
    elif with_errors:
        notes += (
            "Too few simulated samples could be fitted, so the standard errors are a little too small.",
        )
    return replace(
        estimate,
        covariance=covariance,
        efficiency=efficiency,
        monte_carlo_se=correction.monte_carlo_se if correction.steps else None,
        replicates=correction.replicates,
        failed_replicates=correction.failed,
        steps=correction.steps,
        notes=notes,
        fault=correction.fault and f"The correction failed: {correction.fault} {_TRY_CORRECTION}",
    )


def _estimate(problem: Problem, engine: str, solution: Solution, advice: str) -> Estimate:
    point, free = solution.point, solution.free
    covariance = positive_inverse(solution.information, free)
    if not solution.converged:
        covariance[np.ix_(free, free)] = np.nan
    unknown = ", ".join(problem.parameters[k].name for k in np.flatnonzero(solution.uninformed))
    return Estimate(
        theta=point.theta,
        uncorrected=point.theta,
        covariance=covariance,
        free=free,
        boundary=solution.boundary,
        nll=float(point.nll),
        max_gradient=float(np.abs(point.score[free]).max(initial=0)),
        states=point.states,
        movement=solution.movement,
        weights=problem.slots.active * 1.0,
        fault=solution.fault and f"{solution.fault} {advice}",
        engine=engine,
        notes=(f"The data say nothing of {unknown}, held at the starting value.",) if unknown else (),
    )


def with_tables(estimate: Estimate, solved_on: Step1 | Problem, engine: str, also: np.ndarray) -> Estimate:
    """With the tables and each term's influence, which is refined for the slots `also`."""
    is_ml = isinstance(solved_on, Problem)
    problem = solved_on if isinstance(solved_on, Problem) else solved_on.problem
    counted = problem.unweighted().weight[0]
    if isinstance(solved_on, Step1) and isinstance(solved_on.rule, Cutoffs):
        counted = counted * estimate.weights
    assert estimate.movement is not None
    solved = Solved(estimate.theta, estimate.covariance, estimate.states, estimate.movement, counted, engine)
    given_theta = problem.state_covariance(solved)
    tables = problem.describe(solved, given_theta)
    if not is_ml:
        tables = replace(tables, weights=tables.weights.assign(weight=estimate.weights[tables.slots]))
    estimate = replace(estimate, tables=tables, movement=None)
    if not estimate.converged or (leverage := leverage_on(problem, solved, given_theta)) is None:
        return estimate
    surface = Surface(problem, problem.engine(engine), Loss(counted[None]))
    changes = influence(surface, surface.at(estimate.theta, estimate.states), leverage, also)
    headline = leverage.headline
    answer = Answer(headline.name, float(headline.value), leverage.se, headline.is_relative)
    warnings = (*estimate.warnings, *doubts.held_on_boundary(surface, solved, estimate, leverage))
    tables = replace(tables, changes=changes[tables.slots])
    return replace(estimate, answer=answer, tables=tables, warnings=warnings)
