"""Catch options, and a stock's equilibrium by fishing mortality."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from robssm.fisheries.stock_result import StockResult
from robssm.plots import axes
from robssm.plots.axes import INK, RED, drawable, label

LONGEST_SCENARIO = 28


def draw_options(result: StockResult, options: pd.DataFrame, column: str, title: str, ax: Axes) -> None:
    """One column of the catch options, of which each scenario has a row for each method."""
    names, estimators = list(options["scenario"].unique()), axes.estimators(result)
    axes.axes_for(result, ax)
    for k, (own, method, colour) in enumerate(estimators):
        rows = options[options["method"] == own.method].set_index("scenario").reindex(names)
        y = np.arange(len(names)) + 0.3 * (k - (len(estimators) - 1) / 2)
        ax.hlines(y, drawable(rows[f"{column}_lower"]), drawable(rows[f"{column}_upper"]), colour, lw=1.3)
        ax.plot(drawable(rows[column]), y, "o", color=colour, ms=4.5, label=method, clip_on=False)
    axes.name_rows(ax, range(len(names)), [label(name, LONGEST_SCENARIO) for name in names])
    ax.set(ylim=(len(names) - 0.4, -0.6), xlim=(0, None))
    ax.set_title(title, loc="left")
    ax.xaxis.set_major_locator(MaxNLocator(4))
    axes.group_thousands(ax.xaxis)
    axes.legend(ax)


def draw_limit(blim: float, ax: Axes) -> None:
    ax.axvline(blim, color=RED, linewidth=1, linestyle=":", label="Blim")
    ax.set_xlim(0, max(ax.get_xlim()[1], 1.05 * blim))


def draw_equilibrium(
    result: StockResult, curves: pd.DataFrame, points: pd.DataFrame, column: str, title: str, ax: Axes
) -> None:
    """Both tables have the columns method and fbar. The `points` of the fit itself are marked."""
    axes.axes_for(result, ax)
    for own, method, colour in axes.estimators(result):
        rows = curves[curves["method"] == own.method]
        ax.plot(
            rows["fbar"], drawable(rows[column]), "-" if own is result else "--", color=colour, label=method
        )
    marked = points[points["method"] == result.method].dropna(subset=["fbar", column]).sort_values("fbar")
    for k, (name, fbar, value) in enumerate(marked[["name", "fbar", column]].itertuples(index=False)):
        ax.plot(fbar, value, "o", color=axes.colour_of(result), ms=4.5)
        # Points lie close together, so their names stand in steps.
        line = {"arrowstyle": "-", "color": INK, "lw": 0.4, "relpos": (0, 0.5)}
        rise = 12 + 11 * (len(marked) - 1 - k)
        place = (8, rise if column == "spr" else -rise)
        ax.annotate(name, (fbar, value), place, textcoords="offset points", size="small", arrowprops=line)
    ax.set(xlim=(0, curves["fbar"].max()), ylim=(0, None), xlabel="Fbar")
    ax.set_title(title, loc="left")
    axes.group_thousands(ax.yaxis)
    axes.legend(ax)
