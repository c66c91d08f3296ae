"""A year's weights, maturity and natural mortality, and the catch and biomass that follow from them."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from robssm.errors import InputError
from robssm.readers import Stock

AVERAGED_YEARS = 5
OF_THE_STOCK = ("natural_mortality", "maturity", "stock_weight", "prop_m")
OF_A_FLEET = ("catch_weight", "landing_weight", "landing_fraction", "prop_f")


@dataclass(frozen=True)
class Biology:
    """Numbers `n` are shaped (..., age), and fishing mortalities `f` (..., fleet, age).

    So are the tables of the stock and those of a fleet. A weight that is not known is NaN.
    """

    natural_mortality: np.ndarray
    maturity: np.ndarray
    stock_weight: np.ndarray
    prop_m: np.ndarray
    catch_weight: np.ndarray
    landing_weight: np.ndarray
    landing_fraction: np.ndarray
    prop_f: np.ndarray

    def total_mortality(self, f: np.ndarray) -> np.ndarray:
        return f.sum(axis=-2) + self.natural_mortality

    def ssb(self, n: np.ndarray, f: np.ndarray) -> np.ndarray:
        before_spawning = self.prop_m * self.natural_mortality + (self.prop_f * f).sum(axis=-2)
        return (n * np.exp(-before_spawning) * self.maturity * self.stock_weight).sum(axis=-1)

    def caught(self, n: np.ndarray, f: np.ndarray) -> np.ndarray:
        """In numbers (..., fleet, age), by Baranov's equation."""
        z = np.maximum(self.total_mortality(f), 1e-300)
        return f * (n * -np.expm1(-z) / z)[..., None, :]

    def catch(self, n: np.ndarray, f: np.ndarray) -> np.ndarray:
        """In weight (..., fleet)."""
        return (self.caught(n, f) * self.catch_weight).sum(axis=-1)

    def landings(self, n: np.ndarray, f: np.ndarray) -> np.ndarray:
        """In weight (..., fleet)."""
        per_fish = np.where(self.landing_fraction == 0, 0, self.landing_fraction * self.landing_weight)
        return (self.caught(n, f) * per_fish).sum(axis=-1)


class BiologyTables:
    """A stock's biology in each year of its assessment, and on average over some of them."""

    def __init__(self, stock: Stock, by_year: Biology, average_years: list[int]) -> None:
        self._years, self._tables = stock.years, vars(by_year)
        rows = [self._years.index(year) for year in average_years]
        self._means = {name: _mean_of_known(table[rows]) for name, table in self._tables.items()}
        for name in (*OF_THE_STOCK, "catch_weight", "prop_f"):
            gaps = np.argwhere(np.isnan(self._means[name]))
            if len(gaps) and (name != "catch_weight" or stock.catch_weight is not None):
                raise InputError(
                    f"The {name.replace('_', ' ')} at age {stock.config.min_age + gaps[0, -1]} is not known "
                    f"in any of the years to average, {average_years[0]} to {average_years[-1]}."
                )

    @property
    def average(self) -> Biology:
        return Biology(**self._means)

    def of(self, year: int) -> Biology:
        """The year's own values, and the average where it has none."""
        if year not in self._years:
            return self.average
        own = {name: table[self._years.index(year)] for name, table in self._tables.items()}
        return Biology(**{name: np.where(np.isnan(x), self._means[name], x) for name, x in own.items()})


def chosen_years(name: str, years: Iterable[int] | None, stock: Stock, default_count: int) -> list[int]:
    """By default the last ones of the assessment."""
    if years is None:
        return list(stock.years[-default_count:])
    chosen = list(years) if isinstance(years, Iterable) and not isinstance(years, str | Mapping) else []
    wrong = [year for year in chosen if not isinstance(year, numbers.Real) or year not in stock.years]
    if wrong or not chosen:
        fault = (
            f"holds {' and '.join(map(repr, dict.fromkeys(wrong[:1] + wrong[-1:])))}"
            if wrong
            else f"is {years!r}"
        )
        raise InputError(
            f"{name} must be a list of years from {stock.years[0]} to {stock.years[-1]}, but {fault}."
        )
    return sorted({int(year) for year in chosen})


def _mean_of_known(table: np.ndarray) -> np.ndarray:
    known = np.isfinite(table).sum(axis=0)
    return np.where(known > 0, np.nansum(table, axis=0) / np.maximum(known, 1), np.nan)
