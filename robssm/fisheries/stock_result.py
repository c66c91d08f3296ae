"""The result of a stock assessment, and its tables by year and age."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from robssm.build.cache import digest
from robssm.diagnostics.residuals import spec_problem
from robssm.fisheries.biology import OF_A_FLEET, OF_THE_STOCK, Biology
from robssm.fisheries.taf import taf_tables
from robssm.models.sam_meanings import parameter_meanings
from robssm.models.sam_states import biology_of, f_columns
from robssm.readers import Stock
from robssm.results.result import Result

COMPARED = ["recruits", "ssb", "fbar"]  # between runs
_QUANTITIES = {"ssb": "ssb", "fbar": "fbar", "recruits": "recruits", "tsb": "tsb", "total_catch": "catch"}


@dataclass(frozen=True, eq=False)
class StockResult(Result):
    data: Stock

    @property
    def subject(self) -> str:
        return f"{self.model_name} to {self.data.name}"

    @property
    def axis_names(self) -> tuple[str, str]:
        return "Age", "Year"

    @cached_property
    def parameter_meanings(self) -> dict[str, str]:
        return parameter_meanings(self.data, spec_problem(self, "Stocks").program)

    @property
    def fingerprint(self) -> str:
        """Tells this fit from any other, also after saving, so that no report mixes two."""
        return digest([self.method, self.estimate.theta.tobytes(), self.estimate.states.tobytes()])

    @property
    def ages(self) -> range:
        return range(self.data.config.min_age, self.data.config.max_age + 1)

    @property
    def fleet_names(self) -> list[str]:
        """Of the fleets that catch."""
        return [fleet.name for fleet in self.data.catches]

    @property
    def last_catch_year(self) -> int:
        """The last year with a record of a catch."""
        fleets = (*self.data.catches, *self.data.catch_sums)
        return max(int(fleet.values.dropna(how="all").index[-1]) for fleet in fleets)

    @cached_property
    def n_columns(self) -> np.ndarray:
        """By age: the state that is its log N."""
        return self.columns_of("logN")

    @cached_property
    def f_columns(self) -> np.ndarray:
        """By fleet and age: the state that is its log F, or -1 where it is not fished."""
        return f_columns(self.data, spec_problem(self, "Stocks").program)

    @property
    def all_params(self) -> pd.Series:
        """With those that a saved SAM fit's map holds at a value, or ties to another."""
        derived = self.tables.derived
        return pd.concat([self.params, derived[derived["time"].isna()].set_index("name")["estimate"]])

    def columns_of(self, name: str) -> np.ndarray:
        return np.flatnonzero([state.name == name for state in spec_problem(self, "Stocks").program.states])

    def states_in(self, years: Sequence[int]) -> np.ndarray:
        """The fitted states (year, column)."""
        problem = spec_problem(self, "Stocks")
        return self.estimate.states.reshape(problem.shape)[problem.dataset.times.get_indexer(pd.Index(years))]

    def f_of(self, states: np.ndarray) -> np.ndarray:
        """F (..., fleet, age) from states (..., column)."""
        return np.where(self.f_columns >= 0, np.exp(states[..., self.f_columns]), 0.0)

    def fbar_of(self, f: np.ndarray) -> np.ndarray:
        """The mean over the ages of Fbar, which are on the last axis."""
        first, last = (age - self.ages[0] for age in self.data.config.fbar_range)
        return f[..., first : last + 1].mean(axis=-1)

    @cached_property
    def biology_by_year(self) -> Biology:
        """With a first axis for the years of the assessment."""
        stock = self.data

        def given(name: str, row: int = 0) -> np.ndarray:
            if (table := stock.table_of(name, row)) is not None:
                values = table.reindex(index=stock.years, columns=self.ages).to_numpy(float)
                return values.clip(0) if name in ("landing_weight", "landing_fraction") else values
            if name == "landing_weight":
                return given("catch_weight", row)
            absent = {"catch_weight": np.nan, "landing_fraction": 1.0}.get(name, 0.0)
            return np.full((len(stock.years), len(self.ages)), absent)

        def by_fleet(name: str) -> np.ndarray:
            tables = [given(name, row) for row in range(len(stock.catches))]
            return np.where(self.f_columns >= 0, np.stack(tables, axis=1), 0.0)

        tables = {name: given(name) for name in OF_THE_STOCK} | {name: by_fleet(name) for name in OF_A_FLEET}
        return self.with_processes(Biology(**tables), self.states_in(stock.years))

    def with_processes(self, biology: Biology, states: np.ndarray) -> Biology:
        """`biology`, with the tables that are processes taken from states (..., column)."""
        values = biology_of(self.data, spec_problem(self, "Stocks").program, states)
        tables = {name: own for (name, _), own in values.items() if name != "catch_weight"}
        if weights := [own for (name, _), own in values.items() if name == "catch_weight"]:
            tables["catch_weight"] = np.stack(weights, axis=-2)
            if self.data.landing_weight is None:
                tables["landing_weight"] = tables["catch_weight"]
        return replace(biology, **tables)

    @property
    def taf(self) -> dict[str, pd.DataFrame]:
        states = self.states_in(self.data.years)
        # A fit that did not converge may hold any numbers.
        with np.errstate(all="ignore"):
            n, f = np.exp(states[:, self.n_columns]), self.f_of(states)
            return taf_tables(self.data, self.stock, n, f, self.biology_by_year)

    def exported_tables(self) -> dict[str, pd.DataFrame]:
        return super().exported_tables() | {"stock": self.stock} | self.taf

    @property
    def stock(self) -> pd.DataFrame:
        """By year: ssb, fbar, recruits, tsb and catch, each with its sd_log_, _lower and _upper (95%)."""
        return self._stock.copy()

    @cached_property
    def _stock(self) -> pd.DataFrame:
        values, intervals = {}, {}
        for name, rows in self.tables.derived.set_index("time").groupby("name"):
            if label := _QUANTITIES.get(str(name)):
                values[label] = {label: rows["estimate"], f"sd_log_{label}": rows["se"] / rows["estimate"]}
                intervals[label] = {f"{label}_{end}": rows[end] for end in ("lower", "upper")}
        parts = [
            part[label] for part in (values, intervals) for label in _QUANTITIES.values() if label in part
        ]
        return pd.concat(map(pd.DataFrame, parts), axis=1).rename(index=int).rename_axis("year")

    @property
    def numbers_at_age(self) -> pd.DataFrame:
        return self._at_age("N")

    @property
    def f_at_age(self) -> pd.DataFrame:
        return self._at_age("F").reindex(columns=self.numbers_at_age.columns, fill_value=0.0)

    def _at_age(self, name: str) -> pd.DataFrame:
        rows = self.tables.derived[self.tables.derived["name"] == name]
        table = rows.pivot(index="time", columns="index", values="estimate")
        return table.rename(index=int, columns=int).rename_axis(index="year", columns="age")
