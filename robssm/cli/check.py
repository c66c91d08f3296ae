"""`robssm check`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from robssm.cli.diagnostics import WORKERS, Lag, Source, examine_stock, faults_of, folder_of, picked
from robssm.cli.shared import with_fit_options
from robssm.errors import InputError


def _runs(text: str) -> Any:
    return typer.Option(min=0, metavar="N", help=f"{text} 0 skips this check.")


@with_fit_options
def check(
    source: Source,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for the results. The default is the fit's.")
    ] = None,
    peels: Annotated[int, _runs("Retrospective: how many years to peel off.")] = 5,
    lag: Lag = 0,
    samples: Annotated[int, _runs("Self-test: simulated data sets to refit.")] = 20,
    starts: Annotated[int, _runs("Jitter: other starting values to fit from.")] = 10,
    rivals: Annotated[int, _runs("Rivals: lasting shifts in a survey or the catch to refit.")] = 3,
    *,
    options: dict[str, Any],
) -> None:
    """Run a stock's retro, rivals, leave-out, process residuals, self-test and jitter, for its report."""
    out = out or folder_of(source)
    if out is None:
        raise InputError(f"{source} is not a folder of results, so give --out.")
    run = examine_stock(source, out, options, "check")
    fit = run.stock_fit
    given = picked(options, "seed", *WORKERS)
    checks = fit.check(peels=peels, lag=lag, samples=samples, starts=starts, rivals=rivals, **given)
    tables = {f"{name}.csv": table for name, table in checks.tables.items()}
    faults = faults_of({"The fit": fit}) or ["Some runs: see above."] * (not checks.converged)
    run.deliver(tables, repr(checks), faults, checks=checks)
