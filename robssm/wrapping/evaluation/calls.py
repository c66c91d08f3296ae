"""The log-densities of one evaluation of a template, and the slots that they fill."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robssm.wrapping.source.densities import DENSITIES, MULTIVARIATE_NORMAL, NORMAL

# The columns of Row in cpp_templates/wrap/run.hpp. An element of a joint density has a step of 0 or more.
_COLUMNS = ("site", "function", "is_log", "value", "dimension", "inner_value", "peak", "call", "step")
ROW = np.dtype([(name, float) for name in _COLUMNS] + [("arguments", float, 3)])


class Key(NamedTuple):
    """A source line with density calls, as reached through one chain of calls."""

    file: int
    line: int
    label: str  # the group of a ROBSSM mark, and otherwise empty
    path: tuple[int, ...] | None = None  # the lines that lead to it, from `place_number`; None is any


Layout = dict[Key, np.ndarray]  # the slot of each of a line's log-densities in turn; -1 leaves one alone
UNITS = ("element", "step", "call")


@dataclass(frozen=True)
class Site:
    """A line that is made robust. It has spare slots if the number of its calls varies with the sample."""

    key: Key
    group: int
    kind: str  # "observation", "state" or "prior"
    dimension: int
    capacity: int
    unit: str = "call"  # which part of a joint density is one term: one of UNITS
    is_correlated: bool = False  # its terms are records, each given those before it in a joint density


@dataclass(frozen=True)
class Calls:
    nll: float
    keys: list[Key]
    rows: np.ndarray  # of ROW, in the order of evaluation
    additions: tuple[int, ...] = ()  # the lines that add something else to the nll

    @cached_property
    def by_key(self) -> dict[Key, np.ndarray]:
        return {key: np.flatnonzero(self.rows["site"] == k) for k, key in enumerate(self.keys)}

    def positions(self, key: Key) -> np.ndarray:
        if key.path is not None:
            return self.by_key.get(key, np.empty(0, int))
        return np.flatnonzero(
            np.isin(self.rows["site"], [k for k, x in enumerate(self.keys) if x[:3] == key[:3]])
        )

    def of(self, key: Key) -> np.ndarray:
        return self.rows[self.positions(key)]

    def terms(self, coefficients: np.ndarray) -> np.ndarray:
        """Which calls are log-densities that are subtracted from the nll, each times a constant."""
        is_term = (coefficients < 0) & (self.rows["is_log"] == 1)
        for rows in self.by_key.values():
            # In a mixture, a part that outweighs the others can pass for a term.
            is_term[rows] &= not np.isnan(coefficients[rows]).any()
        return is_term

    def layout(self, slots: np.ndarray) -> Layout:
        """From a slot for each row."""
        return {key: slots[own] for key, own in self.by_key.items() if (slots[own] >= 0).any()}

    def slots(self, layout: Layout) -> np.ndarray:
        slots = np.full(len(self.rows), -1)
        for key, own in layout.items():
            rows = self.positions(key)[: len(own)]
            slots[rows] = own[: len(rows)]
        return slots


def numbered(rows: np.ndarray, unit: str) -> np.ndarray:
    """The term to which each row belongs, counted from 0."""
    part = {"element": np.arange(len(rows)), "step": rows["step"], "call": np.zeros(len(rows))}[unit]
    part = np.where(rows["step"] < 0, np.arange(len(rows)), part)
    return np.unique(rows["call"] * (part.max(initial=0) + 1) + part, return_inverse=True)[1]


def lay_out(sites: Sequence[Site], calls: Calls, is_term: np.ndarray) -> Layout | None:
    """None if a line has more terms than slots."""
    slots, first = np.full(len(calls.rows), -1), 0
    for site in sites:
        own = calls.positions(site.key)
        own = own[is_term[own]]
        slots[own] = first + numbered(calls.rows[own], site.unit)
        first += site.capacity
        if slots[own].max(initial=-1) >= first:
            return None
    return calls.layout(slots)


def peaks(rows: np.ndarray) -> np.ndarray:
    """The log-density of each row at a perfect fit, or NaN where that is not known."""
    inner = np.where(rows["function"] == MULTIVARIATE_NORMAL, rows["peak"], formula(rows, "peak"))
    return inner + _jacobians(rows)


def peaks_at(rows: np.ndarray, arguments: np.ndarray) -> np.ndarray:
    """`peaks` of the same calls with other arguments. None may be of a MULTIVARIATE_NORMAL."""
    moved, added = rows.copy(), _jacobians(rows)
    moved["arguments"] = arguments
    return formula(moved, "peak") + np.where(np.abs(added) > 0, -arguments[:, 0], added)


def means(rows: np.ndarray) -> np.ndarray:
    return formula(rows, "mean") + 0 * _jacobians(rows)


def is_normal(rows: np.ndarray) -> np.ndarray:
    return np.isin(rows["function"], (NORMAL, MULTIVARIATE_NORMAL)) & np.isfinite(peaks(rows))


def _jacobians(rows: np.ndarray) -> np.ndarray:
    """What a mark or a user's density adds to the one call inside it: 0, the term for a logarithm, or NaN."""
    added, log_x = rows["value"] - rows["inner_value"], rows["arguments"][:, 0]
    noise = 1e-12 * (1 + np.abs(rows["value"]))
    return np.select([np.abs(added) <= noise, np.abs(added + log_x) <= noise], [0, -log_x], np.nan)


def formula(rows: np.ndarray, name: str) -> np.ndarray:
    """The `mean` or `peak` of each row's density, or NaN."""
    values = np.full(len(rows), np.nan)
    for code in np.unique(rows["function"][rows["function"] >= 0]):
        own = rows["function"] == code
        if function := getattr(DENSITIES[int(code)], name):
            with np.errstate(all="ignore"):
                values[own] = function(*rows["arguments"][own].T)
    return values
