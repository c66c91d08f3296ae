"""The cells in which two stocks differ: records, biology and configuration."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from robssm.readers import Fleet, Stock
from robssm.readers.biology import BIOLOGY
from robssm.readers.sam.config import KEYS_BY_FLEET, PROCESS_KEYS, to_sam_options
from robssm.readers.tags import tag_series

RECORDS = ("catch", "survey")
NAME = "name"  # the table of a survey that was renamed
# The kinds of change within the years that both stocks have. The others are "added" and "removed".
REVISIONS = ("revised", "filled", "withdrawn")
# A saved SAM fit holds logarithms, which do not give its records back to the last bit.
_ROUNDING = 1e-9
_KEYS_BY_AGE = {"keyVarLogN", "fracMixN", *(key for keys in PROCESS_KEYS.values() for key in keys[1:])}
_ABSENT = {"prop_f": 0.0, "prop_m": 0.0, "landing_fraction": 1.0}


class Cell(NamedTuple):
    table: str
    fleet: str | None = None
    year: int | None = None
    age: int | None = None


Cells = dict[Cell, float | str]


def successors(old: Stock, new: Stock) -> dict[str, Fleet]:
    """By the name of an old fleet, the new one that continues it. A survey may have been renamed."""
    by_name = {fleet.name: fleet for fleet in new.fleets}
    found = {fleet.name: by_name.pop(fleet.name) for fleet in old.fleets if fleet.name in by_name}
    pairs = [(own, other) for own in old.surveys for other in new.surveys]
    for own, other in sorted(pairs, key=lambda pair: -_likeness(*pair)):
        if own.name not in found and other.name in by_name and _likeness(own, other) > 0.5:
            found[own.name] = by_name.pop(other.name)
    return found


def with_same_ages(old: Stock, new: Stock) -> dict[str, Fleet]:
    """Of the `successors`. In the others, an age may have become a plus group, or ceased to be one."""
    later = successors(old, new)
    return {
        own.name: later[own.name]
        for own in old.fleets
        if own.name in later and own.values.columns.equals(later[own.name].values.columns)
    }


def _likeness(old: Fleet, new: Fleet) -> float:
    """The share of the old values that are kept, plus 1 if the first year, ages and timing are the same."""
    kept = np.isclose(old.values, new.values.reindex_like(old.values), rtol=_ROUNDING, atol=0).sum()
    designs = [(own.values.index[0], list(own.values.columns), own.timing) for own in (old, new)]
    return kept / old.values.notna().to_numpy().sum() + (designs[0] == designs[1])


def changes(old: Stock, new: Stock) -> pd.DataFrame:
    """table, fleet, year, age, before, after, change (after / before - 1) and kind, for each changed cell."""
    names = {name: fleet.name for name, fleet in successors(old, new).items()}
    before, after = _cells(old, new, names), _cells(new, old, {})
    spans = _spans(before), _spans(after)
    rows: list[tuple] = [
        (*Cell(NAME, now), was, now, np.nan, "revised") for was, now in names.items() if was != now
    ]
    for cell in before | after:
        was, now = before.get(cell), after.get(cell)
        if was is None or now is None:
            is_gap = cell.year in spans[now is None].get(cell._replace(year=None), ())
            kinds = ("added", "filled") if was is None else ("removed", "withdrawn")
            rows.append((*cell, was, now, np.nan, kinds[is_gap]))
        elif isinstance(was, str) or isinstance(now, str):
            rows += [(*cell, was, now, np.nan, "revised")] * (was != now)
        elif not math.isclose(was, now, rel_tol=_ROUNDING):
            rows.append((*cell, was, now, now / was - 1 if was and _is_data(cell) else np.nan, "revised"))
    table = pd.DataFrame(rows, columns=[*Cell._fields, "before", "after", "change", "kind"], dtype=object)
    for side in ("before", "after"):
        table[side] = table[side].where(table[side].notna(), np.nan).infer_objects()
    return table.astype({"year": "Int64", "age": "Int64", "change": float})


def _is_data(cell: Cell) -> bool:
    """Unlike a key of the configuration, which is only a label."""
    return cell.table in (*RECORDS, *BIOLOGY, "weights") or cell.table.startswith("tags")


def _spans(cells: Cells) -> dict[Cell, range]:
    """For each age of each table, the years from the table's first value to its last."""
    years: dict[tuple, list[int]] = {}
    for cell in cells:
        if cell.year is not None:
            years.setdefault(cell[:2], []).append(cell.year)
    spans = {table: range(min(own), max(own) + 1) for table, own in years.items()}
    return {cell._replace(year=None): spans[cell[:2]] for cell in cells if cell.year is not None}


def _cells(stock: Stock, other: Stock, names: dict[str, str]) -> Cells:
    """Every value that the stock holds, with its fleets under `names`."""
    cells: Cells = {}
    fleet_names = [names.get(fleet.name, fleet.name) for fleet in stock.fleets]
    for fleet, name in zip(stock.fleets, fleet_names, strict=True):
        is_survey = fleet in stock.surveys
        cells |= _of_table(RECORDS[is_survey], name, fleet.values) | _of_table("weights", name, fleet.weights)
        cells |= {Cell("timing", name): fleet.timing} if is_survey else {}
        for table, values in fleet.tables.items():
            cells |= _of_table(table, name, values)
        for year, matrix in fleet.correlations.items():
            for (i, young), (j, older) in combinations(enumerate(fleet.values.columns), 2):
                cells[Cell(f"correlation with age {older}", name, year, young)] = float(matrix[i, j])
    for table in BIOLOGY:
        cells |= _of_table(table, None, _biology(stock, other, table))
    return cells | dict(_tags(stock)) | dict(_configuration(stock, fleet_names)) | dict(_map(stock))


def _of_table(table: str, fleet: str | None, values: pd.DataFrame | None) -> Cells:
    if values is None:
        return {}
    ages = [None if age < 0 else age for age in values.columns]
    return {
        Cell(table, fleet, year, age): value
        for year, row in zip(values.index, values.to_numpy().tolist(), strict=True)
        for age, value in zip(ages, row, strict=True)
        if not math.isnan(value)
    }


def _biology(stock: Stock, other: Stock, table: str) -> pd.DataFrame | None:
    """A table that only the other stock has is compared with what the model takes in its absence."""
    own, theirs = getattr(stock, table), getattr(other, table)
    if own is not None or theirs is None:
        return own
    if table in _ABSENT:
        return pd.DataFrame(_ABSENT[table], theirs.index, theirs.columns)
    return stock.catch_weight if table in ("landing_weight", "discard_weight") else None


def _tags(stock: Stock) -> Iterator[tuple[Cell, float]]:
    """By the year and age of their release."""
    if stock.tags is not None:
        for key, (_, tag) in zip(tag_series(stock.tags).itertuples(), stock.tags.iterrows(), strict=True):
            fleet = f"type {key.type}, {key.liberty} years at liberty" + f" ({key.copy + 1})" * bool(key.copy)
            for column in ("R", "Nscan", "r"):
                yield Cell(f"tags {column}", fleet, key.year, key.age), float(tag[column])


def _configuration(stock: Stock, fleets: list[str]) -> Iterator[tuple[Cell, float | str]]:
    """Under SAM's key names. A key of -1 is no value."""
    config, options = stock.config, to_sam_options(stock.config)
    for number, year, age, key in options.pop("keyXtraSd"):
        yield Cell("keyXtraSd", fleets[number - 1], year, age), key
    by_year = zip(options.pop("keyScaledYears"), options.pop("keyParScaledYA"), strict=True)
    rows = [(Cell("keyParScaledYA", year=year), keys) for year, keys in by_year]
    for name, value in options.items():
        if name in (*KEYS_BY_FLEET, *PROCESS_KEYS["catch_weight"][1:]):
            rows += [(Cell(name, fleet), own) for fleet, own in zip(fleets, value, strict=False)]
        elif name in _KEYS_BY_AGE:
            rows.append((Cell(name), np.ravel(value).tolist()))
        elif not isinstance(value, list):
            rows.append((Cell(name), value))
        elif value:
            rows.append((Cell(name), " ".join(map(str, value))))
    for cell, value in rows:
        for age, own in enumerate(value, config.min_age) if isinstance(value, list) else [(None, value)]:
            if own != -1:
                yield cell._replace(age=age), int(own) if isinstance(own, bool) else own


def _map(stock: Stock) -> Iterator[tuple[Cell, str]]:
    """What a saved SAM fit holds fixed, ties together or bounds. Positions count from 0, as keys do."""
    for vector, elements in (stock.saved_fit.parameters if stock.saved_fit else {}).items():
        levels = [element.level for element in elements]
        for k, own in enumerate(elements):
            if own.level < 0:
                yield Cell(f"map {vector}[{k}]"), f"fixed at {own.value:.9g}"
            elif (first := levels.index(own.level)) < k:
                yield Cell(f"map {vector}[{k}]"), f"equal to {vector}[{first}]"
            elif math.isfinite(own.lower) or math.isfinite(own.upper):
                yield Cell(f"map {vector}[{k}]"), f"from {own.lower:.9g} to {own.upper:.9g}"
