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

NOT_CONVERGED = 1

Data = Annotated[
    Path,
    typer.Argument(
        help="A stock's folder, a saved SAM fit (.RData, .rda, .rds), or a CSV whose first column is time."
    ),
]
Out = Annotated[Path, typer.Option(help="The folder for the results.", metavar="DIR")]
ModelName = Annotated[
    str | None,
    typer.Option(
        "--model",
        help="sam (the default for a stock), pollock, pollock-stationary, local-level (the default for a "
        "CSV), local-linear-trend, ar1, gompertz, stochastic-volatility, surplus-production, or FILE.py.",
    ),
]
Column = Annotated[str | None, typer.Option(help="The column to model, if the CSV has several.")]
Config = Annotated[Path | None, typer.Option(metavar="FILE", help="A stock's configuration.")]
Object = Annotated[str | None, typer.Option(metavar="NAME", help="The SAM fit, if an R file holds several.")]

# The type, placeholder and help of each keyword of rs.fit. Defaults stay with rs.fit.
_FIT_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "method": (str, "robust|ml", "The default is robust."),
    "rho": (str, "ssh|loglogistic", "The default is ssh, the smooth semi-Huber function."),
    "c": (str, "C", "paper, or one number for each group, comma-separated. Without it, c is tuned."),
    "efficiency": (float, "E", "What tuning aims at for the least efficient parameter. The default is 0.95."),
    "trust": (list[str], "GROUP", "Never downweight this group. Can be repeated."),
    "laplace": (str, "reweighted|exact", "The default is reweighted; exact is the paper's."),
    "correction": (str, "control|plain|none", "The default is control; plain is the paper's."),
    "replicates": (int, "N", "The default is enough for a Monte Carlo error under 0.05 SE, at most 5000."),
    "steps": (int, "N", "How often the correction is repeated."),
    "start": (list[str], "NAME=VALUE", "A starting value. Can be repeated."),
    "fixed": (list[str], "NAME=VALUE", "Hold a parameter at a value. Can be repeated."),
    "config": (Path, "FILE", "A stock's configuration, in place of the one that would be found."),
    "object": (str, "NAME", "The SAM fit to take, if an R file holds several."),
    "engine": (str, "auto|tmb", "tmb does without the replicate kernel."),
    "seed": (int, "N", "Results depend on it, and not on --jobs."),
    "jobs": (int, "N", "Worker processes. The default is all cores."),
    "scheduler": (str, "ADDRESS", "Run on this Dask cluster."),
}


def with_fit_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options of a fit to a command, which gets those that were given as the dict `options`."""

    @functools.wraps(command)
    def run(quiet: bool, **arguments: Any) -> None:
        given = {name: value for name in _FIT_OPTIONS if (value := arguments.pop(name)) not in (None, [])}
        pairs = {name: assignments(name, given[name]) for name in ("start", "fixed") if name in given}
        command(**arguments, options=given | pairs | {"progress": not quiet})

    def keyword(name: str, kind: Any, default: Any, option: Any) -> inspect.Parameter:
        annotation = Annotated[kind, option]
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)

    own = [p for p in inspect.signature(command, eval_str=True).parameters.values() if p.name != "options"]
    added = [
        keyword(name, kind | None, None, typer.Option(f"--{name}", metavar=placeholder, help=text))
        for name, (kind, placeholder, text) in _FIT_OPTIONS.items()
    ]
    added.append(keyword("quiet", bool, False, typer.Option("--quiet", help="Show no progress.")))
    run.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in [*own, *added]}
    return run


def assignments(option: str, texts: list[str]) -> dict[str, float]:
    values = {}
    for text in texts:
        name, _, value = text.rpartition("=")
        try:
            values[name] = float(value)
        except ValueError:
            raise InputError(f"--{option} takes NAME=NUMBER, not {text!r}.") from None
    return values


def deliver(fit: Fit, out: Path) -> None:
    """Write the results, print the summary, and end with the status that the fit deserves."""
    from robssm.fitted import result_of
    from robssm.storage.results_folder import write_results

    write_results(result_of(fit), out)
    typer.echo(f"{fit.summary()}\n\nThe results are in {out}")
    if not fit.converged:
        raise typer.Exit(NOT_CONVERGED)
