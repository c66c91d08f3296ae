"""A table of catch scenarios: for each scenario and year, one target."""

import difflib
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from robssm.errors import InputError
from robssm.readers.numerals import NumberStyle, is_number
from robssm.readers.series.sheets import Row, read_sheet
from robssm.readers.text import Place, excerpt

COLUMNS = ("scenario", "year", "target", "value")
TARGETS = ("f_scale", "f", "catch", "exact_catch", "landings", "next_ssb", "advice_rule")
_REMARKS = [word + plural for word in ("note", "comment", "remark", "description") for plural in ("", "s")]

ScenarioSource: TypeAlias = str | PathLike[str] | pd.DataFrame


class ScenarioRow(NamedTuple):
    place: Place
    year: int
    target: str
    value: float


def read_scenarios(source: ScenarioSource) -> dict[str, list[ScenarioRow]]:
    """The scenarios of a CSV file, workbook or DataFrame in their order, each with its rows by year."""
    if isinstance(source, pd.DataFrame):
        whole, separator, rows = Place("The scenarios"), None, _frame_rows(source)
    elif isinstance(source, str | PathLike):
        whole, (rows, separator) = Place(str(source)), read_sheet(Path(source))
    else:
        raise InputError(f"Scenarios are a file or a DataFrame, not a {type(source).__name__}.")
    body = _body(rows, whole)
    numbers = [(place, text) for place, (_, year, _, value) in body for text in (year, value)]
    style = NumberStyle.detect(numbers, point_may_group=separator == ";")
    scenarios: dict[str, dict[int, ScenarioRow]] = {}
    for place, (name, *cells) in body:
        # Names that look the same are one scenario.
        name = " ".join(unicodedata.normalize("NFC", name).split())
        row, own = _parsed(place, cells, style), scenarios.setdefault(name, {})
        if row.year in own:
            raise place.error(
                f"scenario {excerpt(name)} has a second target for {row.year}. Give each year one."
            )
        own[row.year] = row
    return {name: [own[year] for year in sorted(own)] for name, own in scenarios.items()}


def _frame_rows(frame: pd.DataFrame) -> list[Row]:
    frame = frame.reset_index() if any(frame.index.names) else frame
    rows = [Row(Place("The scenarios"), [str(name) for name in frame.columns])]
    for number, cells in enumerate(frame.itertuples(index=False), start=1):
        texts = ["" if pd.isna(cell) is True else str(cell).strip() for cell in cells]
        if any(texts):
            rows.append(Row(Place(f"Row {number} of the scenarios"), texts))
    return rows


def _body(rows: list[Row], whole: Place) -> list[Row]:
    """The rows under the column names, with their cells in the order of COLUMNS. Above is a title."""
    if not rows:
        raise whole.error("the file is empty.")
    start = max(range(len(rows)), key=lambda k: len(set(map(_key, rows[k].cells)) & set(COLUMNS)))
    names = _column_names(rows[start])
    for place, cells in rows[:start]:
        if set(map(_key, cells)) & set(TARGETS):
            raise place.error("this row holds a target, but stands above the column names.")
    body = []
    for place, cells in rows[start + 1 :]:
        cells = cells + [""] * (len(names) - len(cells))
        own = [cells[names.index(column)] for column in COLUMNS]
        if cells[0].startswith("#") and not any(own[1:]):
            continue
        # R and pandas write row numbers in a first column without a name.
        if stray := [c for k, c in enumerate(cells) if c and k and (k >= len(names) or not names[k])]:
            raise place.error(
                f"{excerpt(stray[0])} stands in a column without a name. Quote a name or number that holds "
                "the separator, and put remarks in a column named note."
            )
        if "" in own:
            raise place.error(
                f"the {COLUMNS[own.index('')]} is empty. Each row needs all of {_listed(COLUMNS)}."
            )
        body.append(Row(place, own))
    if not body:
        raise whole.error("there are no scenarios under the column names.")
    return body


def _column_names(header: Row) -> list[str]:
    names, wanted = [_key(cell.lstrip("# ")) for cell in header.cells], f"The columns are {_listed(COLUMNS)}."
    if any(map(is_number, header.cells)) and not set(names) & set(COLUMNS):
        raise header.place.error(f"the table has no row of column names. {wanted}")
    missing = [column for column in COLUMNS if column not in names]
    for name, cell in zip(names, header.cells, strict=True):
        if name and name not in (*COLUMNS, *_REMARKS):
            raise header.place.error(
                f"the column {excerpt(cell)} is unknown.{_guess(name, missing)} {wanted}"
            )
        if name in COLUMNS and names.count(name) > 1:
            raise header.place.error(f"there are two columns named {name}.")
    if missing:
        raise header.place.error(f"there is no column {missing[0]}. {wanted}")
    return names


def _parsed(place: Place, cells: Sequence[str], style: NumberStyle) -> ScenarioRow:
    year, target, value = cells
    if not is_number(year) or not style.parse(year, place).is_integer():
        raise place.error(f"the year {excerpt(year)} is not a whole number. Give each year a row of its own.")
    if _key(target) not in TARGETS:
        raise place.error(
            f"the target {excerpt(target)} is unknown.{_guess(_key(target), TARGETS)} "
            f"The targets are {_listed(TARGETS)}."
        )
    number = style.parse(value, place) if is_number(value) else math.nan
    if not number >= 0:
        raise place.error(f"the value {excerpt(value)} of {_key(target)} must be a number of 0 or more.")
    return ScenarioRow(place, int(style.parse(year, place)), _key(target), number)


def _key(text: str) -> str:
    return re.sub(r"[\s-]+", "_", text.strip().lower())


def _guess(word: str, choices: Iterable[str]) -> str:
    return "".join(f" Do you mean {match}?" for match in difflib.get_close_matches(word, list(choices), 1))


def _listed(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}"
