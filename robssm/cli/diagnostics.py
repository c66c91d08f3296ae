"""What the commands that examine a fit share: where the fit comes from, and how tables are delivered."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from robssm.cli.shared import NOT_CONVERGED
from robssm.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from robssm.fisheries.stock_result import StockResult
    from robssm.fitted import Fit
    from robssm.fitted_stock import StockFit

Source = Annotated[
    Path,
    typer.Argument(
        metavar="DATA",
        help="Data, as for `robssm fit`; or a saved fit: a .robssm file, or a folder that holds fit.robssm. "
        "A saved fit of a wrapped TMB template holds C++ that a refit compiles and runs: use only those that "
        "you trust.",
    ),
]
Lag = Annotated[
    int, typer.Option(min=0, metavar="N", help="Mohn's rho compares each peel N years before its last year.")
]
WORKERS = ("jobs", "scheduler", "progress")


def picked(options: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}


def fit_of(source: Path, out: Path, options: dict[str, Any], **model: Any) -> Fit:
    """The saved fit, or a new one of the data. `out` is checked first, since a fit takes time."""
    from robssm.storage.results_folder import check_folder

    check_folder(out)
    if not _is_saved(source):
        from robssm import api

        return api.fit(data=source, **model, **options)
    from robssm.api import load

    given = [name for name, value in (model | options).items() if value is not None]
    if unused := [name for name in given if name not in ("seed", *WORKERS)]:
        raise InputError(f"{source} is already fitted, so --{unused[0]} cannot apply. Give the data instead.")
    return load(source)


def stock_fit_of(source: Path, out: Path, options: dict[str, Any], command: str) -> StockFit:
    from robssm.fitted_stock import StockFit

    is_series = source.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx") and source.is_file()
    fit = None if is_series else fit_of(source, out, options)
    if not isinstance(fit, StockFit):
        raise InputError(f"robssm {command} needs a stock, or a fit of the model sam, unlike {source}.")
    return fit


def reported_fit_of(
    source: Path, out: Path, options: dict[str, Any], command: str
) -> tuple[StockFit, StockResult]:
    """For a command that writes the report, which must not land among the results of another fit."""
    from robssm.fisheries.stock_result import StockResult
    from robssm.fitted import result_of
    from robssm.storage.report_additions import check_report_folder

    fit = stock_fit_of(source, out, options, command)
    result = result_of(fit)
    assert isinstance(result, StockResult)
    check_report_folder(result, out)
    return fit, result


def update_report(result: StockResult, source: Path, out: Path, **added: Any) -> Callable[[], str]:
    """What writes the report with the arguments `added` of `added_sections`, and returns its name."""
    from robssm.report.additions import added_sections
    from robssm.storage.report_additions import add_to_report
    from robssm.storage.results_folder import REPORT

    def write() -> str:
        add_to_report(result, added_sections(result, **added), out, folder_of(source))
        return REPORT

    return write


def folder_of(source: Path) -> Path | None:
    """The folder of a saved fit."""
    return (source if source.is_dir() else source.parent) if _is_saved(source) else None


def _is_saved(source: Path) -> bool:
    return (source / "fit.robssm").is_file() if source.is_dir() else source.suffix.lower() == ".robssm"


def faults_of(fits: dict[str, Fit]) -> list[str]:
    return [f"{label}: {fit.message}" for label, fit in fits.items() if not fit.converged]


def deliver_tables(
    tables: dict[str, pd.DataFrame],
    shown: pd.DataFrame | str,
    out: Path,
    faults: list[str],
    report: Callable[[], str] | None = None,
) -> None:
    """Write the tables beside whatever is in `out`, print one, and end with the status that they deserve."""
    from robssm.storage.results_folder import write_table

    for name, table in tables.items():
        write_table(table, out / name)
    if not isinstance(shown, str):
        shown = shown.to_string(index=False, float_format="{:.6g}".format, max_rows=200)
    typer.echo(shown)
    written = [*tables, report()] if report else tables
    typer.echo(f"\nWritten to {out}: {', '.join(written)}")
    for fault in faults:
        typer.echo(f"NOT CONVERGED. {fault}")
    if faults:
        raise typer.Exit(NOT_CONVERGED)
