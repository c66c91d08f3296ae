"""The stocks that lead from an old input to a new one, each with one more kind of change than the last."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.fisheries.comparison.changes import NAME, changes, successors, with_same_ages
from robssm.models.sam_model import sam
from robssm.readers import Fleet, Stock
from robssm.readers.biology import BIOLOGY
from robssm.readers.tags import tag_series

_TABLES_BY_STEP = {
    "natural mortality": ["natural_mortality"],
    "maturity": ["maturity"],
    "stock weights": ["stock_weight"],
    "shares of F and M before spawning": ["prop_f", "prop_m"],
    "catch weights and landings": [name for name, kind in BIOLOGY.items() if kind.describes_catch],
}


class Step(NamedTuple):
    name: str
    stock: Stock
    changes: pd.DataFrame  # from the stock before it


def common_year(old: Stock, new: Stock) -> int:
    """The last that both assess. Every step is measured in it."""
    year = min(old.years[-1], new.years[-1])
    if year < max(old.years[0], new.years[0]):
        spans = (f"{own.name} covers {own.years[0]}-{own.years[-1]}" for own in (old, new))
        raise InputError(f"The two assessments have no year in common: {', and '.join(spans)}.")
    return year


def steps_between(old: Stock, new: Stock) -> list[Step]:
    """The last has the new input. A change that gives no valid stock by itself is made with the next."""
    year, before, stock = common_year(old, new), old, old
    steps, waiting = list[Step](), list[str]()
    for name, change in _changes_in_order(old, new):
        previous, stock = stock, change(stock)
        waiting += [name] * _differ(previous, stock)
        if waiting and (stock is new or _can_be_assessed(stock, year)):
            label = "; ".join(waiting)
            steps.append(Step(label[0].upper() + label[1:], stock, changes(before, stock)))
            before, waiting = stock, []
    return [*steps[:-1], steps[-1]._replace(stock=new)] if steps else []


def _differ(one: Stock, other: Stock) -> bool:
    return bool((changes(one, other)["table"] != NAME).any())


def _can_be_assessed(stock: Stock, year: int) -> bool:
    try:
        sam(Stock.from_dict(stock.to_dict()))
    except InputError:
        return False
    return year in stock.years


def _changes_in_order(old: Stock, new: Stock) -> Iterator[tuple[str, Callable[[Stock], Stock]]]:
    later, alike = successors(old, new), with_same_ages(old, new)
    catches = [[fleet.name for fleet in (*own.catches, *own.catch_sums)] for own in (old, new)]
    ages = [(own.config.min_age, own.config.max_age) for own in (old, new)]
    for name, fleet in alike.items():
        yield f"revised {fleet.name}", partial(_revised_fleet, name, fleet)
    yield "revised tags", partial(_revised_tags, new)
    if ages[0] == ages[1] and catches[0] == catches[1] and set(catches[0]) <= set(alike):
        for name, tables in _TABLES_BY_STEP.items():
            yield f"revised {name}", partial(_revised_tables, tables, new, alike)
        years = "new years" if new.years[-1] >= old.years[-1] else "fewer years"
        yield years, partial(_in_new_years, new, alike)
        rest = "configuration" if len(alike) == len(later) else "configuration and ages"
    else:
        rest = "ages, fleets, years, biology and configuration"
    for survey in old.surveys:
        if survey.name not in later:
            yield f"without {survey.name}", partial(Stock.without, survey_name=survey.name)
    added = [survey.name for survey in new.surveys if survey not in later.values()]
    for count, name in enumerate([rest, *(f"with {name}" for name in added)]):
        yield name, partial(_new_without, new, added[count:])


def _new_without(new: Stock, surveys: Sequence[str], _: Stock) -> Stock:
    return reduce(Stock.without, surveys, new)


def _revised(old: pd.DataFrame, new: pd.DataFrame | None, years: pd.Index | None = None) -> pd.DataFrame:
    """`old` with the new values in `years`, by default in those over which both tables have values."""
    if new is None:
        return old
    revised = old.copy()
    rows = _shared_years(old, new) if years is None else years
    columns = old.columns.intersection(new.columns)
    revised.loc[rows, columns] = new.loc[rows, columns]
    return revised


def _shared_years(old: pd.DataFrame, new: pd.DataFrame) -> pd.Index:
    spans = [own.loc[own.first_valid_index() : own.last_valid_index()].index for own in (old, new)]
    return spans[0].intersection(spans[1])


def _with_fleets(stock: Stock, change: Callable[[Fleet], Fleet]) -> Stock:
    return replace(
        stock,
        catch=change(stock.catch),
        other_catches=tuple(map(change, stock.other_catches)),
        surveys=tuple(map(change, stock.surveys)),
        catch_sums=tuple(map(change, stock.catch_sums)),
    )


def _revised_fleet(name: str, new: Fleet, stock: Stock) -> Stock:
    (old,) = (fleet for fleet in stock.fleets if fleet.name == name)
    years, weights = _shared_years(old.values, new.values), None
    if old.weights is not None or new.weights is not None:
        before, after = (own.values * np.nan if own.weights is None else own.weights for own in (old, new))
        weights = _revised(before, after, years)
    correlations = {year: own for year, own in old.correlations.items() if year not in years}
    correlations |= {year: own for year, own in new.correlations.items() if year in years}
    values = _revised(old.values, new.values)
    revised = replace(old, values=values, timing=new.timing, weights=weights, correlations=correlations)
    return _with_fleets(stock, lambda fleet: revised if fleet is old else fleet)


def _revised_tags(new: Stock, stock: Stock) -> Stock:
    """Those that both stocks have. The others come and go with the years."""
    if stock.tags is None or new.tags is None:
        return stock
    before, after = (
        own.set_index(pd.MultiIndex.from_frame(tag_series(own))) for own in (stock.tags, new.tags)
    )
    return replace(stock, tags=after.reindex(before.index).fillna(before).reset_index(drop=True))


def _revised_tables(tables: Sequence[str], new: Stock, alike: dict[str, Fleet], stock: Stock) -> Stock:
    def revised_fleet(fleet: Fleet) -> Fleet:
        newer = alike[fleet.name].tables if fleet.tables else {}
        own = {name: _revised(fleet.tables[name], newer.get(name)) for name in tables if name in fleet.tables}
        return replace(fleet, tables={**fleet.tables, **own})

    revised = {}
    for name in tables:
        before, after = getattr(stock, name), getattr(new, name)
        revised[name] = after if before is None or after is None else _revised(before, after)
    return _with_fleets(replace(stock, **revised), revised_fleet)


def _in_new_years(new: Stock, alike: dict[str, Fleet], stock: Stock) -> Stock:
    tables = {name: getattr(new, name) for name in BIOLOGY}
    # Only the new configuration fills the gaps of a table that it makes a process.
    for name in set(new.config.processes) - set(stock.config.processes):
        if (known := getattr(stock, name)) is not None:
            tables[name] = tables[name].fillna(known)
    stock = replace(stock, tags=new.tags, **tables)
    return _with_fleets(stock, lambda fleet: replace(alike.get(fleet.name, fleet), name=fleet.name))
