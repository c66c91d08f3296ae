"""A stock's SSB, Fbar and recruits over time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from robssm.errors import InputError
from robssm.fisheries.stock_result import StockResult
from robssm.plots.axes import group_thousands
from robssm.plots.paths import plot_states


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
