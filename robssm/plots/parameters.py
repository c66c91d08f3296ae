"""Parameters with their intervals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from robssm.plots import axes
from robssm.results.result import Result

ROW_INCHES = 0.22
LONGEST_NAME, LONGEST_MEANING = 22, 30


def plot_parameters(result: Result, names: str | Sequence[str] | None, ax: Axes | None) -> Axes:
    known = result.params.index
    chosen = list(known) if names is None else [names] if isinstance(names, str) else list(names)
    for name in chosen:
        axes.check_choice(name, known, "parameter")
    ax = axes.axes_for(result, ax, 1.2 + ROW_INCHES * len(chosen))
    if not chosen:
        return axes.say_empty(ax, "There are no parameters")
    estimators, spans = axes.estimators(result), []
    for k, (own, title, colour) in enumerate(estimators):
        y = np.arange(len(chosen)) + 0.34 * (k - (len(estimators) - 1) / 2)
        estimate = axes.drawable(own.params[chosen])
        lower, upper = axes.drawable(own.conf_int().loc[chosen]).T
        ax.hlines(y, lower, upper, colour, linewidth=1.3)
        ax.plot(estimate, y, "o", color=colour, ms=4, label=title)
        spans.append([estimate, lower, upper, np.isin(chosen, own.at_boundary)])
    _choose_scale(ax, *np.hstack(spans))
    axes.name_rows(ax, range(len(chosen)), [row_label(result, name) for name in chosen])
    ax.set_ylim(len(chosen) - 0.4, -0.6)
    axes.legend(ax)
    return ax


def row_label(result: Result, name: str) -> str:
    meaning = result.parameter_meanings.get(name)
    return axes.label(name, LONGEST_NAME) + (
        f": {axes.label(meaning, LONGEST_MEANING, keep_end=10)}" if meaning else ""
    )


def _choose_scale(
    ax: Axes, estimate: np.ndarray, lower: np.ndarray, upper: np.ndarray, is_held: np.ndarray
) -> None:
    """Logarithmic if sizes differ widely. One vague parameter may not squeeze the others into a corner."""
    sizes = np.abs(estimate[np.abs(estimate) > 0])
    if not len(sizes):
        return
    least, most = np.nanmin([estimate, np.where(is_held, np.nan, lower)]), np.nanmax([estimate, upper])
    # A variance that ran to 0 shows at 0, and is no reason for a logarithmic scale.
    free = np.abs(estimate[(np.abs(estimate) > 0) & (is_held == 0)])
    ratio = free.max() / free.min() if len(free) else 1
    if ratio > 50 and least > 0:
        ax.set_xscale("log")
        ax.set_xlim(max(least, sizes.min() / 30) / 1.5, min(most, sizes.max() * 30) * 1.5)
        ax.xaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    elif ratio > 1000:
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(np.median(sizes))))
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        left, right = ax.get_xlim()
        ax.set_xlim(max(left, -10 * sizes.max()), min(right, 10 * sizes.max()))
