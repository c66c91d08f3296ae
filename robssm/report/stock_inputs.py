"""The sections of a stock's report that say what went into the assessment."""

from __future__ import annotations

from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from robssm.fisheries.stock_result import StockResult
from robssm.models.sam_model import BEVERTON_HOLT, CONSTANT, HOCKEY_STICK, RANDOM_WALK, RICKER
from robssm.readers import Fleet, Stock
from robssm.readers.biology import BIOLOGY
from robssm.readers.sam.config import to_sam_options
from robssm.readers.tables import BIOMASS_AGE
from robssm.report.blocks import MOST_ROWS, NOTHING, Block, Table

_RECRUITMENT = {
    RANDOM_WALK: "A random walk",
    RICKER: "Ricker",
    BEVERTON_HOLT: "Beverton-Holt",
    CONSTANT: "A constant mean in each period",
    HOCKEY_STICK: "A hockey stick",
}
_TITLES = {"prop_f": "Share of F before spawning", "prop_m": "Share of M before spawning"}
_F_STEPS = ("Independent", "Equally correlated", "Correlated as AR(1)", "Separable")
_BY_FLEET_AND_AGE = {
    "keyLogFsta": "F",
    "keyVarF": "Variance of F",
    "keyLogFpar": "Catchability",
    "keyQpow": "Power of catchability",
    "keyVarObs": "Variance of records",
    "keyCorObs": "Correlation with next age",
    "predVarObsLink": "Variance by size",
}


def configuration(result: StockResult) -> list[Block]:
    stock, config = result.data, result.data.config
    options = to_sam_options(config)
    steps = dict.fromkeys(_F_STEPS[flag] for flag in config.cor_flags[: len(stock.catches)])
    settings = {
        "Ages": f"{config.min_age} to {config.max_age}{'+' * bool(config.plus_group[0])}",
        "Ages of Fbar": "{} to {}".format(*config.fbar_range),
        "Recruitment": _RECRUITMENT[config.recruitment],
        "Steps of F at different ages": "; ".join(steps),
        "Biology that is estimated": ", ".join(config.processes).replace("_", " ") or NOTHING,
    }
    rows = [("Variance of N (keyVarLogN)", "", options["keyVarLogN"])]
    for key, meaning in _BY_FLEET_AND_AGE.items():
        used = [
            (fleet, own)
            for fleet, own in zip(stock.fleets, options[key], strict=True)
            if max(own, default=-1) >= 0
        ]
        rows += [("" if k else f"{meaning} ({key})", fleet.name, own) for k, (fleet, own) in enumerate(used)]
    keys = {"Parameter": [row[0] for row in rows], "Fleet": [row[1] for row in rows]} | {
        str(age): [str(own[k]) if k < len(own) and own[k] >= 0 else NOTHING for *_, own in rows]
        for k, age in enumerate(result.ages)
    }
    others = {key: value for key, value in options.items() if key not in (*_BY_FLEET_AND_AGE, "keyVarLogN")}
    return [
        Table("", {"Setting": list(settings), "Value": list(settings.values())}, labels=2),
        Table(
            "By age: cells with one number share a parameter. An index without ages is in the first column.",
            keys,
            labels=2,
        ),
        Table(
            "The other settings, by their names in SAM",
            {"Setting": list(others), "Value": [_setting(value) or NOTHING for value in others.values()]},
            labels=2,
            folded=True,
        ),
    ]


def inputs(result: StockResult) -> list[Block]:
    stock = result.data
    rows = [_described(stock, row, fleet) for row, fleet in enumerate(stock.fleets)]
    if (tags := stock.tags) is not None:
        years = _extent(tags["ReleaseY"])
        rows.append(("Tags", "Recaptures", years, NOTHING, NOTHING, NOTHING, f"{len(tags):,}", NOTHING))
    titles = ("Fleet", "Kind", "Years", "Ages", "Timing", "Correlation", "Records", "Missing")
    overview = dict(zip(titles, map(list, zip(*rows, strict=True)), strict=True))
    about = "Timing is the share of the year before a survey. Correlation is that between a year's ages."
    tables = [(f"Records of {fleet.name}", fleet.values) for fleet in stock.fleets]
    for field, kind in BIOLOGY.items():
        fleets = stock.catches if kind.is_by_fleet else stock.catches[:1]
        for row, fleet in enumerate(fleets):
            if (table := stock.table_of(field, row)) is not None:
                title = f"{_TITLES.get(field, field.replace('_', ' ').capitalize())} ({kind.file_name})"
                tables.append((f"{title} of {fleet.name}" if len(fleets) > 1 else title, table))
    return [Table(about, overview, labels=2), *(year_by_age(title, table) for title, table in tables)]


def year_by_age(title: str, table: pd.DataFrame, digits: int = 6) -> Table:
    """Years with the same values share a row."""
    spelt = [[_cell(value, digits) for value in row] for row in table.to_numpy(float).tolist()]
    runs = [
        (_extent([year for year, _ in run]), cells)
        for cells, run in groupby(zip(table.index, spelt, strict=True), key=lambda pair: pair[1])
    ]
    if len(runs) > MOST_ROWS:
        title, runs = f"{title}: the last {MOST_ROWS} rows", runs[-MOST_ROWS:]
    columns = {
        "Index" if age == BIOMASS_AGE else str(age): [cells[k] for _, cells in runs]
        for k, age in enumerate(table.columns)
    }
    return Table(title, {"Year": [years for years, _ in runs]} | columns, folded=True)


def _described(stock: Stock, row: int, fleet: Fleet) -> tuple[str, ...]:
    is_survey = row >= len(stock.catches) and not fleet.sum_of
    kind = "Sum of catches" if fleet.sum_of else "Survey" if is_survey else "Catch"
    if not fleet.has_ages:
        kind = "Index without ages" if fleet.is_biomass else "Index of a component"
    ages = _extent(fleet.values.columns) + "+" * bool(stock.config.plus_group[row])
    correlation = {"ID": "Independent", "AR": "AR(1)", "US": "Free"}[stock.config.obs_correlation[row]]
    return (
        *(fleet.name, kind, _extent(fleet.values.index), ages if fleet.has_ages else NOTHING),
        f"{fleet.timing:.2f}" if is_survey else NOTHING,
        "Given" if fleet.correlations else correlation,
        *(f"{fleet.values.size - fleet.n_missing:,}", f"{fleet.n_missing:,}"),
    )


def _extent(values: Any) -> str:
    return "–".join(dict.fromkeys(map(str, (int(min(values)), int(max(values))))))


def _cell(value: float, digits: int) -> str:
    if np.isnan(value):
        return NOTHING
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def _setting(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ("; " if any(isinstance(own, list | tuple) for own in value) else " ").join(
            map(_setting, value)
        )
    return f"{value:g}" if isinstance(value, int | float) else str(value)
