"""What a page is made of, and how its numbers and times are spelt. The template escapes all text."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import time
from typing import Any

import pandas as pd

NOTHING = "–"
MOST_ROWS = 500


@dataclass(frozen=True)
class Text:
    text: str
    style: str = ""  # "lead", "heading", "warning" or "aside"


@dataclass(frozen=True)
class Table:
    """The first `labels` columns are text and the others numbers. A `folded` table opens on a click."""

    caption: str
    columns: dict[str, list[str]]
    labels: int = 1
    folded: bool = False

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.columns.values(), strict=True))


@dataclass(frozen=True)
class Picture:
    caption: str
    source: str
    is_narrow: bool


Block = Text | Table | Picture


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block]


def guarded(what: str, make: Callable[[], list[Block]]) -> list[Block]:
    """The blocks, or why there are none: one part that fails must not cost the whole page."""
    try:
        return make()
    except Exception as error:
        return [Text(f"{what} could not be made ({type(error).__name__}: {error}).", "warning")]


def number(value: Any, digits: int = 4) -> str:
    if pd.isna(value):
        return NOTHING
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    if value and not 10.0 ** (digits - 8) <= abs(value) < 1e10:
        return f"{value:.{digits - 1}e}".replace("-", "−")
    magnitude = math.floor(math.log10(abs(float(f"{value:.{digits}g}")))) if value else digits
    return f"{value:,.{max(digits - 1 - magnitude, 0)}f}".replace("-", "−")


def numbers(values: Any, digits: int = 4) -> list[str]:
    return [number(value, digits) for value in values]


def decimals(values: Any, form: str = ".2f") -> list[str]:
    def spelt(value: float) -> str:
        if pd.isna(value) or abs(value) >= 1e5:
            return number(value, 2)
        text = format(value, form)
        return text.replace("-", "−") if text.strip("+-0.%") else text.lstrip("+-")

    return [spelt(value) for value in values]


def intervals(lower: Any, upper: Any) -> list[str]:
    ends = zip(numbers(lower, 3), numbers(upper, 3), strict=True)
    return [NOTHING if NOTHING in pair else " to ".join(pair) for pair in ends]


def labels(values: Any) -> list[str]:
    """Times or indexes. Dates show their hour only if some have one."""
    cells = list(values)
    if all(cell.time() == time() for cell in cells if isinstance(cell, pd.Timestamp)):
        cells = [cell.date() if isinstance(cell, pd.Timestamp) else cell for cell in cells]
    return [
        "" if pd.isna(cell) else f"{cell:.10g}" if isinstance(cell, float) else str(cell) for cell in cells
    ]


def element(name: str, index: Any) -> str:
    return name if pd.isna(index) else f"{name}[{index}]"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
