"""The syntax of model.cfg: "$key" lines, each followed by rows of values."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.readers.text import Place, excerpt, read_lines


@dataclass(frozen=True)
class Entry:
    """One key and its values, still as text."""

    key: str
    place: Place
    rows: list[tuple[Place, list[str]]] = field(default_factory=list)

    @property
    def cells(self) -> list[tuple[Place, str]]:
        return [(place, cell) for place, cells in self.rows for cell in cells]

    def error(self, cause: str, row: int | None = None) -> InputError:
        place = self.rows[row][0] if row is not None and row < len(self.rows) else self.place
        return place.error(f"${self.key} {cause}")


def read_entries(path: Path) -> list[Entry]:
    entries: list[Entry] = []
    preamble = []
    for place, line in read_lines(path):
        text = line.partition("#")[0]
        if heading := re.match(r'"?\$\s*([\w.]+)"?(.*)', text):
            entries.append(Entry(heading[1], place))
            # Some versions of SAM list the possible values after a bar.
            text = heading[2].partition("|")[0]
        cells = [cell.strip("\"'“”‘’,") for cell in re.split(r"[\s;]+|(?<=\D),|,(?=\D)", text)]
        cells = [cell for cell in cells if cell]
        if cells and entries:
            entries[-1].rows.append((place, cells))
        elif cells:
            preamble.append((place, text.strip()))
    for place, text in preamble:
        if not entries and text[0].isdigit():
            raise place.error(
                "this is the old positional model.cfg, without $keys, which is not supported. "
                "Write it again with saveConf in SAM's R package."
            )
        if not entries or re.fullmatch(r"[-\d\s.]+|[a-z]+[A-Z]\w*", text):
            raise place.error(f"expected a key such as $minAge, but found {excerpt(text)}.")
    if not entries:
        raise Place(str(path)).error("the file holds no $key. Remove it to use SAM's defaults.")
    return entries


def entries_from_mapping(options: Mapping[str, Any], place: Place) -> list[Entry]:
    """Treat a dict of SAM's key names as the file that it stands for."""
    entries = []
    for key, value in options.items():
        array = np.array([] if value is None else value, dtype=object)
        if array.ndim > 2 or any(np.ndim(cell) for cell in array.flat):
            raise place.error(f"${key} must be a value, a list, or a matrix with rows of one length.")
        rows = [(place, [_as_text(cell) for cell in row]) for row in np.atleast_2d(array) if len(row)]
        entries.append(Entry(str(key).removeprefix("$"), place, rows))
    return entries


def _as_text(cell: Any) -> str:
    if pd.isna(cell):
        return "NA"
    return str(int(cell) if isinstance(cell, bool | np.bool_) else cell)
