"""The report of a folder, to which advice and checks are added by commands that run at different times."""

from __future__ import annotations

import json
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import get_args

from robssm.errors import InputError
from robssm.fisheries.stock_result import StockResult
from robssm.report.additions import Additions
from robssm.report.blocks import Block, Section
from robssm.report.page import report_page
from robssm.storage.archive import SAVED_FIT
from robssm.storage.atomic_files import check_not_folders, write_file
from robssm.storage.reader import read_result
from robssm.storage.results_folder import REPORT

ADDITIONS = "report_additions.json"
_BLOCKS = {kind.__name__: kind for kind in get_args(Block)}


def check_report_folder(result: StockResult, out: Path) -> None:
    """Raise InputError if the report in `out` belongs to another fit."""
    check_not_folders([out / REPORT, out / ADDITIONS])
    if (out / SAVED_FIT).is_file():
        other = read_result(out)
        if not isinstance(other, StockResult) or other.fingerprint != result.fingerprint:
            raise InputError(f"{out} holds the results of another fit. Choose another folder for --out.")


def add_to_report(result: StockResult, added: Additions, out: Path, source: Path | None) -> None:
    """Write the report with `added`, and with this fit's earlier additions in `source` and `out`."""
    kept: Additions = {}
    for folder in dict.fromkeys([source or out, out]):
        kept |= _read(folder / ADDITIONS, result.fingerprint)
    kept |= added
    parts = {
        part: [
            [section.title, [[type(b).__name__, asdict(b)] for b in section.blocks]] for section in sections
        ]
        for part, sections in kept.items()
    }
    write_file(out / ADDITIONS, json.dumps({"fit": result.fingerprint, "parts": parts}).encode())
    write_file(out / REPORT, report_page(result, **kept))


def _read(path: Path, fingerprint: str) -> Additions:
    if not path.is_file():
        return {}
    try:
        saved = json.loads(path.read_bytes())
        return {
            part: [
                Section(title, [_BLOCKS[kind](**fields) for kind, fields in blocks])
                for title, blocks in saved["parts"][part]
            ]
            for part in ("advice", "checks")
            if saved["fit"] == fingerprint and part in saved["parts"]
        }
    except (ValueError, KeyError, TypeError):
        warnings.warn(f"{path} is damaged, so the report lacks its earlier advice and checks.", stacklevel=2)
        return {}
