"""`python -m robssm.paper`: run a part of the reproduction, and write the page."""

from __future__ import annotations

import enum
from pathlib import Path
from typing import Annotated

import typer

from robssm.errors import RobssmError, SetupError

BAD_INPUT, INTERRUPTED = 2, 130

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


class Part(enum.StrEnum):
    ALL = "all"
    RHO = "rho"
    SIMULATION = "simulation"
    DATA = "data"
    REPORT = "report"


@app.command()
def paper(
    part: Annotated[Part, typer.Argument(help="What to compute.")] = Part.ALL,
    out: Annotated[Path, typer.Option(help="The folder for the results.", metavar="DIR")] = Path(
        "output/paper"
    ),
    data: Annotated[
        Path | None,
        typer.Option(help="A local copy of the pollock data, instead of the download.", metavar="DIR"),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A small version.")] = False,
    jobs: Annotated[
        int | None, typer.Option(help="Worker processes. The default is all cores.", metavar="N")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on this Dask cluster.", metavar="ADDRESS")
    ] = None,
) -> None:
    """Reproduce the paper. A run that was stopped resumes where it was.

    \b
    rho         Figure 1
    simulation  Figures 2, 3 and S1-S3, Tables S1 and S2
    data        Figures 4, S5 and S6, Tables S3 and S4
    all         these three; without `data` if the download fails
    report      fits nothing

    Each part ends by writing DIR/index.html from all the results that are stored in DIR.
    """
    try:
        _reproduce(part, out, data, quick, jobs, scheduler)
    except (RobssmError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        typer.echo("Stopped. The same command resumes the run.", err=True)
        raise typer.Exit(INTERRUPTED) from None


def _reproduce(
    part: Part, out: Path, data: Path | None, quick: bool, jobs: int | None, scheduler: str | None
) -> None:
    from robssm import datasets
    from robssm.paper.assessment import run_assessment
    from robssm.paper.page import write_page
    from robssm.paper.settings import FULL, QUICK
    from robssm.paper.study import run_study
    from robssm.parallel.cluster import open_executor
    from robssm.parallel.progress_bars import progress_bars

    settings, stock, data_fault = QUICK if quick else FULL, None, None
    out.mkdir(parents=True, exist_ok=True)
    if part in (Part.ALL, Part.DATA):
        try:
            stock = datasets.pollock(data)
        except SetupError as error:
            if part is Part.DATA:
                raise
            data_fault = str(error)
            typer.echo(f"The data section stops here, and the rest still runs. {data_fault}", err=True)
    with open_executor(jobs, scheduler) as executor, progress_bars(True) as progress:
        if stock is not None:
            run_assessment(out, settings, stock, executor, progress)
        if part in (Part.ALL, Part.SIMULATION):
            run_study(out, settings, executor, progress)
        progress("Drawing the figures and tables", 0, None)
        page, warnings = write_page(out, settings, data_fault)
    for warning in warnings:
        typer.echo(f"Note: {warning}", err=True)
    typer.echo(f"The page is {page}")
