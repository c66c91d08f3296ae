"""Which columns of a table hold the time, and the one time that they spell for each row."""

from __future__ import annotations

import itertools
import re
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from robssm.readers.numerals import is_number
from robssm.readers.series.header import Table
from robssm.readers.series.layout import Layout
from robssm.readers.series.number_times import are_calendar_times, digits_of
from robssm.readers.series.sheets import SAMPLE_ROWS
from robssm.readers.series.time_index import spelled_plainly
from robssm.readers.series.times import CERTAIN_TIME_NAMES, TIME_NAMES, Cell, is_clock, is_time
from robssm.readers.text import Place, excerpt

_ROW_NUMBER_NAMES = frozenset(["", "id", "no", "nr", "index", "row", "rownames", "obs", "unnamed: 0"])
_PART_NAMES = {
    "year": "year yr yyyy yy",
    "quarter": "quarter qtr",
    "month": "month mon mo",
    "week": "week wk",
    "doy": "doy yday day_of_year",
    "day": "day dy dd",
    "hour": "hour hr hh",
    "minute": "minute",
    "second": "second sec",
}
_PARTS = {name: part for part, names in _PART_NAMES.items() for name in names.split()}
_LAST_OF_A_YEAR = (12, 52, 53, 365, 366)  # month, week and day
_CLOCK_PARTS = ["hour", "minute", "second"]
_CALENDARS = [
    ["year", "month", "day"],
    ["year", "doy"],
    ["year", "month"],
    ["year", "week"],
    ["year", "quarter"],
]


def find_time_columns(table: Table, candidates: list[int], notes: list[str]) -> list[int]:
    """None of them if the rows have no time. A guess that could be wrong is added to `notes`."""
    names = {column: table.names[column].lower() for column in candidates}
    parts = {_PARTS[name]: column for column, name in names.items() if name in _PARTS}
    dated = [column for column in candidates if _holds_dates(table, column)]
    first = candidates[0]
    if names[first] in TIME_NAMES and first not in dated and not _repeats(table, first):
        is_part = names[first] in _PARTS and first != parts.get("year") and "year" in parts
        if not is_part and is_time(table.body[0].cells[first]) and not dated:
            return [first]
    if dated:
        return _date_and_clock(table, dated, candidates, parts)
    for calendar in _CALENDARS:
        if parts.keys() >= set(calendar):
            clock = itertools.takewhile(
                parts.__contains__, _CLOCK_PARTS if calendar[-1] in ("day", "doy") else []
            )
            return [parts[part] for part in (*calendar, *clock)]
    numeric = [column for column in candidates if _numbers(table, column) is not None]
    if names[first] in TIME_NAMES:
        return [first]
    for column in candidates[1:]:
        is_regular = _steps_like_time(table, column)
        follows_labels = [column] == numeric[:1]
        if names[column] in (TIME_NAMES if is_regular or follows_labels else CERTAIN_TIME_NAMES):
            if not is_regular and _steps_like_time(table, first) and not are_row_numbers(table, first):
                raise _either(table, first, column)
            return [column]
    return _unnamed_time(table, numeric, notes)


def are_row_numbers(table: Table, column: int) -> bool:
    """As R and pandas write them. With a name, they must also count 1, 2, 3, ..."""
    name, texts = table.names[column].lower(), table.texts(column)
    if column or name not in _ROW_NUMBER_NAMES or not all(map(str.isdecimal, texts)):
        return False
    return not name or (texts[0] in "01" and all(int(t) == k for k, t in enumerate(texts, int(texts[0]))))


def refuse_turn_of_the_year(table: Table, column: int) -> None:
    """Weeks 51, 52, 1, 2 would be sorted into the wrong order."""
    name, numbers = table.names[column], _numbers(table, column)
    part = _PARTS.get(name.lower())
    if part == "year" or numbers is None or len(numbers) < len(table.body) or (numbers % 1).any():
        return
    if part is None and (numbers.max() not in _LAST_OF_A_YEAR or numbers.min() != 1):
        return
    falls = np.flatnonzero(np.diff(numbers) < 0)
    if len(falls) == 1 and len(numbers) > 2 and numbers[-1] < numbers[0] <= 366:
        raise table.body[falls[0] + 1].place.error(
            f"{excerpt(name)} starts again here. Add a column for the year, or give --time none to keep the "
            "rows as they stand."
        )


def is_calendar_part(name: str) -> bool:
    return _PARTS.get(name.lower()) in ("year", "quarter", "month", "week", "doy", "day")


def time_cells(
    table: Table, columns: list[int], labels: np.ndarray, layout: Layout
) -> tuple[list[Cell], Layout]:
    """The time of each row as one text, and `layout` with the format of its date or its year."""
    if len(columns) == 1:
        return spelled_plainly(table.cells(columns[0]), table.names[columns[0]], labels, layout)
    roles = _roles(table, columns)
    lead = "date" if "date" in roles else "year"
    if layout.time_format is None and max(map(len, table.texts(roles[lead]))) <= 2:
        layout = replace(layout, time_format="YY")
    leading, layout = spelled_plainly(table.cells(roles[lead]), lead, labels, layout)
    return [
        (place, _joined({role: cells[k] for role, k in roles.items()} | {lead: text}, place))
        for (place, cells), (_, text) in zip(table.body, leading, strict=True)
    ], layout


def _holds_dates(table: Table, column: int) -> bool:
    texts = table.texts(column)[:SAMPLE_ROWS]
    if table.names[column].lower() == "date" and all(re.fullmatch(r"\d{7,8}", text) for text in texts):
        return True
    return 2 * sum(not is_number(text) and is_time(text) for text in texts) >= len(texts)


def _repeats(table: Table, column: int) -> bool:
    return len(set(table.texts(column))) < len(table.body)


def _date_and_clock(
    table: Table, dated: list[int], candidates: list[int], parts: dict[str, int]
) -> list[int]:
    named = [column for column in dated if table.names[column].lower() in CERTAIN_TIME_NAMES]
    if len(dated) > 1 and dated[0] != candidates[0] and len(named) != 1:
        raise _either(table, *dated[:2])
    day = named[0] if len(named) == 1 else dated[0]
    if ":" in table.body[0].cells[day]:
        return [day]
    clocks = [column for column in candidates if all(map(is_clock, table.texts(column)[:SAMPLE_ROWS]))]
    if clocks and (_repeats(table, day) or table.names[clocks[0]].lower() == "time"):
        return [day, clocks[0]]
    clock = itertools.takewhile(parts.__contains__, _CLOCK_PARTS if _repeats(table, day) else [])
    return [day, *(parts[part] for part in clock)]


def _unnamed_time(table: Table, numeric: list[int], notes: list[str]) -> list[int]:
    """No name says which column is the time, so the numbers must."""
    if len(numeric) < 2:
        return []
    first, second = numeric[:2]
    counts_rows = are_row_numbers(table, first) and table.body[0].cells[first] in ("0", "1")
    if counts_rows and len(numeric) > 2 and _rises(table, second):
        raise _either(table, first, second)
    if _steps_like_time(table, first):
        return [first]
    name = excerpt(table.names[first])
    years = [column for column in numeric if _are_years(table, column) and len(table.body) > 2]
    if years or _rises(table, first) or _rises(table, first, -1):
        column = (*years, first)[0]
        notes.append(
            f"column {table.names[column] or column + 1!r} is taken for the time. If it is not, name the "
            "time with --time, or give --time none."
        )
        return [column]
    notes.append(
        f"no column looks like time ({name} is not in order), so the rows are numbered as they stand. "
        "If one is the time, name it with --time."
    )
    return []


def _either(table: Table, one: int, other: int) -> Exception:
    first, second = (excerpt(table.names[k]) if table.names[k] else f"column {k + 1}" for k in (one, other))
    return table.header.place.error(f"the time may be {first} or {second}. Name it with --time.")


def _numbers(table: Table, column: int) -> np.ndarray | None:
    """Those of the column that are numbers, if most are."""
    numbers = pd.to_numeric(pd.Series(digits_of(table.texts(column))).str.replace(",", "."), errors="coerce")
    finite = numbers.to_numpy(float)[np.isfinite(numbers)]
    return finite if 2 * len(finite) >= len(numbers) else None


def _rises(table: Table, column: int, sign: int = 1) -> bool:
    numbers = _numbers(table, column)
    return numbers is not None and bool((sign * np.diff(numbers) > 0).all())


def _are_years(table: Table, column: int) -> bool:
    numbers = _numbers(table, column)
    if numbers is None or (numbers % 1).any() or not 1500 <= numbers.min() <= numbers.max() < 2200:
        return False
    return bool(np.ptp(numbers) < 1.5 * len(set(numbers)))


def _steps_like_time(table: Table, column: int) -> bool:
    """Whether most rows follow the one before by the same step, which measurements do not."""
    numbers = _numbers(table, column)
    if numbers is None:
        return False
    if len(numbers) < 2 or _are_years(table, column) or are_calendar_times(table.texts(column)[:SAMPLE_ROWS]):
        return True
    steps = np.diff(numbers)
    usual = np.median(steps)
    return bool(usual != 0 and np.mean(np.abs(steps - usual) <= 0.15 * abs(usual)) >= 0.75)


def _roles(table: Table, columns: list[int]) -> dict[str, int]:
    """By their names; columns with other names are taken as year, month, day, hour, minute and second."""
    roles: dict[str, int] = {}
    for column in columns:
        order = _CLOCK_PARTS if roles.keys() & {"date", "doy"} else [*_CALENDARS[0], *_CLOCK_PARTS]
        if _holds_dates(table, column):
            role = "date"
        elif is_clock(table.body[0].cells[column]):
            role = "clock"
        else:
            role = _PARTS.get(table.names[column].lower()) or next((p for p in order if p not in roles), "")
            numbers = _numbers(table, column)
            is_guess = role == "month" and not is_calendar_part(table.names[column]) and len(columns) == 2
            if is_guess and numbers is not None and numbers.max() <= 4:
                name = excerpt(table.names[column])
                raise table.header.place.error(f"{name} may count months or quarters. Name it so.")
        roles[role] = column
    clock = roles.keys() & {"clock", *_CLOCK_PARTS}
    days = [{"date"}, *map(set, _CALENDARS[: 2 if clock else None])]
    if len(roles) < len(columns) or roles.keys() - clock not in days:
        raise table.header.place.error(
            f"the columns {[table.names[k] for k in columns]} do not make a time. Give a date and a time of "
            "day; year, month and day; or a year with its month, quarter or week."
        )
    return roles


def _joined(given: dict[str, str], place: Place) -> str:
    parts = {part: re.sub(r"^[QWM](?=\d)|\.0$", "", text) for part, text in given.items()}
    year, month = parts.get("year", ""), parts.get("month", "")
    if "date" in parts:
        day = parts["date"]
    elif "doy" in parts:
        day = _day_of_year(year, parts["doy"], place)
    elif "day" in parts:
        day = f"{year}-{month}-{parts['day']}" if month.isdigit() else f"{parts['day']} {month} {year}"
    elif "month" in parts:
        day = f"{year}M{month}" if month.isdigit() else f"{month} {year}"
    else:
        day = f"{year}Q{parts['quarter']}" if "quarter" in parts else f"{year}W{parts['week']}"
    if "clock" in parts:
        return f"{day} {parts['clock']}"
    if not parts.keys() & set(_CLOCK_PARTS):
        return day
    return f"{day} {':'.join(parts.get(part, '0').rjust(2, '0') for part in _CLOCK_PARTS)}"


def _day_of_year(year: str, number: str, place: Place) -> str:
    try:
        day = date(int(year), 1, 1) + timedelta(int(number) - 1)
        if day.year == int(year):
            return day.isoformat()
    except (ValueError, OverflowError):
        pass
    raise place.error(f"the year {excerpt(year)} has no day {excerpt(number)}.")
