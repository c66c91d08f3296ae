"""`robssm forecast`"""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from robssm.cli.diagnostics import Source, deliver_tables, faults_of, fit_of, picked
from robssm.cli.shared import Column, ModelName, Out, with_fit_options
from robssm.errors import InputError

DEFAULT_HORIZON = 3


def _for_stocks(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=f"Stocks: {text}")


@with_fit_options
def forecast(
    source: Source,
    out: Out,
    model: ModelName = None,
    column: Column = None,
    horizon: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Times after the data. The default is 3, or as the targets."),
    ] = None,
    f_scale: Annotated[
        str | None,
        _for_stocks("--f-scale", "LIST", "F multipliers from the last assessed year on, as in 1,1,NA."),
    ] = None,
    f: Annotated[str | None, _for_stocks("--f", "LIST", "Fbar by year, as in NA,NA,0.3.")] = None,
    catch: Annotated[str | None, _for_stocks("--catch", "LIST", "catches by year.")] = None,
    average_years: Annotated[
        str | None, _for_stocks("--average-years", "FIRST-LAST", "of the biology. The default is the last 5.")
    ] = None,
    recruit_years: Annotated[
        str | None, _for_stocks("--recruit-years", "FIRST-LAST", "to resample. The default is the last 10.")
    ] = None,
    covariates: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Other models: the future covariates, by time.")
    ] = None,
    parameter_uncertainty: Annotated[
        bool, typer.Option("--parameter-uncertainty", help="Other models: draw the parameters too.")
    ] = False,
    alpha: Annotated[float, typer.Option(metavar="A", help="Intervals cover 1 - A.")] = 0.05,
    draws: Annotated[int, typer.Option(min=2, metavar="N", help="Simulated paths.")] = 10_000,
    *,
    options: dict[str, Any],
) -> None:
    """Forecast a series, or a stock under a scenario of F multipliers, F or catches."""
    from robssm.fitted_stock import StockFit
    from robssm.readers import read_series

    targets = _given(f_scale=_numbers("f-scale", f_scale), f=_numbers("f", f), catch=_numbers("catch", catch))
    of_stocks = targets | _given(average_years=_years(average_years), recruit_years=_years(recruit_years))
    of_others = _given(
        covariates=covariates and read_series(covariates), parameter_uncertainty=parameter_uncertainty or None
    )
    common = {"alpha": alpha, "draws": draws, **picked(options, "seed")}
    fit = fit_of(source, out, options, model=model, column=column)
    if unused := list(of_others if isinstance(fit, StockFit) else of_stocks):
        raise InputError(f"--{unused[0].replace('_', '-')} does not apply to the model {fit.model_name}.")
    steps = horizon or (None if targets else DEFAULT_HORIZON)
    if isinstance(fit, StockFit):
        table = fit.forecast(steps, **of_stocks, **common).reset_index()
        shown = table[[name for name in table if not name.startswith(("tsb", "recruits_"))]]
    else:
        table = fit.forecast(horizon or DEFAULT_HORIZON, **of_others, **common)
        shown = table[table["kind"] == "observation"].drop(columns="kind").dropna(axis=1, how="all")
    tables = {"forecast.csv": table.assign(converged=fit.converged)}
    deliver_tables(tables, shown, out, faults_of({"The fit": fit}))


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _numbers(option: str, text: str | None) -> list[float | None] | None:
    if text is None:
        return None
    try:
        return [None if part.strip().upper() in ("", "NA") else float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--{option} takes numbers or NA, separated by commas, not {text!r}.") from None


def _years(text: str | None) -> range | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d{1,5})(?:[-:](\d{1,5}))?", text.strip())):
        raise InputError(f"Years are given as FIRST-LAST, such as 2011-2015, not {text!r}.")
    return range(int(match[1]), int(match[2] or match[1]) + 1)
