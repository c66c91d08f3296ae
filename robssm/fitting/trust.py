"""The records and steps that `trust=` names, as a mask of the slots.

    y@2020-12-25         one record, or all those of that day
    catch[3]@2006        one element of a vector; for a stock, an age
    catch[3..5]@2006..   ranges, which include their ends and may be open
    @2020-12             every series' records in that month
    logobs[12]           a cell of a wrapped template, as its label begins

A name is that of a series, a state or a group. A group's name alone is no concern of this module: its c is
infinite.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from robssm.engine.interface import Problem
from robssm.errors import InputError

_RANGE = ".."
_DATE = re.compile(r"\d{4}(-\d\d(-\d\d([ T]\d\d(:\d\d(:\d\d(\.\d{1,6})?)?)?)?)?)?")
_QUARTER = re.compile(r"(\d{4})-?Q([1-4])")
_MOST_LISTED = 12


class _Absent(Exception):
    """What a problem lacks, in words. One with more data may have it."""


def trusted_slots(problem: Problem, trust: Sequence[str]) -> np.ndarray | None:
    """None if only groups are named. What the problem lacks is passed over, as in a retrospective run."""
    if not (texts := [text for text in trust if text not in problem.groups]):
        return None
    terms, mask = problem.describer.terms(), np.zeros_like(problem.slots.active)
    for text in texts:
        try:
            mask[_named(terms, text).index] = True
        except _Absent:
            continue
    return mask & problem.slots.active


def check_trust(trust: Sequence[str], problems: Sequence[Problem], takes_records: bool) -> None:
    """Each text must name something in at least one of the problems."""
    for text in trust:
        if any(text in problem.groups for problem in problems):
            continue
        if absence := _absence(text, problems):
            raise InputError(f"trust={text!r}: {absence}")
        if not takes_records:
            raise InputError(
                f"trust={text!r}: with rho= or c=, only whole groups can be trusted. Leave those out, or "
                f"name one of {_listed(problems[0].groups)}."
            )


def renamed(trust: Sequence[str], names: Mapping[str, str]) -> list[str]:
    """The texts that speak of a series in `names`, with its other name."""
    return [
        new + text.removeprefix(old)
        for text in trust
        for old, new in names.items()
        if text.startswith(old) and text.removeprefix(old).lstrip()[:1] in ("", "@", "[")
    ]


def _absence(text: str, problems: Sequence[Problem]) -> str | None:
    reasons = []
    for problem in problems:
        try:
            _named(problem.describer.terms(), text)
            return None
        except _Absent as reason:
            reasons.append(str(reason))
    return reasons[0]


def _named(terms: pd.DataFrame, text: str) -> pd.DataFrame:
    """A name may itself hold @ or brackets, so the whole is tried before its parts."""
    if len(whole := _called(terms, text.strip())):
        return whole
    what, has_time, when = (part.strip() for part in text.rpartition("@"))
    if not has_time:
        return _elements(terms, when)
    own = _elements(terms, what) if what else terms[terms["is_record"]]
    first, last = _ends(when)
    if not (first or last):
        raise InputError(f"trust={text!r}: a time must follow the @, as in y@2006 or y@2006..2010.")
    own = own[own["time"].notna()]
    times = pd.Index(own["time"].infer_objects())
    if not len(times):
        raise _Absent(f"{what or 'The model'} has no times.")
    is_dated = isinstance(times, pd.DatetimeIndex | pd.PeriodIndex)
    if (inside := (_dates_within if is_dated else _numbers_within)(times, first, last)) is None:
        form = "dates, written as 2020-12-25, 2020-12 or 2020-12-25 18:00" if is_dated else "numbers"
        raise InputError(f"trust={text!r}: the times are {form}. A range is FIRST..LAST.")
    if not inside.any():
        start, end = (str(time).removesuffix(" 00:00:00") for time in (times.min(), times.max()))
        raise _Absent(f"No time of {what or 'the records'} lies there. They run from {start} to {end}.")
    return own[inside]


def _called(terms: pd.DataFrame, name: str) -> pd.DataFrame:
    return terms[terms.filter(["group", "name", "item", "cell"]).eq(name).any(axis=1)]


def _elements(terms: pd.DataFrame, what: str) -> pd.DataFrame:
    if len(whole := _called(terms, what)):
        return whole
    name, index = what, ""
    if what.endswith("]") and "[" in what:
        name, _, index = (part.strip() for part in what[:-1].rpartition("["))
    if (own := _called(terms, name)).empty:
        names = [x for x in terms["name"].unique() if x not in set(terms["group"])]
        others = f" Its other series and states are {_listed(names)}." * bool(names)
        raise _Absent(
            f"The model has no group {name!r}, nor a series or state of that name. Its groups are "
            f"{_listed(terms['group'].unique())}.{others} A record is NAME@TIME or NAME[INDEX]@TIME."
        )
    own = own[own["index"].notna()]
    is_same = (own["index"].map(str) == index).to_numpy(bool)
    inside = is_same if is_same.any() or not index else _numbers_within(pd.Index(own["index"]), *_ends(index))
    if inside is None or not inside.any():
        known = f"It has {_listed(own['index'].unique())}" if len(own) else f"Write {name}@TIME"
        raise _Absent(f"{name} has no index {index!r}. {known}.")
    return own[inside]


def _ends(text: str) -> tuple[str, str]:
    first, is_range, last = (part.strip() for part in text.partition(_RANGE))
    return first, last if is_range else first


def _numbers_within(values: pd.Index, first: str, last: str) -> np.ndarray | None:
    """None if an end is no number."""
    try:
        low, high = float(first or "-inf"), float(last or "inf")
    except ValueError:
        return None
    numbers = np.asarray(pd.to_numeric(values, errors="coerce"), float)
    rounding = 1e-12 * np.abs(numbers)
    return (numbers >= low - rounding) & (numbers <= high + rounding)


def _dates_within(times: pd.DatetimeIndex | pd.PeriodIndex, first: str, last: str) -> np.ndarray | None:
    """By the clock of their own time zone. A period counts if any of it does. None if an end is no date."""
    ends = (times.start_time, times.end_time) if isinstance(times, pd.PeriodIndex) else (times, times)
    begins, finishes = (own.tz_localize(None).to_numpy().astype("M8[us]") for own in ends)
    inside = np.ones(len(times), bool)
    try:
        inside &= finishes >= _span(first)[0] if first else True
        inside &= begins < _span(last)[1] if last else True
    except ValueError:
        return None
    return inside


def _span(text: str) -> tuple[np.datetime64, np.datetime64]:
    """The start of the year, quarter, month, day or moment, and that of the next."""
    if quarter := _QUARTER.fullmatch(text):
        start = np.datetime64(quarter[1], "M") + np.timedelta64(3 * (int(quarter[2]) - 1), "M")
        return start, start + np.timedelta64(3, "M")
    if not _DATE.fullmatch(text):
        raise ValueError(text)
    start = np.datetime64(text)
    unit: Any = np.datetime_data(start.dtype)
    return start, start + np.timedelta64(1, unit)


def _listed(items: Iterable[object]) -> str:
    texts = list(map(str, items))
    more = len(texts) - _MOST_LISTED
    return ", ".join(texts[:_MOST_LISTED]) + f" and {more} more" * (more > 0)
