"""Marks for events: solid if they are probable, and hollow or dashed if they are only possible."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from robssm.plots.axes import INK, RED, label, time_axis
from robssm.results.event_words import place_of
from robssm.results.events import OF_STEPS, Event
from robssm.results.result import Result

MOST_MARKS, MOST_NAMED = 200, 3
# Marks of events, then their names, as shares of the axes' height.
_TOP, _LINE = 0.975, 0.075


def events_among(result: Result, rows: pd.DataFrame) -> list[Event]:
    """Those that cover any of `rows`, which are rows of the weights."""
    is_among = result.tables.weights.index.isin(rows.index)
    return [event for event in result.notable_events if is_among[event.rows].any()]


def mark_times(result: Result, ax: Axes, events: Sequence[Event], named: bool = False) -> None:
    """A triangle at the top for each event, and a band over its times. With `named`, the first are named."""
    events = [event for event in events if not event.is_throughout and not pd.isna(event.first)][:MOST_MARKS]
    if not events:
        return
    times = pd.Series([time for event in events for time in (event.first, event.last)])
    ends, across = time_axis(ax, times).reshape(-1, 2), ax.get_xaxis_transform()
    for event, (first, last) in zip(events, ends, strict=True):
        if first != last:
            ax.axvspan(
                first, last, color=RED, alpha=0.1 if event.is_probable else 0.05, linewidth=0, zorder=0
            )
        elif event.kind in OF_STEPS or named:
            ax.axvline(first, color=RED, alpha=0.35, lw=0.8, ls="-" if event.is_probable else ":", zorder=0)
    is_probable = np.array([event.is_probable for event in events])
    for own, title, face in ((is_probable, "Event", RED), (~is_probable, "Possible event", "white")):
        if own.any():
            look: dict[str, Any] = {"color": RED, "mfc": face, "ms": 6, "clip_on": False, "zorder": 5}
            x = ends[own].mean(axis=1)
            ax.plot(x, np.full(len(x), _TOP), "v", transform=across, label=title, scaley=False, **look)
    middle = np.mean(ax.get_xlim())
    for line, (event, x) in enumerate(zip(events[: MOST_NAMED * named], ends.mean(axis=1), strict=False)):
        side = -1 if x > middle else 1
        ax.annotate(
            label(place_of(result, event), 70, keep_end=24),
            (x, _TOP - 0.045 - line * _LINE),
            (6 * side, 0),
            xycoords=across,
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="top",
            size="x-small",
            color=RED,
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5},
            zorder=6,
        )


def outline_cells(ax: Axes, events: Sequence[Event], cells: pd.DataFrame, half: float) -> None:
    """A frame around each event on a map. `cells` has x and y by the position of each row of the weights."""
    for is_probable, title, style in ((True, "Event", "solid"), (False, "Possible event", (0, (2, 1.5)))):
        frames = []
        for event in (event for event in events[:MOST_MARKS] if event.is_probable == is_probable):
            own = cells.reindex(event.rows)
            (left, top), (right, bottom) = own.min() - [half, 0.5], own.max() + [half, 0.5]
            frames.append([(left, top), (right, top), (right, bottom), (left, bottom), (left, top)])
        if frames:
            look: dict[str, Any] = {"colors": INK, "linewidths": 0.9, "linestyles": style, "clip_on": False}
            ax.add_collection(LineCollection(frames, label=title, zorder=4, **look), autolim=False)
