"""The short-term forecast of a stock, as tables of medians with their intervals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from robssm.diagnostics.forecast import DEFAULT_DRAWS, checked_levels
from robssm.diagnostics.refits import warn_if_unconverged
from robssm.errors import InputError
from robssm.fisheries.advice.projection import Paths, Projection
from robssm.fisheries.advice.scenario import Assumptions, Target
from robssm.fisheries.advice.targets import run
from robssm.fisheries.stock_result import StockResult

Targets = Sequence[float | None] | None


def forecast(
    result: StockResult, targets: Mapping[int, Target], assumptions: Assumptions, alpha: float, by: str
) -> pd.DataFrame:
    levels = checked_levels(alpha, DEFAULT_DRAWS, assumptions.seed)
    if by not in ("year", "age", "fleet"):
        raise InputError(f"by must be year, age or fleet, not {by!r}.")
    warn_if_unconverged(result)
    # A target for next year's SSB looks one year further.
    assumptions.warn_of_unused(max(year + (target.kind == "next_ssb") for year, target in targets.items()))
    years = run(Projection(result, assumptions), targets)
    table = pd.concat({paths.year: summarised(paths, levels, by) for paths in years}, names=["year"])
    table = table.dropna(axis=1, how="all")
    return table.droplevel(1) if by == "year" else table


def summarised(paths: Paths, levels: Sequence[float], by: str = "year") -> pd.DataFrame:
    """The median and the two ends of each quantity: in one row, or in one for each age or fleet."""
    result = paths.projection.result
    labels: Sequence[object] = result.ages if by == "age" else result.fleet_names if by == "fleet" else [0]
    columns = {
        f"{name}{suffix}": quantile
        for name, values in _quantities(paths, by).items()
        for suffix, quantile in zip(
            ("", "_lower", "_upper"), np.quantile(values, levels, axis=0), strict=True
        )
    }
    # Medians do not add up, but the landings and discards of an advice sheet must.
    for whole, part, rest in (("catch", "landings", "discards"), ("fbar", "fbar_landings", "fbar_discards")):
        if rest in columns:
            columns[rest] = columns[whole] - columns[part]
    return pd.DataFrame(columns, pd.Index(labels, name=None if by == "year" else by))


def _quantities(paths: Paths, by: str) -> dict[str, np.ndarray]:
    biology, n, f, fbar_of = paths.biology, paths.n, paths.f, paths.projection.result.fbar_of
    if by == "age":
        return {"numbers": n, "f": f.sum(axis=1), "catch_numbers": biology.caught(n, f).sum(axis=1)}
    catch, landings = biology.catch(n, f), biology.landings(n, f)
    fleets = {
        "fbar": fbar_of(f),
        "catch": catch,
        "landings": landings,
        "discards": catch - landings,
        "fbar_landings": fbar_of(f * biology.landing_fraction),
        "fbar_discards": fbar_of(f * (1 - biology.landing_fraction)),
    }
    if by == "fleet":
        return fleets
    totals = {name: values.sum(axis=1) for name, values in fleets.items()}
    tsb = (n * biology.stock_weight).sum(axis=1)
    return {"ssb": paths.ssb, "fbar": totals["fbar"], "recruits": n[:, 0], "tsb": tsb} | totals
