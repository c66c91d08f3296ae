"""`robssm update`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from robssm.cli.forecast import DEFAULT_HORIZON
from robssm.cli.shared import NOT_CONVERGED, TABLE_OPTIONS, with_options
from robssm.errors import InputError


@with_options(TABLE_OPTIONS)
def update(
    source: Annotated[
        Path, typer.Argument(metavar="FIT", help="A folder of results, a saved fit, or an earlier update.")
    ],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="A table of the new records.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the tables there, and update.robssm to go on from."),
    ] = None,
    horizon: Annotated[int, typer.Option(min=1, metavar="N", help="Times to forecast.")] = DEFAULT_HORIZON,
    covariates: Annotated[
        Path | None, typer.Option(metavar="CSV", help="The future covariates, by time.")
    ] = None,
    *,
    options: dict[str, Any],
) -> None:
    """Weigh new records with a fit's parameters held, and forecast from them. It needs no R."""
    from robssm.api import load
    from robssm.readers import read_series
    from robssm.storage.archive import SAVED_FIT
    from robssm.storage.results_folder import write_table
    from robssm.storage.saved_update import SAVED_UPDATE, is_update
    from robssm.updated import Update

    if (source / SAVED_UPDATE).is_file() and not (source / SAVED_FIT).exists():
        source /= SAVED_UPDATE
    found = (Update.load(source) if is_update(source) else load(source)).update(new, **options)
    tables = {"new_weights.csv": found.weights, "new_states.csv": found.filtered}
    try:
        ahead = found.forecast(horizon, covariates=covariates and read_series(covariates, **options))
        shown = ahead[ahead["kind"] == "observation"].drop(columns="kind").dropna(axis=1, how="all")
        text = shown.to_string(index=False, float_format="{:.6g}".format)
    except InputError as error:
        if covariates:
            raise
        # The weights are of use without the future covariates.
        ahead, text = found.filtered[:0], f"None. {error} Use --covariates."
    typer.echo(f"{found.summary()}\n\nForecast\n{text}")
    if out is not None:
        for name, table in (tables | {"new_forecast.csv": ahead}).items():
            write_table(table.assign(converged=found.converged), out / name)
        found.save(out / SAVED_UPDATE)
        typer.echo(f"\nThe tables are in {out}. The next update goes on from {out / SAVED_UPDATE}")
    if not found.converged:
        raise typer.Exit(NOT_CONVERGED)
