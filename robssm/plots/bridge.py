"""The steps from an old assessment to a new one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from robssm.errors import InputError
from robssm.fisheries.comparison.bridge import QUANTITIES
from robssm.fisheries.comparison.result import ComparisonResult
from robssm.plots import axes
from robssm.plots.axes import GREY, RED, drawable, label, time_axis
from robssm.plots.stock import fit_scale, titles

LONGEST_STEP, ROW_INCHES = 40, 0.42


def step_names(comparison: ComparisonResult) -> list[str]:
    steps = comparison.bridge.query("method == 'ml'")["step"].iloc[1:-1]
    return [*(label(step, LONGEST_STEP) for step in steps), "Whole change"]


def plot_bridge(comparison: ComparisonResult, ax: Sequence[Axes] | np.ndarray | None) -> np.ndarray:
    if ax is None:
        from matplotlib import pyplot

        size = 10, 1.2 + ROW_INCHES * len(step_names(comparison))
        ax = pyplot.subplots(1, len(QUANTITIES), figsize=size, sharey=True, layout="constrained")[1]
    panels = np.ravel(np.array(ax, object))
    if len(panels) != len(QUANTITIES):
        raise InputError(f"plot draws on three axes, but ax holds {len(panels)}.")
    for name, own in zip(QUANTITIES, panels, strict=True):
        draw_bridge(comparison, name, own)
    panels[0].legend(frameon=False, fontsize="small")
    return panels


def draw_bridge(comparison: ComparisonResult, name: str, ax: Axes) -> None:
    """A waterfall: each bar starts where the one above it ended."""
    methods, names = axes.estimators(comparison.new), step_names(comparison)
    ax, height = axes.axes_for(comparison.new, ax), 0.76 / len(methods)
    for k, (result, method, colour) in enumerate(methods):
        rows = comparison.bridge[comparison.bridge["method"] == result.method].iloc[1:]
        change, y = drawable(rows[f"{name}_change"]), np.arange(len(rows)) - 0.38 + (k + 0.5) * height
        ends = np.nancumsum(change[:-1])
        starts = np.r_[np.r_[0, ends][:-1], 0]
        ax.barh(y, change, 0.92 * height, starts, color=colour, edgecolor=colour, label=method)
        ax.vlines(ends, y[:-1], y[1:], color=colour, linewidth=0.6, alpha=0.6)
        for place in y[~rows["converged"]]:
            ax.text(0, place, " not converged", color=RED, va="center", size="small")
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.use_sticky_edges = False
    ax.set_ylim(len(names) - 0.4, -0.6)
    axes.name_rows(ax, range(len(names)), names)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_title(titles(comparison.new)[name], loc="left")


def draw_both(comparison: ComparisonResult, name: str, ax: Axes) -> None:
    """The old and the new assessment by year, with the new one's 95% interval."""
    new = comparison.new.stock
    lower, upper = drawable(new[f"{name}_lower"]), drawable(new[f"{name}_upper"])
    ax.fill_between(time_axis(ax, new.index), lower, upper, color=GREY, alpha=0.2, linewidth=0)
    highest = []
    for end, style, suffix in ((comparison.old, "--", ", old"), (comparison.new, "-", "")):
        for result, (_, method, colour) in zip((end, end.ml), axes.estimators(end), strict=False):
            if result.converged:
                values = result.stock[name]
                ax.plot(values.index, values, style, color=colour, linewidth=1.2, label=method + suffix)
                highest.append(values.max())
    ax.set_title(titles(comparison.new)[name], loc="left")
    ax.margins(x=0.02)
    fit_scale(ax, max(highest, default=np.nan))
    axes.legend(ax)
