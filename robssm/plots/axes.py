"""What the plots share: colours, axes, times, and a user's text as a label."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from robssm.errors import InputError
from robssm.results.result import Result

# A colour means one thing in every figure.
BLUE = "#1763a6"  # the robust fit
ORANGE = "#dd8a0b"  # the ML fit
RED = "#c4242b"  # doubt or danger: a distrusted record, a failed fit, a limit
PURPLE = "#7a52a8"  # a refit to other data
GREY, INK = "#8a929b", "#22272e"  # data, residuals and guides
MARKERS = "osD^vP<>Xh"
# Beyond this, points are drawn small, and as pixels in a vector file.
MANY_POINTS = 600

AnyResult = TypeVar("AnyResult", bound=Result)


def axes_for(result: Result, ax: Axes | None, height: float = 3.6) -> Axes:
    """`ax` or a new pyplot figure's, marked if the fit did not converge."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, height), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    if not result.converged:
        look: dict[str, Any] = {"color": RED, "alpha": 0.55, "weight": "bold", "size": "large", "zorder": 9}
        ax.text(0.5, 0.5, "NOT CONVERGED", transform=ax.transAxes, ha="center", va="center", **look)
    return ax


def colour_of(result: Result) -> str:
    return BLUE if result.method == "robust" else ORANGE


def estimators(result: AnyResult) -> list[tuple[AnyResult, str, str]]:
    """The fit and, if it is robust, its ML fit: each with its label and colour."""
    if result.ml is result:
        return [(result, "ML", ORANGE)]
    return [
        (result, "Robust", BLUE),
        (result.ml, "ML" if result.ml.converged else "ML (not converged)", ORANGE),
    ]


def label(text: Any, longest: int = 60, keep_end: int = 0) -> str:
    """Text that matplotlib neither reads as mathematics nor hides from a legend, and that SVG can hold."""
    shown = "".join(letter if letter.isprintable() else " " for letter in str(text))
    shown = (
        shown
        if len(shown) <= longest
        else f"{shown[: longest - 1 - keep_end]}…{shown[len(shown) - keep_end :]}"
    )
    return (f" {shown}" if shown.startswith("_") else shown).replace("$", r"\$")


def check_choice(choice: Any, choices: Iterable[Any], what: str) -> None:
    if choice not in (known := list(dict.fromkeys(choices))):
        listed = ", ".join(map(str, known)) or "none"
        raise InputError(f"The fit has no {what} {choice!r}. It has: {listed}.")


def time_axis(ax: Axes, times: pd.Series | pd.Index) -> np.ndarray:
    """The places of `times` on the x axis, which gets ticks that suit them."""
    index = pd.Index(times.tolist()) if times.dtype == object else pd.Index(times)
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if isinstance(index, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(index.tz, minticks=3, maxticks=8)
        ax.xaxis_date(index.tz)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, index.tz))
        return dates.date2num((index if index.tz is None else index.tz_convert(None)).to_numpy())
    places = index.to_numpy(float, na_value=np.nan)
    is_whole = bool(np.all(places == np.round(places)))
    ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=is_whole))
    ax.xaxis.set_major_formatter(ticker.ScalarFormatter(useOffset=False))
    return places


def drawable(values: Any) -> np.ndarray:
    """NaN for what would overflow an axis, as numbers of a failed fit can."""
    numbers = np.asarray(values, float)
    return np.where(np.abs(numbers) < 1e100, numbers, np.nan)


def legend(ax: Axes) -> None:
    """Above the axes, where it hides nothing."""
    entries = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    if len(entries) > 1:
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        ax.legend(
            entries.values(), entries, ncols=min(len(entries), 8), frameon=False, fontsize="small", **place
        )


def group_thousands(axis: Axis) -> None:
    if 1e3 < max(axis.get_view_interval()) < 1e12:
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))


def name_rows(ax: Axes, rows: Iterable[int], names: list[str], **look: Any) -> None:
    """Unlike `set_yticks`, this makes no artist for each row."""
    ax.yaxis.set_major_locator(ticker.FixedLocator(list(rows)))
    ax.yaxis.set_major_formatter(ticker.FixedFormatter(names))
    ax.tick_params(axis="y", length=0, **look)
    ax.grid(False, axis="y")


def say_empty(ax: Axes, text: str) -> Axes:
    ax.text(0.5, 0.3, text, transform=ax.transAxes, ha="center", color=GREY)
    ax.set(xticks=[], yticks=[])
    return ax
