"""Why a fit failed and what to try, in words that fit the cause."""

from __future__ import annotations

import numpy as np

from robssm.engine.interface import Problem, Solved
from robssm.engine.spec_problem import SpecProblem
from robssm.estimators.estimator import Estimator
from robssm.estimators.ml import MaximumLikelihood
from robssm.solve.solution import Solution

# A state is undetermined if its standard error is this many times both the usual one and its whole range.
UNDETERMINED = 100.0
MOST_NAMED = 4


def explained(
    estimator: Estimator, problem: Problem, engine: str, found: Solution, ml: Solution
) -> str | None:
    """None if `found` converged. A robust search starts from ML's, so ML's failure comes first."""
    if found.converged:
        return None
    if ml.converged:
        return f"{found.fault} {estimator.advice}"
    cause = _undetermined(problem, engine, ml) if isinstance(problem, SpecProblem) else None
    shared = "" if isinstance(estimator, MaximumLikelihood) else "Maximum likelihood fails too. "
    return shared + (cause or f"{ml.fault} {MaximumLikelihood().advice}")


def _undetermined(problem: SpecProblem, engine: str, ml: Solution) -> str | None:
    """The states that no record holds where the search ended, and the missing records that would."""
    point, weights, program = ml.point, problem.unweighted().weight[0], problem.program
    if not (len(point.states) and np.isfinite(point.states).all()):
        return None
    no_doubt = np.zeros((len(point.states), 0))
    solved = Solved(point.theta, ml.inverse(), point.states, ml.movement, weights, engine, no_doubt)
    with np.errstate(all="ignore"):
        se = np.sqrt(problem.state_covariance(solved).variances()).reshape(problem.shape)
    usual = np.maximum(np.median(se, axis=0), np.ptp(problem.state_start.reshape(problem.shape), axis=0))
    if not (is_loose := se > UNDETERMINED * usual).any():
        return None
    would_help = np.zeros((len(se), len(program.terms)), bool)
    for k, (density, term) in enumerate(program.terms):
        if density.kind == "observation":
            for column, lag in program.leaves([term.log_density], "state"):
                would_help[lag:, k] |= is_loose[: len(se) - lag, column]
    missing = np.flatnonzero(would_help.ravel() & ~problem.slots.active).tolist()
    labels, loose = problem.describer, np.flatnonzero(is_loose).tolist()
    text = f"The data do not determine {_listed([labels.state_label(k) for k in loose])}."
    if not len(missing):
        return f"{text} Leave out those times, or simplify the model."
    return (
        f"{text} The records that would are missing: {_listed([labels.slot_label(k) for k in missing])}. "
        "Give at least one of them a value, or leave out those times. A stock's zeros count as missing, so "
        "write a true zero as a small number."
    )


def _listed(labels: list[str]) -> str:
    more = len(labels) - MOST_NAMED
    return ", ".join(labels[:MOST_NAMED]) + f" and {more} more" * (more > 0)
