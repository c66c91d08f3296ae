"""What the figures share, and Figure 1."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import boxplot_stats
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from robssm.paper.exhibits import Picture
from robssm.paper.settings import ML, OURS, PAPER, UNCORRECTED
from robssm.spec import rho

COLOURS = {ML: "#f0b860", UNCORRECTED: "#d4e6f4", PAPER: "#74b0dc", OURS: "#74cba8"}
TITLES = {ML: "ML", PAPER: "Robust (the paper's)", OURS: "Reweighted (robssm's)"}
RED, INK = "#d62728", "#333333"
STYLE = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.use_mathtext": True,
    "legend.frameon": False,
}
_SUBSCRIPTS = {"sigma_F3": "F_{a=3}", "sigma_F4": r"F_{a\geq4}", "lambda9": "a=9+", "q8": "a=8+"}


def symbol(name: str) -> str:
    """A parameter as the paper writes it."""
    parts = re.fullmatch(r"([a-z]+)_?(.*)", name)
    assert parts is not None
    letter, rest = parts.groups()
    subscript = _SUBSCRIPTS.get(name, f"a={rest}" if rest.isdigit() else rest)
    return (
        "$" + (letter if len(letter) == 1 else "\\" + letter) + (f"_{{{subscript}}}$" if subscript else "$")
    )


def draw_boxes(
    axes: Axes, positions: Sequence[float], samples: Sequence[np.ndarray], colours: Sequence[str]
) -> tuple[float, float]:
    """Tukey's boxplots, as four artists and not seven for each box. Returns the reach of the whiskers."""
    finite = [sample[np.isfinite(sample)] for sample in samples]
    shown = [k for k, sample in enumerate(finite) if len(sample)]
    if not shown:
        return np.nan, np.nan
    boxes = [boxplot_stats(finite[k])[0] for k in shown]
    low, q1, median, q3, high = (
        np.array([box[key] for box in boxes]) for key in ("whislo", "q1", "med", "q3", "whishi")
    )
    x = np.asarray(positions, float)[shown]
    left, right = x - 0.36, x + 0.36
    axes.vlines(x, low, high, INK, linewidth=0.6, zorder=1)
    corners = np.array([[left, q1], [right, q1], [right, q3], [left, q3]]).transpose(2, 0, 1)
    fills = [colours[k] for k in shown]
    axes.add_collection(
        PolyCollection(list(corners), facecolors=fills, edgecolors=INK, linewidths=0.5, zorder=2)
    )
    axes.hlines(median, left, right, "black", linewidth=1.2, zorder=3)
    beyond = [box["fliers"] for box in boxes]
    places = np.repeat(x, [len(points) for points in beyond])
    axes.plot(places, np.concatenate(beyond), ".", color="#888888", markersize=3.5, markeredgewidth=0)
    return float(low.min()), float(high.max())


def rho_exhibits() -> list[Picture]:
    figure = Figure((9, 3.6), layout="constrained")
    value, slope = figure.subplots(1, 2)
    z = np.linspace(-15, 2, 600)
    for c in (1, 2, 3, 5, rho.NO_DOWNWEIGHTING):
        look: dict = {"label": f"$c = {c}$"}
        if c == rho.NO_DOWNWEIGHTING:
            look = {"label": r"$c \to \infty$ (ML)", "color": "black", "linestyle": "--", "linewidth": 1}
        value.plot(z, rho.rho("ssh", z, c), **look)
        slope.plot(z, rho.weight("ssh", z, c), **look)
    value.set(xlabel="Log-likelihood contribution $z$", ylabel=r"$\rho_c(z)$", title=r"SSH $\rho$ function")
    slope.set(xlabel=value.get_xlabel(), ylabel=r"$\rho'_c(z)$", title="First derivative: the weight")
    slope.set_ylim(0, 1.05)
    value.legend(loc="lower right")
    caption = "The smooth semi-Huber ρ function (left) and its first derivative (right), for several c."
    return [
        Picture("1", "Figure 1", caption, figure, "The paper's formula. Its caption names no values of c.")
    ]
