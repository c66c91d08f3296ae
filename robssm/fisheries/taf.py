"""The standard tables of an assessment in ICES's Transparent Assessment Framework (TAF)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from robssm.fisheries.biology import Biology
from robssm.readers import Stock

_NAMES = {"recruits": "Rec", "tsb": "TSB", "ssb": "SSB", "fbar": "Fbar", "catch": "Catch"}
_ENDS = {"": "", "_lower": "_lo", "_upper": "_hi"}


def taf_tables(
    stock: Stock, estimates: pd.DataFrame, n: np.ndarray, f: np.ndarray, biology: Biology
) -> dict[str, pd.DataFrame]:
    """summary, natage and fatage. All arguments but the stock have a row for each of its years."""
    years, config = pd.Index(stock.years, name="Year"), stock.config
    names = {ours + end: name + suffix for ours, name in _NAMES.items() for end, suffix in _ENDS.items()}
    summary = estimates.reindex(index=years, columns=list(names)).rename(columns=names)
    summary["Landings"] = biology.landings(n, f).sum(axis=-1)
    summary["Discards"] = biology.catch(n, f).sum(axis=-1) - summary["Landings"]
    ages = [
        *map(str, range(config.min_age, config.max_age)),
        f"{config.max_age}{'+' * bool(config.plus_group[0])}",
    ]
    return {
        "summary": summary,
        "natage": pd.DataFrame(n, years, ages),
        "fatage": pd.DataFrame(f.sum(axis=1), years, ages),
    }
