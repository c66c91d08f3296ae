"""The catch as it was recorded, of all fleets together. Both formats take that, and not the model's catch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from robssm.fisheries.stock_result import StockResult

_CLEAR_GAP = 0.05


@dataclass(frozen=True)
class RecordedCatch:
    """Each is by year and age, with NaN where it is not known."""

    numbers: np.ndarray
    landing_fraction: np.ndarray
    catch_weight: np.ndarray
    landing_weight: np.ndarray
    discard_weight: np.ndarray

    @property
    def parts(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The numbers and weights of the catch, the landings and the discards."""
        landed = self.numbers * self.landing_fraction
        return {
            "catch": (self.numbers, self.catch_weight),
            "landings": (landed, self.landing_weight),
            "discards": (self.numbers - landed, self.discard_weight),
        }

    @property
    def totals(self) -> dict[str, np.ndarray]:
        """In weight, by year. A missing record adds nothing, and a year without any is NaN."""
        has_records = np.isfinite(self.numbers)
        return {
            name: np.where(
                has_records.any(axis=1), np.where(has_records & (n != 0), n * weight, 0).sum(axis=1), np.nan
            )
            for name, (n, weight) in self.parts.items()
        }


def recorded_catch(result: StockResult) -> RecordedCatch:
    stock, f = result.data, result.f_of(result.states_in(result.data.years))

    def by_fleet(name: str, absent: np.ndarray | float) -> np.ndarray:
        tables = [stock.table_of(name, row) for row in range(len(stock.catches))]
        if any(table is None for table in tables):
            return np.broadcast_to(absent, f.shape)
        return np.stack([on_the_grid(result, table) for table in tables], axis=1)

    caught = _caught_by_fleet(result, f)
    is_process = "catch_weight" in stock.config.processes
    weight = result.biology_by_year.catch_weight if is_process else by_fleet("catch_weight", np.nan)
    is_known = np.isfinite(caught).any(axis=1)
    # Where no catch is recorded, the fleets' tables are averaged by their F.
    share = np.where(is_known[:, None], np.nan_to_num(caught), f)
    landed = by_fleet("landing_fraction", 1.0).clip(0)
    return RecordedCatch(
        np.where(is_known, np.nansum(caught, axis=1), np.nan),
        mean_of_fleets(landed, share),
        mean_of_fleets(weight, share),
        mean_of_fleets(by_fleet("landing_weight", weight).clip(0), share * landed),
        mean_of_fleets(by_fleet("discard_weight", weight).clip(0), share * (1 - landed)),
    )


def gaps_in_the_totals(result: StockResult) -> list[str]:
    """A sentence on any years whose total is clearly too low because records are missing."""
    states, biology = result.states_in(result.data.years), result.biology_by_year
    f = result.f_of(states)
    is_missing = np.isnan(_caught_by_fleet(result, f))
    expected = np.nan_to_num(biology.caught(np.exp(states[:, result.n_columns]), f) * biology.catch_weight)
    is_low = (expected * is_missing).sum(axis=(1, 2)) > _CLEAR_GAP * expected.sum(axis=(1, 2))
    years = ", ".join(map(str, np.compress(is_low & ~is_missing.all(axis=(1, 2)), result.data.years)))
    text = (
        f"The total catch is too low in {years}: the fit puts over {_CLEAR_GAP:.0%} of it in missing records."
    )
    return [text] if years else []


def _caught_by_fleet(result: StockResult, f: np.ndarray) -> np.ndarray:
    stock = result.data
    caught = np.stack([on_the_grid(result, fleet.values) for fleet in stock.catches], axis=1)
    for total in stock.catch_sums:
        # Only the fit can say how a sum divides between its fleets.
        rows, values = np.array(total.sum_of) - 1, on_the_grid(result, total.values)[:, None]
        shares = f[:, rows] / np.maximum(f[:, rows].sum(axis=1, keepdims=True), 1e-300)
        caught[:, rows] = np.where(np.isnan(values), caught[:, rows], values * shares)
    return caught


def on_the_grid(result: StockResult, table: pd.DataFrame | None) -> np.ndarray:
    """At the model's years and ages. An absent table is 0."""
    if table is None:
        return np.zeros((len(result.data.years), len(result.ages)))
    return table.reindex(index=result.data.years, columns=result.ages).to_numpy(float)


def mean_of_fleets(tables: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Both are (year, fleet, age). Where no fleet has any weight, the first one's value stands."""
    weights = np.where(weights > 0, weights, 0)
    total = weights.sum(axis=1, keepdims=True)
    mean = np.where(weights > 0, tables * (weights / np.where(total > 0, total, 1)), 0).sum(axis=1)
    return np.where(total[:, 0] > 0, mean, tables[:, 0])
