"""Figures 4, S5 and S6."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from robssm.paper import published
from robssm.paper.assessment import Assessment, StoredFit
from robssm.paper.drawing import RED, TITLES
from robssm.paper.exhibits import Picture
from robssm.paper.settings import ML, MODEL_LABELS, OURS, PAPER
from robssm.results.result import DISTRUSTED

_PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c510a", "#6a3d9a", "#444444")
_AGE_COLOURS = dict(zip(published.CATCH_AGES, _PALETTE, strict=True))
# The symbol, axis label and unit of each state. Catches are in thousands, and so is N.
_STATES = {
    "logF": ("F", "Fishing mortality $F_{a,t}$", 1),
    "logN": ("N", "Abundance $N_{a,t}$ (millions)", 1000),
}
_CIRCLE: dict[str, Any] = {
    "marker": "o",
    "linestyle": "",
    "fillstyle": "none",
    "color": RED,
}
_CROSS: dict[str, Any] = {
    "marker": "x",
    "linestyle": "",
    "color": "black",
    "markersize": 5,
    "markeredgewidth": 0.8,
}
_VISIBLE_SHARE, _CIRCLED_CATCHES, _WINDOW = 0.02, 3, 6


def assessment_pictures(assessment: Assessment) -> list[Picture]:
    first, second = published.MODELS
    return [
        _predictions(
            assessment[first],
            first,
            "4",
            "marked differences in F in 1968 and in F and recruits in the mid-1970s",
        ),
        _predictions(
            assessment[second], second, "S5", "similar predictions, often with larger robust standard errors"
        ),
        _weights(assessment),
    ]


def _title(name: str, fit: StoredFit) -> str:
    return name if fit.fault is None else f"{name}: NOT CONVERGED"


def _age_handles() -> list[Line2D]:
    oldest = published.CATCH_AGES[-1]
    return [
        Line2D([], [], color=colour, linewidth=3, label=f"Age {age}{'+' * (age == oldest)}")
        for age, colour in _AGE_COLOURS.items()
    ]


def marked_differences(ml: pd.DataFrame, robust: pd.DataFrame) -> pd.DataFrame:
    """The peak of each run of years in which a state differs visibly, and by over one ML standard error."""
    level = np.exp(ml["estimate"])
    distance = (robust["estimate"] - ml["estimate"]).abs() / ml["se"]
    is_visible = (np.exp(robust["estimate"]) - level).abs() > _VISIBLE_SHARE * level.groupby(
        ml["name"]
    ).transform("max")
    marked = ml.assign(distance=distance)[(distance > 1) & is_visible].sort_values(["name", "time"])
    runs = ((marked["time"].diff() > 1) | (marked["name"] != marked["name"].shift())).cumsum()
    return marked.loc[marked.groupby(runs)["distance"].idxmax()]


def _predictions(fits: dict[str, StoredFit], model: str, number: str, claim: str) -> Picture:
    figure = Figure((12, 6.6), layout="constrained")
    grid = figure.subplots(2, 3, sharex=True, sharey="row")
    marked = marked_differences(fits[ML].states, fits[PAPER].states)
    for column, estimator in zip(grid.T, (ML, PAPER, OURS), strict=True):
        states = fits[estimator].states
        for axes, (name, (_, _, unit)) in zip(column, _STATES.items(), strict=True):
            for age, own in states[states["name"] == name].groupby("index"):
                lower, middle, upper = (np.exp(own["estimate"] + k * own["se"]) / unit for k in (-2, 0, 2))
                axes.fill_between(own["time"], lower, upper, color=_AGE_COLOURS[age], alpha=0.13, linewidth=0)
                axes.plot(own["time"], middle, color=_AGE_COLOURS[age], linewidth=1.2)
            circled = states.loc[marked.index[marked["name"] == name]]
            axes.plot(circled["time"], np.exp(circled["estimate"]) / unit, markersize=17, **_CIRCLE)
        column[0].set_title(_title(TITLES[estimator], fits[estimator]))
        column[1].set_xlabel("Year")
    for axes, (_, label, _) in zip(grid[:, 0], _STATES.values(), strict=True):
        axes.set(ylabel=label, ylim=(0, None))
    figure.legend(handles=_age_handles(), loc="outside lower center", ncols=len(_PALETTE))
    caption = (
        f"Predicted states of the pollock stock under the {MODEL_LABELS[model].lower()} model, with "
        "envelopes of ± 2 standard errors on the log scale. F of age 9 is that of 9+. Circles mark where "
        f"the paper's estimator and ML differ by more than one standard error and {_VISIBLE_SHARE:.0%} of "
        "the largest prediction."
    )
    places = [
        f"{_STATES[row['name']][0]} of age {row['index']} in {row['time']}"
        for row in marked.to_dict("records")
    ]
    ratio = (fits[PAPER].states["se"] / fits[ML].states["se"]).median()
    verdict = (
        f"Paper: {claim}. Marked differences here: {', '.join(places) or 'none'}. "
        f"The median robust standard error is {ratio:.2f} times ML's."
    )
    return Picture(number.lower(), f"Figure {number}", caption, figure, verdict)


def _weights(assessment: Assessment) -> Picture:
    figure = Figure((11, 9), layout="constrained")
    rows = figure.add_gridspec(2, 1, height_ratios=(2, 1.15))
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    findings = []
    for row, (model, fits) in zip(top.subplots(2, 2, sharex=True), assessment.items(), strict=True):
        for axes, group, what in zip(
            row, ("catch", "survey"), (r"catches $\log C", r"survey $\log I"), strict=True
        ):
            _weight_panel(axes, fits, group)
            axes.set_title(_title(f"{MODEL_LABELS[model]}: {what}_{{a,t}}$", fits[PAPER]))
        findings += [f"{MODEL_LABELS[model]}, {name}: {_distrusted(fits[name])}." for name in (PAPER, OURS)]
    catches = assessment[published.NON_STATIONARY][PAPER].weights.query("group == 'catch'")
    lowest = catches.nsmallest(_CIRCLED_CATCHES, "weight")
    years = sorted(set(lowest["time"]))
    for axes, year in zip(bottom.subplots(1, len(years), squeeze=False)[0], years, strict=True):
        _catch_panel(axes, catches, lowest[lowest["time"] == year], year)
    ours = Line2D([], [], label=OURS, **_CROSS)
    bottom.legend(
        handles=[*_age_handles(), ours], loc="outside lower center", ncols=len(_PALETTE) + 1, columnspacing=1
    )
    caption = (
        "Weights of the catches and the survey under both models (top and middle), from the paper's "
        "estimator; crosses are those weights of the reweighted one that are under 1. Bottom: the log "
        f"catches around the {_CIRCLED_CATCHES} that the non-stationary model downweights most, which are "
        "circled."
    )
    verdict = (
        "Paper: two catches of 1968 and the recruits of 1976 are heavily downweighted, under the "
        f"non-stationary model only. Observations with a weight under {DISTRUSTED}. {' '.join(findings)}"
    )
    return Picture("s6", "Figure S6", caption, figure, verdict)


def _distrusted(fit: StoredFit) -> str:
    low = fit.weights[(fit.weights["kind"] == "observation") & (fit.weights["weight"] < DISTRUSTED)]
    rows = low[["group", "index", "time", "weight"]].itertuples(index=False)
    return (
        ", ".join(f"{group} of age {age:.0f} in {year} ({w:.2f})" for group, age, year, w in rows) or "none"
    )


def _weight_panel(axes: Axes, fits: dict[str, StoredFit], group: str) -> None:
    paper, ours = (fits[name].weights[fits[name].weights["group"] == group] for name in (PAPER, OURS))
    axes.scatter(
        paper["time"], paper["weight"], 30, [_AGE_COLOURS[age] for age in paper["index"]], linewidths=0
    )
    below = ours[ours["weight"] < 1]
    axes.plot(below["time"], below["weight"], **_CROSS)
    axes.set(ylim=(0, 1.05), ylabel="Weight")
    axes.tick_params(labelbottom=True)


def _catch_panel(axes: Axes, catches: pd.DataFrame, circled: pd.DataFrame, year: int) -> None:
    first = max(year - _WINDOW // 2, catches["time"].min())
    for age, own in catches[catches["time"].between(first, first + _WINDOW)].groupby("index"):
        axes.plot(own["time"], np.log(own["observed"]), ".-", color=_AGE_COLOURS[age], linewidth=1.2)
    axes.plot(circled["time"], np.log(circled["observed"]), markersize=12, **_CIRCLE)
    axes.set(xlabel="Year", ylabel=r"$\log C_{a,t}$", title=f"Observed catches around {year}", ymargin=0.08)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
