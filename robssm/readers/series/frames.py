"""A table's series as frames, and the same options for a user's own DataFrame as for a file."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import Any

import pandas as pd

from robssm.errors import InputError
from robssm.limits import MAX_FILE_BYTES
from robssm.readers.series.layout import Layout, positions_of


@dataclass(frozen=True)
class SeriesTable:
    """A frame for each series of a table with labels; a table without them is the one frame, under ""."""

    frames: dict[str, pd.DataFrame]
    by: tuple[str, ...] = ()
    source: str | None = None  # the file, for messages
    has_times: bool = True  # or else its rows were numbered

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
    frame = _indexed(frame, layout.time, names).drop(columns=by)
    codes: list[str | float] = list(layout.missing)
    for code in layout.missing:
        with contextlib.suppress(ValueError):
            codes.append(float(code))
    frame = frame.mask(frame.isin(codes)) if codes else frame
    if labels is None:
        return SeriesTable({"": frame})
    return SeriesTable(
        {str(label): rows for label, rows in frame.groupby(labels, sort=False)}, tuple(map(str, by))
    )


def _indexed(frame: pd.DataFrame, time: tuple[str, ...], names: list[str]) -> pd.DataFrame:
    if not time:
        return frame
    if time == ("none",) and "none" not in names:
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="time"))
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
                if times.dtype.kind in "OUT" and isinstance(times[0], str)
                else times
            )
    except (ValueError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"The column(s) {columns} do not make a time ({cause}). Use pd.to_datetime."
        ) from None
    return frame.drop(columns=columns).set_axis(times)
