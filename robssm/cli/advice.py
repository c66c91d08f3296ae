"""`robssm advice`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from robssm.cli import projection
from robssm.cli.diagnostics import Source, examine_stock, faults_of, picked
from robssm.cli.shared import Out, with_fit_options

_SHOWN = ["scenario", "method", "year", "fbar", "catch", "landings", "ssb", "next_ssb", "next_p_below_blim"]


@with_fit_options
def advice(
    source: Source,
    scenarios: Annotated[
        Path,
        typer.Argument(
            metavar="SCENARIOS",
            help="A CSV file with the columns scenario, year, target and value. A target is f_scale, f, "
            "catch, exact_catch, landings, next_ssb, or advice_rule with FMSY as its value.",
        ),
    ],
    out: Out,
    blim: Annotated[float | None, typer.Option(metavar="B", help="Give P(SSB < B) for each year.")] = None,
    btrigger: Annotated[
        float | None, typer.Option(metavar="B", help="MSY Btrigger, for the target advice_rule.")
    ] = None,
    base_year: projection.BaseYear = None,
    average_years: projection.AverageYears = None,
    recruit_years: projection.RecruitYears = None,
    selectivity_years: projection.SelectivityYears = None,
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
    """Make a stock's catch options and reference points, robust beside ML, and add them to its report."""
    from robssm.fisheries.advice.catch_options import in_advice_year
    from robssm.fisheries.advice.reference_points import DEFAULT_SPR, beside_ml
    from robssm.readers.scenarios import read_scenarios

    years = {
        "average_years": average_years,
        "recruit_years": recruit_years,
        "selectivity_years": selectivity_years,
    }
    assumed = projection.assumptions(base_year, no_f_noise, deterministic, **years)
    # A mistake in the file should not wait for a fit.
    read_scenarios(scenarios)
    run = examine_stock(source, out, options, "advice", scenarios)
    fit, result = run.stock_fit, run.stock_result
    table = fit.advice(
        scenarios, blim=blim, btrigger=btrigger, draws=draws, **assumed, **picked(options, "seed")
    )
    shares = spr or [DEFAULT_SPR]
    points, curves = beside_ml(result, shares, **picked(assumed, "average_years", "selectivity_years"))
    tables = {"catch_options.csv": table, "reference_points.csv": points, "per_recruit.csv": curves}
    shown = in_advice_year(table, fit.data.years[-1])[_SHOWN].dropna(axis=1, how="all")
    if fit.converged and not fit.ml.converged:
        typer.echo("Warning: the ML fit did not converge, so do not use its rows.", err=True)
    run.deliver(tables, shown, faults_of({"The fit": fit}), advice=table, spr=shares)
