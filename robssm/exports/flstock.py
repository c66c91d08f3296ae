"""A fitted stock as an R workspace for FLR: the FLStock `stk`, the FLIndices `idx`, and SAM's `conf`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robssm.exports.origin import origin
from robssm.exports.recorded_catch import mean_of_fleets, on_the_grid, recorded_catch
from robssm.fisheries.stock_result import StockResult
from robssm.readers import Fleet, Stock
from robssm.readers.flr import quants
from robssm.readers.flr.quants import STOCK_SLOTS, flcore_object, quant_of
from robssm.readers.r.objects import RObject
from robssm.readers.r.writing import vector, workspace
from robssm.readers.sam.config import to_sam_options
from robssm.readers.tables import BIOMASS_AGE


def flstock_file(result: StockResult) -> bytes:
    stock = result.data
    objects = {"stk": _flstock(result), "idx": _flindices(stock)}
    if len(stock.fleets) == 1 + len(stock.surveys):
        # The tables that were processes are known ones in the FLStock.
        options = to_sam_options(replace(stock.config, processes={}))
        objects["conf"] = vector({key: vector(value) for key, value in options.items()})
    return workspace(objects)


def losses(stock: Stock) -> list[str]:
    """A sentence on what the assessment has and the file cannot hold, if there is any such part."""
    saved = [] if stock.saved_fit is None else list(stock.saved_fit.parameters.values())
    parts = {
        "the separate catch fleets, which are summed, and their configuration": len(stock.fleets)
        > 1 + len(stock.surveys),
        "the tags": stock.tags is not None,
        "the given correlations": any(fleet.correlations for fleet in stock.fleets),
        "the saved fit's map, which fixes or ties parameters": any(
            len({own.level for own in elements} - {-1}) < len(elements) for elements in saved
        ),
    } | {
        f"the records of {name.replace('_', ' ')}, whose fitted values it has": True
        for name in stock.config.processes
    }
    lost = "; ".join(text for text, is_lost in parts.items() if is_lost)
    return (
        [f"The exported FLStock lacks {lost}. A fit to it is therefore another assessment."] if lost else []
    )


def _flstock(result: StockResult) -> RObject:
    stock, biology, catch = result.data, result.biology_by_year, recorded_catch(result)
    config, states = stock.config, result.states_in(stock.years)
    n, f = np.exp(states[:, result.n_columns]), result.f_of(states)

    def quant(values: np.ndarray, units: str = "NA", **attributes: RObject) -> RObject:
        ages = result.ages if values.ndim > 1 else [BIOMASS_AGE]
        return quant_of(pd.DataFrame(values, stock.years, ages), units, **attributes)

    attributes = {
        "catch": _weights(stock.catch) if len(stock.catches) == 1 else {},
        "landings": {quants.FRACTION: quant(catch.landing_fraction, "")},
    }
    slots = {}
    for name, (numbers, weight) in catch.parts.items():
        slots[name] = quant(catch.totals[name])
        slots |= {f"{name}.n": quant(numbers, **attributes.get(name, {})), f"{name}.wt": quant(weight)}
    prop_f = [on_the_grid(result, stock.table_of("prop_f", row)) for row in range(len(stock.catches))]
    tables = vars(biology) | {"prop_f": mean_of_fleets(np.stack(prop_f, axis=1), f)}
    units = {"m": "m", "stock.wt": "NA"}
    slots |= {slot: quant(tables[name], units.get(slot, "")) for name, slot in STOCK_SLOTS.items()}
    slots |= {
        "stock": quant((n * biology.stock_weight).sum(axis=1)),
        "stock.n": quant(n),
        "harvest": quant(f.sum(axis=1), "f"),
        "name": vector([stock.name]),
        "desc": vector([origin(result)]),
        "range": _range(
            result.ages,
            stock.years,
            config.plus_group[0],
            minfbar=config.fbar_range[0],
            maxfbar=config.fbar_range[1],
        ),
    }
    if warnings := [*stock.warnings, *losses(stock)]:
        slots[quants.WARNINGS] = vector(warnings)
    return flcore_object("FLStock", slots)


def _flindices(stock: Stock) -> RObject:
    plus_groups = stock.config.plus_group[len(stock.catches) :]
    members = [_flindex(survey, is_plus) for survey, is_plus in zip(stock.surveys, plus_groups, strict=False)]
    names = RObject([survey.name for survey in stock.surveys])
    return flcore_object("FLIndices", {"names": names, "desc": RObject([]), "lock": vector([False])}, members)


def _flindex(survey: Fleet, has_plus_group: bool) -> RObject:
    values = survey.values
    empty = quant_of(values * np.nan)
    ages = [np.nan] if survey.is_biomass else list(values.columns)
    slots = {
        "name": vector([survey.name]),
        "desc": vector([""]),
        "range": _range(
            ages,
            list(values.index),
            has_plus_group and survey.has_ages,
            startf=survey.timing,
            endf=survey.timing,
        ),
        "distribution": RObject([]),
        "index": quant_of(values, **_weights(survey)),
        "catch.n": empty if survey.is_biomass else quant_of(values),
        "effort": quant_of(pd.DataFrame(1.0, values.index, [BIOMASS_AGE])),
    } | dict.fromkeys(("index.var", "catch.wt", "sel.pattern", "index.q"), empty)
    if survey.is_biomass:
        return flcore_object("FLIndexBiomass", slots)
    kind = quants.COMPONENT_TYPE if survey.is_component else "number"
    return flcore_object("FLIndex", slots | {"type": vector([kind])})


def _weights(fleet: Fleet) -> dict[str, Any]:
    return {} if fleet.weights is None else {quants.WEIGHTS: quant_of(fleet.weights)}


def _range(ages: Sequence[float], years: Sequence[int], has_plus_group: bool, **more: float) -> RObject:
    of_ages = {"min": ages[0], "max": ages[-1], "plusgroup": ages[-1] if has_plus_group else np.nan}
    return vector(of_ages | {"minyear": years[0], "maxyear": years[-1]} | more)
