"""The files of a results folder."""

from __future__ import annotations

import json
import math
import platform
import re
import warnings
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robssm.estimate.pipeline import STAGES
from robssm.results.archive_fit import options_record
from robssm.results.drafts import Location, check_not_folders, draft_in, publish, write_file

if TYPE_CHECKING:
    from robssm.results.fit import Fit

SUMMARY, REPORT, SAVED_FIT = "summary.json", "report.html", "fit.robssm"
_TABLES = ("parameters", "states", "weights", "derived", "stock")
_OWN_FILES = (*(f"{table}.csv" for table in _TABLES), REPORT, SAVED_FIT, SUMMARY)
_LIBRARIES = ("robssm", "numpy", "scipy", "pandas", "casadi", "rpy2")
_FORMULA = re.compile(r"\t|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def check_folder(out: Location) -> None:
    """Raise InputError if results could not be written to `out`. Nothing is left behind."""
    with draft_in(Path(out)):
        check_not_folders(Path(out, name) for name in _OWN_FILES)


def write_results(fit: Fit, out: Location) -> None:
    """Replace the results in `out` with those of `fit`. If that fails, the earlier ones stay."""
    with draft_in(Path(out)) as draft:
        files = {f"{name}.csv": _csv(table) for name, table in fit._exported_tables().items()}
        for name, make in ((REPORT, fit._report_page), (SAVED_FIT, fit._saved_file)):
            try:
                files[name] = make()
            except Exception as error:
                # The tables may have taken an hour to fit, so they are written all the same.
                warnings.warn(f"{name} could not be made ({type(error).__name__}: {error}).", stacklevel=2)
        summary = json.dumps(_strict(_summary(fit) | {"files": [*files, SUMMARY]}), indent=2, allow_nan=False)
        # The summary is moved last, so that it never stands beside the tables of another fit.
        files[SUMMARY] = f"{summary}\n".encode()
        for name, content in files.items():
            (draft / name).write_bytes(content)
        publish(draft, list(files), _earlier_files(Path(out)))


def write_table(frame: pd.DataFrame, path: Location) -> None:
    """Write a CSV file in which no text is a spreadsheet formula. The index is written if it has a name."""
    write_file(path, _csv(frame))


def installed_versions() -> dict[str, str]:
    versions = {}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "unknown"
    return versions | {"python": platform.python_version()}


def _summary(fit: Fit) -> dict[str, Any]:
    return {
        "converged": fit.converged,
        "message": fit.message,
        "ml_converged": fit.ml.converged,
        "model": fit.model_name,
        "method": fit.method,
        "nll": fit.nll,
        "max_gradient": fit.max_gradient,
        "at_boundary": fit.at_boundary,
        "laplace": fit._options.laplace,
        "groups": list(fit.c.index),
        "c": list(fit.c),
        "corrected": fit.corrected,
        "replicates": fit.replicates,
        "failed_replicates": fit.failed_replicates,
        "engine": fit.engine,
        "seconds": dict.fromkeys(STAGES, 0.0) | fit.seconds,
        "notes": fit.notes,
        "options": options_record(fit._options),
        "versions": fit._versions,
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
        return [name for name in _OWN_FILES if name in listed]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _csv(frame: pd.DataFrame) -> bytes:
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
