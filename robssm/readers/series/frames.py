"""A table's series as frames, and the same options for a user's own DataFrame as for a file."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.limits import MAX_FILE_BYTES
from robssm.readers.numerals import NumberStyle
from robssm.readers.series.layout import Layout, positions_of
from robssm.readers.series.number_times import are_calendar_times
from robssm.readers.series.sheets import SAMPLE_ROWS
from robssm.readers.series.time_formats import NUMBER
from robssm.readers.series.time_index import order_notes, spelled_plainly, time_notes
from robssm.readers.series.times import parse_times
from robssm.readers.text import Place


@dataclass(frozen=True)
class SeriesTable:
    """A frame for each series of a table with labels; a table without them is the one frame, under ""."""

    frames: dict[str, pd.DataFrame]
    by: tuple[str, ...] = ()
    source: str | None = None  # the file, for messages
    has_times: bool = True  # or else its rows were numbered
    layout: Layout = Layout()  # reads more records as these were read: it holds what was found, too
    notes: tuple[str, ...] = ()  # how time was read, for the summary

    def side_by_side(self) -> pd.DataFrame:
        """With a column for each label, or (column, label) if each series has several."""
        frames = list(self.frames.values())
        if not self.by:
            return frames[0]
        times = frames[0].index.append([frame.index for frame in frames[1:]]).unique().sort_values()
        if len(times) * len(frames) * frames[0].shape[1] > MAX_FILE_BYTES:
            raise InputError("The series share too few times to stand in one table. Fit each on its own.")
        wide = pd.concat({label: frame.reindex(times) for label, frame in self.frames.items()}, axis=1)
        return wide.droplevel(1, axis=1) if frames[0].shape[1] == 1 else wide.swaplevel(axis=1)

    def only(self, label: str | None) -> pd.DataFrame:
        """The series of this label on its own times, as `side_by_side` names it; or failing that, all."""
        label = next(iter(self.frames)) if label is None and len(self.frames) == 1 else label
        if self.by and label in self.frames:
            frame = self.frames[label]
            return frame.set_axis([label], axis=1) if frame.shape[1] == 1 else frame
        return self.side_by_side()


def table_of(data: Any, layout: Layout) -> SeriesTable:
    """`data` is a DataFrame or a Series. The index is its time, unless `layout` names a column."""
    frame = data.to_frame("y" if data.name is None else data.name) if isinstance(data, pd.Series) else data
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"time, by and missing apply to a file or a DataFrame, not a {type(data).__name__}.")
    if layout.dayfirst is not None:
        raise InputError("dayfirst applies only to a file. In a DataFrame, use pd.to_datetime.")
    levels = [name for name in frame.index.names if name in (*layout.by, *layout.time)]
    frame = frame.reset_index(levels) if levels else frame
    names = list(map(str, frame.columns))
    by = list(frame.columns[positions_of(layout.by, names, "by")])
    if frame[by].isna().any(axis=None):
        raise InputError(f"Some rows have no {by[0]} to say which series they are in.")
    labels = frame[by].astype(str).agg(", ".join, axis=1).to_numpy() if by else None
    frame, layout, notes = _with_times(frame, layout, np.zeros(len(frame)) if labels is None else labels)
    frame = frame.drop(columns=by)
    codes: list[str | float] = list(layout.missing)
    for code in layout.missing:
        with contextlib.suppress(ValueError):
            codes.append(float(code))
    frame = frame.mask(frame.isin(codes)) if codes else frame
    groups = [("", frame)] if labels is None else frame.groupby(labels, sort=False)
    frames = {str(label): rows for label, rows in groups}
    return SeriesTable(frames, tuple(map(str, by)), layout=layout, notes=notes)


def index_warnings(index: pd.Index) -> list[str]:
    """The index of a user's frame is kept as it is, even if its numbers are dates."""
    if index.dtype.kind not in "iuf" or not are_calendar_times([str(time) for time in index[:SAMPLE_ROWS]]):
        return []
    return [
        f"The index is taken as plain numbers, though {index[0]} looks like a date. If it is one, give "
        'time_format, such as "YYYYMM" or "YYYY.Q"; if not, give time_format="number".'
    ]


def _with_times(
    frame: pd.DataFrame, layout: Layout, labels: np.ndarray
) -> tuple[pd.DataFrame, Layout, tuple[str, ...]]:
    """A named column of numbers is read as in a file. So is any time for which a format is given."""
    if layout.time == ("none",) and "none" not in frame:
        frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="time"))
        return frame, layout, time_notes(frame.index, labels, (), layout)
    has_format = layout.time_format not in (None, NUMBER)
    frame = _indexed(frame, layout.time, has_format)
    times, name = frame.index, str(frame.index.name or "")
    if not len(times) or isinstance(times, pd.MultiIndex) or times.hasnans:
        return frame, layout, ()
    is_numeric = times.dtype.kind in "iuf"
    if (has_format and (is_numeric or isinstance(times[0], str))) or (is_numeric and layout.time):
        cells = [(Place(f"The data, row {row}"), str(time)) for row, time in enumerate(times, start=1)]
        cells, layout = spelled_plainly(cells, name, labels, layout)
        if layout.time_format != NUMBER:
            frame = frame.set_axis(parse_times(cells, NumberStyle(), None)[0].rename(times.name))
    elif not layout.time:
        return frame, layout, order_notes(times, labels)
    return frame, layout, time_notes(frame.index, labels, layout.time or (name,), layout)


def _indexed(frame: pd.DataFrame, time: tuple[str, ...], has_format: bool) -> pd.DataFrame:
    if not time:
        return frame
    names = list(map(str, frame.columns))
    columns = list(frame.columns[positions_of(time, names, "time")])
    try:
        if len(columns) > 1:
            parts = frame[columns].rename(columns=lambda name: str(name).lower())
            dates = pd.DatetimeIndex(pd.to_datetime(parts.assign(day=parts.get("day", 1))), name="time")
            times = dates if "day" in parts else dates.to_period("M")
        else:
            times = pd.Index(frame[columns[0]])
            times = (
                pd.to_datetime(times, format="ISO8601")
                if times.dtype.kind in "OUT" and isinstance(times[0], str) and not has_format
                else times
            )
    except (ValueError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"The column(s) {columns} do not make a time ({cause}). Use pd.to_datetime."
        ) from None
    return frame.drop(columns=columns).set_axis(times)
