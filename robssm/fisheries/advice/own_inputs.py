"""What the user gives a forecast in place of the assessment's values: recruits, and values at age."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from robssm.errors import InputError
from robssm.fisheries.biology import Biology
from robssm.fisheries.stock_result import StockResult
from robssm.readers.at_age import ValueAtAge, read_at_age
from robssm.readers.named_columns import TableSource

# By quantity, then by the year from which they hold, in order, then by age.
AtAge: TypeAlias = dict[str, dict[int, dict[int, float]]]

# A value this many times beyond all of the assessment's is probably in other units.
_OTHER_UNITS = 10


def checked_recruits(given: Mapping[int, float] | None, result: StockResult, base: int) -> dict[int, float]:
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise InputError(f"recruits are numbers by year, such as {{{base + 1}: 250_000}}, not {given!r}.")
    for year, number in given.items():
        if not isinstance(year, numbers.Real) or not float(year).is_integer():
            raise InputError(f"recruits are given by year, and {year!r} is not a year.")
        if year < base:
            hint = f" To start it earlier, give base_year (--base-year {year})."
            raise InputError(
                f"recruits are given for {year}, but the forecast starts in {base}."
                f"{hint if year in result.data.years else ''}"
            )
        if not isinstance(number, numbers.Real) or not 0 < number < np.inf:
            raise InputError(f"The recruits of {year} must be a number above 0, not {number!r}.")
        _check_units(f"The given number of recruits in {year}", float(number), result.stock["recruits"].array)
    return {int(year): float(number) for year, number in sorted(given.items())}


def checked_at_age(source: TableSource | None, result: StockResult, base: int) -> AtAge:
    """Rows without a year hold from the first year without catches."""
    if source is None:
        return {}
    values, ages, tables = read_at_age(source), result.ages, AtAge()
    for place, quantity, year, age, value in values:
        if age not in ages:
            raise place.error(f"the age {age} is not one of the stock's, {ages[0]} to {ages[-1]}.")
        if year is not None and year < base:
            raise place.error(f"the year {year} is before the forecast, which starts in {base}.")
        year = result.last_catch_year + 1 if year is None else year
        own = tables.setdefault(quantity, {}).setdefault(year, {})
        if age in own:
            raise place.error(f"this is a second {quantity} for age {age} in {year}.")
        own[age] = value
    tables = {quantity: dict(sorted(by_year.items())) for quantity, by_year in tables.items()}
    for quantity, by_year in tables.items():
        if quantity == "selectivity":
            _check_selectivity(by_year, next(own for own in values if own.quantity == quantity), result)
        elif quantity.endswith("weight"):
            largest = max((value, age) for by_age in by_year.values() for age, value in by_age.items())
            known = getattr(result.biology_by_year, quantity)[..., ages.index(largest[1])]
            _check_units(f"The given {quantity} at age {largest[1]}", largest[0], known)
    return tables


def given_in(year: int, by_year: Mapping[int, Mapping[int, float]], ages: range) -> np.ndarray:
    """By age: the latest value given for `year` or before, or NaN."""
    latest = {age: x for first, by_age in by_year.items() if first <= year for age, x in by_age.items()}
    return np.array([latest.get(age, np.nan) for age in ages])


def with_own_values(biology: Biology, at_age: AtAge, year: int, ages: range) -> Biology:
    """Weights of the catch hold for every fleet."""
    given = {name: given_in(year, own, ages) for name, own in at_age.items() if name != "selectivity"}
    if "catch_weight" in given:
        # Landed fish grow with the caught ones, or the difference would show as discards.
        with np.errstate(all="ignore"):
            ratio = biology.landing_weight / biology.catch_weight
        landed = given["catch_weight"] * np.where(np.isfinite(ratio), ratio, 1)
        biology = replace(biology, landing_weight=np.where(np.isnan(landed), biology.landing_weight, landed))
    tables = {name: np.where(np.isnan(own), getattr(biology, name), own) for name, own in given.items()}
    return replace(biology, **tables)


def _check_selectivity(by_year: dict[int, dict[int, float]], first: ValueAtAge, result: StockResult) -> None:
    ages, is_fished = np.array(result.ages), (result.f_columns >= 0).any(axis=0)
    for year, by_age in by_year.items():
        pattern = np.array([by_age.get(age, np.nan) for age in ages])
        if len(lacking := ages[is_fished & np.isnan(pattern)]):
            raise first.place.error(
                f"the selectivity from {year} lacks age {lacking[0]}. It needs every age."
            )
        if len(unfished := ages[~is_fished & (pattern > 0)]):
            raise first.place.error(f"the selectivity at age {unfished[0]} must be 0: no fleet catches it.")
        if not result.fbar_of(np.nan_to_num(pattern)):
            raise first.place.error(f"the selectivity from {year} is 0 at all the ages of Fbar.")


def _check_units(what: str, value: float, assessed: object) -> None:
    known = np.asarray(assessed, float)
    known = known[known > 0]
    if len(known) and not known.min() / _OTHER_UNITS <= value <= known.max() * _OTHER_UNITS:
        warnings.warn(
            f"{what} is {value:,.10g}, but the assessment has {known.min():,.8g} to {known.max():,.8g}. "
            "Is it in the same units?",
            stacklevel=2,
        )
