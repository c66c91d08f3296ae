"""`robssm retro`"""

from typing import Annotated, Any

import typer

from robssm.cli.diagnostics import WORKERS, Lag, Source, examine_stock, faults_of, picked
from robssm.cli.shared import Out, with_fit_options


@with_fit_options
def retro(
    source: Source,
    out: Out,
    peels: Annotated[int, typer.Option(min=1, metavar="N", help="How many years to peel off.")] = 5,
    lag: Lag = 0,
    *,
    options: dict[str, Any],
) -> None:
    """Refit a stock without its last years, and compute Mohn's rho."""
    run = examine_stock(source, out, options, "retro")
    runs = run.stock_fit.retro(peels, lag=lag, **picked(options, *WORKERS))
    mohn = runs.rho.reset_index().assign(converged=runs.converged)
    tables = {"retro.csv": runs.table, "retro_bias.csv": runs.bias.reset_index(), "mohn.csv": mohn}
    run.deliver(tables, mohn, faults_of({f"Peel {peel}": fit for peel, fit in runs.fits.items()}))
