"""The files of a results folder."""

from __future__ import annotations

import json
import math
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from robssm.engine.spec_problem import SpecProblem
from robssm.exports.r_fit import rds_file
from robssm.fisheries import for_sam
from robssm.fisheries.stock_result import StockResult
from robssm.fitting.pipeline import STAGES
from robssm.parallel.executor import Executor
from robssm.readers.lowestoft.search import EXPORT_FOLDER
from robssm.report.page import report_page
from robssm.results.result import Result
from robssm.storage.archive import SAVED_FIT
from robssm.storage.fit_identity import identity_of
from robssm.storage.out_folder import Files, OutFolder
from robssm.storage.unlisted_files import REPORT, SUMMARY
from robssm.storage.writer import finding_fields, options_fields, saved_file

FOR_R = "fit.rds"
# Enough to notice most obstacles before a fit. Every file is checked again when it is written.
_USUAL_FILES = (SUMMARY, REPORT, SAVED_FIT, "parameters.csv", "states.csv", "weights.csv")
_FORMULA = re.compile(r"\t|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def check_folder(out: OutFolder) -> None:
    """Raise InputError if a fit's results could not be written to `out`. Nothing is left behind."""
    out.check(_USUAL_FILES, replaces_fit=True)


def write_results(result: Result, out: OutFolder, executor: Executor | None = None) -> list[str]:
    """Replace the results in `out`, and return remarks for the user. If that fails, the earlier ones stay."""
    files = {f"{name}.csv": as_csv(table) for name, table in result.exported_tables().items()}
    files |= _for_sam(result) if isinstance(result, StockResult) else {}
    files |= if_possible(REPORT, lambda: {REPORT: report_page(result, executor)})
    files |= if_possible(SAVED_FIT, lambda: {SAVED_FIT: saved_file(result)})
    if isinstance(result, StockResult) or not isinstance(result.problem, SpecProblem):
        # Beside a stock's results, a fit.rds may be the user's own saved SAM fit.
        for_r = f"{EXPORT_FOLDER}/{FOR_R}" if isinstance(result, StockResult) else FOR_R
        files |= if_possible(for_r, lambda: {for_r: rds_file(result)})
    return out.replace_fit(with_summary(files, _summary(result)), identity_of(result))


def if_possible(name: str, make: Callable[[], Files]) -> Files:
    """The tables may have taken an hour to fit, so they are written even if another file cannot be."""
    try:
        return make()
    except Exception as error:
        warnings.warn(f"{name} could not be made ({type(error).__name__}: {error}).", stacklevel=3)
        return {}


def with_summary(files: Files, summary: dict[str, Any]) -> Files:
    """The summary comes last, so that it never stands beside the tables of another fit."""
    text = json.dumps(_strict(summary | {"files": [*files, SUMMARY]}), indent=2, allow_nan=False)
    return files | {SUMMARY: f"{text}\n".encode()}


def _for_sam(result: StockResult) -> dict[str, bytes]:
    files = {name: text.encode(errors="replace") for name, text in for_sam.data_files(result).items()}
    files["records.csv"] = as_csv(for_sam.record_table(result))
    return {f"{EXPORT_FOLDER}/{name}": content for name, content in files.items()}


def _summary(result: Result) -> dict[str, Any]:
    return {
        "converged": result.converged,
        "message": result.message,
        "ml_converged": result.ml.converged,
        "model": result.model_name,
        "method": result.method,
        "nll": result.estimate.nll,
        "max_gradient": result.estimate.max_gradient,
        "at_boundary": result.at_boundary,
        "laplace": result.options.laplace,
        "groups": list(result.c.index),
        "c": list(result.c),
        "corrected": result.corrected,
        "replicates": result.estimate.replicates,
        "failed_replicates": result.estimate.failed_replicates,
        "engine": result.estimate.engine,
        "seconds": dict.fromkeys(STAGES, 0.0) | result.estimate.seconds,
        "warnings": result.warnings,
        "notes": result.notes,
        "findings": [finding_fields(finding) for finding in result.estimate.findings],
        "options": options_fields(result.options),
        "versions": result.versions,
    }


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_csv(frame: pd.DataFrame) -> bytes:
    """A CSV file in which no text is a spreadsheet formula. The index is written if it has a name."""
    has_names = any(name is not None for name in frame.index.names)
    table = frame.reset_index(drop=not has_names, allow_duplicates=True)
    for position in range(table.shape[1]):
        if (column := table.iloc[:, position]).dtype.kind in "OU":
            table.isetitem(position, pd.Series([_as_text(cell) for cell in column], dtype=object))
    return table.rename(columns=_as_text).to_csv(index=False, lineterminator="\n").encode(errors="replace")


def _as_text(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    # The csv module leaves a lone carriage return unquoted, where it would start a new row.
    text = re.sub("\r\n?", "\n", cell)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text
