"""The report of a folder, to which advice and checks are added by commands that run at different times."""

from __future__ import annotations

import json
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import get_args

from robssm.fisheries.stock_result import StockResult
from robssm.report.additions import Additions
from robssm.report.blocks import Block, Section
from robssm.report.page import report_page
from robssm.storage.unlisted_files import REPORT

ADDITIONS = "report_additions.json"
_BLOCKS = {kind.__name__: kind for kind in get_args(Block)}


def report_files(result: StockResult, added: Additions, out: Path, source: Path | None) -> dict[str, bytes]:
    """The report with `added`, and with this fit's earlier additions in `source` and `out`."""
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
    additions = json.dumps({"fit": result.fingerprint, "parts": parts}).encode()
    return {ADDITIONS: additions, REPORT: report_page(result, **kept)}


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
