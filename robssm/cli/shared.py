"""What the commands share: the options of a fit, and how a fit's results are delivered."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from robssm.errors import InputError

if TYPE_CHECKING:
    from robssm.fitted import Fit
    from robssm.storage.out_folder import OutFolder

NOT_CONVERGED = 1
_REPORT_WORKERS = 2

Data = Annotated[
    Path,
    typer.Argument(help="A stock's folder, a SAM fit or FLStock (.RData, .rda, .rds), or a table of series."),
]
Out = Annotated[Path, typer.Option(help="The folder for the results.", metavar="DIR")]
ModelName = Annotated[
    str | None,
    typer.Option(
        "--model",
        help="sam (the default for a stock), pollock, pollock-stationary, local-level (the default for a "
        "CSV), local-linear-trend, structural, ar1, gompertz, stochastic-volatility, surplus-production, "
        "or FILE.py.",
    ),
]
Column = Annotated[str | None, typer.Option(help="The column to model, if the CSV has several.")]
Config = Annotated[Path | None, typer.Option(metavar="FILE", help="A stock's configuration.")]
Object = Annotated[str | None, typer.Option(metavar="NAME", help="The SAM fit, if an R file holds several.")]

# The type, placeholder and help of each keyword of rs.fit. Defaults stay with rs.fit.
TABLE_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "time": (list[str], "COLUMNS", "A table's column of times, several such as year,month, or none."),
    "dayfirst": (bool, "", "Whether 01/02/2024 is in February or in January."),
    "time_format": (str, "FORMAT", "What a time's digits mean, such as YYYY.Q or DDMMYY; or number."),
    "missing": (list[str], "CODE", "A code for a missing value, such as -999. Can be repeated."),
}
_SERIES_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "trend": (bool, "", "Model structural: the level has a slope."),
    "season": (int, "N", "Model structural: a cycle of N steps, such as 12 for months."),
    "regress": (list[str], "COLUMN", "Model structural: a column that explains the series. Can be repeated."),
    "log": (bool, "", "Model the logarithm of a series."),
    **TABLE_OPTIONS,
}
_FLAGS = {"dayfirst": "--dayfirst/--monthfirst", "time_format": "--time-format", "time_limit": "--time-limit"}
_FIT_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "method": (str, "robust|ml", "The default is robust."),
    "rho": (
        str,
        "ssh|loglogistic",
        "Downweight smoothly. By default explanations are weighed; with --c, ssh.",
    ),
    "c": (str, "C", "paper, or one number for each group, comma-separated. Without it, c is tuned."),
    "efficiency": (float, "E", "What tuning aims at for the least efficient parameter. The default is 0.95."),
    "trust": (
        list[str],
        "WHAT",
        "Never downweight this group, or records as in y@2020-12-25. Can be repeated.",
    ),
    "laplace": (str, "reweighted|exact", "The default is reweighted; exact is the paper's."),
    "correction": (str, "control|plain|none", "The default is control; plain is the paper's."),
    "replicates": (int, "N", "The default is enough for a Monte Carlo error under 0.05 SE, at most 5000."),
    "steps": (int, "N", "How often the correction is repeated."),
    "time_limit": (float, "SECONDS", "After this, simulate no more, and give the uncorrected fit."),
    "start": (list[str], "NAME=VALUE", "A starting value. Can be repeated."),
    "fixed": (list[str], "NAME=VALUE", "Hold a parameter at a value. Can be repeated."),
    "config": (Path, "FILE", "A stock's configuration, in place of the one that would be found."),
    "object": (str, "NAME", "The SAM fit to take, if an R file holds several."),
    "engine": (str, "auto|tmb", "tmb does without robssm's own fast code."),
    "seed": (int, "N", "Results depend on it, and not on --jobs."),
    "jobs": (int, "N", "Worker processes. The default is all cores."),
    "scheduler": (str, "ADDRESS", "Run on this Dask cluster."),
}


def with_fit_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options of a fit to a command, which gets those that were given as the dict `options`.

    A command that takes a column also gets the options of series.
    """
    of_series = _SERIES_OPTIONS if "column" in inspect.signature(command).parameters else {}
    return with_options(of_series | _FIT_OPTIONS, has_progress=True)(command)


def with_series_options(command: Callable[..., None]) -> Callable[..., None]:
    return with_options(_SERIES_OPTIONS)(command)


def with_options(
    table: dict[str, tuple[Any, str, str]], has_progress: bool = False
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            given = {name: value for name in table if (value := arguments.pop(name)) not in (None, [])}
            given |= {name: assignments(name, given[name]) for name in ("start", "fixed") if name in given}
            given |= {"progress": not arguments.pop("quiet")} if has_progress else {}
            command(**arguments, options=given)

        own = [
            p for p in inspect.signature(command, eval_str=True).parameters.values() if p.name != "options"
        ]
        added = [
            _keyword(name, kind | None, None, metavar=placeholder, help=text)
            for name, (kind, placeholder, text) in table.items()
        ]
        added += [_keyword("quiet", bool, False, help="Show no progress.")] * has_progress
        run.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in [*own, *added]}
        return run

    return decorate


def _keyword(name: str, kind: Any, default: Any, **shown: Any) -> inspect.Parameter:
    annotation = Annotated[kind, typer.Option(_FLAGS.get(name, f"--{name}"), **shown)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def assignments(option: str, texts: list[str]) -> dict[str, float]:
    values = {}
    for text in texts:
        name, _, value = text.rpartition("=")
        try:
            values[name] = float(value)
        except ValueError:
            raise InputError(f"--{option} takes NAME=NUMBER, not {text!r}.") from None
    return values


def out_folder(out: Path, *inputs: Any) -> OutFolder:
    """The folder of a command that reads `inputs`: its arguments that may name a file."""
    from robssm.storage.out_folder import OutFolder

    return OutFolder(out, [Path(item) for item in inputs if isinstance(item, str | Path)])


def say_written(text: str, remarks: list[str]) -> None:
    typer.echo("\n".join(["", text, *remarks]))


def deliver(fit: Fit, out: OutFolder, jobs: int | None = None) -> None:
    """Write the results, print the summary, and end with the status that the fit deserves."""
    from robssm.fitted import result_of
    from robssm.parallel.executor import all_cores, copies_of_this_process
    from robssm.storage.results_folder import write_results

    with copies_of_this_process(min(jobs or all_cores(), _REPORT_WORKERS)) as executor:
        remarks = write_results(result_of(fit), out, executor)
    typer.echo(str(fit.summary()))
    say_written(f"The results are in {out.path}", remarks)
    if not fit.converged:
        raise typer.Exit(NOT_CONVERGED)
