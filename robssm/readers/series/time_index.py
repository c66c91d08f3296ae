"""A table's times as an index, and how they were read: as a layout to read more by, and in words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from robssm.readers.numerals import is_number
from robssm.readers.series.layout import Layout
from robssm.readers.series.number_times import digits_of, format_of
from robssm.readers.series.time_formats import NUMBER, TimeFormat
from robssm.readers.series.times import Cell, is_time, season_years
from robssm.readers.text import excerpt

_PERIOD_NAMES = {"M": "months", "Q": "quarters", "W": "weeks"}
_SEASONS = "YYYY/NN"
_SERIAL_DAYS = (15_000, 80_000)  # a spreadsheet's day numbers from 1941 to 2119


def spelled_plainly(
    cells: list[Cell], name: str, labels: np.ndarray, layout: Layout
) -> tuple[list[Cell], Layout]:
    """The cells in a spelling that needs no format, and `layout` with the format that they had."""
    texts = digits_of([text for _, text in cells])
    digits = [(place, text) for (place, _), text in zip(cells, texts, strict=True)]
    format = None
    if layout.time_format not in (None, NUMBER):
        format = TimeFormat.of(str(layout.time_format)).in_century_of(texts)
        if all(is_time(text) and not is_number(text) and not format.moment(text) for text in texts):
            format = None  # they say what they are
    if format is None and (years := season_years(cells)) is not None:
        plain = [(place, str(year)) for (place, _), year in zip(cells, years, strict=True)]
        return plain, replace(layout, time_format=_SEASONS)
    if format is None and (layout.time_format != NUMBER or not all(map(is_number, texts))):
        format = format_of(digits, name, labels, layout.dayfirst)
    if format is None and layout.time_format is None and all(map(is_number, texts)):
        _refuse_day_numbers(cells, name)
        return cells, replace(layout, time_format=NUMBER)
    if format is None:
        return cells, layout
    plain = []
    for place, text in digits:
        if (moment := format.moment(text)) is None:
            raise place.error(
                f"{excerpt(text)} is not a valid time in the column's format, {format.pattern}. Correct it, "
                "give another --time-format, or give --time none to keep the rows as they stand."
            )
        plain.append((place, format.plainly(moment)))
    return plain, replace(layout, time_format=str(format))


def time_notes(times: pd.Index, labels: np.ndarray, names: Sequence[str], layout: Layout) -> tuple[str, ...]:
    """For the summary. `times` are in the order of the rows, and `names` are their columns."""
    if not names:
        return (f"No column is read as time: the rows are numbered {times.min()} to {times.max()}.",)
    ends = pd.Index([times.min(), times.max()]).astype(str)
    if isinstance(times, pd.PeriodIndex):
        kind = _PERIOD_NAMES.get(times.freqstr[0], "periods")
        ends = (
            pd.Index([times.min().start_time, times.max().start_time]).strftime("%G-W%V")
            if kind == "weeks"
            else ends
        )
    elif isinstance(times, pd.DatetimeIndex):
        kind = {None: "dates", True: "dates with the day first", False: "dates with the month first"}[
            layout.dayfirst
        ]
    else:
        kind = "plain numbers" if layout.time_format in (None, NUMBER) else "years"
    written = (
        "" if layout.time_format in (None, NUMBER) else f" written {layout.time_format.split(' from')[0]}"
    )
    columns = " and ".join(repr(name) if name else "the unnamed column" for name in names)
    read = f"Time is read from {columns} as {kind}{written}: {ends[0]} to {ends[1]}."
    return (read, *order_notes(times, labels))


def order_notes(times: pd.Index, labels: np.ndarray) -> tuple[str, ...]:
    moves = pd.Series(pd.factorize(times, sort=True)[0]).groupby(labels).diff()
    if not (moves < 0).any():
        return ()
    if not (moves > 0).any():
        return ("The rows were reordered: they ran from the latest time to the earliest.",)
    first = times[int((moves < 0).argmax())]
    return (f"The rows were reordered by time: the first to follow a later one was {first}.",)


def day_number_warnings(times: pd.Index, name: str) -> list[str]:
    """Under another name than date, they may as well be a count."""
    if times.dtype.kind not in "iuf" or not _SERIAL_DAYS[0] < times.min() <= times.max() < _SERIAL_DAYS[1]:
        return []
    return [
        f"column {name!r} is read as plain numbers, but {times[0]} may be a spreadsheet's day number. Format "
        f"the column as dates, or give --time-format {NUMBER}."
    ]


def _refuse_day_numbers(cells: list[Cell], name: str) -> None:
    if name.lower() not in ("date", "datum", "dato", "datetime"):
        return
    days = pd.to_numeric(pd.Series([text.replace(",", ".") for _, text in cells]), errors="coerce")
    if days.between(*_SERIAL_DAYS).all():
        place, text = cells[0]
        raise place.error(
            f"the date {excerpt(text)} looks like a spreadsheet's day number. "
            f"Format the column as dates, or give --time-format {NUMBER} to keep the numbers."
        )
