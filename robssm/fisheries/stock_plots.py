"""What a stock's fit adds to the plots, the report and the result files."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import pandas as pd

from robssm.results.presentation import Presentation

if TYPE_CHECKING:
    from robssm.fisheries.stock_fit import StockFit


class StockPlots(Presentation):
    @property
    def _fit(self) -> StockFit:
        return cast("StockFit", self)

    def _exported_tables(self) -> dict[str, pd.DataFrame]:
        return super()._exported_tables() | {"stock": self._fit.stock}
