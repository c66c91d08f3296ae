"""From a solution to an estimate: covariance, weights, tables, and the words for what went wrong."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robssm.engine.interface import GROSS_WEIGHT, Problem, Solved
from robssm.estimate.correction import Correction
from robssm.estimate.profile import profiles
from robssm.estimate.result import Estimate
from robssm.estimate.reweighted import Step1
from robssm.estimate.settle import Solution, is_positive, positive_inverse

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


def conclude_ml(
    problem: Problem, engine: str, solution: Solution, with_errors: bool, with_tables: bool
) -> Estimate:
    estimate = _estimate(problem, engine, solution, _TRY_ML)
    if solution.converged and with_errors:
        estimate = replace(estimate, profiles=profiles(problem, problem.engine(engine), solution))
    return _with_tables(problem, estimate, solution.movement) if with_tables else estimate


def conclude_robust(
    problem: Problem,
    engine: str,
    step1: Step1,
    correction: Correction | None,
    with_errors: bool,
    with_tables: bool,
) -> Estimate:
    solution, free = step1.solution, step1.solution.free
    surface = step1.surface(problem, problem.engine(engine))
    point = solution.point if correction is None else correction.point
    # A record that is left out still shows the weight that ρ gives it, which says how far off it is.
    weights = replace(surface.loss, weight=problem.slots.active[None] * 1.0).weights(point.log_density[None])[
        0
    ]
    estimate = replace(
        _estimate(problem, engine, solution, _TRY_EXACT if step1.exact else _TRY_ROBUST),
        theta=point.theta,
        states=point.states,
        weights=weights,
        c=step1.cutoffs.c,
    )
    if problem.left_out is not None:
        note = f"Gross errors (weight under {GROSS_WEIGHT}) left out as if missing: {problem.left_out.sum()}."
        estimate = replace(estimate, notes=(*estimate.notes, note))
    if step1.raised > 1:
        note = (
            f"c is {step1.raised:g} times the tuned one, at which the exact Laplace approximation had no "
            "regular optimum. The fit is less robust for it."
        )
        estimate = replace(estimate, notes=(*estimate.notes, note))
    movement = solution.movement
    if solution.converged and with_errors:
        estimate = replace(estimate, profiles=profiles(problem, surface.engine, solution, step1.cutoffs))
        # The weighted likelihood holds the information of the records that are trusted.
        for at in (point, solution.point):
            information, moved = surface.weighted(at).derivatives(
                at, free, np.sqrt(np.diag(solution.inverse()))
            )
            if is_positive((information + information.T) / 2, free):
                estimate, movement = replace(estimate, covariance=positive_inverse(information, free)), moved
                break
    if correction is not None:
        estimate = _corrected(estimate, correction, with_errors)
    return _with_tables(problem, estimate, movement) if with_tables else estimate


def _corrected(estimate: Estimate, correction: Correction, with_errors: bool) -> Estimate:
    covariance, efficiency, notes = estimate.covariance.copy(), None, estimate.notes
    if correction.sandwich is not None:
        block = np.ix_(estimate.free, estimate.free)
        covariance[block] = correction.sandwich.covariance(covariance[block])
        efficiency = np.full(len(estimate.theta), np.nan)
        efficiency[estimate.free] = correction.sandwich.efficiency
    elif with_errors:
        notes += ("Too few replicates succeeded for a sandwich: the standard errors are somewhat too small.",)
    if correction.unsettled:
        notes += (f"The correction did not settle: {correction.unsettled:.1f} SE of bias may remain.",)
    if correction.wandered:
        notes += ("Simulated samples wander far from the data, so their bias was carried over to it.",)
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
        weights=problem.slots.active * 1.0,
        fault=solution.fault and f"{solution.fault} {advice}",
        engine=engine,
        notes=(f"The data say nothing of {unknown}, held at the starting value.",) if unknown else (),
    )


def _with_tables(problem: Problem, estimate: Estimate, movement: np.ndarray) -> Estimate:
    solved = Solved(estimate.theta, estimate.covariance, estimate.states, movement, estimate.weights)
    return replace(estimate, tables=problem.describe(solved))
