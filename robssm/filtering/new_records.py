"""A user's new records, placed on the times that follow the known ones."""

from __future__ import annotations

import numbers
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.filtering.history import History, records_of
from robssm.filtering.overlap import first_position
from robssm.readers.series.fill_values import fill_values
from robssm.readers.series.layout import Layout
from robssm.readers.series.reading import Reading
from robssm.spec.data.dataset import Dataset, as_sorted_frame, bind, columns_of
from robssm.spec.data.gaps import GAP, fitted_unit, gap_column, gaps_of
from robssm.spec.data.timeline import MOST_STEPS_PER_RECORD, regular_times
from robssm.spec.program import Program

# A new time may be off its step by this share of a step.
_TOLERANCE = 0.23
_LONGEST_SILENCE = 1000
_TIMES_TO_COMPARE = 1000  # with new values, to notice a code for "missing"


class NewRecords(NamedTuple):
    dataset: Dataset  # the recent times, and then the new ones
    history: History  # with them
    notes: tuple[str, ...]


def with_new_records(
    program: Program, recent: Dataset, history: History, records: Any, reading: Reading, given: Layout
) -> NewRecords:
    """`recent` holds the last times of `history`."""
    frame, has_times = _as_frame(program, records, reading, given)
    variables = {v.column: v for v in (*program.series, *program.covariates) if v != GAP}
    series, gap = [variable.column for variable in program.series], gap_column(program)
    table = pd.DataFrame(columns_of(frame, tuple(variables.values())), frame.index, list(variables))
    is_file = isinstance(records, str | PathLike)
    if has_times:
        table = table.set_axis(_like(recent.times, table.index))
    elif gap is None:
        table = _with_times(table, series, recent.times, history, is_file)
    else:
        raise InputError("The fit's times are irregular, so each new record needs its time.")
    history.check_repeated(table, series)
    new = table[table.index > recent.times[-1]]
    repeated = len(table) - len(new)
    if new.empty:
        raise InputError(f"There is no new record: all were known already, up to {recent.times[-1]}.")
    if gap is None:
        new = bound = new.reindex(_steps_up_to(recent.times, new.index))
    else:
        unit = fitted_unit(recent.times, recent.covariates[:, gap])
        bound = new.assign(**{GAP.name: gaps_of(recent.times[-1:].append(new.index), unit)[1:]})
    rows = pd.concat([records_of(program, recent, with_gaps=True), bound]).rename_axis(recent.times.name)
    notes = _notes(new[series], history, repeated, is_file and not has_times)
    return NewRecords(bind(program, rows), history.with_rows(new, repeated), notes)


def _notes(new: pd.DataFrame, history: History, repeated: int, lacks_times: bool) -> tuple[str, ...]:
    empty = new.index[new.isna().all(axis=1)]
    notes = [f"The table has no times. Its new rows are put from {new.index[0]} on."] * lacks_times
    notes += [f"Rows that repeat earlier times: {repeated}."] * (repeated > 0)
    if repeated and not history.is_whole:
        notes.append(
            f"An earlier release kept no record before {history.records.index[0]} to check rows against."
        )
    if len(empty):
        notes.append(f"Times without a record: {len(empty)}, the first at {empty[0]}.")
    recent = pd.concat([history.records[new.columns].tail(_TIMES_TO_COMPARE), new])
    known = fill_values(recent[: -len(new)])
    return (*notes, *(own.text for own in fill_values(recent) if own not in known))


def _as_frame(program: Program, records: Any, reading: Reading, given: Layout) -> tuple[pd.DataFrame, bool]:
    name = program.series[0].column
    if isinstance(records, numbers.Real | list | tuple | np.ndarray) and np.asarray(records).ndim < 2:
        records = pd.DataFrame({name: np.ma.atleast_1d(np.ma.asarray(records))})
        given = Layout(time=("none",))
    elif isinstance(records, pd.Series) and records.name is None:
        records = records.rename(name)
    elif not isinstance(records, str | PathLike | pd.DataFrame | pd.Series):
        records = as_sorted_frame(records, 1)
    frame, has_times = reading.read(records, given, name)
    return as_sorted_frame(frame, 1), has_times


def _with_times(
    table: pd.DataFrame, series: list[str], recent: pd.Index, history: History, is_file: bool
) -> pd.DataFrame:
    """For numbered rows. They are the next ones, unless they show that they start among the known ones."""
    if is_file:  # an empty line is a missing record
        table = table.reindex(range(table.index[0], table.index[-1] + 1))
    known = history.records
    first = first_position(
        known[series].to_numpy(), table[series].to_numpy(), history.last_rows if is_file else None
    )
    if first < 0:
        if history.is_whole and table[series][:-first].notna().any(axis=None):
            raise InputError(
                "The table repeats the known records, but has more rows before them. An update takes only "
                "later records: to add an earlier one, fit again."
            )
        table, first = table[-first:], 0
    later = regular_times(recent, max(first + len(table) - len(known), 0))[len(recent) :]
    return table.set_axis(known.index[first : first + len(table)].append(later))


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
