"""What a stock's fit adds to the plots, the report, the result files and the saved file."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.results.presentation import Presentation
from robssm.results.report_blocks import Block, Table, decimals, intervals, labels, numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from robssm.fisheries.stock_fit import StockFit


class StockPlots(Presentation):
    def plot_stock(self, *, ax: Sequence[Axes] | np.ndarray | None = None) -> np.ndarray:
        """SSB, Fbar and recruits with 95% bands, beside ML, on three axes, which are returned."""
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(3, figsize=(8, 8), sharex=True, layout="constrained")[1]
        axes = np.ravel(np.array(ax, object))
        if len(axes) != len(self._titles):
            raise InputError(f"plot_stock draws on three axes, but ax holds {len(axes)}.")
        for name, own in zip(self._titles, axes, strict=True):
            self._draw_quantity(name, own)
        return axes

    def _draw_quantity(self, name: str, ax: Axes) -> None:
        from matplotlib.ticker import StrMethodFormatter

        self.plot_states(name, ax=ax).set_title(self._titles[name], loc="left")
        # The last recruits are often so vague that their band would flatten the rest.
        ax.set_ylim(0, np.fmin(ax.get_ylim()[1], 2 * self._highest(name)) or None)
        if 1e3 < ax.get_ylim()[1] < 1e12:
            ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))

    def _highest(self, name: str) -> float:
        return max(fit.stock[name].max() for fit in (self._fit, self._fit.ml))

    @property
    def _fit(self) -> StockFit:
        return cast("StockFit", self)

    @property
    def _titles(self) -> dict[str, str]:
        config = self._fit.data.config
        fbar = "Fbar, ages {}–{}".format(*config.fbar_range)
        return {"ssb": "SSB", "fbar": fbar, "recruits": f"Recruits, age {config.min_age}"}

    @property
    def _subject(self) -> str:
        return f"{self._fit.model_name} to {self._fit.data.name}"

    @property
    def _axis_names(self) -> tuple[str, str]:
        return "Age", "Year"

    def _exported_tables(self) -> dict[str, pd.DataFrame]:
        return super()._exported_tables() | {"stock": self._fit.stock}

    def _saved_record(self) -> dict[str, Any]:
        return super()._saved_record() | {"stock": self._fit.data.to_dict()}

    def _stock_answer(self) -> list[Block]:
        fit = self._fit
        if not (fit.converged and fit.ml.converged):
            return []
        # F after the last catch is only carried forward.
        years = dict.fromkeys(self._titles, fit.data.years[-1]) | {"fbar": fit.data.catch.values.index[-1]}

        def last(table: pd.DataFrame, suffix: str = "") -> np.ndarray:
            return np.array([table.loc[year, name + suffix] for name, year in years.items()])

        ours, theirs = fit.stock, fit.ml.stock
        columns = {
            "Latest estimate": list(self._titles.values()),
            "Year": labels(years.values()),
            "Robust": numbers(last(ours)),
            "95% interval": intervals(last(ours, "_lower"), last(ours, "_upper")),
            "ML": numbers(last(theirs)),
            "Difference": decimals(last(ours) / last(theirs) - 1, "+.1%"),
        }
        return [Table("", columns, labels=2)]

    def _stock_blocks(self) -> list[Block]:
        from robssm.results.report_figures import grid, picture
        from robssm.results.report_sections import path_caption

        table = self._fit.stock
        columns = {"Year": labels(table.index)}
        for name, title in zip(self._titles, ("SSB", "Fbar", "Recruits"), strict=True):
            columns[title] = numbers(table[name])
            columns[f"95% interval of {title}"] = intervals(table[f"{name}_lower"], table[f"{name}_upper"])
        panels = [partial(self._draw_quantity, name) for name in self._titles]
        caption = f"{path_caption(self._fit)} Units are those of the stock's files."
        return [
            *picture(caption, lambda figure: grid(figure, panels, 1, 2.4)),
            Table("The stock by year", columns, folded=True),
        ]

    def _derived_blocks(self) -> list[Block]:
        """The stock's section and the states show them."""
        return []
