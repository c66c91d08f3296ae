"""The sections of a report that hold the catch options and the reference points."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from robssm.fisheries.advice.catch_options import assumptions_of, in_advice_year
from robssm.fisheries.advice.reference_points import HIGHEST_FBAR, beside_ml
from robssm.fisheries.advice.scenario import Assumptions
from robssm.fisheries.advice.sheet import AdviceSheet, advice_sheet, span
from robssm.fisheries.stock_result import StockResult
from robssm.plots import advice as plots
from robssm.report.blocks import (
    MOST_ROWS,
    NOTHING,
    Block,
    Section,
    Table,
    Text,
    decimals,
    guarded,
    labels,
    numbers,
)
from robssm.report.figures import grid, picture, side_by_side
from robssm.report.sheet import assumption_table, footnotes, method_names, scenario_table

MOST_DRAWN_SCENARIOS = 60
_EQUILIBRIUM_TITLES = {
    "yield_per_recruit": "Yield per recruit",
    "spr": "Share of unfished SSB per recruit",
    "ssb": "Equilibrium SSB",
    "yield": "Equilibrium yield",
}


def advice_sections(
    result: StockResult, options: pd.DataFrame, spr: float | Sequence[float]
) -> list[Section]:
    sheet, assumed = advice_sheet(result, options), assumptions_of(options)
    parts = {
        "Catch options": partial(_catch_options, result, options, sheet, assumed),
        "Assumptions of the forecast": partial(_assumptions, result, sheet, assumed),
        "Reference points": partial(_reference_points, result, assumed, spr),
    }
    return [Section(title, guarded("This section", make)) for title, make in parts.items()]


def _catch_options(
    result: StockResult, options: pd.DataFrame, sheet: AdviceSheet, assumed: Assumptions
) -> list[Block]:
    rows, rule = in_advice_year(options), assumed.management
    years = rows["year"].unique()
    now, then = (f"in {years[0]}", f"in {years[0] + 1}") if len(years) == 1 else ("", "a year later")
    blocks: list[Block] = [Text(remark, "warning") for remark in options.attrs["remarks"]]
    if result.converged and not result.ml.converged:
        blocks.append(Text("The ML fit did not converge: do not use its catch options.", "warning"))
    elif result.converged and result.method == "robust":
        blocks += _comparison(rows, now)
    for method, name in method_names(result).items():
        blocks += [Text(name, "heading")] * (result.ml is not result) + [scenario_table(sheet, method)]
    blocks.append(Text(" ".join(["Rounded as in ICES advice.", *footnotes(sheet)]), "aside"))
    if rows["scenario"].nunique() <= MOST_DRAWN_SCENARIOS:
        caption = "One path without noise." if assumed.deterministic else "Medians with 95% intervals."
        ssb = {"ssb": f"SSB {now}"} if rule.blim_year == "advice" else {"next_ssb": f"SSB {then}"}
        blocks += picture(
            caption, partial(_draw_options, result, rows, {"catch": f"Catch {now}"} | ssb, rule.blim)
        )
    caption = "All years" if len(options) <= MOST_ROWS else f"The first {MOST_ROWS} rows of all years"
    return [*blocks, _all_years(result, options.head(MOST_ROWS), caption)]


def _comparison(rows: pd.DataFrame, now: str) -> list[Block]:
    """Does the method change the advice? Only where the catch is a result, and not the target."""
    free = rows[~rows["target"].isin(["catch", "exact_catch", "landings", "tac_scale", "advice_scale"])]
    catch = free.pivot(index="scenario", columns="method", values="catch").reindex(columns=["robust", "ml"])
    change = (catch["robust"] / catch["ml"].where(catch["ml"] > 0) - 1).dropna()
    if change.empty:
        return []
    extent = " to ".join(dict.fromkeys(decimals([change.min(), change.max()], "+.1%")))
    subject = f"the robust catch {now}".strip()
    return [
        Text(f"Where the scenario does not fix it, {subject} differs from that of ML by {extent}.", "lead")
    ]


def _methods(result: StockResult, rows: pd.DataFrame) -> list[str]:
    return list(rows["method"].map(method_names(result)))


def _all_years(result: StockResult, rows: pd.DataFrame, caption: str) -> Table:
    columns = {
        "Scenario": list(rows["scenario"].mask(rows["scenario"].duplicated(), "")),
        "Method": _methods(result, rows),
        "Year": labels(rows["year"]),
        "Fbar": decimals(rows["fbar"], ".3f"),
        "Catch": numbers(rows["catch"]),
    }
    if (rows["discards"].abs() > 1e-9 * rows["catch"]).any():
        columns |= {"Landings": numbers(rows["landings"]), "Discards": numbers(rows["discards"])}
    columns |= {"SSB": numbers(rows["ssb"]), "SSB a year later": numbers(rows["next_ssb"])}
    if rows["next_p_below_blim"].notna().any():
        columns["P(SSB < Blim) a year later"] = decimals(rows["next_p_below_blim"], ".1%")
    return Table(caption, columns, labels=3, folded=True)


def _draw_options(
    result: StockResult, rows: pd.DataFrame, titles: dict[str, str], blim: float | None, figure: Figure
) -> None:
    def panel(column: str, ax: Axes) -> None:
        plots.draw_options(result, rows, column, titles[column], ax)
        if blim is not None and column != "catch":
            plots.draw_limit(blim, ax)

    longest = min(rows["scenario"].map(len).max(), plots.LONGEST_SCENARIO)
    panels = [partial(panel, column) for column in titles]
    side_by_side(figure, panels, 0.3 * rows["scenario"].nunique() + 0.2, 0.35 + 0.07 * longest)


def _assumptions(result: StockResult, sheet: AdviceSheet, assumed: Assumptions) -> list[Block]:
    parts = [
        f"The forecast starts in {assumed.base_year}.",
        f"Biology is the mean of {span(assumed.average_years)}, unless the model forecasts it.",
    ]
    if assumed.selectivity_years:
        parts.append(f"Selectivity is the mean of {span(assumed.selectivity_years)}.")
    if assumed.deterministic:
        parts.append("There is no noise, so there are no probabilities.")
    else:
        noise = "with" if assumed.f_noise else "without"
        parts.append(f"The figures are medians of {assumed.draws:,} paths, {noise} noise in F.")
    blocks: list[Block] = [assumption_table(result, sheet), Text(" ".join(parts), "aside")]
    given = {
        f"{quantity.replace('_', ' ').capitalize()} from {year}": [
            f"{by_age[age]:g}" if age in by_age else NOTHING for age in result.ages
        ]
        for quantity, by_year in assumed.at_age.items()
        for year, by_age in by_year.items()
    }
    if given:
        blocks.append(
            Table(
                "These values were given, and hold in place of the means.",
                {"Age": labels(result.ages)} | given,
            )
        )
    return blocks


def _reference_points(result: StockResult, assumed: Assumptions, spr: float | Sequence[float]) -> list[Block]:
    points, curves = beside_ml(result, spr, assumed.average_years, assumed.selectivity_years)
    points = points.sort_values("name", kind="stable", key=lambda names: pd.Series(pd.factorize(names)[0]))
    titles = {name: title for name, title in _EQUILIBRIUM_TITLES.items() if name in points}
    columns = {
        "Point": list(points["name"].mask(points["name"].duplicated(), "")),
        "Method": _methods(result, points),
        "Fbar": decimals(points["fbar"], ".3f"),
        **{title: numbers(points[name], 3) for name, title in titles.items()},
    }
    curves = curves[curves["fbar"] <= np.fmax(3 * points["fbar"].median(), 1.1 * points["fbar"].max())]
    panels = [
        partial(plots.draw_equilibrium, result, curves, points, name, title)
        for name, title in titles.items()
        if name != "ssb"
    ]
    about = (
        f"In equilibrium, with the mean biology of {span(assumed.average_years)} and the mean "
        f"selectivity of {span(assumed.selectivity_years or assumed.average_years)}. "
        "The yield leaves out discards."
    )
    if points["fbar"].isna().any():
        about += f" A dash marks a point that is not reached up to an Fbar of {HIGHEST_FBAR:g}."
    figure = (
        picture(about, lambda f: grid(f, panels, len(panels), 2.8)) if len(curves) else [Text(about, "aside")]
    )
    return [Table("", columns, labels=2), *figure]
