"""A model refitted with a shift in its records, by the true likelihood.

A shift is taken off the records and not put into the model, so nothing is compiled again.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robssm.diagnostics.refits import refit
from robssm.diagnostics.shift_screen import Quadratic, Shift, Source, screen
from robssm.engine.modes import nearest_modes, score_at
from robssm.engine.spec_problem import SpecProblem
from robssm.estimators.estimate import Estimate
from robssm.fitting.options import Options

# The search for the sizes ends when its next step promises less log-likelihood than this.
_TOLERANCE, _MOST_REFITS = 5e-4, 25
# In prior standard deviations of a size: the longest step, and that of a difference quotient.
_LONGEST, _NUDGE = 1.0, 1e-3
# The screen understates a shift that has widened the variances. So more are refitted than are wanted, and
# from lower odds.
_MORE, _LEAST_LOG_ODDS = 2, -3.0


class Shifted(NamedTuple):
    sizes: np.ndarray
    problem: SpecProblem  # without the shift in its records, and starting from `ml`
    ml: Estimate


def fit_sizes(
    problem: SpecProblem, parts: np.ndarray, start: float, scale: float, options: Options
) -> Shifted:
    """The ML fit with a free size for each part of the records. `parts` is by slot, and -1 for no shift.

    This is BFGS on the profile likelihood of the sizes, from the curvature of the normal approximation.
    """
    options, parts, own = replace(options, method="ml"), parts.copy(), parts >= 0
    kinds, parts[own] = np.unique(parts[own], return_inverse=True)
    times, terms = np.divmod(np.flatnonzero(own), len(problem.program.terms))
    columns = np.array([term.columns[0] for _, term in problem.program.terms])[terms]
    moves = np.zeros((len(kinds), len(problem.y)))
    moves[parts[own], np.ravel_multi_index((times, columns), problem.dataset.series.shape)] = 1

    def fitted(sizes: np.ndarray, near: SpecProblem) -> Shifted:
        near = near.with_y(problem.y - sizes @ moves)
        ml = refit(near, options)
        theta = np.where(ml.boundary, problem.start, ml.theta)
        return Shifted(sizes, replace(near, start=theta, state_start=ml.states), ml)

    best = fitted(np.full(len(kinds), start), problem)
    if not best.ml.converged or not len(kinds):
        return best
    information = Quadratic.at(best.problem, best.ml).of(parts)[1] + np.eye(len(kinds)) * 0.01 / scale**2
    slope, reach = _slope(best, moves, _NUDGE * scale), _LONGEST * scale
    for _ in range(_MOST_REFITS):
        if not np.isfinite(slope).all():
            break
        step = np.linalg.solve(information, slope)
        if abs(step @ slope) / 2 < _TOLERANCE:
            return best
        step *= min(1, reach / np.abs(step).max())
        trial = fitted(best.sizes + step, best.problem)
        if not (trial.ml.converged and trial.ml.nll < best.ml.nll):
            reach = np.abs(step).max() / 3
            continue
        fall, expected = slope - (slope := _slope(trial, moves, _NUDGE * scale)), information @ step
        if fall @ step > 0:
            information += np.outer(fall, fall) / (fall @ step) - np.outer(expected, expected) / (
                expected @ step
            )
        best, reach = trial, _LONGEST * scale
    return best._replace(ml=replace(best.ml, fault="The size of the shift did not settle."))


def _slope(at: Shifted, moves: np.ndarray, nudge: float) -> np.ndarray:
    """Of the profile log-likelihood. At their optimum, the parameters need not follow."""
    engine, theta, loss = at.problem.engine(at.ml.engine), at.ml.theta[None], at.problem.unweighted()
    y = at.problem.y - nudge * np.vstack([moves, -moves])
    modes = nearest_modes(engine, theta, y, at.ml.states[None], loss)
    up, down = score_at(engine, theta, y, modes, loss, True)[0].reshape(2, -1)
    return (up - down) / (2 * nudge)


def confirmed(
    problem: SpecProblem, ml: Estimate, source: Source, shift: Shift, options: Options
) -> Shift | None:
    """`shift` with the size and the evidence of a refit. None if that did not converge."""
    time = problem.slots.time
    parts = (source.slots & problem.slots.active & (time >= shift.first) & (time <= shift.last)) - 1
    found = fit_sizes(problem, parts, shift.size, source.prior_sd, options)
    if not found.ml.converged:
        return None
    # The likelihood overstates the gain by as much as it understates the size's variance.
    plain, size = Quadratic.at(found.problem, found.ml), float(found.sizes[0])
    modelled, variance = (source.variance(own.of(parts)[1].item()) for own in (plain, plain.with_scatter()))
    evidence = source.evidence((ml.nll - found.ml.nll) * modelled / variance, size, variance)
    return shift._replace(size=size, evidence=evidence, log_odds=shift.log_odds + evidence - shift.evidence)


def leading_shifts(
    problem: SpecProblem, sources: Mapping[str, Source], count: int, options: Options
) -> list[tuple[Shift, bool]] | None:
    """Up to `count` shifts that are likelier than none, the likeliest first, and whether each was refitted.

    None if the ML fit without a shift does not converge.
    """
    ml = refit(problem, replace(options, method="ml"))
    if not ml.converged:
        return None
    found = []
    for shift in screen(problem, ml, sources)[: _MORE * count]:
        if shift.log_odds > _LEAST_LOG_ODDS:
            refitted = confirmed(problem, ml, sources[shift.source], shift, options)
            found.append((refitted or shift, refitted is not None))
    return sorted((own for own in found if own[0].log_odds > 0), key=lambda own: -own[0].log_odds)[:count]
