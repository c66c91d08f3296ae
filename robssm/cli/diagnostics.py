"""What the commands that examine a fit share: where the fit comes from, and how tables are delivered."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from robssm.cli.shared import NOT_CONVERGED, out_folder, say_written
from robssm.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from robssm.fisheries.stock_result import StockResult
    from robssm.fitted import Fit
    from robssm.fitted_stock import StockFit
    from robssm.storage.out_folder import OutFolder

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


@dataclass(frozen=True)
class Examination:
    """A command's fit, and the folder to which it adds what it finds."""

    source: Path
    fit: Fit
    out: OutFolder

    @property
    def stock_fit(self) -> StockFit:
        from robssm.fitted_stock import StockFit

        assert isinstance(self.fit, StockFit)
        return self.fit

    @property
    def stock_result(self) -> StockResult:
        from robssm.fisheries.stock_result import StockResult
        from robssm.fitted import result_of

        result = result_of(self.fit)
        assert isinstance(result, StockResult)
        return result

    def deliver(
        self, tables: dict[str, pd.DataFrame], shown: pd.DataFrame | str, faults: list[str], **reported: Any
    ) -> None:
        """Print `shown`, write the tables, and end with the status that they deserve.

        With `reported`, the arguments of `added_sections`, the report is written too.
        """
        from robssm.fitted import result_of
        from robssm.storage.fit_identity import identity_of
        from robssm.storage.results_folder import as_csv

        if not isinstance(shown, str):
            shown = shown.to_string(index=False, float_format=_spelt, max_rows=200)
        typer.echo(shown)
        files = {name: as_csv(table) for name, table in tables.items()}
        files |= self._report(reported) if reported else {}
        remarks = self.out.add(files, identity_of(result_of(self.fit)))
        say_written(f"Written to {self.out.path}: {', '.join(files)}", remarks)
        for fault in faults:
            typer.echo(f"NOT CONVERGED. {fault}")
        if faults:
            raise typer.Exit(NOT_CONVERGED)

    def _report(self, reported: dict[str, Any]) -> dict[str, bytes]:
        from robssm.report.additions import added_sections
        from robssm.storage.report_additions import report_files
        from robssm.storage.results_folder import REPORT, if_possible

        result, folders = self.stock_result, (self.out.path, folder_of(self.source))
        return if_possible(REPORT, lambda: report_files(result, added_sections(result, **reported), *folders))


def _spelt(value: float) -> str:
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.6g}"


def examine(source: Path, out: Path, options: dict[str, Any], *inputs: Any, **model: Any) -> Examination:
    """Load the saved fit, or fit the data. `inputs` are the other files that the command reads."""
    from robssm import api
    from robssm.fitted import result_of
    from robssm.storage.archive import is_saved_fit
    from robssm.storage.fit_identity import identity_of

    folder = out_folder(out, source, model.get("model"), options.get("config"), *inputs)
    folder.check()
    if is_saved_fit(source):
        given = [name for name, value in (model | options).items() if value is not None]
        if unused := [name for name in given if name not in ("seed", *WORKERS)]:
            raise InputError(
                f"{source} is already fitted, so --{unused[0]} cannot apply. Give the data instead."
            )
        fit = api.load(source)
    else:
        fit = api.fit(data=source, **model, **options)
    folder.check_fit(identity_of(result_of(fit)))
    return Examination(source, fit, folder)


def examine_stock(
    source: Path, out: Path, options: dict[str, Any], command: str, *inputs: Any
) -> Examination:
    from robssm.api import is_stock_path
    from robssm.fitted_stock import StockFit

    is_table = source.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx") and source.is_file()
    found = None if is_table and not is_stock_path(source) else examine(source, out, options, *inputs)
    if found is None or not isinstance(found.fit, StockFit):
        raise InputError(f"robssm {command} needs a stock, or a fit of the model sam, unlike {source}.")
    return found


def folder_of(source: Path) -> Path | None:
    """The folder of a saved fit."""
    from robssm.storage.archive import is_saved_fit

    return (source if source.is_dir() else source.parent) if is_saved_fit(source) else None


def faults_of(fits: dict[str, Fit]) -> list[str]:
    return [f"{label}: {fit.message}" for label, fit in fits.items() if not fit.converged]
