"""The results folder of many series."""

from __future__ import annotations

import re

from robssm.results.many import ManyResults
from robssm.storage.out_folder import OutFolder
from robssm.storage.results_folder import as_csv, with_summary
from robssm.storage.writer import finding_fields, saved_file

SAVED_FITS = "fits"


def write_many(many: ManyResults, out: OutFolder) -> list[str]:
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
        "events": many.events,
    }
    contents = {name: saved_file(many.results[label]) for label, name in files.items()}
    contents |= {f"{name}.csv": as_csv(table) for name, table in tables.items()}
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
    return out.replace_fit(with_summary(contents, summary), None)
