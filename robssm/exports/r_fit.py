"""A fit as the list that the R package returns: `fit.rds`. docs/r.md describes its elements."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from robssm.engine.spec_problem import SpecProblem
from robssm.engine.spec_tables import NORMAL_975
from robssm.errors import InputError
from robssm.fisheries import for_sam
from robssm.fisheries.stock_result import StockResult
from robssm.readers.r.objects import RObject
from robssm.readers.r.writing import data_frame, rds, vector
from robssm.results.result import Result

# An interval is not symmetric where a parameter is bounded, so R cannot make it from a standard error.
_LEVELS = (0.5, 0.68, 0.8, 0.9, 0.95, 0.99, 0.999)


def rds_file(result: Result) -> bytes:
    """What `readRDS` opens."""
    if isinstance(result, StockResult):
        omitted = for_sam.not_passed_on(result)
        own = {"for_sam": data_frame(for_sam.record_table(result)), "not_in_sam": data_frame(omitted)}
    elif isinstance(result.problem, SpecProblem):
        raise InputError("Only the fit of a wrapped template or of a stock can be written as an .rds file.")
    else:
        from robssm.wrapping.export import weighted_template

        own = weighted_template(result)
    return rds(_fit(result, own | {"ml": _fit(result.ml, {})}))


def _fit(result: Result, own: dict[str, RObject]) -> RObject:
    tables = _tables(result)
    if not isinstance(result, StockResult):
        from robssm.wrapping.export import counted_from_one, in_their_shapes

        tables, own = counted_from_one(result, tables), in_their_shapes(result) | own
    terms, answer = tables.pop("terms"), result.estimate.answer
    is_record = terms.pop("kind") == "observation"
    labels = vector(list(tables["fixed"]["label"]))
    findings = [(finding.code, finding.severity, finding.text) for finding in result.estimate.findings]
    items = {
        "converged": vector(result.converged),
        "message": vector([result.message]),
        "model": vector([result.model_name]),
        "method": vector([result.method]),
        "corrected": vector(result.corrected),
        "nll": vector(result.estimate.nll),
        "headline": RObject([answer.name] if answer else []),
        "warnings": RObject(list(result.warnings)),
        "findings": data_frame(pd.DataFrame(findings, columns=["code", "severity", "text"])),
        **{name: data_frame(table) for name, table in tables.items()},
        "records": data_frame(terms[is_record]),
        "steps": data_frame(terms[~is_record].drop(columns=["change", "confirmed"])),
        "covariance": _by_parameter(result.cov_params().to_numpy(), labels, labels),
        "intervals": vector(
            {
                str(level): _by_parameter(
                    result.conf_int(1 - level).to_numpy(), labels, vector(["lower", "upper"])
                )
                for level in _LEVELS
            }
        ),
    }
    fit = vector(items | own)
    return replace(fit, attributes=fit.attributes | {"class": RObject(["robssm"])})


def _tables(result: Result) -> dict[str, pd.DataFrame]:
    tables, fixed = result.tables, result.parameters.drop(columns=["ml", "ml_se"]).reset_index()
    fixed.insert(1, "label", fixed["name"])
    reach = NORMAL_975 * tables.states["se"]
    return {
        "fixed": fixed.assign(at_boundary=result.estimate.boundary),
        "random": tables.states.assign(
            lower=tables.states["estimate"] - reach, upper=tables.states["estimate"] + reach
        ),
        "adreport": tables.derived,
        "terms": tables.weights.assign(
            change=np.nan if tables.changes is None else tables.changes,
            confirmed=False if tables.confirmed is None else tables.confirmed,
        ),
        "events": result.events,
    }


def _by_parameter(cells: np.ndarray, rows: RObject, columns: RObject) -> RObject:
    attributes = {"dim": vector(cells.shape), "dimnames": RObject([rows, columns])}
    return RObject(cells.astype(float).ravel(order="F"), attributes if cells.size else {})
