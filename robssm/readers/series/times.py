"""A column of times, in the spellings that people use, to a pandas index."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, time

import numpy as np
import pandas as pd

from robssm.readers.numerals import NumberStyle, is_number
from robssm.readers.text import Place, excerpt

CERTAIN_TIME_NAMES = frozenset(["time", "year", "date", "datetime", "timestamp", "time_period"])
TIME_NAMES = CERTAIN_TIME_NAMES | {"t", "yr", "quarter", "month", "week", "day", "period", "step"}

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
_MONTH_NAME = rf"(?P<month>{'|'.join([*_MONTHS, 'sept', *(month[:3] for month in _MONTHS)])})\.?"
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
        ("season", rf"{_YEAR}([-/–]\d{{4}}|–\d\d)"),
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
_SEASON = re.compile(r"(\d{4})[-/–](\d\d|\d{4})", re.ASCII)
_TIME_OF_DAY = re.compile(_CLOCK, re.IGNORECASE | re.ASCII)

Cell = tuple[Place, str]
_Parts = dict[str, str]


def is_time(text: str) -> bool:
    return is_number(text) or _match(text) is not None


def with_month_number(text: str) -> str:
    """31-Jan-24 as 31-1-24."""
    return re.sub(_MONTH_NAME, lambda name: f"{_month_number(name['month']):02}", text, flags=re.I | re.ASCII)


def is_clock(text: str) -> bool:
    return _TIME_OF_DAY.fullmatch(f" {text}") is not None


def is_censored(text: str) -> bool:
    return text.startswith(("<", ">", "≤", "≥")) and is_number(text.lstrip("<>≤≥= "))


def is_value(text: str) -> bool:
    """Whether a cell holds data, unlike a name or a label."""
    return bool(text) and (is_time(text) or is_clock(text) or is_censored(text))


def parse_times(
    cells: Sequence[Cell], style: NumberStyle, dayfirst: bool | None
) -> tuple[pd.Index, bool | None]:
    """The times in the order of the file, all of one kind; and whether the day came first, if known."""
    matches = [("number", {}) if is_number(text) else _match(text) for _, text in cells]
    kind, all_parts = "", []
    for (place, text), match in zip(cells, matches, strict=True):
        if match is None:
            raise place.error(
                f"{excerpt(text)} is not a time. Every row below the header needs a number or a date "
                "such as 2024-01-31: remove totals and notes."
            )
        if match[0] == "short year":
            raise place.error(
                f"{excerpt(text)} has no four-digit year. Write dates as 2024-01-31, or name the parts, "
                "as with --time-format DD/MM/YY or --time-format MM-YY."
            )
        if match[0] == "season":
            raise place.error(f"{excerpt(text)} is not a season of two successive years, such as 2001/02.")
        kind = kind or match[0]
        if match[0] != kind:
            raise place.error(f"{excerpt(text)} is a {match[0]}, but the first time is a {kind}.")
        all_parts.append(match[1])
    if kind == "number":
        return _numeric_index(cells, style), dayfirst
    dayfirst = _settle_day_and_month(cells, all_parts, dayfirst)
    index = _date_index(cells, all_parts)
    return index if kind == "date" else index.to_period(_FREQUENCIES[kind]), dayfirst


def season_years(cells: Sequence[Cell]) -> list[int] | None:
    """The first year of each season, if the times are such as 2001/02. That alone could be a month."""
    years, odd = [], []
    for place, text in cells:
        match = _SEASON.fullmatch(text)
        if match and str(int(match[1]) + 1).endswith(match[2]):
            years.append(int(match[1]))
        else:
            odd.append((place, text))
    is_certain = any(kind[0] == "season" for _, text in cells[:1] if (kind := _match(text)))
    # Months match once in twelve years at most, so a majority of matches cannot be months.
    if not is_certain and (len(set(years)) < 2 or len(years) <= len(odd)):
        return None
    if odd:
        raise odd[0][0].error(
            f"{excerpt(odd[0][1])} is not a season of two successive years, such as 2001/02."
        )
    return years


def _match(text: str) -> tuple[str, _Parts] | None:
    for kind, pattern in _SPELLINGS:
        if match := pattern.fullmatch(text):
            return kind, {part: value for part, value in match.groupdict().items() if value}
    return None


def _numeric_index(cells: Sequence[Cell], style: NumberStyle) -> pd.Index:
    times = np.array([style.parse(text, place) for place, text in cells])
    whole = np.all(times == np.round(times)) and np.abs(times).max() <= 2**53
    return pd.Index(times.astype("int64") if whole else times)


def _settle_day_and_month(
    cells: Sequence[Cell], all_parts: list[_Parts], dayfirst: bool | None
) -> bool | None:
    """In dates such as 01/02/2024, a number above 12 somewhere in the column shows which is the day."""
    open_dates = [(cell, parts) for cell, parts in zip(cells, all_parts, strict=True) if "first" in parts]
    day_first = next((cell for cell, parts in open_dates if int(parts["first"]) > 12), None)
    month_first = next((cell for cell, parts in open_dates if int(parts["second"]) > 12), None)
    if day_first and month_first and day_first != month_first:
        raise month_first[0].error(
            f"{excerpt(month_first[1])} has the month first, but {excerpt(day_first[1])} on line "
            f"{day_first[0].line} has the day first. Write dates as 2024-01-31."
        )
    if dayfirst is not None and (against := month_first if dayfirst else day_first):
        first, flag = ("day", "--dayfirst") if dayfirst else ("month", "--monthfirst")
        raise against[0].error(f"{excerpt(against[1])} cannot have the {first} first, as {flag} says.")
    for (place, text), parts in open_dates:
        if (
            dayfirst is None
            and not (day_first or month_first)
            and int(parts["first"]) != int(parts["second"])
        ):
            raise place.error(
                f"{excerpt(text)} is ambiguous: no date in the column shows whether the day or the month "
                "comes first. Give --dayfirst or --monthfirst."
            )
        order = ("day", "month") if day_first or dayfirst else ("month", "day")
        parts.update(zip(order, (parts["first"], parts["second"]), strict=True))
    return bool(day_first) if day_first or month_first else dayfirst


def _date_index(cells: Sequence[Cell], all_parts: list[_Parts]) -> pd.DatetimeIndex:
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
    return date(year, _month_number(parts["month"]), int(parts.get("day", 1)))


def _month_number(month: str) -> int:
    return int(month) if month.isdigit() else 1 + [name[:3] for name in _MONTHS].index(month[:3].lower())


def _clock(parts: _Parts) -> time:
    hour_text, rest = parts.get("clock", "0:00").split(":", 1)
    hour = int(hour_text)
    if "half" in parts:
        hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
    zone = parts.get("zone", "").upper().replace("UTC", "Z")
    return time.fromisoformat(f"{hour:02}:{rest}{zone}")
