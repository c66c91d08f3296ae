"""A table of time series, in the layouts that people keep them in, to DataFrames."""

from __future__ import annotations

import contextlib
import re
import unicodedata
import warnings
from collections import Counter
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.readers.numerals import NumberStyle, is_missing, is_number
from robssm.readers.series.across import stacked_table
from robssm.readers.series.fill_values import fill_values
from robssm.readers.series.frames import SeriesTable
from robssm.readers.series.header import Table, find_table, without_left_margin
from robssm.readers.series.layout import Codes, Layout, Names, NoSuchColumn, positions_of
from robssm.readers.series.sheets import Row, read_sheet
from robssm.readers.series.time_columns import (
    are_row_numbers,
    find_time_columns,
    is_calendar_part,
    refuse_turn_of_the_year,
    time_cells,
)
from robssm.readers.series.time_formats import NUMBER
from robssm.readers.series.time_index import day_number_warnings, time_notes
from robssm.readers.series.times import Cell, is_censored, parse_times
from robssm.readers.text import Place, excerpt

_LABEL_NAME = re.compile(
    r"(.*[_ ])?id|(site|station)_no|site|station|series|country|region|location|store|sensor|species"
)
_NUMBER_WITH_UNIT = re.compile(r"[$€£]\s*-?\d[\d.,\s]*|-?\d[\d.,\s]*(%|\*+| \S{1,5})")


def read_series(
    path: str | PathLike[str],
    *,
    time: Names = None,
    by: Names = None,
    dayfirst: bool | None = None,
    missing: Codes = None,
    time_format: str | None = None,
) -> pd.DataFrame:
    """Read the time series of a CSV or .xlsx file that has column names.

    The index holds the times in order: integers, floats, a DatetimeIndex or a PeriodIndex.
    The columns are floats, with NaN for missing. Gaps in time are left as they are.
    A column of text is left out, with a warning.

    Args:
        time: The column of times, several such as ["year", "month"], or "none" to number the rows.
            By default it is found from the names and the values.
        by: In a long table, the column that says which series a row belongs to. Each gets a column.
        dayfirst: Whether 01/02/2024 is in February. Needed only if no date shows it.
        missing: Codes that stand for a missing value, such as -999.
        time_format: What the digits of a time mean, such as "YYYY.Q" or "DDMMYY", or "number" for plain
            numbers. Needed only if the header and the column leave it open.

    Returns:
        A DataFrame with a row for each time.

    Example:
        frame = rs.read_series("nile.csv")
    """
    frame = read_table(path, Layout.of(time, by, dayfirst, missing, time_format)).side_by_side()
    for finding in fill_values(frame):
        warnings.warn(f"{path}: {finding.text}", stacklevel=2)
    return frame


def read_table(path: str | PathLike[str], layout: Layout) -> SeriesTable:
    sheet, notes = read_sheet(Path(path)), list[str]()
    sheet = sheet._replace(rows=without_left_margin(sheet.rows))
    if across := None if layout.time else stacked_table(sheet.rows):
        table, count = across
        labels = _named(table, layout.by, "--by") or _row_labels(table, count)
        clock, values = [count], {"value": count + 1}
    else:
        table = find_table(sheet, Place(str(path)))
        clock, labels, values = _columns(table, layout, notes)
    numbers = {column: _without_codes(table.cells(column), layout.missing) for column in values.values()}
    names = _labels(table, labels)
    notes += _like_labels(names)
    may_doubt = layout.time_format is None
    written = [table.names[column] for column in clock]
    spelled, layout = time_cells(table, clock, names, layout) if clock else ([], layout)
    # The point of 01.2015 says nothing of how the file writes decimals.
    columns = [*numbers.values(), spelled if layout.time_format == NUMBER else []]
    *styles, time_style = _number_styles(columns, sheet.separator, layout.decimal_mark)
    mark = time_style.decimal_mark
    if {*styles} == {time_style} and any(mark in text for cells in columns for _, text in cells):
        layout = replace(layout, decimal_mark=mark)
    time_name = written[0] if len(clock) == 1 else ""
    if clock:
        style = time_style if layout.time_format == NUMBER else NumberStyle()
        times, dayfirst = parse_times(spelled, style, layout.dayfirst)
        _refuse_repeated_times(times, names, table.cells(clock[0]) if len(clock) == 1 else spelled)
        notes += day_number_warnings(times, time_name) if may_doubt else []
        layout = replace(layout, dayfirst=dayfirst, time=() if across else tuple(written))
    else:
        times = pd.Index(
            pd.Series(names).groupby(names).cumcount() + 1 if labels else _row_numbers(table.body)
        )
        if not labels and len(after := np.flatnonzero(np.diff(times) > 1)):
            line = table.body[after[0] + 1].place.line
            notes.append(
                f"the rows have no time, so the empty one above line {line} counts as a missing value."
            )
        layout = replace(layout, time=("none",))
    parsed = {
        name: [_value(text, place, style) for place, text in numbers[column]]
        for (name, column), style in zip(values.items(), styles, strict=True)
    }
    frame = pd.DataFrame(parsed, index=times.rename(time_name or "time"), dtype=float)
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=3)
    frames = {str(label): rows.sort_index() for label, rows in frame.groupby(names, sort=False)}
    by = tuple(table.names[column] or "series" for column in labels)
    return SeriesTable(frames, by, str(path), bool(clock), layout, time_notes(times, names, written, layout))


def _named(table: Table, wanted: tuple[str, ...], option: str) -> list[int]:
    try:
        return positions_of(wanted, table.names, option)
    except NoSuchColumn as error:
        raise NoSuchColumn(*table.header.place.error(str(error)).args) from None


def _columns(table: Table, layout: Layout, notes: list[str]) -> tuple[list[int], list[int], dict[str, int]]:
    """Those of the time, of the labels, and of the values by name."""
    labels = _named(table, layout.by, "--by")
    others = [column for column in range(len(table.names)) if column not in labels]
    if layout.time == ("none",) and "none" not in table.names:
        clock = []
    else:
        clock = _named(table, layout.time, "--time") or (others and find_time_columns(table, others, notes))
    if len(clock) == 1 and layout.time_format is None:
        refuse_turn_of_the_year(table, clock[0])
    others = [column for column in others if column not in clock and not are_row_numbers(table, column)]
    if clock and (len(clock) > 1 or not is_number(table.body[0].cells[clock[0]])):
        others = [column for column in others if not is_calendar_part(table.names[column])] or others
    texts = [column for column in others if _holds_text(table.texts(column), layout.missing)]
    labels = labels or _found_labels(table, clock, others, texts)
    values: dict[str, int] = {}
    for column in (column for column in others if column not in labels):
        name, cells = table.names[column], table.texts(column)
        if name in values:
            raise table.header.place.error(f"two columns are named {excerpt(name)}. Rename one.")
        if column in texts:
            if not _is_constant_within(cells, _labels(table, labels)):
                notes.append(f"column {name or column + 1!r} holds text and is left out.")
        elif _LABEL_NAME.fullmatch(name.lower()) and len(set(cells)) == 1 < len(cells):
            continue  # the station's number
        elif name:
            values[name] = column
        elif not all(map(is_missing, cells)):
            raise table.header.place.error(f"column {column + 1} has values but no name.")
    if not values:
        example = next((cell for k in texts for cell in table.cells(k) if not is_missing(cell[1])), None)
        cause = f": {excerpt(example[1])} on line {example[0].line} is not a number" if example else ""
        raise table.header.place.error(f"found no named column of numbers besides the time{cause}.")
    return clock, labels, values


def _holds_text(cells: list[str], codes: tuple[str, ...]) -> bool:
    """A few words among numbers are mistakes, which are refused later with their line."""
    filled = Counter(cell for cell in cells if not is_missing(cell) and cell not in codes)
    numeric = (is_number(c) or is_censored(c) or _NUMBER_WITH_UNIT.fullmatch(c) for c in filled)
    return 2 * sum(bool(is_numeric) for is_numeric in numeric) < len(filled)


def _is_constant_within(cells: list[str], labels: np.ndarray) -> bool:
    return len(set(zip(cells, labels, strict=True))) == len(set(labels)) < len(cells)


def _found_labels(table: Table, clock: list[int], others: list[int], texts: list[int]) -> list[int]:
    """The columns that split a long table into series, if it shows itself to be one."""
    named = [column for column in others if _LABEL_NAME.fullmatch(table.names[column].lower())]
    rows = pd.DataFrame({column: table.texts(column) for column in {*clock, *named, *texts}})
    times_repeat = bool(clock) and rows.duplicated(clock, keep=False).mean() >= 0.5
    candidates = [*named, *texts] if times_repeat else [column for column in named if column in texts]
    usable = [
        column
        for column in dict.fromkeys(candidates)
        if all(rows[column]) and 1 < rows[column].nunique() <= len(rows) / 2
    ]
    choices = [*([column] for column in usable), *(usable[:count] for count in range(2, len(usable) + 1))]
    unique = (labels for labels in choices if not clock or not rows.duplicated([*clock, *labels]).any())
    return next(unique, [column for column in usable if column in named][:1])


def _row_labels(table: Table, count: int) -> list[int]:
    """Of the first `count` columns, one that tells the series apart, or else all that vary."""
    lines = len({place.line for place, _ in table.body})
    sizes = [len(set(table.texts(column))) for column in range(count)]
    return [sizes.index(lines)] if lines in sizes else [k for k in range(count) if sizes[k] > 1] or [0]


def _labels(table: Table, columns: list[int]) -> np.ndarray:
    for place, cells in table.body if columns else []:
        if not any(cells[column] for column in columns):
            raise place.error(
                f"the row has no {table.names[columns[0]] or 'label'} to say which series it is in."
            )
    return np.array([", ".join(cells[column] for column in columns) for _, cells in table.body], object)


def _like_labels(labels: np.ndarray) -> list[str]:
    first: dict[str, str] = {}
    for label in dict.fromkeys(labels):
        other = first.setdefault(unicodedata.normalize("NFKC", label).casefold().strip(" .,;"), label)
        if other != label:
            return [f"{other!a} and {label!a} are taken for two series. If they are one, spell them alike."]
    return []


def _row_numbers(body: list[Row]) -> np.ndarray:
    """From 1. Without times an empty row is a missing value, unless one follows every row."""
    lines = np.array([place.line or 0 for place, _ in body])
    steps = np.diff(lines) - [sum(cell.count("\n") for cell in cells) for _, cells in body[:-1]]
    return np.cumsum([1, *(steps // steps.min() if len(steps) else [])], dtype=np.int64)


def _without_codes(cells: list[Cell], codes: tuple[str, ...]) -> list[Cell]:
    """-999 also stands for -999.0 and -999,00."""

    def plain(text: str) -> str:
        return re.sub(r"([.,]\d*?)0*$", r"\1", text).replace(",", ".").rstrip(".").replace("\u2212", "-")

    wanted = set(map(plain, codes))
    return [(place, "" if plain(text) in wanted else text) for place, text in cells] if codes else cells


def _value(text: str, place: Place, style: NumberStyle) -> float:
    if is_censored(text):
        raise place.error(
            f"{excerpt(text)} is a censored record: only a limit of the value is known. Write the limit "
            "in its place and fit a model with rs.Censored, or write NA to leave the record out."
        )
    return style.parse(text, place)


def _number_styles(columns: list[list[Cell]], separator: str | None, known: str | None) -> list[NumberStyle]:
    """One style for the file if it has one; otherwise each column must show its own."""
    if known is not None:
        with contextlib.suppress(InputError):
            return _number_styles([[(Place(""), f"0{known}5")], *columns], separator, None)[1:]
    try:
        cells = (cell for column in columns for cell in column)
        return [NumberStyle.detect(cells, point_may_group=separator == ";")] * len(columns)
    except InputError as file_error:
        try:
            return [NumberStyle.detect(column, point_may_group=True) for column in columns]
        except InputError:
            raise file_error from None


def _refuse_repeated_times(times: pd.Index, labels: np.ndarray, spelled: list[Cell]) -> None:
    repeated = pd.MultiIndex.from_arrays([labels, times]).duplicated()
    if repeated.any():
        second = int(repeated.argmax())
        first = int(np.argmax((times == times[second]) & (labels == labels[second])))
        place, text = spelled[second]
        series = f" of {excerpt(labels[second])}" if labels[second] else ""
        raise place.error(
            f"the time {excerpt(text)}{series} is also on line {spelled[first][0].line}. Keep one row for "
            "each time. If a column says which series a row belongs to, name it with --by; if the time takes "
            "several columns, name them with --time."
        )
