"""The tables that a stock takes as known, and what each must cover."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from robssm.readers.tables import first_cell
from robssm.readers.text import Place

_ROUNDING = 1e-9


class BiologyTable(NamedTuple):
    file_name: str
    describes_catch: bool = False
    is_fraction: bool = False

    @property
    def is_by_fleet(self) -> bool:
        return self.describes_catch or self.file_name == "pf.dat"


BIOLOGY = {
    "natural_mortality": BiologyTable("nm.dat"),
    "maturity": BiologyTable("mo.dat", is_fraction=True),
    "stock_weight": BiologyTable("sw.dat"),
    "catch_weight": BiologyTable("cw.dat", describes_catch=True),
    "landing_weight": BiologyTable("lw.dat", describes_catch=True),
    "discard_weight": BiologyTable("dw.dat", describes_catch=True),
    "landing_fraction": BiologyTable("lf.dat", describes_catch=True, is_fraction=True),
    "prop_f": BiologyTable("pf.dat", is_fraction=True),
    "prop_m": BiologyTable("pm.dat", is_fraction=True),
}


def check_biology(
    field: str,
    table: pd.DataFrame,
    place: Place,
    years: range,
    ages: range,
    notes: list[str],
    is_process: bool = False,
) -> None:
    """Check the cells that the model uses; the table may hold more. A process fills its own gaps."""
    kind, label = BIOLOGY[field], field.replace("_", " ")
    for unit, given, needed in (("years", table.index, years), ("ages", table.columns, ages)):
        if needed[0] < given[0] or needed[-1] > given[-1]:
            raise place.error(
                f"{label} covers {unit} {given[0]}-{given[-1]}, but the "
                f"{'catch' if kind.describes_catch else 'stock'} needs {needed[0]}-{needed[-1]}."
            )
    used = table.loc[list(years), list(ages)]
    faults = {
        "missing": used.isna(),
        "negative": used < 0,
        "above 1": (used > 1 + _ROUNDING) & kind.is_fraction,
    }
    if is_process:
        faults["missing"] = used.isna() & used.isna().to_numpy().all()
        faults["0, which has no logarithm (write NA for an unknown value),"] = (used == 0) & (
            not kind.is_fraction
        )
    for fault, flags in faults.items():
        if cell := first_cell(flags):
            # Real catch tables have gaps where nothing was landed or discarded, and SAM fits them.
            if is_process or not kind.describes_catch:
                raise place.error(f"{label} is {fault} for {cell}.")
            notes.append(f"{label}: {flags.to_numpy().sum()} values are {fault}, the first for {cell}.")


def negative_in_catch(fleet: str, tables: Mapping[str, pd.DataFrame | None]) -> Iterator[str]:
    """A warning for each of a catch fleet's tables in which a negative value changes its tonnes."""
    effects = {
        "catch_weight": "As in SAM it counts as it is, which makes the catch in weight too low",
        "landing_weight": "As in SAM it counts as 0, which makes the landings too low",
        "landing_fraction": "As in SAM it counts as 0, so those fish are all discards",
    }
    for field, effect in effects.items():
        if (table := tables[field]) is None:
            continue
        # A weight of -1 often stands where nothing was landed.
        if field == "landing_weight" and (landed := tables["landing_fraction"]) is not None:
            table = table.where(landed.reindex_like(table) > 0)
        if cell := first_cell(table < 0):
            yield f"{fleet}: the {field.replace('_', ' ')} is negative for {cell}. {effect}."
