"""From the old SSB, Fbar and recruits to the new, in steps that add up to the whole change."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from robssm.fisheries.stock_result import StockResult

OLD, NEW = "Old assessment", "New assessment"
QUANTITIES = ["ssb", "fbar", "recruits"]


class Run(NamedTuple):
    step: str
    result: StockResult


def bridge(runs: Sequence[Run], year: int) -> pd.DataFrame:
    """A row for each method and step. The first and the last run are the two assessments.

    Each is read in its own last year, and the steps between them in `year`. A `_change` is a share of the old
    value. A run that did not converge has no numbers, so the next step holds its change too.
    """
    old, new = runs[0].result, runs[-1].result
    first, last = old.data.years[-1], new.data.years[-1]
    stops = [(OLD, old, first), *[(f"From {first} back to {year}", old, year)] * (year < first)]
    stops += [(*run, year) for run in runs[1:-1]]
    stops += [(f"From {year} to {last}", new, last)] * (year < last) + [(NEW, new, last)]
    tables = []
    for method in dict.fromkeys([new.method, "ml"]):
        rows = []
        for step, result, when in stops:
            own = result.ml if method == "ml" else result
            values = own.stock.loc[when, QUANTITIES] if own.converged else dict.fromkeys(QUANTITIES, None)
            rows.append({"method": method, "step": step, "year": when, **values, "converged": own.converged})
        table = pd.DataFrame(rows).astype(dict.fromkeys(QUANTITIES, float))
        levels = table[QUANTITIES]
        shares = (levels - levels.ffill().shift()) / levels.iloc[0]
        shares.iloc[-1] = levels.iloc[-1] / levels.iloc[0] - 1
        tables.append(pd.concat([table, shares.add_suffix("_change"), table.pop("converged")], axis=1))
    return pd.concat(tables, ignore_index=True)
