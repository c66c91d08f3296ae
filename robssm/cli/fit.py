"""`robssm fit`"""

from typing import Annotated, Any

import typer

from robssm.cli.head_start import dismiss_workers, loading_matplotlib, start_workers
from robssm.cli.shared import (
    NOT_CONVERGED,
    TABLE_OPTIONS,
    Column,
    Data,
    ModelName,
    Out,
    deliver,
    out_folder,
    say_written,
    with_fit_options,
)


@with_fit_options
def fit(
    data: Data,
    out: Out,
    model: ModelName = None,
    column: Column = None,
    by: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Fit each series that this column names.")
    ] = None,
    each: Annotated[bool, typer.Option("--each", help="Fit each column as a series of its own.")] = False,
    *,
    options: dict[str, Any],
) -> None:
    """Fit a model, and write its tables, report and saved fit. A long table gives a fit for each series."""
    start_workers(options)
    from robssm import api
    from robssm.models.catalogue import is_shipped_for_series
    from robssm.readers.series.layout import Layout
    from robssm.readers.series.table import read_table
    from robssm.storage.results_folder import check_folder

    def fit_one(source: Any) -> None:
        with loading_matplotlib(options):
            found = api.fit(model, source, column=column, **options)
        dismiss_workers(options)
        deliver(found, folder, options.get("jobs"))

    folder = out_folder(out, data, model, options.get("config"))
    check_folder(folder)
    if not (by or each) and api.is_stock_path(data):
        fit_one(data)
        return
    layout = Layout.of(by=by, **{name: options.pop(name) for name in TABLE_OPTIONS if name in options})
    table = read_table(data, layout)
    # A model of the user's may read all series at once, and --column may pick one.
    is_long = len(table.frames) > 1 and is_shipped_for_series(model) and column not in table.frames
    if not (each or is_long or (by and column not in table.frames)):
        fit_one(table)
        return
    from robssm.many import fit_table
    from robssm.storage.many_folder import write_many

    fits = fit_table(model, table, options | {"column": column})
    remarks = write_many(fits, folder)
    typer.echo(str(fits.summary()))
    say_written(f"The results are in {out}", remarks)
    if not fits.converged:
        raise typer.Exit(NOT_CONVERGED)
