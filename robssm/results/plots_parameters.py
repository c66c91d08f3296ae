"""Parameters with their intervals."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from robssm.results import plots

if TYPE_CHECKING:
    from robssm.results.fit import Fit

ROW_INCHES = 0.22
LONGEST_NAME = 22


def plot_parameters(fit: Fit, names: str | Sequence[str] | None, ax: Axes | None) -> Axes:
    known = fit.params.index
    chosen = list(known) if names is None else [names] if isinstance(names, str) else list(names)
    for name in chosen:
        plots.check_choice(name, known, "parameter")
    ax = plots.axes_for(fit, ax, 1.2 + ROW_INCHES * len(chosen))
    if not chosen:
        return plots.say_empty(ax, "There are no parameters")
    estimators, spans = plots.estimators(fit), []
    for k, (own, title, colour) in enumerate(estimators):
        y = np.arange(len(chosen)) + 0.34 * (k - (len(estimators) - 1) / 2)
        estimate = plots.drawable(own.params[chosen])
        lower, upper = plots.drawable(own.conf_int().loc[chosen]).T
        ax.hlines(y, lower, upper, colour, linewidth=1.3)
        ax.plot(estimate, y, "o", color=colour, ms=4, label=title)
        spans.append([estimate, lower, upper, np.isin(chosen, own.at_boundary)])
    _choose_scale(ax, *np.hstack(spans))
    ax.set_yticks(range(len(chosen)), [plots.label(name, LONGEST_NAME) for name in chosen])
    ax.set_ylim(len(chosen) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.grid(False, axis="y")
    plots.legend(ax)
    return ax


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
