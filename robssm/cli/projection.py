"""The options that `robssm forecast` and `robssm advice` share."""

import re
from typing import Annotated, Any

import typer

from robssm.errors import InputError


def _of_years(text: str) -> Any:
    return typer.Option(metavar="FIRST-LAST", help=f"Stocks: {text}")


BaseYear = Annotated[
    int | None,
    typer.Option(metavar="YEAR", help="Stocks: start here. The default is the last assessed year."),
]
AverageYears = Annotated[str | None, _of_years("of the biology. The default is the last 5.")]
RecruitYears = Annotated[str | None, _of_years("to resample. The default is the last 10.")]
SelectivityYears = Annotated[str | None, _of_years("use their mean selectivity, and not the base year's.")]
NoFNoise = Annotated[bool, typer.Option("--no-f-noise", help="Stocks: F at age does not drift at random.")]
Deterministic = Annotated[bool, typer.Option("--deterministic", help="Stocks: one path without any noise.")]
Draws = Annotated[int, typer.Option(min=2, metavar="N", help="Simulated paths.")]


def assumptions(
    base_year: int | None, no_f_noise: bool, deterministic: bool, **years: str | None
) -> dict[str, Any]:
    """The keywords of a stock's forecast for the options that were given."""
    spans = {name: _years(name, text) for name, text in years.items() if text is not None}
    flags = {"f_noise": False if no_f_noise else None, "deterministic": deterministic or None}
    return given(base_year=base_year, **flags, **spans)


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def flag(keyword: str) -> str:
    return "--no-f-noise" if keyword == "f_noise" else f"--{keyword.replace('_', '-')}"


def _years(keyword: str, text: str) -> range:
    match = re.fullmatch(r"(\d{1,5})(?:[-–:](\d{1,5}))?", text.strip())
    if not match or not (years := range(int(match[1]), int(match[2] or match[1]) + 1)):
        raise InputError(f"{flag(keyword)} takes years as FIRST-LAST, such as 2011-2015, not {text!r}.")
    return years
