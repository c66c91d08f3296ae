"""A fitted stock assessment."""

from __future__ import annotations

from typing import Self

import pandas as pd

from robssm.engine.interface import Problem
from robssm.estimate.options import Options
from robssm.estimate.result import Estimate
from robssm.fisheries.forecast import forecast
from robssm.fisheries.retro import leave_out, retro
from robssm.fisheries.stock_plots import StockPlots
from robssm.readers import Stock
from robssm.results.fit import Fit

_QUANTITIES = {"ssb": "ssb", "fbar": "fbar", "recruits": "recruits", "tsb": "tsb", "total_catch": "catch"}


class StockFit(StockPlots, Fit):
    """A fit of the model sam. `data` is the stock that was fitted."""

    def __init__(self, problem: Problem, options: Options, estimate: Estimate, data: Stock) -> None:
        super().__init__(problem, options, estimate)
        self.data = data

    def _with(self, problem: Problem, options: Options, estimate: Estimate) -> Self:
        return type(self)(problem, options, estimate, self.data)

    @property
    def stock(self) -> pd.DataFrame:
        """By year: ssb, fbar, recruits, tsb and catch, each with its sd_log_, _lower and _upper (95%)."""
        values, intervals = {}, {}
        for name, rows in self._tables.derived.set_index("time").groupby("name"):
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

    # Arguments and details: robssm.fisheries.forecast and robssm.fisheries.retro.
    forecast = forecast  # type: ignore[assignment]
    retro = retro
    leave_out = leave_out

    def _at_age(self, name: str) -> pd.DataFrame:
        rows = self._tables.derived[self._tables.derived["name"] == name]
        table = rows.pivot(index="time", columns="index", values="estimate")
        return table.rename(index=int, columns=int).rename_axis(index="year", columns="age")
