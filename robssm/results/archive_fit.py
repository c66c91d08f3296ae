"""A fit as the record of a saved file. `robssm.saved` reads it.

Every field is named here, so that no change to a class changes the format unnoticed.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from robssm.engine.interface import Tables
from robssm.engine.spec_problem import SpecProblem
from robssm.estimate.options import Options
from robssm.estimate.result import Estimate
from robssm.results.archive_tables import Record, column_record, table_record

if TYPE_CHECKING:
    from robssm.results.fit import Fit


def fit_record(fit: Fit) -> Record:
    return {
        "versions": fit._versions,
        "options": options_record(fit._options),
        "problem": _problem_record(fit._problem),
        "estimate": _estimate_record(fit._estimate),
        "stock": None,
    }


def options_record(options: Options) -> Record:
    return {
        "method": options.method,
        "rho": options.rho,
        "c": options.c,
        "relative_c": options.relative_c,
        "trust": options.trust,
        "efficiency": options.efficiency,
        "laplace": options.laplace,
        "correction": options.correction,
        "replicates": options.replicates,
        "steps": options.steps,
        "engine": options.engine,
        "seed": options.seed,
    }


def _problem_record(problem: Any) -> Record:
    if not isinstance(problem, SpecProblem):
        return {"kind": "template", "template": problem.to_dict()}
    return {
        "kind": "spec",
        "program": problem.program.to_dict(),
        "times": column_record(problem.dataset.times),
        "series": problem.dataset.series,
        "covariates": problem.dataset.covariates,
        "unlinked": problem.dataset.unlinked,
        "start": problem.start,
        "fixed": problem.fixed,
        "state_start": problem.state_start,
    }


def _estimate_record(estimate: Estimate) -> Record:
    return {
        "theta": estimate.theta,
        "uncorrected": estimate.uncorrected,
        "covariance": estimate.covariance,
        "free": estimate.free,
        "boundary": estimate.boundary,
        "nll": estimate.nll,
        "max_gradient": estimate.max_gradient,
        "states": estimate.states,
        "weights": estimate.weights,
        "fault": estimate.fault,
        "engine": estimate.engine,
        "c": estimate.c,
        "monte_carlo_se": estimate.monte_carlo_se,
        "efficiency": estimate.efficiency,
        "profiles": estimate.profiles,
        "replicates": estimate.replicates,
        "failed_replicates": estimate.failed_replicates,
        "steps": estimate.steps,
        "notes": estimate.notes,
        "seconds": estimate.seconds,
        "tables": estimate.tables and _tables_record(estimate.tables),
        "ml": estimate.ml and _estimate_record(estimate.ml),
    }


def _tables_record(tables: Tables) -> Record:
    return {
        "states": table_record(tables.states),
        "derived": table_record(tables.derived),
        "weights": table_record(tables.weights),
        "last_covariance": tables.last_covariance,
        "reported": tables.reported,
    }
