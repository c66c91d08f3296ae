"""The figures of a report, drawn without pyplot and embedded as SVG."""

from __future__ import annotations

import base64
import io
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from robssm.plots.axes import GREY, INK
from robssm.plots.parameters import ROW_INCHES, plot_parameters, row_label
from robssm.plots.paths import plot_states
from robssm.report.blocks import Block, Picture, guarded
from robssm.report.ticks import simplify_ticks
from robssm.results.result import Result

Panel = Callable[[Axes], Any]

WIDTH = 9.6
_MOST_PARAMETER_ROWS = 40
_LEGEND_COLUMNS = 4
_STYLE = {
    "font.size": 9.5,
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "text.color": INK,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    # A title at a fixed height spares matplotlib from measuring every tick label.
    "axes.titley": 1.0,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-5, 8),
    "axes.formatter.useoffset": False,
    "grid.color": "#eceff2",
    **{f"{axis}tick.color": "#59626c" for axis in "xy"},
    **{f"{axis}tick.labelsize": 8.5 for axis in "xy"},
    "svg.fonttype": "none",
    "svg.hashsalt": "robssm",
}


def picture(caption: str, draw: Callable[[Figure], Any], width: float = WIDTH) -> list[Block]:
    def make() -> list[Block]:
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            # The browser sets the text, so a letter that matplotlib's font lacks is no loss.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            figure, svg = Figure((width, 1)), io.BytesIO()
            draw(figure)
            for ax in figure.axes:
                simplify_ticks(ax)
            figure.savefig(svg, format="svg", dpi=170, metadata={"Date": None, "Creator": None})
        source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
        return [Picture(caption, source, is_narrow=width < WIDTH / 2)]

    return guarded("This figure", make)


def grid(
    figure: Figure,
    panels: Sequence[Panel],
    columns: int,
    height: float,
    right: float = 0.15,
    left: float = 0.8,
) -> None:
    """Panels of `height` inches. Margins are fixed, as an automatic layout doubles the time of drawing."""
    rows, width = -(-len(panels) // columns), figure.get_figwidth() / columns
    figure.set_figheight(rows * height + 0.25 * (len(panels) > 1))
    for k, panel in enumerate(panels):
        row, column = divmod(k, columns)
        ax = _axes(
            figure,
            column * width + left,
            (rows - 1 - row) * height + 0.45,
            width - left - right,
            height - 0.75,
        )
        panel(ax)
    if len(panels) > 1:
        _share_legend(figure)


def side_by_side(figure: Figure, panels: Sequence[Panel], height: float, left: float) -> None:
    """Panels that share the labels of their rows, for which there are `left` inches."""
    figure.set_figheight(height + 0.9)
    width = (figure.get_figwidth() - left) / len(panels)
    for k, panel in enumerate(panels):
        ax = _axes(figure, left + k * width, 0.35, width - 0.35, height)
        panel(ax)
        ax.tick_params(labelleft=k == 0)
    _share_legend(figure)


def parameter_panels(result: Result, figure: Figure) -> None:
    """Parameters of one family, such as all sigma or all q, share a scale. Panels fill two columns."""
    names = pd.Series(result.params.index)
    families = names.groupby(names.map(lambda name: re.split(r"[\W\d_]", name)[0]), sort=False)
    parts = [
        list(part)
        for _, family in families
        for part in np.array_split(family.to_numpy(), -(-len(family) // _MOST_PARAMETER_ROWS))
    ]
    tops, places = [0.35] * min(len(parts), 2), []
    for part in sorted(parts, key=len, reverse=True):
        column, height = int(np.argmin(tops)), ROW_INCHES * (len(part) + 0.6)
        places.append((part, column, tops[column] + height, height))
        tops[column] += height + 0.5
    figure.set_figheight(max(tops))
    width = figure.get_figwidth() / len(tops)
    left = 0.3 + 0.065 * max(len(row_label(result, name)) for name in names)
    for part, column, bottom, height in places:
        ax = _axes(figure, column * width + left, max(tops) - bottom, width - left - 0.25, height)
        plot_parameters(result, part, ax)
    _share_legend(figure)


def path_panel(result: Result, name: str, index: Any = None) -> Panel:
    return lambda ax: plot_states(result, name, index, ax)


def _axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def _add_headroom(figure: Figure, inches: float) -> None:
    shrink = figure.get_figheight() / (figure.get_figheight() + inches)
    figure.set_figheight(figure.get_figheight() + inches)
    for ax in figure.axes:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom * shrink, width, height * shrink))


def _share_legend(figure: Figure) -> None:
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        if {"Robust", "ML"} & set(labels):
            entries |= dict(zip(labels, handles, strict=True))
            if own := ax.get_legend():
                own.remove()
    if len(entries) > 1:
        _add_headroom(figure, 0.2 * ((len(entries) - 1) // _LEGEND_COLUMNS))
        place: dict[str, Any] = {"loc": "upper right", "borderaxespad": 0.1}
        figure.legend(entries.values(), entries, ncols=_LEGEND_COLUMNS, frameon=False, **place)
