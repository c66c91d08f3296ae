"""What a stock adds to the report."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from robssm.fisheries import views
from robssm.fisheries.stock_result import StockResult
from robssm.models.sam_fleets import series_name
from robssm.plots import stock as plots
from robssm.plots.stock import draw_quantity, titles
from robssm.report.blocks import Block, Table, Text, decimals, intervals, labels, number, numbers
from robssm.report.figures import Panel, grid, picture
from robssm.report.sections import path_caption
from robssm.report.stock_inputs import year_by_age

MOST_FITTED_PANELS = 120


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
    """SSB is drawn at the top of the page."""
    table = result.stock
    columns = {"Year": labels(table.index)}
    for name, title in zip(titles(result), ("SSB", "Fbar", "Recruits"), strict=True):
        columns[title] = numbers(table[name])
        columns[f"95% interval of {title}"] = intervals(table[f"{name}_lower"], table[f"{name}_upper"])
    panels: list[Panel] = [partial(draw_quantity, result, name) for name in ("fbar", "recruits")]
    caption = f"{path_caption(result)} Units are those of the stock's files."
    if "catch" in table:
        columns |= {"Catch": numbers(table["catch"]), "Observed catch": numbers(views.observed_catch(result))}
        panels.append(partial(plots.draw_catch, result))
        caption += " The observed catch is the recorded numbers times their weights."
        if len(result.data.config.scaled_years):
            caption += " Where the model scales the catch (keyScaledYears), the two are meant to differ."
    return [
        *picture(caption, lambda figure: grid(figure, panels, 1, 2.4)),
        Table("The stock by year", columns, folded=True),
        year_by_age("Numbers at age", result.numbers_at_age, 4),
        year_by_age("F at age", result.f_at_age, 3),
    ]


def recruitment(result: StockResult) -> list[Block]:
    caption = "Each year class against the SSB that spawned it. Labels are years of spawning."
    if views.recruitment_curve(result, np.ones(1)) is not None:
        caption += " The curve is the model's median recruitment."
    return picture(
        caption, lambda figure: grid(figure, [partial(plots.draw_recruitment, result)], 1, 3.8, left=1)
    )


def selectivity(result: StockResult) -> list[Block]:
    draws = [plots.draw_last_selectivity, plots.draw_selectivity_by_period]
    draws += [plots.draw_selectivity_by_fleet] * (len(result.data.catches) > 1)
    panels = [partial(draw, result) for draw in draws]
    caption = "F at age as a multiple of Fbar: in the last year with catches, and its mean in each period."
    return picture(caption, lambda figure: grid(figure, panels, len(panels), 2.9, left=0.55))


def fits_by_fleet(result: StockResult) -> list[Block]:
    """A figure for each fleet with ages or periods, and one for all the indices without."""
    figures: dict[str, list[Panel]] = {}
    for fleet in result.data.fleets:
        ours, of_ml = (own.records[own.records["name"] == series_name(fleet)] for own in (result, result.ml))
        if fleet.is_biomass:
            panel = partial(plots.draw_records, result, ours, of_ml, fleet.name)
            figures.setdefault("Indices without ages", []).append(panel)
            continue
        unit = "Age" if fleet.has_ages else "Period"
        figures[fleet.name] = [
            partial(plots.draw_records, result, rows, of_ml[of_ml["index"] == index], f"{unit} {index}")
            for index, rows in ours.groupby("index")
        ]
    blocks: list[Block] = []
    room = MOST_FITTED_PANELS
    for name, panels in figures.items():
        if len(panels) > room:
            blocks.append(
                Text(f"{name} is left out, as this section holds {MOST_FITTED_PANELS} panels.", "aside")
            )
            continue
        room -= len(panels)
        columns = min((5, 4, 3), key=lambda count: (-(-len(panels) // count), count))
        # A single panel needs the width for its legend.
        draw = partial(grid, panels=panels, columns=columns if panels[1:] else 2, height=1.75, left=0.45)
        blocks += [Text(name, "heading"), *picture("Natural logarithms of the records and the fit.", draw)]
    return blocks
