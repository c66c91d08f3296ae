"""The user's own weights, maturity, natural mortality and selectivity at age, for a forecast."""

import math
from typing import NamedTuple

from robssm.readers.named_columns import Layout, TableSource, listed, read_rows
from robssm.readers.numerals import NumberStyle, is_missing, is_number
from robssm.readers.text import Place, excerpt

QUANTITIES = (
    "stock_weight",
    "catch_weight",
    "landing_weight",
    "maturity",
    "natural_mortality",
    "selectivity",
)
_LAYOUT = Layout("values at age", ("age",), ("year", *QUANTITIES), text=("age",))


class ValueAtAge(NamedTuple):
    place: Place
    quantity: str
    year: int | None
    age: int
    value: float


def read_at_age(source: TableSource) -> list[ValueAtAge]:
    """One for each cell that is neither empty nor NA."""
    body, style = read_rows(source, _LAYOUT)
    values = []
    for place, (age, *others) in body:
        year, *cells = ("" if is_missing(cell) else cell for cell in others)
        when = _whole("year", year, place, style) if year else None
        how_old = _whole("age", age.removesuffix("+"), place, style)
        for quantity, cell in zip(QUANTITIES, cells, strict=True):
            if cell:
                values.append(
                    ValueAtAge(place, quantity, when, how_old, _value(quantity, cell, place, style))
                )
    if not values:
        raise body[0].place.error(f"the table gives none of {listed(QUANTITIES)}.")
    return values


def _whole(name: str, text: str, place: Place, style: NumberStyle) -> int:
    if not is_number(text) or not style.parse(text, place).is_integer():
        raise place.error(f"the {name} {excerpt(text)} is not a whole number.")
    return int(style.parse(text, place))


def _value(quantity: str, text: str, place: Place, style: NumberStyle) -> float:
    value = style.parse(text, place) if is_number(text) else math.nan
    if not value >= 0 or (quantity == "maturity" and value > 1):
        allowed = "a share from 0 to 1" if quantity == "maturity" else "a number of 0 or more"
        raise place.error(f"the {quantity} {excerpt(text)} must be {allowed}.")
    return value
