"""States, derived quantities and observed series over time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors
from matplotlib.axes import Axes

from robssm.errors import InputError
from robssm.plots import axes
from robssm.plots.axes import GREY, MANY_POINTS, RED, drawable, label, time_axis
from robssm.plots.events import events_among, mark_times
from robssm.results.result import DISTRUSTED, Result

INDEX_COLOURS = colors.LinearSegmentedColormap.from_list("indexes", ["#a5cf63", "#2e8b63", "#06301f"])


def plot_states(result: Result, name: str | None, index: Any, ax: Axes | None) -> Axes:
    table = result.paths
    if table.empty:
        raise InputError(f"{result.model_name} has no states or other quantities that vary over time.")
    name = table["name"].iloc[0] if name is None else name
    axes.check_choice(name, table["name"].unique(), "state, derived quantity or series")
    own = _named(table, name)
    if index is not None:
        axes.check_choice(index, own["index"].dropna().unique(), f"{name} with the index")
    ax = axes.axes_for(result, ax)
    if index is None and own["index"].nunique() > 1:
        _draw_vector(ax, own)
    else:
        _draw_element(result, ax, name, index)
    _mark_events(result, ax, name, index)
    ax.set_title(label(name if index is None else f"{name}[{index}]", 40, keep_end=8), loc="left")
    if ax.get_yscale() == "linear":
        # A common factor would be printed where the title is.
        ax.ticklabel_format(axis="y", scilimits=(-7, 12), useOffset=False)
    ax.margins(x=0.01)
    axes.legend(ax)
    return ax


def measuring(result: Result, path: pd.DataFrame) -> pd.DataFrame:
    """The records of each series whose expected value is `path`, and which so share its scale."""
    records = result.records
    first = path.iloc[0]
    if first["kind"] == "observation":
        return _named(records, first["name"], first["index"])
    candidates = records[np.isin(records["expected"].to_numpy(float), path["estimate"].to_numpy(float))]
    if candidates.empty:
        return candidates
    at = path.drop_duplicates("time").set_index("time")["estimate"].reindex(records["time"]).to_numpy()
    agrees = records["expected"] == at
    return records[agrees.groupby([records["name"], records["index"].map(str)]).transform("all")]


def _mark_events(result: Result, ax: Axes, name: str, index: Any) -> None:
    """Those of its own steps and records. SSB, or else the first state, also has all that move the answer."""
    path, weights, answer = _named(result.paths, name, index), result.tables.weights, result.estimate.answer
    if not result.notable_events:
        return
    steps = weights[(weights["kind"] == "state") & (weights["name"] == name)]
    steps = steps if index is None else steps[steps["index"].isna() | (steps["index"] == index)]
    events = events_among(result, pd.concat([steps[[]], measuring(result, path)[[]]]))
    is_ssb = answer is not None and answer.is_relative
    if name.lower() == "ssb" if is_ssb else name == result.paths["name"].iloc[0]:
        events = [event for event in result.notable_events if event.moves_headline or event in events]
    mark_times(result, ax, events, named=is_ssb and name.lower() == "ssb")


def _named(table: pd.DataFrame, name: str, index: Any = None) -> pd.DataFrame:
    chosen, kinds = np.asarray(table["name"]) == name, np.asarray(table["kind"])
    chosen &= kinds == next(iter(kinds[chosen]), None)
    return table[chosen if pd.isna(index) else chosen & (np.asarray(table["index"]) == index)]


def _draw_element(result: Result, ax: Axes, name: str, index: Any) -> None:
    for own, title, colour in axes.estimators(result):
        if len(rows := _named(own.paths, name, index)):
            _draw_path(ax, rows, title, colour, is_main=own is result)
    records = measuring(result, _named(result.paths, name, index))
    if records.empty:
        return
    x, y = time_axis(ax, records["time"]), drawable(records["observed"])
    low, is_many = (records["weight"] < DISTRUSTED).to_numpy(), len(records) > MANY_POINTS
    size = 1.2 if is_many else 3
    ax.plot(x[~low], y[~low], "o", color=GREY, ms=size, mew=0, label="Observed", zorder=1, rasterized=is_many)
    if low.any():
        ax.plot(x[low], y[low], "o", color=RED, ms=5, mec="white", mew=0.6, label="Distrusted", zorder=4)


def _draw_vector(ax: Axes, rows: pd.DataFrame) -> None:
    elements = rows.groupby("index", sort=False)
    colours = INDEX_COLOURS(np.linspace(0, 1, elements.ngroups))
    labelled = range(0, elements.ngroups, -(-elements.ngroups // 6))
    for k, (index, own) in enumerate(elements):
        _draw_path(ax, own, label(index, 10) if k in labelled else None, colours[k], is_main=True)


def _draw_path(ax: Axes, rows: pd.DataFrame, title: str | None, colour: Any, is_main: bool) -> None:
    x = time_axis(ax, rows["time"])
    order, is_many = np.argsort(x, kind="stable"), len(x) > MANY_POINTS
    estimate, lower, upper = (drawable(rows[column])[order] for column in ("estimate", "lower", "upper"))
    look: dict[str, Any] = {"color": colour, "label": title, "marker": "o" if len(x) == 1 else None}
    if is_main:
        ax.fill_between(x[order], lower, upper, color=colour, alpha=0.2, linewidth=0, rasterized=is_many)
        ax.plot(x[order], estimate, linewidth=0.8 if is_many else 1.5, zorder=3, **look)
    else:
        # Dashes on top show both lines where they agree.
        style: dict[str, Any] = (
            {"linewidth": 0.6} if is_many else {"lw": 1.1, "dashes": (2.5, 3), "zorder": 3.5}
        )
        ax.plot(x[order], estimate, **style, **look)
