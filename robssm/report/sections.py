"""The sections of a report that hold figures."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from robssm.diagnostics.residuals import one_step_residuals
from robssm.errors import InputError
from robssm.plots import records as record_plots
from robssm.plots.paths import measuring
from robssm.report.answer import parameter_table
from robssm.report.blocks import (
    MOST_ROWS,
    Block,
    Table,
    Text,
    decimals,
    element,
    intervals,
    numbers,
)
from robssm.report.figures import grid, parameter_panels, path_panel, picture
from robssm.results.result import DISTRUSTED, Result

MOST_PANELS, MOST_SERIES_PANELS = 32, 6
# The filter behind the residuals takes one step at a time, so its cost is bounded here.
MOST_RESIDUALS = 50_000


def path_caption(result: Result) -> str:
    return "Estimates with 95% bands" + (", robust beside ML." if result.method == "robust" else ".")


def states(result: Result) -> list[Block]:
    return _panels(result, _of_kind(result, "state"), path_caption(result)) + _constants(result.tables.states)


def derived(result: Result) -> list[Block]:
    return _panels(result, _of_kind(result, "derived"), path_caption(result)) + _constants(
        result.tables.derived
    )


def observations(result: Result) -> list[Block]:
    """A few series that the figure of the states does not already show. Many are left to the maps."""
    series, drawn = _of_kind(result, "observation"), _of_kind(result, "state")
    if len(_elements(series)) > MOST_SERIES_PANELS:
        return []
    if len(_elements(drawn)) <= MOST_PANELS:
        for _, path in drawn.groupby(["name", drawn["index"].map(str)]):
            for name, index in _elements(measuring(result, path)):
                series = series[(series["name"] != name) | (series["index"].map(str) != str(index))]
    return _panels(result, series, "The lines are the values that the fit expects.")


def weights(result: Result) -> list[Block]:
    rows = result.tables.weights
    if result.method != "robust" or rows.empty:
        return []
    about = f"A weight of 1 is full trust, and one under {DISTRUSTED} counts as distrusted."
    marks = "Rings mark those" + ", and frames the events" * bool(result.notable_events)
    if not record_plots.is_map(rows):
        return _records(partial(record_plots.draw_weights, result), rows, about)
    index, time = (name.lower() for name in result.axis_names)
    captions = {
        "observation": f"Observations by {time} and {index}. {about} {marks}; blanks are gaps.",
        "state": f"Steps of the states by {time} and {index}, on the same scale.",
    }
    return [
        block
        for kind, own in rows.groupby("kind")
        for block in _records(partial(record_plots.draw_weights, result), own, captions[str(kind)])
    ]


def residuals(result: Result) -> list[Block]:
    if (count := (result.tables.weights["kind"] == "observation").sum()) > MOST_RESIDUALS:
        return [Text(f"The residuals of {count:,} observations take long, so are left to fit.residuals().")]
    try:
        rows = one_step_residuals(result)
    except InputError as error:
        return [Text(str(error))]
    about = (
        "Each observation against its prediction from those before it. If the model holds, the residuals "
        "are independent and standard normal."
    )
    draw = partial(record_plots.draw_quantiles, result, rows["residual"])
    return [
        *_records(partial(record_plots.draw_residuals, result), rows, about),
        *picture("All residuals against the normal distribution.", lambda f: grid(f, [draw], 1, 3), width=4),
        _residual_table(rows),
    ]


def parameters(result: Result) -> list[Block]:
    if result.params.empty:
        return []
    blocks = picture("Estimates with 95% intervals.", partial(parameter_panels, result))
    blocks.append(parameter_table(result, in_full=True))
    if result.method == "robust":
        about = "The shift is the robust estimate less the ML one, in standard errors of ML."
        if result.corrected:
            about += (
                " The MC error is what simulating the correction adds. The efficiency is the spread of ML "
                "over that of the robust estimate, if the model holds."
            )
        blocks.append(Text(about, "aside"))
    return blocks


def _of_kind(result: Result, kind: str) -> pd.DataFrame:
    return result.paths[result.paths["kind"] == kind]


def _elements(rows: pd.DataFrame) -> list[tuple]:
    return list(dict.fromkeys(zip(rows["name"], rows["index"], strict=True)))


def _panels(result: Result, rows: pd.DataFrame, caption: str) -> list[Block]:
    """A panel for each element, or if they are too many, for each name."""
    elements = _elements(rows)
    if not elements:
        return []
    if is_crowded := len(elements) > MOST_PANELS:
        elements, caption = [(name, None) for name in rows["name"].unique()], "Estimates with 95% bands."
    if len(elements) > MOST_PANELS:
        caption += f" These are the first {MOST_PANELS} of {len(elements)}."
    panels = [path_panel(result, *own) for own in elements[:MOST_PANELS]]
    columns = (
        1 if len(panels) <= 3 or is_crowded else 2 if len(panels) <= 8 else 3 if len(panels) <= 15 else 4
    )
    height = 3.5 if len(panels) == 1 or is_crowded else 2.4 if columns < 3 else 1.9
    return picture(caption, lambda f: grid(f, panels, columns, height, left=0.8 if columns < 3 else 0.55))


def _constants(table: pd.DataFrame) -> list[Block]:
    rows = table[table["time"].isna()].head(MOST_ROWS)
    columns = {
        "Quantity": list(map(element, rows["name"], rows["index"])),
        "Estimate": numbers(rows["estimate"]),
        "SE": numbers(rows["se"], 3),
    }
    if "lower" in rows:
        columns["95% interval"] = intervals(rows["lower"], rows["upper"])
    return [Table("", columns)] if len(rows) else []


def _records(draw: Callable, rows: pd.DataFrame, caption: str) -> list[Block]:
    longest = min(max(map(len, map(str, rows["index"].dropna().unique())), default=0), 14)
    left, right = max(0.8, 0.2 + 0.07 * longest), 0.6 if record_plots.is_map(rows) else 0.15
    return picture(
        caption, lambda f: grid(f, [partial(draw, rows)], 1, record_plots.height(rows), right, left)
    )


def _residual_table(rows: pd.DataFrame) -> Table:
    found = rows["residual"].where(np.isfinite(rows["residual"]))
    by_series = found.groupby(rows["name"], sort=False)
    return Table(
        "If the model holds, the mean is near 0, the SD near 1, and 4.6% lie beyond ±2.",
        {
            "Series": list(by_series.count().index),
            "Residuals": [f"{count:,}" for count in by_series.count()],
            "Mean": decimals(by_series.mean(), "+.2f"),
            "SD": decimals(by_series.std()),
            "Beyond ±2": decimals(by_series.agg(lambda own: (own.dropna().abs() > 2).mean()), ".1%"),
        },
    )
