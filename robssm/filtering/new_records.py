"""A user's new records, placed on the times that follow the known ones."""

from __future__ import annotations

import numbers
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.readers.series.frames import table_of
from robssm.readers.series.layout import Layout
from robssm.readers.series.table import read_table
from robssm.spec.data.dataset import Dataset, as_sorted_frame, bind, columns_of
from robssm.spec.data.gaps import GAP, fitted_unit, gap_column, gaps_of
from robssm.spec.data.timeline import MOST_STEPS_PER_RECORD, regular_times
from robssm.spec.program import Program

# A new time may be off its step by this share of a step.
_TOLERANCE = 0.23
_LONGEST_SILENCE = 1000


def with_new_records(program: Program, known: Dataset, records: Any, layout: Layout) -> Dataset:
    """`known` and the times that follow it, up to the last of `records`."""
    frame, has_times = _as_frame(program, records, layout)
    variables = tuple(v for v in (*program.series, *program.covariates) if v != GAP)
    gap = gap_column(program)
    if not has_times and gap is not None:
        raise InputError("The fit's times are irregular, so each new record needs its time.")
    times = (
        _like(known.times, frame.index)
        if has_times
        else regular_times(known.times, len(frame))[-len(frame) :]
    )
    new = pd.DataFrame(columns_of(frame, variables), times, [variable.column for variable in variables])
    columns = zip((*program.series, *program.covariates), [*known.series.T, *known.covariates.T], strict=True)
    past = pd.DataFrame({v.column: np.exp(x) if v.logged else x for v, x in columns}, known.times)
    _check_repeated(past, new, [variable.column for variable in program.series])
    new = new[new.index > known.times[-1]]
    if new.empty:
        raise InputError(f"There is no new record: the times must come after {known.times[-1]}.")
    if gap is None:
        new = new.reindex(_steps_up_to(known.times, new.index))
    else:
        unit = fitted_unit(known.times, known.covariates[:, gap])
        new[GAP.name] = gaps_of(known.times[-1:].append(new.index), unit)[1:]
    return bind(program, pd.concat([past, new]).rename_axis(known.times.name))


def _as_frame(program: Program, records: Any, layout: Layout) -> tuple[pd.DataFrame, bool]:
    name = program.series[0].column
    if isinstance(records, str | PathLike):
        table = read_table(records, layout)
        return table.only(name), table.has_times
    if isinstance(records, numbers.Real | list | tuple | np.ndarray) and np.asarray(records).ndim < 2:
        return as_sorted_frame(pd.DataFrame({name: np.atleast_1d(np.asarray(records))}), 1), False
    if isinstance(records, pd.Series) and records.name is None:
        records = records.rename(name)
    if layout != Layout():
        records = table_of(records, layout).side_by_side()
    return as_sorted_frame(records, 1), layout.time != ("none",)


def _like(known: pd.Index, times: pd.Index) -> pd.Index:
    if isinstance(known, pd.PeriodIndex):
        times = times.to_period(known.freqstr) if isinstance(times, pd.DatetimeIndex) else times
        is_alike = times.dtype == known.dtype and times.is_unique
    elif isinstance(known, pd.DatetimeIndex):
        is_alike = isinstance(times, pd.DatetimeIndex) and (times.tz is None) == (known.tz is None)
        times = times.tz_convert(known.tz) if is_alike and known.tz else times
    else:
        is_alike = pd.api.types.is_numeric_dtype(times)
    if not is_alike:
        raise InputError(
            f"The new times, such as {times[0]}, are not of the kind of the last one, {known[-1]}."
        )
    return times


def _check_repeated(past: pd.DataFrame, new: pd.DataFrame, columns: list[str]) -> None:
    """A file that grows may repeat the known records, but an update cannot change them."""
    again = new.loc[(new.index >= past.index[0]) & (new.index <= past.index[-1]), columns]
    differs = (
        ~np.isclose(again, past[columns].reindex(again.index), rtol=1e-6, atol=0) & again.notna().to_numpy()
    )
    if differs.any():
        row, column = np.argwhere(differs)[0]
        raise InputError(
            f"{columns[column]} at {again.index[row]} is not what it was. An update takes only records after "
            f"{past.index[-1]}: to change an earlier one, fit again."
        )


def _steps_up_to(known: pd.Index, times: pd.Index) -> pd.Index:
    """The steps after `known`, with each of `times` in the place of its own."""
    count, most = len(times) + 1, max(MOST_STEPS_PER_RECORD * len(times), _LONGEST_SILENCE)
    while (steps := regular_times(known, count)[len(known) - 1 :])[-1] < times[-1]:
        if count > most:
            raise InputError(
                f"{times[-1]} lies over {most:,} steps after {known[-1]}. Look for a mistyped time."
            )
        count *= 2
    place, own = (_as_numbers(index, known[-1]) for index in (steps, times))
    exact = np.interp(own, place, np.arange(len(steps)))
    rows = np.round(exact).astype(int)
    if (astray := (np.abs(exact - rows) > _TOLERANCE) | (np.diff(rows, prepend=0) == 0)).any():
        raise InputError(
            f"The new time {times[astray.argmax()]} is not on the fit's steps, which go on with {steps[1]}, "
            f"{steps[2]}, ..."
        )
    return steps[1 : rows[-1]].delete(rows[:-1] - 1).append(times).sort_values()


def _as_numbers(times: pd.Index, origin: Any) -> np.ndarray:
    if isinstance(times, pd.PeriodIndex):
        return times.asi8
    return np.asarray(
        (times - origin).total_seconds() if isinstance(times, pd.DatetimeIndex) else times, float
    )
