"""A result as the fields of a saved file.

Every field is named here, so that no change to a class changes the format unnoticed.
"""

from __future__ import annotations

from typing import Any

from robssm.engine.interface import Tables
from robssm.engine.spec_problem import SpecProblem
from robssm.estimators.estimate import Answer, Estimate
from robssm.estimators.mixture.rates import Learnt, Rates
from robssm.findings import Finding
from robssm.fisheries.stock_result import StockResult
from robssm.fitting.options import Options
from robssm.results.result import Result
from robssm.storage.archive import pack
from robssm.storage.saved_reading import reading_fields
from robssm.storage.tables import Fields, column_fields, table_fields


def saved_file(result: Result) -> bytes:
    return pack(result_fields(result))


def result_fields(result: Result) -> Fields:
    return {
        "versions": result.versions,
        "options": options_fields(result.options),
        "problem": _problem_fields(result.problem),
        "estimate": _estimate_fields(result.estimate),
        "stock": result.data.to_dict() if isinstance(result, StockResult) else None,
    }


def options_fields(options: Options) -> Fields:
    return {
        "method": options.method,
        "rho": options.rho,
        "c": options.c,
        "held_c": options.held_c,
        "trust": options.trust,
        "efficiency": options.efficiency,
        "laplace": options.laplace,
        "correction": options.correction,
        "replicates": options.replicates,
        "steps": options.steps,
        "engine": options.engine,
        "seed": options.seed,
    }


def _problem_fields(problem: Any) -> Fields:
    if not isinstance(problem, SpecProblem):
        return {"kind": "template", "template": problem.to_dict()}
    return {
        "kind": "spec",
        "program": problem.program.to_dict(),
        "times": column_fields(problem.dataset.times),
        "series": problem.dataset.series,
        "covariates": problem.dataset.covariates,
        "unlinked": problem.dataset.unlinked,
        "start": problem.start,
        "fixed": problem.fixed,
        "state_start": problem.state_start,
        "reading": reading_fields(problem.reading),
    }


def _estimate_fields(estimate: Estimate) -> Fields:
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
        "used_weights": estimate.used_weights,
        "fault": estimate.fault,
        "engine": estimate.engine,
        "c": estimate.c,
        "monte_carlo_se": estimate.monte_carlo_se,
        "efficiency": estimate.efficiency,
        "profiles": estimate.profiles,
        "replicates": estimate.replicates,
        "failed_replicates": estimate.failed_replicates,
        "steps": estimate.steps,
        "findings": [finding_fields(finding) for finding in estimate.findings],
        "seconds": estimate.seconds,
        "answer": estimate.answer and _answer_fields(estimate.answer),
        "learnt": estimate.learnt and _learnt_fields(estimate.learnt),
        "tables": estimate.tables and _tables_fields(estimate.tables),
        "extra_tables": {name: table_fields(table) for name, table in estimate.extra_tables.items()},
        "ml": estimate.ml and _estimate_fields(estimate.ml),
    }


def finding_fields(finding: Finding) -> Fields:
    return {
        "code": finding.code,
        "severity": finding.severity,
        "text": finding.text,
        "values": finding.values,
    }


def _answer_fields(answer: Answer) -> Fields:
    return {"name": answer.name, "value": answer.value, "se": answer.se, "is_relative": answer.is_relative}


def _learnt_fields(learnt: Learnt) -> Fields:
    return {"rates": rates_fields(learnt.rates), "theta": learnt.theta, "units": learnt.units}


def rates_fields(rates: Rates) -> Fields:
    return {"start": rates.start, "sizes": rates.sizes, "sequels": rates.sequels}


def _tables_fields(tables: Tables) -> Fields:
    return {
        "states": table_fields(tables.states),
        "derived": table_fields(tables.derived),
        "weights": table_fields(tables.weights),
        "last_covariance": tables.last_covariance,
        "last_doubt": tables.last_doubt,
        "reported": tables.reported,
        "changes": tables.changes,
        "confirmed": tables.confirmed,
    }
