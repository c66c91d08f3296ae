"""Figures 2, 3 and S1-S3, each for the fits that converged and for all."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from robssm.paper import published
from robssm.paper.cells import ESTIMATORS, Cells
from robssm.paper.design import YEARS
from robssm.paper.drawing import COLOURS, RED, TITLES, draw_boxes, symbol
from robssm.paper.exhibits import Picture
from robssm.paper.settings import ML, MODEL_LABELS, OURS, PAPER, ROBUST, SCENARIO_LABELS, UNCORRECTED
from robssm.paper.study_summaries import bias

_MAIN = (ML, *ROBUST)
_LEGEND = TITLES | {UNCORRECTED: "Robust u. (the paper's Step 1)", PAPER: "Robust c. (the paper's Step 3)"}
_GREY = "#8c8c8c"
_CUT_OFF = " The vertical scale follows the whiskers, so some points are not shown."


def study_pictures(cells: Cells, converged_only: bool) -> list[Picture]:
    """The paper's figures are not in its source, so each verdict measures what its text says of them."""
    first, second = published.MODELS
    drawn = {
        "2": _extremes(cells, converged_only),
        "3": _state_errors(cells, first, converged_only),
        "S1": _all_parameters(cells, first, converged_only),
        "S2": _all_parameters(cells, second, converged_only),
        "S3": _state_errors(cells, second, converged_only),
    }
    pictures = []
    for number, (figure, caption, verdict) in drawn.items():
        name, title, subset = number.lower(), f"Figure {number}", " Only fits that converged are drawn."
        if not converged_only:
            name, title, subset = f"{name}-all-fits", f"{title}, all fits", " Fits that failed are included."
            figure.suptitle("All fits, including those that did not converge", color=RED, y=0.995)
        pictures.append(
            Picture(name, title, caption + subset + _CUT_OFF, figure, verdict, not converged_only)
        )
    return pictures


def _figure(width: float, height: float, bottom: float, hspace: float, wspace: float) -> Figure:
    """With margins in inches: an automatic layout of so many panels takes longer than drawing them."""
    figure = Figure((width, height))
    figure.subplots_adjust(0.7 / width, bottom / height, 1 - 0.15 / width, 1 - 0.65 / height, wspace, hspace)
    return figure


def _extremes(cells: Cells, converged_only: bool) -> tuple[Figure, str, str]:
    figure, findings = _figure(9, 7.2, bottom=0.9, hspace=0.36, wspace=0.18), []
    for row, model in zip(figure.subplots(2, 2), published.MODELS, strict=True):
        sizes = {name: bias(cells, model, True, name, converged_only).abs().fillna(0) for name in _MAIN}
        least, most = str(sizes[ML].idxmin()), str(sizes[ML].idxmax())
        for axes, name, rank in zip(row, (least, most), ("least", "most"), strict=True):
            _parameter_panel(axes, cells, model, name, _MAIN, converged_only, with_counts=True)
            axes.set_title(f"{MODEL_LABELS[model]}: {symbol(name)} (ML {rank} biased)", y=1.04)
        values = _by_estimator(
            {name: bias(cells, model, True, name, converged_only)[most] for name in _MAIN}, "+.1f"
        )
        findings.append(f"{MODEL_LABELS[model]}, {most}: {values}.")
    _add_legend(figure, {name: TITLES[name] for name in _MAIN})
    caption = (
        "Estimates of the parameters for which ML is least (left) and most (right) biased under "
        "contamination, measured in its own spread at the model. The red line is the true value, and n the "
        "number of fits."
    )
    claim = "Paper: contamination biases ML and not the robust estimator. Median error in ML spreads. "
    return figure, caption, claim + " ".join(findings)


def _all_parameters(cells: Cells, model: str, converged_only: bool) -> tuple[Figure, str, str]:
    names = cells[model, False].truth.index
    rows = math.ceil(len(names) / 4)
    figure = _figure(12, 2.1 * rows + 0.8, bottom=0.7, hspace=0.45, wspace=0.26)
    for position, name in enumerate(names, start=1):
        axes = figure.add_subplot(rows, 4, position)
        _parameter_panel(axes, cells, model, name, ESTIMATORS, converged_only, with_counts=False)
        axes.set_title(symbol(name), fontsize=13)
    _add_legend(figure, _LEGEND)
    caption = (
        f"Estimates of all {len(names)} parameters of the {MODEL_LABELS[model].lower()} model. As in the "
        "paper, the uncorrected estimator is shown at the model only. The red line is the true value."
    )
    worst = [
        _by_estimator(
            {e: bias(cells, model, contaminated, e, converged_only).abs().max() for e in _MAIN}, ".1f"
        )
        for contaminated in (False, True)
    ]
    verdict = (
        "Paper: well centred at the model, and the robust estimates stay so. Largest median error in ML "
        f"spreads. At the model: {worst[0]}. Contaminated: {worst[1]}."
    )
    return figure, caption, verdict


def _parameter_panel(
    axes: Axes,
    cells: Cells,
    model: str,
    name: str,
    estimators: tuple[str, ...],
    converged_only: bool,
    with_counts: bool,
) -> None:
    boxes = [(False, e) for e in estimators] + [(True, e) for e in estimators if e != UNCORRECTED]
    positions = np.array([k + contaminated for k, (contaminated, _) in enumerate(boxes)], float)
    samples = [cells[model, scenario].estimates(e, converged_only)[name].to_numpy() for scenario, e in boxes]
    reach = draw_boxes(axes, list(positions), samples, [COLOURS[e] for _, e in boxes])
    truth, gap = cells[model, False].truth[name], len(estimators)
    axes.axhline(truth, color=RED, linewidth=1.1, zorder=4)
    axes.axvline(gap, color="#cccccc", linewidth=0.8)
    low, high = np.nanmin([*reach, truth]), np.nanmax([*reach, truth])
    margin = 0.08 * (high - low or abs(truth))
    axes.set(ylim=(low - margin, high + margin), xlim=(-0.7, positions[-1] + 0.7))
    axes.set_xticks([positions[:gap].mean(), positions[gap:].mean()], SCENARIO_LABELS.values())
    axes.locator_params(axis="y", nbins=5)
    axes.tick_params(axis="x", which="both", length=0, pad=17 if with_counts else 4)
    if with_counts:
        for x, sample in zip(positions, samples, strict=True):
            place = axes.get_xaxis_transform()
            axes.text(x, -0.02, f"n={len(sample)}", transform=place, ha="center", va="top", fontsize=8.5)


def _add_legend(figure: Figure, labels: dict[str, str]) -> None:
    handles = [
        Patch(facecolor=COLOURS[e], edgecolor="black", label=labels[e]) for e in ESTIMATORS if e in labels
    ]
    truth = Line2D([], [], color=RED, label="True value")
    figure.legend(handles=[*handles, truth], loc="lower center", ncols=len(handles) + 1)


def _state_errors(cells: Cells, model: str, converged_only: bool) -> tuple[Figure, str, str]:
    figure, year = _figure(12.5, 6.4, bottom=0.55, hspace=0.18, wspace=0.05), published.CONTAMINATED_YEAR
    grid, tops = figure.subplots(2, 3, sharex=True, sharey=True), [0.1]
    for row, contaminated in zip(grid, (False, True), strict=True):
        for axes, estimator in zip(row, (ML, PAPER, OURS), strict=True):
            rmse = cells[model, contaminated].rmse(estimator, converged_only)
            colours = [_GREY if own == year else COLOURS[estimator] for own in YEARS]
            tops.append(draw_boxes(axes, YEARS, list(rmse.to_numpy().T), colours)[1])
            axes.set_title(f"{TITLES[estimator]}, {SCENARIO_LABELS[contaminated].lower()}, n={len(rmse)}")
        row[0].set_ylabel("RMSE of the predicted states")
    for axes in grid[1]:
        axes.set(xlabel="Year", xlim=(YEARS[0] - 1, YEARS[-1] + 1), ylim=(0, 1.05 * np.nanmax(tops)))
    caption = (
        f"RMSE over the log states of each year, for the {MODEL_LABELS[model].lower()} model: at the model "
        f"(top) and under contamination (bottom). The contaminated year {year} is grey."
    )
    clean, spoiled = (
        _by_estimator(
            {e: cells[model, scenario].rmse(e, converged_only)[year].median() for e in _MAIN}, ".2f"
        )
        for scenario in (False, True)
    )
    verdict = (
        f"Paper: contamination spoils only ML's predictions. Median RMSE in {year}. "
        f"At the model: {clean}. Contaminated: {spoiled}."
    )
    return figure, caption, verdict


def _by_estimator(values: dict[str, float], number_format: str) -> str:
    return ", ".join(f"{name} {value:{number_format}}" for name, value in values.items())
