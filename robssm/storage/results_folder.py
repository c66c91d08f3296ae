"""The files of a results folder."""

from __future__ import annotations

import json
import math
import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robssm.engine.spec_problem import SpecProblem
from robssm.errors import InputError
from robssm.fisheries import for_sam
from robssm.fisheries.stock_result import StockResult
from robssm.fitting.pipeline import STAGES
from robssm.parallel.executor import Executor
from robssm.readers.lowestoft.search import EXPORT_FOLDER
from robssm.report.page import report_page
from robssm.results.result import Result
from robssm.storage.archive import SAVED_FIT
from robssm.storage.atomic_files import (
    Location,
    check_not_folders,
    move_into_place,
    staging_folder,
    write_file,
)
from robssm.storage.writer import finding_fields, options_fields, saved_file

SUMMARY, REPORT, FOR_R = "summary.json", "report.html", "fit.rds"
_TABLES = ("parameters", "states", "weights", "influence", "derived", "stock", "summary", "natage", "fatage")
_OF_MANY = ("fits", "distrusted")
_OWN_FILES = (*(f"{table}.csv" for table in _TABLES + _OF_MANY), REPORT, SAVED_FIT, FOR_R, SUMMARY)
_OWN_FOR_SAM = re.compile(rf"{EXPORT_FOLDER}/(records\.csv|[a-z_]+\d*\.dat)")
_FORMULA = re.compile(r"\t|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def check_folder(out: Location) -> None:
    """Raise InputError if results could not be written to `out`. Nothing is left behind."""
    with staging_folder(Path(out)):
        check_not_folders(Path(out, name) for name in _OWN_FILES)
        if Path(out, EXPORT_FOLDER).is_file():
            raise InputError(
                f"Cannot make the folder {Path(out, EXPORT_FOLDER)}: there is a file of that name."
            )


def write_results(result: Result, out: Location, executor: Executor | None = None) -> None:
    """Replace the results in `out` with those of `fit`. If that fails, the earlier ones stay."""
    tables = {f"{name}.csv": as_csv(table) for name, table in result.exported_tables().items()}
    tables |= _for_sam(result) if isinstance(result, StockResult) else {}
    report = _if_possible(REPORT, partial(report_page, result, executor))
    saved = _if_possible(SAVED_FIT, partial(saved_file, result))
    for_r = {} if isinstance(result.problem, SpecProblem) else _if_possible(FOR_R, partial(_for_r, result))
    replace_results(tables | report | saved | for_r, _summary(result), out)


def _if_possible(name: str, make: Callable[[], bytes]) -> dict[str, bytes]:
    """The tables may have taken an hour to fit, so they are written even if another file cannot be."""
    try:
        return {name: make()}
    except Exception as error:
        warnings.warn(f"{name} could not be made ({type(error).__name__}: {error}).", stacklevel=3)
        return {}


def replace_results(files: dict[str, bytes], summary: dict[str, Any], out: Location) -> None:
    text = json.dumps(_strict(summary | {"files": [*files, SUMMARY]}), indent=2, allow_nan=False)
    # The summary is moved last, so that it never stands beside the tables of another fit.
    files = files | {SUMMARY: f"{text}\n".encode()}
    with staging_folder(Path(out)) as staging:
        for name, content in files.items():
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_bytes(content)
        move_into_place(staging, list(files), _earlier_files(Path(out)))


def write_table(frame: pd.DataFrame, path: Location) -> None:
    """Write a CSV file in which no text is a spreadsheet formula. The index is written if it has a name."""
    write_file(path, as_csv(frame))


def _for_r(result: Result) -> bytes:
    from robssm.wrapping.export import rds_file

    return rds_file(result)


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


def _earlier_files(out: Path) -> list[str]:
    """Those that the last run listed: a stock.csv may as well be the user's own."""
    try:
        listed = json.loads((out / SUMMARY).read_bytes())["files"]
        return [name for name in listed if name in _OWN_FILES or _OWN_FOR_SAM.fullmatch(name)]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def as_csv(frame: pd.DataFrame) -> bytes:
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
