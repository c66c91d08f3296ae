"""`robssm update`"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from robssm.cli.forecast import DEFAULT_HORIZON
from robssm.cli.shared import NOT_CONVERGED, TABLE_OPTIONS, out_folder, say_written, with_options
from robssm.errors import InputError

if TYPE_CHECKING:
    from robssm.storage.saved_update import SavedUpdate


@with_options(TABLE_OPTIONS)
def update(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="FIT", help="A folder of results, with its latest update; or a saved fit or update."
        ),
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
    from robssm.readers.series.layout import Layout
    from robssm.storage.archive import SAVED_UPDATE
    from robssm.storage.results_folder import as_csv
    from robssm.storage.saved_update import update_file
    from robssm.updated import Update, updated

    file, last = _latest(source)
    saved = updated(last, new, Layout.of(**options))
    found = Update(saved)
    tables = {"new_weights.csv": found.weights, "new_states.csv": found.filtered}
    future = None if covariates is None else saved.reading.read(covariates, Layout.of(**options))[0]
    try:
        ahead = found.forecast(horizon, covariates=future)
        shown = ahead[ahead["kind"] == "observation"].drop(columns="kind").dropna(axis=1, how="all")
        text = shown.to_string(index=False, float_format="{:.6g}".format)
    except InputError as error:
        if covariates:
            raise
        # The weights are of use without the future covariates.
        ahead, text = found.filtered[:0], f"None. {error} Use --covariates."
    if out is not None:
        folder = out_folder(out, new, covariates)
        folder.check_fit(saved.fit)
        superseded = _superseded(out / SAVED_UPDATE, saved, source)
    typer.echo(f"Going on from {file}, which ends at {last.history.records.index[-1]}.")
    typer.echo(f"{found.summary()}\n\nForecast\n{text}")
    if out is not None:
        tables["new_forecast.csv"] = ahead
        files = {name: as_csv(table.assign(converged=found.converged)) for name, table in tables.items()}
        files[SAVED_UPDATE] = update_file(saved)
        remarks = folder.add(files, saved.fit, list(files) if superseded else [])
        say_written(f"The tables are in {out}. The next update goes on from {out / SAVED_UPDATE}", remarks)
    if not found.converged:
        raise typer.Exit(NOT_CONVERGED)


def _latest(source: Path) -> tuple[Path, SavedUpdate]:
    """The file to go on from, and what it holds. In a folder, that is the update of its fit if it has one."""
    from robssm.storage.archive import SAVED_FIT, SAVED_UPDATE
    from robssm.storage.fit_identity import is_same_fit
    from robssm.storage.reader import read_result
    from robssm.storage.saved_update import is_update, read_update
    from robssm.updated import before_any_update

    if not source.is_dir():
        return source, read_update(source) if is_update(source) else before_any_update(read_result(source))
    fit_file, update_file = source / SAVED_FIT, source / SAVED_UPDATE
    if not update_file.exists():
        return _latest(fit_file)
    update = read_update(update_file)
    if not fit_file.exists():
        return update_file, update
    _, fit = _latest(fit_file)
    if is_same_fit(update.fit, fit.fit):
        return update_file, replace(update, fit=fit.fit, history=update.history.completed_by(fit.history))
    typer.echo(f"{update_file} is of an earlier fit, and is passed over.")
    return fit_file, fit


def _superseded(file: Path, update: SavedUpdate, source: Path) -> bool:
    """Whether `file` holds records that `update` lacks. Only a user who names a file means to start again."""
    from robssm.storage.archive import is_archive
    from robssm.storage.fit_identity import is_same_fit
    from robssm.storage.saved_update import read_update

    if not is_archive(file):
        return False
    earlier = read_update(file)
    if not is_same_fit(earlier.fit, update.fit):
        return True
    if earlier.history.is_part_of(update.history):
        return False
    if source.is_dir():
        raise InputError(
            f"{file} holds records up to {earlier.history.records.index[-1]} that this update would lose. "
            f"To go on from them, give {file.parent} as FIT. To start again, name a saved file in {source}."
        )
    return True
