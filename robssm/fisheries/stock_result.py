"""The result of a stock assessment, and its tables by year and age."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from robssm.readers import Stock
from robssm.results.result import Result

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

    def exported_tables(self) -> dict[str, pd.DataFrame]:
        return super().exported_tables() | {"stock": self.stock}

    @property
    def stock(self) -> pd.DataFrame:
        """By year: ssb, fbar, recruits, tsb and catch, each with its sd_log_, _lower and _upper (95%)."""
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
