"""An assessment beside its refits: to fewer years, to fewer surveys, or to simulated records."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from robssm.fisheries.stock_result import StockResult
from robssm.plots import axes
from robssm.plots.axes import MARKERS, PURPLE, RED, drawable, label, time_axis
from robssm.plots.stock import fit_scale, titles


def draw_runs(result: StockResult, runs: pd.DataFrame, by: str, name: str, since: int, ax: Axes) -> None:
    """The quantity `name` from the year `since`. `runs` has a row for each year of each run `by`."""
    whole, runs, colour = result.stock.loc[since:], runs[runs["year"] >= since], axes.colour_of(result)
    x = time_axis(axes.axes_for(result, ax), whole.index)
    lower, upper = drawable(whole[f"{name}_lower"]), drawable(whole[f"{name}_upper"])
    ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
    ax.plot(
        x, drawable(whole[name]), color=colour, linewidth=1.8, label=axes.estimators(result)[0][1], zorder=3
    )
    for (key, rows), marker in zip(runs.groupby(by, sort=False), cycle(MARKERS)):
        marked = {"marker": marker, "ms": 3.5, "mfc": "white", "markevery": 0.12}
        look: dict[str, Any] = {
            "peel": {"label": "Peels", "marker": "o", "ms": 3.5, "markevery": [-1]},
            "without": {"label": f"Without {label(key, 24)}", **marked},
            "rival": {"label": f"Shift in {label(key, 24)}", **marked},
            "sample": {"label": "Refits", "alpha": 0.4},
        }[by] | {"color": PURPLE, "linewidth": 0.8}
        if not rows["converged"].all():
            look |= {"color": RED, "linestyle": ":", "label": "Not converged"}
        ax.plot(rows["year"], drawable(rows[name]), **look)
    ax.set_title(titles(result)[name], loc="left")
    ax.margins(x=0.02)
    fit_scale(ax, whole[name].max())
    axes.legend(ax)


def draw_jitter(result: StockResult, starts: pd.DataFrame, ax: Axes) -> None:
    axes.axes_for(result, ax).axhline(0, color=axes.colour_of(result), label=axes.estimators(result)[0][1])
    for converged, rows in starts.groupby("converged"):
        style, colour, name = ("o", PURPLE, "Refits") if converged else ("x", RED, "Not converged")
        ax.plot(rows["start"], drawable(rows["nll_change"]), style, color=colour, ms=5, label=name)
    low, high = ax.get_ylim()
    ax.set(ylim=(min(low, -0.1), max(high, 0.1)), xlabel="Start")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set_title("Negative log-likelihood, less the fit's", loc="left")
    axes.legend(ax)
