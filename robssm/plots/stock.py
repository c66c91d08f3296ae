"""A stock over time, its fit to the records, its recruitment and its selectivity."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from robssm.errors import InputError
from robssm.fisheries import views
from robssm.fisheries.stock_result import StockResult
from robssm.plots.axes import (
    GREY,
    INK,
    MARKERS,
    RED,
    axes_for,
    drawable,
    estimators,
    group_thousands,
    label,
    legend,
    time_axis,
)
from robssm.plots.paths import INDEX_COLOURS, plot_states
from robssm.results.result import DISTRUSTED

_PERIODS = 5


def plot_stock(result: StockResult, ax: Sequence[Axes] | np.ndarray | None) -> np.ndarray:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(3, figsize=(8, 8), sharex=True, layout="constrained")[1]
    axes = np.ravel(np.array(ax, object))
    if len(axes) != len(titles(result)):
        raise InputError(f"plot_stock draws on three axes, but ax holds {len(axes)}.")
    for name, own in zip(titles(result), axes, strict=True):
        draw_quantity(result, name, own)
    return axes


def draw_quantity(result: StockResult, name: str, ax: Axes) -> None:
    plot_states(result, name, None, ax).set_title(titles(result)[name], loc="left")
    fit_scale(ax, max(own.stock[name].max() for own in (result, result.ml)))


def fit_scale(ax: Axes, highest: float) -> None:
    # The last recruits are often so vague that their band would flatten the rest.
    ax.set_ylim(0, np.fmin(ax.get_ylim()[1], 2 * highest) or None)
    group_thousands(ax.yaxis)


def titles(result: StockResult) -> dict[str, str]:
    config = result.data.config
    fbar = "Fbar, ages {}–{}".format(*config.fbar_range)
    return {"ssb": "SSB", "fbar": fbar, "recruits": f"Recruits, age {config.min_age}"}


def draw_catch(result: StockResult, ax: Axes) -> None:
    observed = views.observed_catch(result)
    plot_states(result, "total_catch", None, ax).set_title("Catch in weight", loc="left")
    ax.plot(observed.index, drawable(observed), "o", color=INK, ms=3, mew=0, label="Observed", zorder=4)
    fit_scale(ax, np.fmax(result.stock["catch"].max(), observed.max()))
    legend(ax)


def draw_records(result: StockResult, rows: pd.DataFrame, of_ml: pd.DataFrame, title: str, ax: Axes) -> None:
    """The logarithms of one fleet's records at one age, and of what each fit expects."""
    axes_for(result, ax)
    for (own, method, colour), fitted in zip(estimators(result), (rows, of_ml), strict=False):
        style = "-" if own is result else "--"
        ax.plot(
            fitted["time"].to_numpy(),
            _logarithm(fitted["expected"]),
            style,
            color=colour,
            lw=1.2,
            label=method,
        )
    years, observed = time_axis(ax, rows["time"]), _logarithm(rows["observed"])
    low = (rows["weight"] < DISTRUSTED).to_numpy()
    ax.plot(years[~low], observed[~low], "o", color=GREY, ms=2.8, mew=0, label="Observed", zorder=1)
    if low.any():
        ax.plot(years[low], observed[low], "o", color=RED, ms=4.5, mew=0, label="Distrusted", zorder=4)
    ax.set_title(label(title, 28), loc="left")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10], integer=axis is ax.xaxis))
    legend(ax)


def draw_recruitment(result: StockResult, ax: Axes) -> None:
    axes_for(result, ax)
    for own, method, colour in estimators(result):
        pairs = views.year_classes(own)
        ssb, recruits = drawable(pairs["ssb"]), drawable(pairs["recruits"])
        ax.plot(ssb, recruits, "o", color=colour, ms=4, mfc=colour if own is result else "none", label=method)
        grid = np.linspace(0, pairs["ssb"].max(), 200)
        if (curve := views.recruitment_curve(own, grid)) is not None:
            ax.plot(drawable(grid), drawable(curve), "-" if own is result else "--", color=colour, lw=1.3)
    pairs = views.year_classes(result)
    path = np.column_stack([drawable(pairs["ssb"]), drawable(pairs["recruits"])])
    ax.plot(*path.T, color=GREY, lw=0.5, zorder=1)
    for k in range(len(pairs) - 1, -1, -max(len(pairs) // 8, 1)):
        ax.annotate(str(pairs.index[k]), tuple(path[k]), (4, 4), textcoords="offset points", size="small")
    ax.set(xlim=(0, None), ylim=(0, None), xlabel="SSB")
    ax.set_title(titles(result)["recruits"], loc="left")
    group_thousands(ax.xaxis)
    group_thousands(ax.yaxis)
    legend(ax)


def draw_last_selectivity(result: StockResult, ax: Axes) -> None:
    year = result.last_catch_year
    for own, method, colour in estimators(result):
        total = views.selectivity(own, range(year, year + 1)).sum(axis=1)
        ax.plot(
            total.index, drawable(total), "o-" if own is result else "--", color=colour, ms=3.5, label=method
        )
    _by_age(result, f"F / Fbar in {year}", ax)


def draw_selectivity_by_period(result: StockResult, ax: Axes) -> None:
    years = np.arange(result.data.years[0], result.last_catch_year + 1)
    periods = [range(own[0], own[-1] + 1) for own in np.array_split(years, min(_PERIODS, len(years)))]
    lines = {f"{own[0]}–{own[-1]}": views.selectivity(result, own).sum(axis=1) for own in periods}
    _lines_by_age(pd.DataFrame(lines), ax)
    _by_age(result, "By period", ax)


def draw_selectivity_by_fleet(result: StockResult, ax: Axes) -> None:
    year = result.last_catch_year
    _lines_by_age(views.selectivity(result, range(year, year + 1)), ax)
    _by_age(result, f"By fleet, in {year}", ax)


def _lines_by_age(lines: pd.DataFrame, ax: Axes) -> None:
    colours = INDEX_COLOURS(np.linspace(0, 1, lines.shape[1]))
    for (name, line), colour, marker in zip(lines.items(), colours, cycle(MARKERS)):
        ax.plot(
            line.index, drawable(line), color=colour, marker=marker, ms=3.5, lw=1.2, label=label(name, 20)
        )
    ax.legend(frameon=False, fontsize="small")


def _by_age(result: StockResult, title: str, ax: Axes) -> None:
    axes_for(result, ax).set(xlabel="Age", ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_title(title, loc="left")


def _logarithm(values: pd.Series) -> np.ndarray:
    return np.log(np.where(values > 0, drawable(values), np.nan))
