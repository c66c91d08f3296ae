"""An FLQuant is an array by age, year, unit, season, area and iteration. Here it is a year-by-age table."""

from __future__ import annotations

import numpy as np
import pandas as pd

from robssm.readers.r.objects import NULL, RObject
from robssm.readers.r.writing import s4_object, vector
from robssm.readers.tables import BIOMASS_AGE, tidy_table
from robssm.readers.text import Place, excerpt

# The slot of an FLStock for each table of the stock, and for each part of its catch.
STOCK_SLOTS = {
    "natural_mortality": "m",
    "maturity": "mat",
    "stock_weight": "stock.wt",
    "prop_f": "harvest.spwn",
    "prop_m": "m.spwn",
}
CATCH_SLOTS = {
    "catch": "catch.n",
    "landings": "landings.n",
    "discards": "discards.n",
    "catch_weight": "catch.wt",
    "landing_weight": "landings.wt",
    "discard_weight": "discards.wt",
}
# What FLCore has no slot for travels in attributes: SAM's weights on a fleet's FLQuant, the landed
# fraction on landings.n (a missing catch hides it), and reasons for doubt on the FLStock.
WEIGHTS, FRACTION, WARNINGS = "weight", "fraction", "warnings"
COMPONENT_TYPE = "partial"  # of an FLIndex
_OTHER_AXES = {"unit": "unique", "season": "all", "area": "unique", "iter": "1"}
_NO_AGES = "all"


def table_of(quant: RObject, place: Place) -> pd.DataFrame | None:
    """None if it is all NA. A quant without ages has the single column of a biomass index."""
    if quant is NULL:
        return None
    axes = [(name, labels.texts()) for name, labels in quant.attribute("dimnames").items()]
    if len(axes) != 2 + len(_OTHER_AXES):
        raise place.error("this is not an FLQuant.")
    for name, labels in axes[2:]:
        if len(labels) != 1:
            raise place.error(f"it has {len(labels)} levels of {excerpt(name)}, but only one is supported.")
    (unit, ages), (_, years) = axes[:2]
    if unit.lower().startswith("len"):
        raise place.error("it is by length, but the model is by age.")
    values = RObject(quant.content).numbers().reshape(len(years), len(ages))
    # FLCore's sums and ratios leave Inf where nothing was caught.
    values[np.isinf(values)] = np.nan
    if np.isnan(values).all():
        return None
    frame = pd.DataFrame(values, years, [BIOMASS_AGE] if ages == [_NO_AGES] else ages)
    return tidy_table(frame, place, allow_biomass=True)


def quant_of(table: pd.DataFrame, units: str = "NA", **attributes: RObject) -> RObject:
    ages = [_NO_AGES if age == BIOMASS_AGE else str(age) for age in table.columns]
    axes = {"age": ages, "year": list(map(str, table.index))} | {k: [v] for k, v in _OTHER_AXES.items()}
    slots = {
        "dim": vector([len(labels) for labels in axes.values()]),
        "dimnames": vector({name: vector(labels) for name, labels in axes.items()}),
        "units": vector([units]),
    }
    return flcore_object("FLQuant", slots | attributes, table.to_numpy(float).ravel())


def flcore_object(name: str, slots: dict[str, RObject], content: object = None) -> RObject:
    return s4_object("FLCore", name, slots, content)
