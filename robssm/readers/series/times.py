"""A column of times, in the spellings that people use, to a pandas index."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, time

import numpy as np
import pandas as pd

from robssm.readers.numerals import NumberStyle, is_number
from robssm.readers.text import Place, excerpt

# Not from the calendar module, whose names follow the locale.
_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_YEAR = r"(?P<year>\d{4})"
_MONTH_NAME = rf"(?P<month>{'|'.join([*_MONTHS, *(month[:3] for month in _MONTHS), 'sept'])})\.?"
_DAY = r"(?P<day>\d\d?)(st|nd|rd|th)?"
_CLOCK = (
    r"((T|,? +)(?P<clock>\d\d?:\d\d(:\d\d(\.\d+)?)?) ?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|[+-]\d\d(:?\d\d)?)?)?"
)
_SPELLINGS = [
    (kind, re.compile(pattern, re.IGNORECASE | re.ASCII))
    for kind, pattern in (
        ("date", rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}{_CLOCK}"),
        ("date", rf"{_DAY}\. ?(?P<month>\d\d?)\. ?{_YEAR}{_CLOCK}"),
        ("date", rf"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/]{_YEAR}{_CLOCK}"),
        ("date", rf"{_DAY}\.?[- /]?{_MONTH_NAME},?[- /]?{_YEAR}{_CLOCK}"),
        ("date", rf"{_MONTH_NAME}[- ]{_DAY},?[- ]{_YEAR}{_CLOCK}"),
        ("month", rf"{_YEAR}([-/]|[- ]?M)(?P<month>\d\d?)"),
        ("month", rf"(?P<month>\d\d?)[-/]{_YEAR}"),
        ("month", rf"{_MONTH_NAME}[- /]?{_YEAR}"),
        ("month", rf"{_YEAR}[- /]?{_MONTH_NAME}"),
        ("quarter", rf"{_YEAR}[- /]?Q(?P<quarter>[1-4])"),
        ("quarter", rf"Q(?P<quarter>[1-4])[- /]?{_YEAR}"),
        ("week", rf"{_YEAR}[- ]?W(?P<week>\d\d?)"),
        ("short year", rf"(\d\d?[-/.]\d\d?[-/.]|(\d\d?[- ])?{_MONTH_NAME}[- ])\d\d{_CLOCK}"),
    )
]
_FREQUENCIES = {"month": "M", "quarter": "Q", "week": "W"}
_COMPACT_DATE = re.compile(r"(1[89]\d\d|2[01]\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?")
_SERIAL_DAYS = (15_000, 80_000)  # a spreadsheet's day numbers from 1941 to 2119

_Cell = tuple[Place, str]
_Parts = dict[str, str]


def is_time(text: str) -> bool:
    return is_number(text) or _match(text) is not None


def parse_times(cells: Sequence[_Cell], name: str, style: NumberStyle) -> pd.Index:
    """Return the times in the order of the file. All must be of one kind."""
    compact = [_COMPACT_DATE.fullmatch(text) for _, text in cells]
    if all(compact):
        spelled = ["-".join(filter(None, match.groups())) for match in compact if match]
        cells = [(place, text) for (place, _), text in zip(cells, spelled, strict=True)]
    matches = [("number", {}) if is_number(text) else _match(text) for _, text in cells]
    kind, all_parts = "", []
    for (place, text), match in zip(cells, matches, strict=True):
        if match is None:
            raise place.error(
                f"{excerpt(text)} is not a time. Every row below the header starts with a number or a date "
                "such as 2024-01-31: remove totals and notes."
            )
        if match[0] == "short year":
            raise place.error(f"{excerpt(text)} has no four-digit year. Write dates as 2024-01-31.")
        kind = kind or match[0]
        if match[0] != kind:
            raise place.error(f"{excerpt(text)} is a {match[0]}, but the first time is a {kind}.")
        all_parts.append(match[1])
    if kind == "number":
        return _numeric_index(cells, name, style)
    _settle_day_and_month(cells, all_parts)
    index = _date_index(cells, all_parts)
    return index if kind == "date" else index.to_period(_FREQUENCIES[kind])


def _match(text: str) -> tuple[str, _Parts] | None:
    for kind, pattern in _SPELLINGS:
        if match := pattern.fullmatch(text):
            return kind, {part: value for part, value in match.groupdict().items() if value}
    return None


def _numeric_index(cells: Sequence[_Cell], name: str, style: NumberStyle) -> pd.Index:
    times = np.array([style.parse(text, place) for place, text in cells])
    if name.lower() == "date" and _SERIAL_DAYS[0] < times.min() and times.max() < _SERIAL_DAYS[1]:
        place, text = cells[0]
        raise place.error(
            f"the date {excerpt(text)} looks like a spreadsheet's day number. "
            "Format the column as dates, or name it 'time' to keep the numbers."
        )
    whole = np.all(times == np.round(times)) and np.abs(times).max() <= 2**53
    return pd.Index(times.astype("int64") if whole else times)


def _settle_day_and_month(cells: Sequence[_Cell], all_parts: list[_Parts]) -> None:
    """In dates such as 01/02/2024, a number above 12 somewhere in the column shows which is the day."""
    open_dates = [(cell, parts) for cell, parts in zip(cells, all_parts, strict=True) if "first" in parts]
    day_first = next((cell for cell, parts in open_dates if int(parts["first"]) > 12), None)
    month_first = next((cell for cell, parts in open_dates if int(parts["second"]) > 12), None)
    if day_first and month_first and day_first != month_first:
        raise month_first[0].error(
            f"{excerpt(month_first[1])} has the month first, but {excerpt(day_first[1])} on line "
            f"{day_first[0].line} has the day first. Write dates as 2024-01-31."
        )
    for (place, text), parts in open_dates:
        if not (day_first or month_first) and int(parts["first"]) != int(parts["second"]):
            raise place.error(
                f"{excerpt(text)} is ambiguous: no date in the column shows whether the day or the month "
                "comes first. Write dates as 2024-01-31."
            )
        order = ("day", "month") if day_first else ("month", "day")
        parts.update(zip(order, (parts["first"], parts["second"]), strict=True))


def _date_index(cells: Sequence[_Cell], all_parts: list[_Parts]) -> pd.DatetimeIndex:
    zoned = "zone" in all_parts[0]
    moments = []
    for (place, text), parts in zip(cells, all_parts, strict=True):
        if ("zone" in parts) != zoned:
            raise place.error(f"{excerpt(text)}: either every time has a time zone, or none has.")
        try:
            moment = datetime.combine(_day(parts), _clock(parts))
            moments.append(moment.astimezone(UTC).replace(tzinfo=None) if zoned else moment)
        except (ValueError, OverflowError) as error:
            raise place.error(f"{excerpt(text)} is not a valid date ({error}).") from error
    return pd.DatetimeIndex(np.array(moments, dtype="datetime64[us]"), tz="UTC" if zoned else None)


def _day(parts: _Parts) -> date:
    year = int(parts["year"])
    if "week" in parts:
        return date.fromisocalendar(year, int(parts["week"]), 1)
    if "quarter" in parts:
        return date(year, 3 * int(parts["quarter"]), 1)
    month = parts["month"].lower()
    number = int(month) if month.isdigit() else 1 + [name[:3] for name in _MONTHS].index(month[:3])
    return date(year, number, int(parts.get("day", 1)))


def _clock(parts: _Parts) -> time:
    hour_text, rest = parts.get("clock", "0:00").split(":", 1)
    hour = int(hour_text)
    if "half" in parts:
        hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
    zone = parts.get("zone", "").upper().replace("UTC", "Z")
    return time.fromisoformat(f"{hour:02}:{rest}{zone}")
