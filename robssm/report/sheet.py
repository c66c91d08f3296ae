"""The advice sheet's tables as they are printed, in the report and in the terminal."""

from __future__ import annotations

import pandas as pd

from robssm.fisheries.advice.sheet import AdviceSheet
from robssm.fisheries.stock_result import StockResult
from robssm.plots.axes import estimators
from robssm.report.blocks import Table, labels

_VARIABLES = {
    "catch": "Total catch",
    "landings": "Landings",
    "discards": "Discards",
    "ssb": "SSB",
    "tac": "TAC",
    "advice": "Advised catch",
    "btrigger": "MSY Btrigger",
    "blim": "Blim",
}
_PERCENTAGES = {
    "ssb_change_percent": ("% SSB change", "the SSB of {ssb} against that of {earlier}"),
    "tac_change_percent": ("% TAC change", "the total catch against the TAC of {last}"),
    "advice_change_percent": ("% advice change", "the total catch against the advice for {last}"),
    "risk_percent": ("% risk", "the probability that the SSB of {ssb} is below Blim"),
}


def method_names(result: StockResult) -> dict[str, str]:
    return {own.method: name for own, name, _ in estimators(result)}


def scenario_table(sheet: AdviceSheet, method: str) -> Table:
    """Columns that say nothing are left out."""
    every = sheet.scenarios
    rows, (year, *others) = every[every["method"] == method], every["year"].unique()
    now, then = ("", " a year later") if others else (f" ({year})", f" ({year + 1})")
    titles = {"catch": f"Total catch{now}", "landings": "Landings", "discards": "Discards", "fbar": f"F{now}"}
    titles |= {"fbar_landings": "F landings", "fbar_discards": "F discards"}
    if not (every["discards"].abs() > 0).any():
        titles = {name: titles[name] for name in ("catch", "fbar")}
    if every["ssb_year"].equals(every["year"]) or every.groupby("method")["ssb"].nunique().max() > 1:
        titles["ssb"] = f"SSB{now}"
    titles["next_ssb"] = f"SSB{then}"
    titles |= {name: title for name, (title, _) in _percentages(sheet).items()}
    columns = {"Basis": list(rows["scenario"])} | ({"Year": labels(rows["year"])} if others else {})
    columns |= {title: [sheet.text(name, x, ",") for x in rows[name]] for name, title in titles.items()}
    return Table("", columns)


def footnotes(sheet: AdviceSheet) -> list[str]:
    every = sheet.scenarios
    year, ssb_year = every["year"].max(), every["ssb_year"].max()
    years = {"last": year - 1, "ssb": ssb_year, "earlier": ssb_year - 1}
    if every["year"].nunique() > 1:
        own = "the row's year" if ssb_year == year else "the year after the row's"
        years = {"last": "the year before the advice", "ssb": own, "earlier": "a year earlier"}
    return [f"{title} is {meaning.format(**years)}." for title, meaning in _percentages(sheet).values()]


def _percentages(sheet: AdviceSheet) -> dict[str, tuple[str, str]]:
    return {name: own for name, own in _PERCENTAGES.items() if sheet.scenarios[name].notna().any()}


def assumption_table(result: StockResult, sheet: AdviceSheet) -> Table:
    config, table = result.data.config, sheet.assumptions
    names = _VARIABLES | {
        "fbar": "F, ages {}-{}".format(*config.fbar_range),
        "recruits": f"Recruits, age {config.min_age}",
    }
    keys = ["variable", "year", "scenarios"]
    rows = table.drop_duplicates(keys)
    columns = {
        "Variable": [
            names[name] if name in ("blim", "btrigger") else f"{names[name]} ({year})"
            for name, year in zip(rows["variable"], rows["year"], strict=True)
        ],
        "Basis": list(rows["note"]),
    }
    if (rows["scenarios"] != "all").any():
        columns["Scenarios"] = list(rows["scenarios"])
    texts = len(columns)
    for method, name in method_names(result).items():
        values = pd.merge(rows[keys], table[table["method"] == method], how="left", on=keys)
        columns[name] = [
            sheet.text(*own, ",") for own in zip(values["variable"], values["value"], strict=True)
        ]
    return Table("", columns, labels=texts)


def sheet_as_text(result: StockResult, sheet: AdviceSheet) -> str:
    tables = {"Assumptions": assumption_table(result, sheet)}
    tables |= {
        f"Catch scenarios, {name}": scenario_table(sheet, own) for own, name in method_names(result).items()
    }
    parts = [f"{title}\n{_aligned(table)}" for title, table in tables.items()]
    return "\n\n".join([*parts, "\n".join(footnotes(sheet))])


def _aligned(table: Table) -> str:
    lines = [tuple(table.columns), *table.rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if k < table.labels else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        for line in lines
    )
