"""Whether a column of numbers such as 2005.1 or 202053 holds plain numbers, or a calendar's times.

Each format that the column fits is a reading. The header may name the right one. Otherwise it is the one
that leaves the fewest steps without a record, and if that is in doubt the user is asked.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.readers.numerals import plain_digits
from robssm.readers.series.time_formats import NUMBER, TimeFormat
from robssm.readers.series.times import Cell
from robssm.readers.text import excerpt


class _Chance(Enum):
    """How often other numbers fit a format by chance. Of two equal readings, the earlier one is taken."""

    NEVER = "YYYYMM YYYYMMDD YYYYMMDDHH YYYYMMDDHHMM YYYYMMDDHHMMSS DDMMYYYY MMDDYYYY YYYY.MM MM.YYYY"
    SELDOM = "YYYY.Q Q.YYYY YYYYQ MMYYYY QYYYY YYYYWW WW.YYYY WWYYYY YYYYDDD YYYYMMDD.HHMM"
    OFTEN = "YYYY.M YYYY.WW YYYY.W YYYYM YYYYW YYYYQQ YYYY.DDD YYYYNN YYYY.NN"
    # Even a perfect fit only raises the question.
    ALWAYS = (
        "YYYY.H YYYYH YYMMDD DDMMYY MMDDYY YYMM MMYY YY.MM MM.YY YY.Q YYQ YYWW YY.WW YYDDD YYNN "
        "DD.MM D.M MM.DD MMDD DDMM HH.MM HHMM"
    )


_UNIT_NAMES = {
    "month": r"month|monat|mois|m[åa]ned|maand|\bmes\b|mon\b|\bym\b",
    "quarter": r"quart|qtr|k[vw]arta|trimest|\by?q\b",
    "week": r"week|wk|woche|\bkw\b|\bu[kg]e\b|vecka|semaine|semana",
    "half-year": r"half|semest",
    "day of the year": r"doy|yday|julian",
}
_YEAR_NAME = re.compile(r"year|\by[ry]\b|jahr|jaar|\b(aar|år|ann[eé]e|a[nñ]o|anno)\b")
_DIGITS = re.compile(r"(\d{1,14})(?:[.,](\d{1,9}))?", re.ASCII)
_YEAR_AND_PART = re.compile(r"\d{4}[-/ ](\d\d?)|(\d\d?)[-/ ]\d{4}", re.ASCII)
_GROUPED_SIX_DIGITS = re.compile(r"(19|20)\d[.,]\d{3}")  # 202,401
_ODDS = 1000  # against numbers that fit a format by chance, above which the user is asked
_DENSE = 0.6  # the share of steps with a record, above which a reading is no accident
_MISTYPED = 0.1  # the share of cells that may fail a format, and then count as mistakes in it
_FEWEST_TO_DOUBT, _FIRST_LOOK = 4, 30


@dataclass(frozen=True)
class _Reading:
    format: TimeFormat | None  # None for plain numbers
    chance: _Chance | None
    steps: np.ndarray  # of the cells that fit
    is_complete: bool
    filled: float  # the share of the steps from first to last that have a record
    is_in_order: bool
    is_yearly: bool = False  # with at most one record a year, as from a survey that is always in spring


def digits_of(texts: Sequence[str]) -> list[str]:
    """Without the thousands marks or exponents that a spreadsheet gives to what it takes for numbers."""
    if all(map(_GROUPED_SIX_DIGITS.fullmatch, texts)):
        return [text[:3] + text[4:] for text in texts]
    return list(map(plain_digits, texts))


def format_of(
    cells: Sequence[Cell], name: str, labels: np.ndarray, dayfirst: bool | None
) -> TimeFormat | None:
    """None for plain numbers, and for times that say what they are. A mistyped cell may not fit it."""
    texts, words = [text for _, text in cells], name.lower().replace("_", " ")
    if all(map(_YEAR_AND_PART.fullmatch, texts)):
        return _year_and_part(cells, words)
    if not all(map(_DIGITS.fullmatch, texts)) or re.search(r"decimal|\bdec ?y|frac", words):
        return None
    plain = _as_numbers(texts, labels)
    if all(len(text.removesuffix(".0")) <= 2 for text in texts):
        return _short_years(cells, words, labels, plain)
    if _YEAR_NAME.fullmatch(words) and all(len(text) == 4 and text.isdecimal() for text in texts):
        return None
    readings = _readings(texts, labels, plain)
    if dayfirst is not None and any(reading.format == _by_day_order(not dayfirst) for reading in readings):
        return _by_day_order(dayfirst)
    if named := _named_by(words, readings):
        return max(named, key=lambda reading: reading.filled).format
    best, *rivals = _contenders(plain, readings)
    if rivals or best.chance is _Chance.ALWAYS:
        raise _question(cells, [reading.format for reading in (best, *rivals, plain)])
    return best.format


def are_calendar_times(texts: Sequence[str]) -> bool:
    """Whether measurements could hardly look like this."""
    texts, labels = digits_of(texts), np.zeros(len(texts))
    if len(set(texts)) < _FEWEST_TO_DOUBT or not all(map(_DIGITS.fullmatch, texts)):
        return False
    if max(map(len, texts)) <= len("YYYY"):  # no room for a whole year and a part of it
        return False
    plain = _as_numbers(texts, labels)
    best, *_ = _contenders(plain, _readings(texts, labels, plain))
    is_likely = best.chance is _Chance.NEVER or (best.filled > _DENSE and best.chance is not _Chance.ALWAYS)
    return best is not plain and best.is_in_order and is_likely


def _readings(texts: Sequence[str], labels: np.ndarray, plain: _Reading) -> list[_Reading]:
    return [
        reading
        for chance in _Chance
        for pattern in chance.value.split()
        if (reading := _as_times(TimeFormat(pattern), chance, texts, labels))
        and (reading.is_complete or reading.filled > plain.filled)
    ]


def _contenders(plain: _Reading, readings: list[_Reading]) -> list[_Reading]:
    """The best reading, and any that may be meant instead."""
    sure = [r for r in readings if r.chance is _Chance.NEVER and r.is_complete]
    dense = [r for r in readings if r.filled > _DENSE]
    # Of equal readings the first is taken. A few decimals can look like quarters, but a longer run cannot.
    likely = [r for r in dense if r.chance is _Chance.SELDOM and len(r.steps) > _FEWEST_TO_DOUBT]
    best = max(
        [
            *sure,
            *likely,
            *([] if sure else [plain]),
            *dense,
            *(r for r in readings if r.chance is _Chance.NEVER),
        ],
        key=lambda reading: (reading.filled, reading.is_in_order),
    )
    if best is not plain:
        return [best, *(r for r in sure if not np.array_equal(r.steps, best.steps))]
    if plain.filled > _DENSE:
        return [plain]
    doubts = [
        reading
        for reading in readings
        if reading.is_complete
        and (reading.chance is _Chance.SELDOM or not plain.is_in_order or _is_no_accident(reading, plain))
        and (reading.filled >= plain.filled or reading.is_in_order > plain.is_in_order)
    ]
    return [*sorted(doubts, key=lambda reading: -reading.filled)[:2], plain]


def _is_no_accident(reading: _Reading, plain: _Reading) -> bool:
    """A plain number fits a format by chance about as often as the two shares of filled steps imply."""
    return not reading.is_yearly and len(reading.steps) * np.log(reading.filled / plain.filled) > np.log(
        _ODDS
    )


def _named_by(words: str, readings: list[_Reading]) -> list[_Reading]:
    """The header may be the format itself, or hold its unit."""
    letters = re.sub(r"\W", "", words).upper()
    whole = [(r, r.format) for r in readings if r.format and r.format.is_whole]
    return [r for r, format in whole if format.pattern.replace(".", "") == letters] or [
        r
        for r, format in whole
        if not format.has_short_year
        and (unit := format.parts[-1 if format.parts[0] == "year" else 0]) in _UNIT_NAMES
        and len(format.parts) == 2
        and re.search(_UNIT_NAMES[unit], words)
    ]


def _by_day_order(dayfirst: bool) -> TimeFormat:
    return TimeFormat("DDMMYYYY" if dayfirst else "MMDDYYYY")


def _year_and_part(cells: Sequence[Cell], words: str) -> TimeFormat | None:
    """2005-1 is a month, unless the header says otherwise, or no part of any year is above 4."""
    order = "YYYY-{}" if cells[0][1][:4].isdigit() else "{}-YYYY"
    for unit, field in (("quarter", "Q"), ("week", "WW"), ("half-year", "H")):
        if re.search(_UNIT_NAMES[unit], words) and not re.search(_UNIT_NAMES["month"], words):
            return TimeFormat(order.format(field))
    parts = {min(re.split("[-/ ]", text), key=len) for _, text in cells}
    if len(cells) > 4 and parts == set("1234") and not re.search(_UNIT_NAMES["month"], words):
        raise _question(cells, [TimeFormat(order.format(field)) for field in ("Q", "MM")])
    return None


def _short_years(cells: Sequence[Cell], words: str, labels: np.ndarray, plain: _Reading) -> TimeFormat | None:
    """Unless they pass from 99 to 00, the plain numbers have the same order and steps."""
    texts = [text for _, text in cells]
    years = _as_times(TimeFormat("YY"), _Chance.OFTEN, texts, labels)
    if years is None or np.ptp(years.steps - plain.steps) == 0:
        return None
    are_years = bool(_YEAR_NAME.search(words)) or any(re.fullmatch(r"0\d", text) for text in texts)
    keeps_order = years.is_in_order and not plain.is_in_order
    if keeps_order and are_years:
        return years.format
    if (keeps_order or are_years) and (years.filled > _DENSE or not plain.is_in_order):
        raise _question(cells, [years.format, None])
    return None


def _as_numbers(texts: Sequence[str], labels: np.ndarray) -> _Reading:
    split = [text.replace(",", ".").partition(".") for text in texts]
    decimals = max(len(fraction.rstrip("0")) for _, _, fraction in split)
    steps = [int(whole + fraction[:decimals].ljust(decimals, "0")) for whole, _, fraction in split]
    return _reading(None, None, np.array(steps, object if max(steps) >= 2**63 else int), labels, True)


def _as_times(
    format: TimeFormat, chance: _Chance, texts: Sequence[str], labels: np.ndarray
) -> _Reading | None:
    for some in (texts[:_FIRST_LOOK], texts):
        dated = format.in_century_of(some)
        moments = [dated.moment(text) for text in some]
        may_fail = max(_MISTYPED * len(texts), 1) if len(texts) > _FEWEST_TO_DOUBT else 0
        if moments.count(None) > min(may_fail, len(some) / 2):
            return None
    # Zeros may have been dropped from some cells, but not from all.
    if all(len(re.sub(r"^\d+[.,]?", "", text)) < len(format.pattern.partition(".")[2]) for text in texts):
        return None
    if chance is _Chance.ALWAYS and (
        None in moments or len(set(texts)) < _FEWEST_TO_DOUBT or max(map(len, texts)) < len(format.pattern)
    ):
        return None
    fits = np.array([moment is not None for moment in moments])
    steps = np.array([dated.step(moment) for moment in moments if moment])
    is_yearly = len(set(steps)) == len({moment.year for moment in moments if moment})
    if is_yearly and len(steps) > _FEWEST_TO_DOUBT and format.pattern.startswith("YYYY."):
        # The decimal years of a yearly survey all have much the same fraction.
        chance = (
            _Chance.SELDOM if chance is _Chance.NEVER else max(chance, _Chance.OFTEN, key=list(_Chance).index)
        )
    return replace(_reading(dated, chance, steps, labels[fits], bool(fits.all())), is_yearly=is_yearly)


def _reading(
    format: TimeFormat | None,
    chance: _Chance | None,
    steps: np.ndarray,
    labels: np.ndarray,
    is_complete: bool,
) -> _Reading:
    gaps = np.diff(np.unique(steps))
    has_own_step = format is None or format.unit in ("hour", "minute", "second")
    step = np.gcd.reduce(gaps) if has_own_step and len(gaps) else 1
    filled = float((len(gaps) + 1) / (gaps.sum() // step + 1))
    moves = pd.Series(steps, dtype=float).groupby(labels).diff()
    return _Reading(format, chance, steps, is_complete, filled, not ((moves > 0).any() and (moves < 0).any()))


def _question(cells: Sequence[Cell], formats: list[TimeFormat | None]) -> InputError:
    place, text = max(cells[:_FIRST_LOOK], key=lambda cell: len(set(cell[1])))
    choices = {}
    for format in formats:
        if format is None:
            choices[f"--time-format {NUMBER}"] = "a plain number"
        elif not format.is_whole:
            choices["--time none, or write the dates in full"] = f"{format.pattern} without a year"
        elif moment := format.moment(text):
            choices[f"--time-format {format.pattern}"] = f"the {format.unit} {format.plainly(moment)}"
    options = "; ".join(f"for {meaning}, give {flag}" for flag, meaning in choices.items())
    return place.error(
        f"the time {excerpt(text)} is ambiguous, and the column does not settle it: {options}."
    )
