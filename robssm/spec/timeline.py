"""The regular sequence of times that a user's index lies on, so that gaps become missing values."""

from __future__ import annotations

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.limits import MAX_TIMES

# More empty steps than this for each record means that the times are irregular, not that some are absent.
MOST_STEPS_PER_RECORD = 20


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
        raise InputError(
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
        raise InputError(f"The times are not on equal steps: see {values[errors.argmax()]}.")
    grid = values[0] + step * _filled(ticks, extra, index)
    grid[ticks] = values
    return pd.Index(grid, name=index.name)


def _regular_dates(index: pd.DatetimeIndex, extra: int) -> pd.DatetimeIndex:
    local = index.tz_localize(None)
    if (local - local.normalize()).nunique() > 1:
        moments = index if index.tz is None else index.tz_convert(None)
        grid = pd.DatetimeIndex(_filled(moments.asi8, extra, index).astype(moments.dtype))
        return grid if index.tz is None else grid.tz_localize("UTC").tz_convert(index.tz)
    months = (local.year * 12 + local.month).to_numpy(np.int64)
    if len(np.unique(months)) == len(months) and (local.day.nunique() <= 3 or local.is_month_end.all()):
        ticks = _filled(months, extra, index)
        offset = pd.offsets.MonthEnd if local.is_month_end.all() else lambda n: pd.DateOffset(months=n)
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
