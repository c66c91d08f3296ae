"""`robssm forecast`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from robssm.cli import projection
from robssm.cli.diagnostics import Source, examine, faults_of, picked
from robssm.cli.projection import flag, given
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
        _for_stocks("--f-scale", "LIST", "F multipliers from the base year on, as in 1,1,NA."),
    ] = None,
    f: Annotated[str | None, _for_stocks("--f", "LIST", "Fbar by year, as in NA,NA,0.3.")] = None,
    catch: Annotated[str | None, _for_stocks("--catch", "LIST", "catches by year.")] = None,
    exact_catch: Annotated[
        str | None, _for_stocks("--exact-catch", "LIST", "catches that every path takes.")
    ] = None,
    landings: Annotated[str | None, _for_stocks("--landings", "LIST", "landings by year.")] = None,
    ssb: Annotated[
        str | None, _for_stocks("--ssb", "LIST", "the year's own SSB, if fishing comes before spawning.")
    ] = None,
    next_ssb: Annotated[
        str | None, _for_stocks("--next-ssb", "LIST", "the SSB to leave for the next year.")
    ] = None,
    base_year: projection.BaseYear = None,
    average_years: projection.AverageYears = None,
    recruit_years: projection.RecruitYears = None,
    selectivity_years: projection.SelectivityYears = None,
    recruits: projection.Recruits = None,
    geometric_mean: projection.GeometricMean = False,
    replace_recruits: projection.ReplaceRecruits = False,
    at_age: projection.AtAge = None,
    no_f_noise: projection.NoFNoise = False,
    deterministic: projection.Deterministic = False,
    covariates: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Other models: the future covariates, by time.")
    ] = None,
    parameter_uncertainty: Annotated[
        bool, typer.Option("--parameter-uncertainty", help="Other models: draw the parameters too.")
    ] = False,
    alpha: Annotated[float, typer.Option(metavar="A", help="Intervals cover 1 - A.")] = 0.05,
    draws: projection.Draws = 10_000,
    *,
    options: dict[str, Any],
) -> None:
    """Forecast a series, or a stock under a scenario of F, catches, landings or SSB."""
    from robssm.filtering.stories import two_explanations_of
    from robssm.fitted import result_of
    from robssm.fitted_stock import StockFit
    from robssm.readers import read_series
    from robssm.results.event_words import events_in_words
    from robssm.storage.archive import SAVED_UPDATE

    lists = given(
        f_scale=f_scale,
        f=f,
        catch=catch,
        exact_catch=exact_catch,
        landings=landings,
        ssb=ssb,
        next_ssb=next_ssb,
    )
    targets = {keyword: _numbers(keyword, text) for keyword, text in lists.items()}
    of_stocks: dict[str, Any] = targets | projection.assumptions(
        no_f_noise,
        recruits,
        base_year=base_year,
        average_years=average_years,
        recruit_years=recruit_years,
        selectivity_years=selectivity_years,
        geometric_mean=geometric_mean,
        replace_recruits=replace_recruits,
        at_age=at_age,
        deterministic=deterministic,
    )
    of_others = given(
        covariates=covariates and read_series(covariates), parameter_uncertainty=parameter_uncertainty or None
    )
    common = {"alpha": alpha, "draws": draws, **picked(options, "seed")}
    run = examine(source, out, options, covariates, at_age, model=model, column=column)
    fit = run.fit
    if unused := list(of_others if isinstance(fit, StockFit) else of_stocks):
        raise InputError(f"{flag(unused[0])} does not apply to the model {fit.model_name}.")
    if (result := result_of(fit)).notable_events:
        typer.echo(f"{events_in_words(result)}\n")
    steps = horizon or (None if targets else DEFAULT_HORIZON)
    if isinstance(fit, StockFit):
        table, by_age, by_fleet = (
            fit.forecast(steps, by=by, **of_stocks, **common).reset_index() for by in ("year", "age", "fleet")
        )
        more = {"forecast_at_age.csv": by_age, "forecast_by_fleet.csv": by_fleet}
        shown = table.filter(regex="^(year|recruits|landings|discards|(ssb|fbar|catch)(_lower|_upper)?)$")
    else:
        table, more = fit.forecast(horizon or DEFAULT_HORIZON, **of_others, **common), {}
        shown = table[table["kind"] == "observation"].drop(columns="kind").dropna(axis=1, how="all")
        if lines := two_explanations_of(result_of(fit)):
            typer.echo("\n".join([*lines, ""]))
    tables = {
        name: own.assign(converged=fit.converged) for name, own in {"forecast.csv": table, **more}.items()
    }
    if (source / SAVED_UPDATE).is_file():
        typer.echo(f"This forecast starts from the fit, without the records of {source / SAVED_UPDATE}.\n")
    run.deliver(tables, shown, faults_of({"The fit": fit}))


def _numbers(keyword: str, text: str) -> list[float | None]:
    try:
        return [None if part.strip().upper() in ("", "NA") else float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag(keyword)} takes numbers or NA, separated by commas, not {text!r}.") from None
