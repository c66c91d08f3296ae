"""Reasons to doubt a fit, whichever estimator made it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from robssm.engine.interface import Problem, Solved
from robssm.engine.spec_problem import SpecProblem
from robssm.engine.spec_tables import NORMAL_975
from robssm.estimators.estimate import Estimate
from robssm.findings import Finding, warning
from robssm.inference.influence import Leverage, leverage_on
from robssm.solve.solution import Solution
from robssm.solve.surface import Surface
from robssm.spec.data.ties import most_tied

# With this share of ties, a standard deviation has collapsed if its logarithm has fallen by this much.
MANY_TIES, COLLAPSED = 0.25, 1.0
# A parameter on a boundary hides uncertainty if the headline's error would be this many times as large.
HIDDEN_ERROR = 2.0

HELD_ON_BOUNDARY = warning(
    "held_on_boundary",
    "{parameter} is held at its limit, but the data allow values as far as {other_value:.3g}. There the "
    "{measure} of {headline} would be {other_error:.2g} instead of {error:.2g}, so the states' intervals are "
    "too narrow. If you know {parameter} from elsewhere, hold it there (fixed=).",
)
TIES = warning(
    "ties",
    "{share:.0%} of the values of {series} equal the one before. Such ties pull a standard deviation towards "
    "0, and make the other values look like errors or jumps. Use a model for counts or rounded values, hold "
    'the standard deviations (fixed=), or use method="ml".',
)


def held_on_boundary(
    surface: Surface, solved: Solved, fit: Estimate, leverage: Leverage
) -> Iterator[Finding]:
    """The states' errors take a parameter on a boundary as known, though the data may allow far more."""
    problem, headline = surface.problem, leverage.headline
    for k in np.flatnonzero(fit.boundary):
        ends, theta = fit.intervals(NORMAL_975)[k], fit.theta.copy()
        if not np.isfinite(ends).any():
            continue
        theta[k] = ends[np.isfinite(ends)][0]
        point = surface.at(theta, fit.states)
        moved = replace(solved, theta=theta, states=point.states)
        there = point.is_regular and leverage_on(problem, moved, problem.state_covariance(moved))
        if there and there.se > HIDDEN_ERROR * leverage.se:
            yield HELD_ON_BOUNDARY(
                parameter=problem.parameters[k].name,
                other_value=float(problem.parameters[k].constraint.natural(theta[k])),
                headline=headline.name,
                measure="CV" if headline.is_relative else "SE",
                error=leverage.se,
                other_error=there.se,
            )


def ties(problem: Problem, found: Solution, ml: Solution) -> Finding | None:
    tied = most_tied(problem.program, problem.dataset) if isinstance(problem, SpecProblem) else None
    if tied is None or tied.share < MANY_TIES:
        return None
    usual = np.maximum(ml.point.theta, problem.start) if ml.converged else problem.start
    bounded = np.array([parameter.constraint.is_bounded for parameter in problem.parameters], bool)
    has_collapsed = (bounded & (found.point.theta < usual - COLLAPSED))[tied.parameters].any()
    return TIES(series=tied.name, share=tied.share) if has_collapsed or not found.converged else None
