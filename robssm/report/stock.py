"""What a stock adds to the report."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from robssm.fisheries.stock_result import StockResult
from robssm.plots.stock import draw_quantity, titles
from robssm.report.blocks import Block, Table, Text, decimals, intervals, labels, number, numbers
from robssm.report.figures import grid, picture
from robssm.report.sections import path_caption


def answer(result: StockResult) -> list[Block]:
    """What the report opens with: the picture of SSB, and the latest estimates."""
    panel = partial(draw_quantity, result, "ssb")
    caption = f"Spawning stock biomass (SSB), in the units of the stock's files. {path_caption(result)}"
    figure = picture(caption, lambda f: grid(f, [panel], 1, 3.1))
    return [Text(_headline(result), "lead"), *figure, *latest(result)] if result.converged else figure


def _headline(result: StockResult) -> str:
    year = result.data.years[-1]
    last = result.stock.loc[year]
    (interval,) = intervals([last["ssb_lower"]], [last["ssb_upper"]])
    text = f"SSB in {year} is {number(last['ssb'])} (95% interval {interval})."
    if not _has_ml(result):
        return text
    theirs = result.ml.stock.at[year, "ssb"]
    change = last["ssb"] / theirs - 1
    side = "above" if change > 0 else "below"
    return f"{text} That is {abs(change):.1%} {side} the {number(theirs)} of maximum likelihood (ML)."


def _has_ml(result: StockResult) -> bool:
    return result.method == "robust" and result.ml.converged


def latest(result: StockResult) -> list[Block]:
    if not result.converged:
        return []
    # F after the last catch is only carried forward.
    years = dict.fromkeys(titles(result), result.data.years[-1]) | {
        "fbar": result.data.catch.values.index[-1]
    }

    def last(table: pd.DataFrame, suffix: str = "") -> np.ndarray:
        return np.array([table.loc[year, name + suffix] for name, year in years.items()])

    ours, theirs = result.stock, result.ml.stock
    columns = {
        "Latest estimate": list(titles(result).values()),
        "Year": labels(years.values()),
        "Robust" if result.method == "robust" else "ML": numbers(last(ours)),
        "95% interval": intervals(last(ours, "_lower"), last(ours, "_upper")),
    }
    if _has_ml(result):
        columns |= {
            "ML": numbers(last(theirs)),
            "Difference": decimals(last(ours) / last(theirs) - 1, "+.1%"),
        }
    return [Table("", columns, labels=2)]


def by_year(result: StockResult) -> list[Block]:
    table = result.stock
    columns = {"Year": labels(table.index)}
    for name, title in zip(titles(result), ("SSB", "Fbar", "Recruits"), strict=True):
        columns[title] = numbers(table[name])
        columns[f"95% interval of {title}"] = intervals(table[f"{name}_lower"], table[f"{name}_upper"])
    panels = [partial(draw_quantity, result, name) for name in titles(result)]
    caption = f"{path_caption(result)} Units are those of the stock's files."
    return [
        *picture(caption, lambda figure: grid(figure, panels, 1, 2.4)),
        Table("The stock by year", columns, folded=True),
    ]
