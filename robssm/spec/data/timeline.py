"""The regular sequence of times that a user's index lies on, so that gaps become missing values."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.limits import MAX_TIMES

# More empty steps than this for each record means that the times are irregular, not that some are absent.
MOST_STEPS_PER_RECORD = 20
# A logger's step may be off by this share, and a monthly date by less than this many days.
_JITTER, _DAYS_ASTRAY = 0.1, 7
_ROUND_SECONDS = [
    *(size * unit for unit in (1, 60) for size in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)),
    *(3600 * hours for hours in (1, 2, 3, 4, 6, 8, 12, 24, 168)),
]


class IrregularTimes(InputError):
    """The times lie on no equal steps."""


def regular_times(index: pd.Index, extra: int = 0) -> pd.Index:
    """The sorted `index` with its gaps filled, and `extra` further times."""
    if isinstance(index, pd.PeriodIndex):
        ordinals = _filled(index.asi8, extra, index)
        return pd.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)
    if isinstance(index, pd.DatetimeIndex):
        return _regular_dates(index, extra).rename(index.name)
    if pd.api.types.is_integer_dtype(index):
        return pd.Index(_filled(index.to_numpy(np.int64), extra, index), name=index.name)
    if pd.api.types.is_float_dtype(index):
        return _regular_decimals(index, extra)
    raise InputError(
        f"Times must be numbers, dates or periods, but the data's index starts with {index[0]!r}."
    )


def _filled(ticks: np.ndarray, extra: int, index: pd.Index) -> np.ndarray:
    step = int(np.gcd.reduce(np.diff(ticks))) if len(ticks) > 1 else 1
    count = (int(ticks[-1]) - int(ticks[0])) // step + 1
    if count > min(MAX_TIMES, MOST_STEPS_PER_RECORD * len(ticks)):
        raise IrregularTimes(
            f"The {len(index)} times from {index[0]} to {index[-1]} would need {count} equal steps. "
            f"Look for a mistyped time, or number the rows 1, 2, 3, ... (the limit is {MAX_TIMES} steps, "
            f"and {MOST_STEPS_PER_RECORD} for each row)."
        )
    return ticks[0] + step * np.arange(count + extra)


def _regular_decimals(index: pd.Index, extra: int) -> pd.Index:
    values = index.to_numpy(float)
    if np.all(values == np.round(values)) and np.abs(values).max() < 1e15:
        return pd.Index(_filled(values.astype(np.int64), extra, index).astype(float), name=index.name)
    # Decimal years are usually rounded, so the step is found from all of them.
    gaps = np.diff(values)
    smallest = np.median(gaps[gaps < 1.5 * gaps.min()])
    ticks = np.concatenate([[0], np.cumsum(np.round(gaps / smallest))]).astype(np.int64)
    step = (values[-1] - values[0]) / ticks[-1]
    errors = np.abs(values[0] + step * ticks - values) / step
    if errors.max() > 0.15:
        raise IrregularTimes(f"The times are not on equal steps: see {values[errors.argmax()]}.")
    grid = values[0] + step * _filled(ticks, extra, index)
    grid[ticks] = values
    return pd.Index(grid, name=index.name)


def _regular_dates(index: pd.DatetimeIndex, extra: int) -> pd.DatetimeIndex:
    local = index.tz_localize(None)
    if (local - local.normalize()).nunique() > 1:
        moments = index if index.tz is None else index.tz_convert(None)
        steps = _logger_times(moments, extra)
        steps = _filled(moments.asi8, extra, index) if steps is None else steps
        grid = pd.DatetimeIndex(steps.astype(moments.dtype))
        return grid if index.tz is None else grid.tz_localize("UTC").tz_convert(index.tz)
    months = (local.year * 12 + local.month).to_numpy(np.int64)
    if offset := _month_offset(local):
        ticks = _filled(months, extra, index)
        given = dict(zip(months, local, strict=True))
        grid = pd.DatetimeIndex([given.get(tick, local[0] + offset(int(tick - ticks[0]))) for tick in ticks])
    else:
        days = local.to_numpy().astype("datetime64[D]")
        weekdays_only = len(days) > 10 and np.is_busday(days).all() and np.diff(days).min().astype(int) == 1
        week = "1111100" if weekdays_only else "1111111"
        ticks = _filled(np.busday_count(days[0], days, weekmask=week), extra, index)
        grid = pd.DatetimeIndex(np.busday_offset(days[0], ticks, weekmask=week)) + (
            local[0] - local[0].normalize()
        )
    return grid.as_unit(index.unit).tz_localize(index.tz)


def _month_offset(days: pd.DatetimeIndex) -> Callable[[int], Any] | None:
    """What moves a date on by some months, if the dates are one a month and at a like place in it."""
    if (days.year * 12 + days.month).has_duplicates:
        return None
    if (days.day == days.days_in_month).all():
        return pd.offsets.MonthEnd
    steps = days[1:] - days[:-1]
    is_in_weeks = steps.nunique() == 1 and days.day.nunique() > 3
    near_end = (days.days_in_month - days.day).max() < _DAYS_ASTRAY
    if is_in_weeks or not (days.day.nunique() <= 3 or np.ptp(days.day) < _DAYS_ASTRAY or near_end):
        return None
    if days.day.nunique() > 1 and days.day_of_week.max() < 5:
        if near_end:
            return lambda n: pd.offsets.BMonthEnd(n + (not pd.offsets.BMonthEnd().is_on_offset(days[0])))
        if all(map(pd.offsets.BMonthBegin().is_on_offset, days)):
            return pd.offsets.BMonthBegin
    return lambda n: pd.DateOffset(months=n)


def _logger_times(moments: pd.DatetimeIndex, extra: int) -> np.ndarray | None:
    """The steps of a clock that is a little off now and then. The given times stay as they are."""
    given = moments.asi8
    gaps = np.diff(given)
    second = pd.Timedelta(seconds=1) / pd.Timedelta(1, moments.unit)
    usual = float(np.median(gaps))
    step = int(min((second * size for size in _ROUND_SECONDS), key=lambda size: abs(np.log(size / usual))))
    step = step if abs(step / usual - 1) < _JITTER / 2 else int(usual)
    counts = np.round(gaps / step).astype(np.int64)
    if counts.min() < 1 or not 0 < np.abs(gaps - counts * step).max() <= _JITTER * step:
        return None
    ticks = np.concatenate([[0], np.cumsum(counts)])
    steps = _filled(ticks, extra, moments)
    # A missing time follows the last given one, on the round time if that is only just off it.
    before = np.searchsorted(ticks, steps, side="right") - 1
    rounded = (given + step // 2) // step * step
    anchors = rounded if np.abs(rounded - given).max() <= _JITTER * step else given
    grid = anchors[before] + (steps - ticks[before]) * step
    grid[np.searchsorted(steps, ticks)] = given
    return grid
