"""A table of catch scenarios: for each scenario and year, one target."""

import math
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from robssm.readers.named_columns import Layout, TableSource, as_key, guess, listed, read_rows
from robssm.readers.numerals import NumberStyle, is_number
from robssm.readers.text import Place, excerpt

TARGETS = (
    *("f_scale", "f", "catch", "exact_catch", "landings", "tac_scale", "advice_scale"),
    *("ssb", "next_ssb", "advice_rule"),
)
_LAYOUT = Layout(
    "scenarios", ("scenario", "year", "target", "value"), text=("scenario", "target"), keywords=TARGETS
)


class ScenarioRow(NamedTuple):
    place: Place
    year: int
    target: str
    value: float


def read_scenarios(source: TableSource) -> dict[str, list[ScenarioRow]]:
    """The scenarios in their order, each with its rows by year."""
    body, style = read_rows(source, _LAYOUT)
    scenarios: dict[str, dict[int, ScenarioRow]] = {}
    for place, (name, *cells) in body:
        # Names that look the same are one scenario.
        name = " ".join(unicodedata.normalize("NFC", name).split())
        row, own = _parsed(place, cells, style), scenarios.setdefault(name, {})
        if row.year in own:
            raise place.error(
                f"scenario {excerpt(name)} has a second target for {row.year}. Give each year one."
            )
        own[row.year] = row
    return {name: [own[year] for year in sorted(own)] for name, own in scenarios.items()}


def _parsed(place: Place, cells: Sequence[str], style: NumberStyle) -> ScenarioRow:
    year, target, value = cells
    if not is_number(year) or not style.parse(year, place).is_integer():
        raise place.error(f"the year {excerpt(year)} is not a whole number. Give each year a row of its own.")
    if as_key(target) not in TARGETS:
        raise place.error(
            f"the target {excerpt(target)} is unknown.{guess(as_key(target), TARGETS)} "
            f"The targets are {listed(TARGETS)}."
        )
    number = style.parse(value, place) if is_number(value) else math.nan
    if not number >= 0:
        raise place.error(f"the value {excerpt(value)} of {as_key(target)} must be a number of 0 or more.")
    return ScenarioRow(place, int(style.parse(year, place)), as_key(target), number)
