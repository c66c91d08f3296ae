"""The `robssm` command. Its modules import the rest of the package only when a command runs."""

from __future__ import annotations

import gc
import signal
import sys
import warnings
from typing import Annotated, Any

import typer

from robssm.cli import (
    advice,
    check,
    compare,
    doctor,
    export,
    fit,
    forecast,
    leaveout,
    retro,
    template,
    tune,
    update,
    wrap,
)
from robssm.errors import ConvergenceWarning, RobssmError
from robssm.limits import OBJECTS_BETWEEN_COLLECTIONS

BAD_INPUT, INTERRUPTED = 2, 130

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (
    fit.fit,
    advice.advice,
    export.export,
    check.check,
    compare.compare,
    tune.tune,
    retro.retro,
    leaveout.leaveout,
    forecast.forecast,
    update.update,
    wrap.wrap,
    template.template,
    doctor.doctor,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        import robssm

        typer.echo(f"robssm {robssm.__version__}")
        raise typer.Exit


@app.callback()
def _robssm(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Robust estimation of state space models.

    Exit status: 0 converged, 1 not converged (results are written, and marked), 2 bad input or set-up.
    """


def _show_warning(message: Warning | str, *_: Any) -> None:
    typer.echo(f"Warning: {message}", err=True)


def main() -> None:
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    # The summary says so already, and more prominently.
    warnings.simplefilter("ignore", ConvergenceWarning)
    warnings.showwarning = _show_warning  # type: ignore[assignment]
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    try:
        app(prog_name="robssm")
    except (RobssmError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(BAD_INPUT)
    except MemoryError:
        typer.echo("Error: there is not enough memory. Fix: use fewer --jobs, or a shorter series.", err=True)
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    finally:
        # Python would search all objects for garbage once more as it ends.
        gc.freeze()
