"""A format such as YYYY.MM, which says what the digits of a time mean."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

from robssm.errors import InputError
from robssm.readers.series.times import with_month_number

NUMBER = "number"  # the format of times that are plain numbers

_FIELD = re.compile(r"YYYY|YY|NN|DDD|DD?|MM?|WW?|QQ?|HH?|SS")
_GROUP_MARK = re.compile(r"[-/.,–:_T ]+")
_PARTS = {"Y": "year", "M": "month", "D": "day", "W": "week", "Q": "quarter", "S": "second"}
_PARTS |= {"NN": "next year", "DDD": "day of the year", "H": "half-year", "HH": "hour"}
_CLOCK = ("hour", "minute", "second")
_DAYS = ({"year", "month", "day"}, {"year", "day of the year"})
_PERIODS = ("year", "next year", "half-year", "quarter", "month", "week")
_YEARS = range(1500, 2200)
_LATEST_SHORT_YEAR = 2049
_LEAP_YEAR = 2000


@dataclass(frozen=True)
class TimeFormat:
    """A two-digit year lies in the hundred years from `first_year`."""

    pattern: str
    first_year: int | None = None

    @classmethod
    def of(cls, text: str) -> TimeFormat:
        """From what a user gives, or `str` wrote: YYYYWW, or DD/MM/YY from 1950."""
        pattern, _, year = text.strip().upper().replace("MMM", "MM").partition(" FROM ")
        is_spelled = not _GROUP_MARK.sub("", _FIELD.sub("", pattern)) and re.fullmatch(r"(\d{4})?", year)
        found = cls(pattern, int(year) if is_spelled and year else None)
        if not (is_spelled and found.is_whole):
            raise InputError(
                f"{text!r} is not a time format. Give {NUMBER}, or the year and its parts, as in YYYY.MM, "
                "YYYYQ, YYYYWW, DDMMYYYY or 'YY from 1950'."
            )
        return found

    def __str__(self) -> str:
        return self.pattern if self.first_year is None else f"{self.pattern} from {self.first_year}"

    @cached_property
    def _groups(self) -> list[list[str]]:
        return [_FIELD.findall(group) for group in _GROUP_MARK.split(self.pattern)]

    @cached_property
    def parts(self) -> list[str]:
        parts: list[str] = []
        for field in _FIELD.findall(self.pattern):
            is_minute = field == "MM" and parts[-1:] == ["hour"]
            parts.append("minute" if is_minute else _PARTS.get(field) or _PARTS[field[0]])
        return parts

    @property
    def is_whole(self) -> bool:
        """Whether the parts make a time, as a day and a month without a year do not."""
        parts = set(self.parts)
        is_time = parts.difference(_CLOCK) in _DAYS or any(parts == {"year", part} for part in _PERIODS)
        return is_time and len(parts) == len(self.parts) and all(self._groups)

    @property
    def has_short_year(self) -> bool:
        return "YY" in self.pattern and "YYYY" not in self.pattern

    @cached_property
    def unit(self) -> str:
        """The shortest part."""
        for part in (*reversed(_CLOCK), "day", "day of the year", *reversed(_PERIODS)):
            if part in self.parts:
                return {"day of the year": "day", "next year": "year"}.get(part, part)
        return "year"

    def in_century_of(self, texts: Sequence[str]) -> TimeFormat:
        """With the hundred years in whose middle these times lie closest together."""
        if self.first_year is not None or not self.has_short_year:
            return self
        years = [parts["year"] for parts in map(self._numbers, texts) if parts] or [0]
        distinct = sorted(set(years))
        empty_before = {year: (year - distinct[k - 1] - 1) % 100 for k, year in enumerate(distinct)}
        is_rising = (years[min(1, len(years) - 1)] - years[0]) % 100 < 50
        first = max(distinct, key=lambda year: (empty_before[year], year == years[0 if is_rising else -1]))
        span = 99 - empty_before[first]
        last = _LATEST_SHORT_YEAR - (_LATEST_SHORT_YEAR - first - span) % 100
        return replace(self, first_year=last - span - empty_before[first] // 2)

    def moment(self, text: str) -> datetime | None:
        """When the time starts, or None if the text is no time in this format."""
        parts = self._numbers(text)
        if parts is None:
            return None
        year = parts.get("year", _LEAP_YEAR)
        if self.first_year is not None and self.has_short_year:
            year = self.first_year + (year - self.first_year) % 100
        if year not in _YEARS or parts.get("next year", (year + 1) % 100) != (year + 1) % 100:
            return None
        month = parts.get("month", 3 * parts.get("quarter", 2 * parts.get("half-year", 1) - 1) - 2)
        try:
            if "week" in parts:
                return datetime.fromisocalendar(year, parts["week"], 1)
            hour, minute, second = (parts.get(part, 0) for part in _CLOCK)
            moment = datetime(year, month, parts.get("day", 1), hour, minute, second)
            moment += timedelta(parts.get("day of the year", 1) - 1)
        except (ValueError, OverflowError):
            return None
        return moment if moment.year == year else None

    def step(self, moment: datetime) -> int:
        """The moment, counted in the format's unit; within a day, in seconds."""
        if months := {"year": 12, "half-year": 6, "quarter": 3, "month": 1}.get(self.unit):
            return (12 * moment.year + moment.month - 1) // months
        seconds = {"week": 7 * 86_400, "day": 86_400}.get(self.unit, 1)
        return (moment - datetime.min) // timedelta(seconds=seconds)

    def plainly(self, moment: datetime) -> str:
        """In a spelling that needs no format."""
        match self.unit:
            case "year" | "half-year":
                return f"{moment.year + (moment.month - 1) / 12:g}"
            case "quarter":
                return f"{moment.year}Q{moment.month // 3 + 1}"
            case "week":
                return f"{moment:%G-W%V}"
            case "month":
                return f"{moment:%Y-%m}"
        return str(moment.date() if self.unit == "day" else moment)

    def _numbers(self, text: str) -> dict[str, int] | None:
        """A program that took the time for a number may have dropped zeros from its ends, or added some."""
        groups = _GROUP_MARK.split(with_month_number(text))
        if len(self._groups) == 1 and len(groups) == 2 and not groups[1].strip("0"):
            groups.pop()
        if len(groups) != len(self._groups) or not all(g.isascii() and g.isdecimal() for g in groups):
            return None
        numbers = []
        for position, (digits, fields) in enumerate(zip(groups, self._groups, strict=True)):
            width = sum(map(len, fields))
            is_unpadded = fields[-1] in ("M", "W", "D")
            if fields in (["Q"], ["H"]):
                digits = digits.strip("0")
            elif position == 1 and not is_unpadded and re.fullmatch(r"\w+[.,]\w+", self.pattern):
                digits = digits.rstrip("0").ljust(width, "0")
            if len(digits) > width + is_unpadded:
                return None
            digits = digits.zfill(width)
            for field in fields[:-1]:
                numbers.append(int(digits[: len(field)]))
                digits = digits[len(field) :]
            numbers.append(int(digits))
        return dict(zip(self.parts, numbers, strict=True))
