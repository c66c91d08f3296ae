"""Weights and residuals: over time for single series, and as a map of time by index for vectors."""

from __future__ import annotations

from itertools import cycle
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from robssm.diagnostics.residuals import one_step_residuals
from robssm.plots import axes
from robssm.plots.axes import GREY, INK, MANY_POINTS, MARKERS, RED, label, time_axis
from robssm.plots.events import events_among, mark_times, outline_cells
from robssm.results.result import DISTRUSTED, Result

LARGEST_BUBBLE = 5
_SERIES_LOOKS = list(zip((INK, GREY, INK, GREY), MARKERS, strict=False))
_WEIGHT_COLOURS = colors.LinearSegmentedColormap.from_list(
    "weights", [(0, "#5c0a14"), (0.25, RED), (0.5, "#e8797d"), (0.8, "#f5cfd0"), (1, "#e8e9ea")]
)
_WEIGHT_TITLES = {("observation",): "Weights of the observations", ("state",): "Weights of the states' steps"}
_MOST_VECTOR_CELLS = 4000
_ROW_INCHES, _MOST_LABELLED_ROWS = 0.14, 150


def plot_weights(result: Result, group: str | None, ax: Axes | None) -> Axes:
    rows = result.tables.weights
    if group is not None:
        axes.check_choice(group, rows["group"], "group")
        rows = rows[rows["group"] == group]
    return draw_weights(result, rows, ax)


def plot_residuals(result: Result, name: str | None, ax: Axes | None) -> Axes:
    rows = one_step_residuals(result)
    if name is not None:
        axes.check_choice(name, rows["name"], "series")
        rows = rows[rows["name"] == name]
    return draw_residuals(result, rows, ax)


def draw_weights(result: Result, rows: pd.DataFrame, ax: Axes | None) -> Axes:
    rows = rows[rows["time"].notna()].sort_values("kind", kind="stable")
    ax = axes.axes_for(result, ax, height(rows))
    ax.set_title(_WEIGHT_TITLES.get(tuple(rows["kind"].unique()), "Weights"), loc="left")
    if rows["weight"].isna().all():
        return axes.say_empty(ax, "There are no weights")
    x, weight = time_axis(ax, rows["time"]), rows["weight"].to_numpy(float)
    events = events_among(result, rows)
    if is_map(rows):
        lines = _map_rows(ax, rows)
        half = _weight_map(ax, x, lines, weight)
        outline_cells(ax, events, pd.DataFrame({"x": x, "y": lines}, rows.index), half)
        axes.legend(ax)
        return ax
    mark_times(result, ax, events)
    _stems(ax, rows, x, weight, base=1, notable=0.1)
    ax.axhline(DISTRUSTED, color=RED, linewidth=0.8, linestyle=":")
    ax.set_ylim(-0.04, 1.16 if events else 1.06)
    return ax


def draw_residuals(
    result: Result, rows: pd.DataFrame, ax: Axes | None, title: str = "One-step-ahead residuals"
) -> Axes:
    ax = axes.axes_for(result, ax, height(rows))
    ax.set_title(title, loc="left")
    if rows["residual"].isna().all():
        return axes.say_empty(ax, "There are no residuals")
    x, residual = time_axis(ax, rows["time"]), rows["residual"].to_numpy(float)
    if is_map(rows):
        _bubbles(ax, x, _map_rows(ax, rows), residual)
        return ax
    _stems(ax, rows, x, axes.drawable(residual), base=0, notable=4)
    ax.axhspan(-2, 2, color=GREY, alpha=0.13, linewidth=0, zorder=0)
    return ax


def draw_quantiles(result: Result, residuals: pd.Series, ax: Axes) -> None:
    found = np.sort(residuals[np.isfinite(residuals)].to_numpy())
    normal = [NormalDist().inv_cdf((k + 0.5) / len(found)) for k in range(len(found))]
    axes.axes_for(result, ax).axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    ax.plot(
        normal, axes.drawable(found), "o", color=INK, ms=3, mew=0, rasterized=len(found) > _MOST_VECTOR_CELLS
    )
    ax.set(xlabel="Normal quantile", ylabel="Residual")


def height(rows: pd.DataFrame) -> float:
    """The inches that the plot of `rows` needs."""
    if not is_map(rows):
        return 2.6
    blocks = _blocks(rows)
    lines = rows["index"].map(str).groupby(blocks).nunique().sum() + 1.5 * blocks.nunique()
    return max(2.0, 0.75 + _ROW_INCHES * min(lines, _MOST_LABELLED_ROWS))


def _blocks(rows: pd.DataFrame) -> pd.Series:
    if "group" not in rows:
        return rows["name"]
    return rows["name"].where(rows["group"] == rows["name"], rows["group"] + " (" + rows["name"] + ")")


def is_map(rows: pd.DataFrame) -> bool:
    return bool(rows["index"].notna().any()) or _blocks(rows).nunique() > len(_SERIES_LOOKS)


def _stems(ax: Axes, rows: pd.DataFrame, x: np.ndarray, y: np.ndarray, base: float, notable: float) -> None:
    blocks, is_many = _blocks(rows), len(np.unique(x)) > MANY_POINTS
    for k, (block, (colour, marker)) in enumerate(zip(blocks.unique(), cycle(_SERIES_LOOKS))):
        own = (blocks == block).to_numpy()
        look: dict[str, Any] = {"color": colour, "rasterized": is_many, "zorder": 3 - k / 10}
        stemmed = own & (np.abs(y - base) > (notable if is_many else 0))
        ax.vlines(x[stemmed], base, y[stemmed], linewidth=0.7, alpha=0.6, **look)
        ax.plot(x[own], y[own], marker, ms=2 if is_many else 3.5, mew=0, label=label(block, 24), **look)
    ax.margins(x=0.01)
    axes.legend(ax)


def _map_rows(ax: Axes, rows: pd.DataFrame) -> np.ndarray:
    """Give each block a heading and a line for each index, and return the line of each row."""
    lines, last = np.zeros(len(rows), int), -1
    labels: dict[int, str] = {}
    heading: dict[str, Any] = {"transform": ax.get_yaxis_transform(), "size": "small", "weight": "bold"}
    blocks, indexes = _blocks(rows), rows["index"].fillna("").to_numpy()
    for block in blocks.unique():
        own = (blocks == block).to_numpy()
        codes, found = pd.factorize(indexes[own], sort=all(isinstance(i, int) for i in indexes[own]))
        ax.text(0.004, last + 1.75, label(block, 80), va="center", **heading)
        lines[own] = last + 3 + codes
        labels |= {last + 3 + k: label(index, 14) for k, index in enumerate(found)}
        last += 2 + len(found)
    shown = list(labels)[:: -(-len(labels) // _MOST_LABELLED_ROWS)]
    axes.name_rows(ax, shown, [labels[line] for line in shown], labelsize="x-small")
    ax.set_ylim(last + 0.8, -0.1)
    ax.spines[["left", "top", "right"]].set_visible(False)
    return lines


def _weight_map(ax: Axes, x: np.ndarray, lines: np.ndarray, weight: np.ndarray) -> float:
    """Returns half the width of a cell."""
    times, order = np.unique(x), np.argsort(-weight)
    half = np.diff(times).min() / 2 if len(times) > 1 else 0.5
    corners = np.column_stack([x, lines])[order, None] + np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [
        half,
        0.5,
    ]
    look: dict[str, Any] = {"cmap": _WEIGHT_COLOURS, "norm": colors.Normalize(0, 1)}
    is_fine = len(x) > _MOST_VECTOR_CELLS or len(times) > 200
    outline: dict[str, Any] = {"edgecolors": "face" if is_fine else "white", "linewidths": 0.5}
    mesh = PolyCollection(list(corners), array=weight[order], rasterized=is_fine, **outline, **look)
    ax.add_collection(mesh, autolim=False)
    low = weight < DISTRUSTED
    # A marker stays visible where a cell is thinner than a pixel.
    ax.scatter(x[low], lines[low], 12, weight[low], edgecolors="white", linewidths=0.8, zorder=3, **look)
    ax.set_xlim(times[0] - half, times[-1] + half)
    bar = ax.figure.colorbar(
        mesh, ax.inset_axes((1.015, 0, 0.016, min(1, 14 / (lines.max() + 1)))), ticks=[0, 0.5, 1]
    )
    bar.ax.tick_params(labelsize="small")
    return float(half)


def _bubbles(ax: Axes, x: np.ndarray, lines: np.ndarray, residual: np.ndarray) -> None:
    area = float(np.clip(1500 / len(np.unique(x)), 3, 28))
    sizes = area * np.minimum(np.abs(residual), LARGEST_BUBBLE)
    filled: dict[str, Any] = {"facecolors": INK, "alpha": 0.7, "linewidths": 0}
    hollow: dict[str, Any] = {"facecolors": "none", "edgecolors": INK, "alpha": 0.7, "linewidths": 0.6}
    for look, own in ((filled, residual >= 0), (hollow, residual < 0)):
        ax.scatter(x[own], lines[own], sizes[own], rasterized=len(x) > MANY_POINTS, **look)
    for value in (-3, -1, 1, 3):
        look = hollow if value < 0 else filled
        ax.scatter([], [], area * abs(value), label=f"{value:+}".replace("-", "−"), **look)
    ax.margins(x=0.015)
    axes.legend(ax)
