"""The options that `robssm forecast` and `robssm advice` share."""

import re
from pathlib import Path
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
Recruits = Annotated[
    list[str] | None,
    typer.Option(metavar="YEAR=NUMBER", help="Stocks: the recruits of a year. Can be repeated."),
]
GeometricMean = Annotated[
    bool,
    typer.Option("--geometric-mean", help="Stocks: recruitment is the geometric mean of --recruit-years."),
]
ReplaceRecruits = Annotated[
    bool,
    typer.Option(
        "--replace-recruits", help="Stocks: assume the base year's recruits too, like the later ones."
    ),
]
AtAge = Annotated[
    Path | None,
    typer.Option(metavar="CSV", help="Stocks: your own weights, maturity, M or selectivity at age."),
]
NoFNoise = Annotated[bool, typer.Option("--no-f-noise", help="Stocks: F at age does not drift at random.")]
Deterministic = Annotated[bool, typer.Option("--deterministic", help="Stocks: one path without any noise.")]
Draws = Annotated[int, typer.Option(min=2, metavar="N", help="Simulated paths.")]


def assumptions(no_f_noise: bool, recruits: list[str] | None, **others: Any) -> dict[str, Any]:
    """The keywords of a stock's forecast for the options that were given."""
    keywords = {
        name: _years(name, value) if name.endswith("_years") else value
        for name, value in others.items()
        if value is not None and value is not False
    }
    return keywords | given(f_noise=False if no_f_noise else None, recruits=_recruits(recruits or []) or None)


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def flag(keyword: str) -> str:
    return "--no-f-noise" if keyword == "f_noise" else f"--{keyword.replace('_', '-')}"


def _years(keyword: str, text: str) -> range:
    match = re.fullmatch(r"(\d{1,5})(?:[-–:](\d{1,5}))?", text.strip())
    if not match or not (years := range(int(match[1]), int(match[2] or match[1]) + 1)):
        raise InputError(f"{flag(keyword)} takes years as FIRST-LAST, such as 2011-2015, not {text!r}.")
    return years


def _recruits(texts: list[str]) -> dict[int, float]:
    by_year = {}
    for text in texts:
        year, _, number = text.partition("=")
        try:
            when, value = int(year), float(number)
        except ValueError:
            raise InputError(
                f"--recruits takes YEAR=NUMBER without thousands marks, such as 2025=250000, not {text!r}."
            ) from None
        if when in by_year:
            raise InputError(f"--recruits gives {when} twice.")
        by_year[when] = value
    return by_year
