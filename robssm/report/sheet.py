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


def method_names(result: StockResult) -> dict[str, str]:
    return {own.method: name for own, name, _ in estimators(result)}


def scenario_table(sheet: AdviceSheet, method: str) -> Table:
    """Its caption defines the percentages. Columns that say nothing are left out."""
    every = sheet.scenarios
    rows, year, lead = (
        every[every["method"] == method],
        every["year"].max(),
        every["ssb_year"] - every["year"],
    )
    is_one_year, spawning = every["year"].nunique() == 1, year + lead.max()
    now, then = (f" ({year})", f" ({year + 1})") if is_one_year else ("", " a year later")
    titles = {"catch": f"Total catch{now}", "landings": "Landings", "discards": "Discards", "fbar": f"F{now}"}
    titles |= {"fbar_landings": "F landings", "fbar_discards": "F discards"}
    if not (every["discards"].abs() > 0).any():
        titles = {name: titles[name] for name in ("catch", "fbar")}
    if not lead.any() or every.groupby("method")["ssb"].nunique().max() > 1:
        titles["ssb"] = f"SSB{now}"
    titles["next_ssb"] = f"SSB{then}"
    last, own = (year - 1, spawning) if is_one_year else ("the year before", "the later year")
    meanings = {
        "ssb_change_percent": ("% SSB change", f"the SSB of {own} against that of the year before it"),
        "tac_change_percent": ("% TAC change", f"the total catch against the TAC of {last}"),
        "advice_change_percent": ("% advice change", f"the total catch against the advice for {last}"),
        "risk_percent": ("% risk", f"the probability that the SSB of {own} is below Blim"),
    }
    meanings = {name: own for name, own in meanings.items() if every[name].notna().any()}
    titles |= {name: title for name, (title, _) in meanings.items()}
    columns = {"Basis": list(rows["scenario"])} | ({} if is_one_year else {"Year": labels(rows["year"])})
    columns |= {title: [sheet.text(name, x, ",") for x in rows[name]] for name, title in titles.items()}
    return Table(" ".join(f"{title} is {meaning}." for title, meaning in meanings.values()), columns)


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
    return "\n\n".join([*parts, scenario_table(sheet, result.method).caption.replace(". ", ".\n")])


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
