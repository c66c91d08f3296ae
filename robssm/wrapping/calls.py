"""The log-densities of one evaluation of a template, and the slots that they fill."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robssm.wrapping.densities import DENSITIES, MULTIVARIATE_NORMAL, NORMAL

# The columns of Row in cpp_templates/wrap/run.hpp.
ROW = np.dtype(
    [(name, float) for name in ("site", "function", "is_log", "value", "dimension", "inner_value", "peak")]
    + [("arguments", float, 3)]
)


class Key(NamedTuple):
    """A source line with density calls. `label` is the group of a ROBSSM mark, and otherwise empty."""

    file: int
    line: int
    label: str


Layout = dict[Key, np.ndarray]  # the slot of each of a line's calls in turn; -1 leaves a call alone


@dataclass(frozen=True)
class Site:
    """A line that is made robust. It has spare slots if the number of its calls varies with the sample."""

    key: Key
    group: int
    kind: str  # "observation", "state" or "prior"
    dimension: int
    capacity: int


@dataclass(frozen=True)
class Calls:
    nll: float
    keys: list[Key]
    rows: np.ndarray  # of ROW, in the order of evaluation

    @cached_property
    def by_key(self) -> dict[Key, np.ndarray]:
        return {key: np.flatnonzero(self.rows["site"] == k) for k, key in enumerate(self.keys)}

    def of(self, key: Key) -> np.ndarray:
        return self.rows[self.by_key.get(key, np.empty(0, int))]

    def terms(self, coefficients: np.ndarray) -> np.ndarray:
        """Which calls are log-densities that are subtracted from the nll as they are."""
        is_term = (coefficients == -1) & (self.rows["is_log"] == 1)
        for rows in self.by_key.values():
            # In a mixture, a part that outweighs the others can pass for a term.
            is_term[rows] &= not np.isnan(coefficients[rows]).any()
        return is_term

    def in_slots(self, layout: Layout, size: int) -> np.ndarray:
        """A row for each slot, of NaN where no call fills it."""
        rows = np.full(size, np.nan, ROW)
        for key, slots in layout.items():
            own = self.of(key)[: len(slots)]
            slots = slots[: len(own)]
            rows[slots[slots >= 0]] = own[slots >= 0]
        return rows


def lay_out(sites: Sequence[Site], calls: Calls, is_term: np.ndarray) -> Layout | None:
    """None if a line has more terms than slots."""
    layout, first = {}, 0
    for site in sites:
        own = is_term[calls.by_key.get(site.key, np.empty(0, int))]
        if own.sum() > site.capacity:
            return None
        layout[site.key] = np.where(own, first + np.cumsum(own) - 1, -1)
        first += site.capacity
    return layout


def filled_slots(layout: Layout, size: int) -> np.ndarray:
    filled = np.zeros(size, bool)
    for slots in layout.values():
        filled[slots[slots >= 0]] = True
    return filled


def peaks(rows: np.ndarray) -> np.ndarray:
    """The log-density of each row at a perfect fit, or NaN where that is not known."""
    inner = np.where(rows["function"] == MULTIVARIATE_NORMAL, rows["peak"], _formula(rows, "peak"))
    return inner + _jacobians(rows)


def means(rows: np.ndarray) -> np.ndarray:
    return _formula(rows, "mean") + 0 * _jacobians(rows)


def is_normal(rows: np.ndarray) -> np.ndarray:
    return np.isin(rows["function"], (NORMAL, MULTIVARIATE_NORMAL)) & np.isfinite(peaks(rows))


def _jacobians(rows: np.ndarray) -> np.ndarray:
    """What a mark or a user's density adds to the one call inside it: 0, the term for a logarithm, or NaN."""
    added, log_x = rows["value"] - rows["inner_value"], rows["arguments"][:, 0]
    noise = 1e-12 * (1 + np.abs(rows["value"]))
    return np.select([np.abs(added) <= noise, np.abs(added + log_x) <= noise], [0, -log_x], np.nan)


def _formula(rows: np.ndarray, name: str) -> np.ndarray:
    values = np.full(len(rows), np.nan)
    for code, density in enumerate(DENSITIES):
        own = rows["function"] == code
        if (formula := getattr(density, name)) and own.any():
            with np.errstate(all="ignore"):
                values[own] = formula(*rows["arguments"][own].T)
    return values
