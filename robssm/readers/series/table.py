"""A table whose first column is time, to a DataFrame."""

import re
import warnings
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.limits import MAX_TIMES
from robssm.readers.numerals import NumberStyle, is_missing, is_number
from robssm.readers.series.sheets import Row, read_sheet
from robssm.readers.series.times import is_time, parse_times
from robssm.readers.text import Place, excerpt

_CERTAIN_TIME_NAMES = frozenset(["time", "year", "date", "datetime", "timestamp"])
_TIME_NAMES = _CERTAIN_TIME_NAMES | {"t", "yr", "quarter", "month", "week", "day", "period", "step"}


def read_series(path: str | PathLike[str]) -> pd.DataFrame:
    """Read a CSV or .xlsx file with column names, whose first column is time.

    The index holds the times in order: integers, floats, a DatetimeIndex or a PeriodIndex.
    The other columns are floats, with NaN for missing. Gaps in time are left as they are.
    A column of text is left out, with a warning.

    Returns:
        A DataFrame with a row for each time.

    Example:
        frame = rs.read_series("nile.csv")
    """
    rows, separator = read_sheet(Path(path))
    header, body = _header_and_body(_without_left_margin(rows), Place(str(path)))
    if len(body) > MAX_TIMES:
        raise body[MAX_TIMES].place.error(f"the series is longer than the limit of {MAX_TIMES:,} times.")
    _check_widths(header, body)
    time_column = 1 if _has_row_numbers(header, body) else 0
    time_name = header.cells[time_column].lstrip("# ")
    columns = _value_columns(header, body, time_column)
    if is_number(body[0].cells[time_column]):
        _check_time_comes_first(header, time_name, time_column)
    styles = _number_styles(body, [time_column, *columns.values()], separator)
    times = parse_times(_column(body, time_column), time_name, styles[time_column])
    _refuse_repeated_times(times, body, time_column)
    values = {
        name: [styles[column].parse(text, place) for place, text in _column(body, column)]
        for name, column in columns.items()
    }
    return pd.DataFrame(values, index=times.rename(time_name or "time"), dtype=float).sort_index()


def _column(body: list[Row], column: int) -> list[tuple[Place, str]]:
    return [(place, cells[column]) for place, cells in body]


def _number_styles(body: list[Row], columns: list[int], separator: str | None) -> dict[int, NumberStyle]:
    """One style for the file if it has one; otherwise each column must show its own."""
    try:
        cells = (cell for column in columns for cell in _column(body, column))
        return dict.fromkeys(columns, NumberStyle.detect(cells, point_may_group=separator == ";"))
    except InputError as file_error:
        try:
            return {
                column: NumberStyle.detect(_column(body, column), point_may_group=True) for column in columns
            }
        except InputError:
            raise file_error from None


def _without_left_margin(rows: list[Row]) -> list[Row]:
    table = [cells for _, cells in rows if sum(map(bool, cells)) > 1]
    margin = min((next(i for i, cell in enumerate(cells) if cell) for cells in table), default=0)
    return [row if any(row.cells[:margin]) else Row(row.place, row.cells[margin:]) for row in rows]


def _header_and_body(rows: list[Row], file: Place) -> tuple[Row, list[Row]]:
    """The header is the row above the first that starts with a time; what precedes it is a title."""
    start = next((i for i in range(len(rows)) if _starts_body(rows, i)), None)
    if start is None:
        if not rows:
            raise file.error("the file is empty.")
        raise rows[min(1, len(rows) - 1)].place.error(
            "found no row with a time in the first column and a value after it. Write times as numbers or "
            "as 2024-01-31, and separate columns with commas, semicolons or tabs."
        )
    if start == 0:
        raise rows[0].place.error("the table starts with values. Add a row of column names above them.")
    header = rows[start - 1]
    _refuse_second_header(header, rows[: start - 1])
    return header, [row for row in rows[start:] if not row.cells[0].startswith("# ")]


def _starts_body(rows: list[Row], position: int) -> bool:
    cells = rows[position].cells
    if len(cells) < 2 or not is_time(cells[0]):
        return False
    # A time with no value is a title such as "2024,,", unless column names stand above it.
    return any(cells[1:]) or (position > 0 and any(rows[position - 1].cells[1:]))


def _refuse_second_header(header: Row, above: list[Row]) -> None:
    """Units, or a first row with a mistyped time, must not replace the column names."""
    holds_values = all(is_number(cell) or is_missing(cell) for cell in header.cells[1:])
    for row in reversed(above):
        adjacent = (header.place.line or 0) - (row.place.line or 0) == 1
        is_as_wide = sum(map(bool, row.cells[1:])) >= sum(map(bool, header.cells[1:]))
        if (adjacent or holds_values) and is_as_wide and any(row.cells[1:]) and row.cells[0][:1] != "#":
            raise header.place.error(
                f"both this row and line {row.place.line} could be the column names. Keep one row of names, "
                f"without units. If this row holds values, {excerpt(header.cells[0])} is not a time."
            )


def _check_widths(header: Row, body: list[Row]) -> None:
    width = max(column + 1 for column, name in enumerate(header.cells) if name)
    for place, cells in body:
        if len(cells) >= width and not any(cells[width:]):
            continue
        if not is_time(cells[0]):
            raise place.error(f"{excerpt(cells[0])} is not a time. Remove notes from the table.")
        raise place.error(
            f"the row has {len(cells)} fields, but line {header.place.line} names {width} columns. "
            "Name every column, write NA for a missing value, and quote numbers that hold the separator."
        )


def _has_row_numbers(header: Row, body: list[Row]) -> bool:
    """R and pandas write row numbers in a first column without a name. They may also be the time."""
    if header.cells[0] or sum(map(bool, header.cells)) < 2 or not all(row.cells[0].isdigit() for row in body):
        return False
    name, candidates = header.cells[1], [cells[1] for _, cells in body]
    if name.lower() in _TIME_NAMES or any(is_time(text) and not is_number(text) for text in candidates):
        return True
    numbers = pd.to_numeric(pd.Series(candidates).str.replace(",", "."), errors="coerce")
    if body[0].cells[0] in ("0", "1") and numbers.is_monotonic_increasing and numbers.is_unique:
        raise header.place.error(
            f"the time may be the first column, which has no name, or {excerpt(name)}. "
            "Name the first column if it is the time, or remove it."
        )
    return False


def _value_columns(header: Row, body: list[Row], time_column: int) -> dict[str, int]:
    columns: dict[str, int] = {}
    for column, name in enumerate(header.cells[time_column + 1 :], start=time_column + 1):
        filled = [cell for _, cells in body for cell in cells[column : column + 1] if not is_missing(cell)]
        if name in columns:
            raise header.place.error(f"two columns are named {excerpt(name)}. Rename one.")
        if filled and not name:
            raise header.place.error(f"column {column + 1} has values but no name.")
        if filled and not any(re.search(r"\d", cell) for cell in filled):
            warnings.warn(f"{header.place.source}: column {name!r} holds text and is left out.", stacklevel=3)
        elif name:
            columns[name] = column
    if not columns:
        raise header.place.error("found no named column of numbers after the time.")
    return columns


def _check_time_comes_first(header: Row, time_name: str, time_column: int) -> None:
    if time_name.lower() in _TIME_NAMES:
        return
    for name in header.cells[time_column + 1 :]:
        if name.lower() in _CERTAIN_TIME_NAMES:
            raise header.place.error(
                f"the first column must be the time, but it is {excerpt(time_name)}. "
                f"Move {excerpt(name)} to the front, or rename it if it is not the time."
            )


def _refuse_repeated_times(times: pd.Index, body: list[Row], time_column: int) -> None:
    repeated = times.duplicated()
    if repeated.any():
        second = int(repeated.argmax())
        first = int(np.argmax(times == times[second]))
        raise body[second].place.error(
            f"the time {excerpt(body[second].cells[time_column])} is also on line {body[first].place.line}. "
            "Keep one row for each time, and put each series in its own column."
        )
