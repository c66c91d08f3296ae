"""The line by which an exported file says where it comes from."""

from __future__ import annotations

import robssm
from robssm.fisheries.stock_result import StockResult


def origin(result: StockResult) -> str:
    text = f"robssm {robssm.__version__}, {'ML' if result.method == 'ml' else 'robust'} fit"
    return text if result.converged else f"NOT CONVERGED: {text}"
