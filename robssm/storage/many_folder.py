"""The results folder of many series."""

from __future__ import annotations

import re
from pathlib import Path

from robssm.results.many import ManyResults
from robssm.storage.atomic_files import Location, write_file
from robssm.storage.results_folder import as_csv, replace_results
from robssm.storage.writer import finding_fields, saved_file

SAVED_FITS = "fits"


def write_many(many: ManyResults, out: Location) -> None:
    # The number keeps apart the names that differ only in what a file's name cannot hold.
    files = {
        label: f"{SAVED_FITS}/{number}_{re.sub('[^A-Za-z0-9]+', '_', label)[:60]}.robssm"
        for number, label in enumerate(many.labels, start=1)
        if label in many.results
    }
    status = many.status
    tables = {
        "fits": status.assign(file=status["series"].map(files)),
        "distrusted": many.outliers(),
        "parameters": many.parameters,
        "states": many.states,
        "weights": many.weights,
    }
    for label, name in files.items():
        write_file(Path(out, name), saved_file(many.results[label]))
    summary = {
        "converged": many.converged,
        "series": len(status),
        "failed": status.loc[~status["converged"], "series"].tolist(),
        "warnings": [f"{label}: {text}" for label, own in many.results.items() for text in own.warnings],
        "findings": [
            {"series": label} | finding_fields(finding)
            for label, own in many.results.items()
            for finding in own.estimate.findings
        ],
    }
    replace_results({f"{name}.csv": as_csv(table) for name, table in tables.items()}, summary, out)
