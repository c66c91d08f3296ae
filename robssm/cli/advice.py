"""`robssm advice`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from robssm.cli import projection
from robssm.cli.diagnostics import Source, examine_stock, faults_of, picked
from robssm.cli.shared import Out, with_fit_options


@with_fit_options
def advice(
    source: Source,
    scenarios: Annotated[
        Path,
        typer.Argument(
            metavar="SCENARIOS",
            help="A CSV file with the columns scenario, year, target and value. A target is f_scale, f, "
            "catch, exact_catch, landings, tac_scale, advice_scale, ssb, next_ssb, or advice_rule with FMSY "
            "as its value.",
        ),
    ],
    out: Out,
    blim: Annotated[float | None, typer.Option(metavar="B", help="Give P(SSB < B) for each year.")] = None,
    btrigger: Annotated[
        float | None, typer.Option(metavar="B", help="MSY Btrigger, for the target advice_rule.")
    ] = None,
    btrigger_year: Annotated[
        str, typer.Option(metavar="advice|before", help="The year whose SSB is compared with MSY Btrigger.")
    ] = "advice",
    blim_year: Annotated[
        str,
        typer.Option(
            metavar="after|advice", help="The year whose SSB is kept above Blim: advice for autumn spawners."
        ),
    ] = "after",
    last_tac: Annotated[
        float | None, typer.Option(metavar="CATCH", help="For the % TAC change, and the target tac_scale.")
    ] = None,
    last_advice: Annotated[
        float | None,
        typer.Option(metavar="CATCH", help="For the % advice change, and the target advice_scale."),
    ] = None,
    advice_year: Annotated[
        int | None,
        typer.Option(
            metavar="YEAR", help="The year of the sheet. By default it is found from the scenarios."
        ),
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
    draws: projection.Draws = 10_000,
    spr: Annotated[
        list[float] | None,
        typer.Option(metavar="SHARE", help="Give the F at this SPR. Can be repeated. The default is 0.35."),
    ] = None,
    *,
    options: dict[str, Any],
) -> None:
    """Make a stock's advice sheet and reference points, robust beside ML, and add them to its report."""
    from robssm.fisheries.advice.reference_points import DEFAULT_SPR, beside_ml
    from robssm.fisheries.advice.scenario import Management
    from robssm.readers.at_age import read_at_age
    from robssm.readers.scenarios import read_scenarios
    from robssm.report.sheet import sheet_as_text

    assumed = projection.assumptions(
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
    # A mistake in a file or an option should not wait for a fit.
    rule = Management(blim, btrigger, blim_year, btrigger_year, last_tac, last_advice)
    read_scenarios(scenarios)
    if at_age is not None:
        read_at_age(at_age)
    run = examine_stock(source, out, options, "advice", scenarios, at_age)
    fit, result = run.stock_fit, run.stock_result
    table = fit.advice(
        scenarios, advice_year=advice_year, draws=draws, **vars(rule), **assumed, **picked(options, "seed")
    )
    sheet = fit.advice_sheet(table)
    shares = spr or [DEFAULT_SPR]
    points, curves = beside_ml(result, shares, **picked(assumed, "average_years", "selectivity_years"))
    tables = {"catch_options.csv": table, **sheet.files()}
    tables |= {"reference_points.csv": points, "per_recruit.csv": curves}
    if fit.converged and not fit.ml.converged:
        typer.echo("Warning: the ML fit did not converge, so do not use its rows.", err=True)
    run.deliver(tables, sheet_as_text(result, sheet), faults_of({"The fit": fit}), advice=table, spr=shares)
