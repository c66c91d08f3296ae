"""A small table that a user writes by hand, with named columns: a CSV file, a workbook or a DataFrame."""

import difflib
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from robssm.errors import InputError
from robssm.readers.numerals import NumberStyle, is_number
from robssm.readers.series.sheets import Row, read_sheet
from robssm.readers.text import Place, excerpt

_REMARKS = [word + plural for word in ("note", "comment", "remark", "description") for plural in ("", "s")]

TableSource: TypeAlias = str | PathLike[str] | pd.DataFrame


@dataclass(frozen=True)
class Layout:
    contents: str  # in the plural, such as "scenarios"
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    text: tuple[str, ...] = ()  # the columns that hold no numbers
    keywords: Collection[str] = ()  # words that show a row to be no title

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.required, *self.optional)


def read_rows(source: TableSource, layout: Layout) -> tuple[list[Row], NumberStyle]:
    """The rows under the column names, with their cells in the layout's order; and how numbers are spelt."""
    if isinstance(source, pd.DataFrame):
        whole, separator, rows = Place(f"The {layout.contents}"), None, _frame_rows(source, layout)
    elif isinstance(source, str | PathLike):
        whole, (rows, separator) = Place(str(source)), read_sheet(Path(source))
    else:
        raise InputError(f"The {layout.contents} are a file or a DataFrame, not a {type(source).__name__}.")
    body = _body(rows, whole, layout)
    numbers = [
        (place, cell)
        for place, cells in body
        for name, cell in zip(layout.columns, cells, strict=True)
        if cell and name not in layout.text
    ]
    return body, NumberStyle.detect(numbers, point_may_group=separator == ";")


def as_key(text: str) -> str:
    return re.sub(r"[\s-]+", "_", text.strip().lower())


def guess(word: str, choices: Iterable[str]) -> str:
    return "".join(f" Do you mean {match}?" for match in difflib.get_close_matches(word, list(choices), 1))


def listed(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]


def _frame_rows(frame: pd.DataFrame, layout: Layout) -> list[Row]:
    frame = frame.reset_index() if any(frame.index.names) else frame
    rows = [Row(Place(f"The {layout.contents}"), [str(name) for name in frame.columns])]
    for number, cells in enumerate(frame.itertuples(index=False), start=1):
        texts = ["" if pd.isna(cell) is True else str(cell).strip() for cell in cells]
        if any(texts):
            rows.append(Row(Place(f"Row {number} of the {layout.contents}"), texts))
    return rows


def _body(rows: list[Row], whole: Place, layout: Layout) -> list[Row]:
    """What stands above the column names is a title."""
    if not rows:
        raise whole.error("the file is empty.")
    start = max(range(len(rows)), key=lambda k: len(set(map(as_key, rows[k].cells)) & set(layout.columns)))
    names = _column_names(rows[start], layout)
    for place, cells in rows[:start]:
        if set(map(as_key, cells)) & set(layout.keywords):
            raise place.error(f"this row is one of the {layout.contents}, but stands above the column names.")
    body = []
    for place, cells in rows[start + 1 :]:
        cells = cells + [""] * (len(names) - len(cells))
        own = [cells[names.index(column)] if column in names else "" for column in layout.columns]
        if cells[0].startswith("#") and not any(own[1:]):
            continue
        # R and pandas write row numbers in a first column without a name.
        if stray := [c for k, c in enumerate(cells) if c and k and (k >= len(names) or not names[k])]:
            raise place.error(
                f"{excerpt(stray[0])} stands in a column without a name. Quote a name or number that holds "
                "the separator, and put remarks in a column named note."
            )
        if "" in own[: len(layout.required)]:
            empty = layout.required[own.index("")]
            raise place.error(f"the {empty} is empty. Each row needs its {listed(layout.required)}.")
        body.append(Row(place, own))
    if not body:
        raise whole.error(f"there are no {layout.contents} under the column names.")
    return body


def _column_names(header: Row, layout: Layout) -> list[str]:
    names = [as_key(cell.lstrip("# ")) for cell in header.cells]
    others = f", and any of {listed(layout.optional)}" if layout.optional else ""
    wanted = f"The columns are {listed(layout.required)}{others}."
    if any(map(is_number, header.cells)) and not set(names) & set(layout.columns):
        raise header.place.error(f"the table has no row of column names. {wanted}")
    absent = [column for column in layout.columns if column not in names]
    for name, cell in zip(names, header.cells, strict=True):
        if name and name not in (*layout.columns, *_REMARKS):
            raise header.place.error(f"the column {excerpt(cell)} is unknown.{guess(name, absent)} {wanted}")
        if name in layout.columns and names.count(name) > 1:
            raise header.place.error(f"there are two columns named {name}.")
    if missing := [column for column in layout.required if column in absent]:
        raise header.place.error(f"there is no column {missing[0]}. {wanted}")
    return names
