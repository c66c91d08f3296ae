"""`robssm wrap`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from robssm.cli.shared import assignments, deliver, out_folder, with_fit_options
from robssm.errors import InputError


def _print_header(wanted: bool) -> None:
    if wanted:
        from robssm.build.templates import source

        typer.echo(source("wrap/robssm.hpp"), nl=False)
        raise typer.Exit


def _repeated(placeholder: str, text: str) -> Any:
    return typer.Option(metavar=placeholder, help=f"{text} Can be repeated.")


@with_fit_options
def wrap(
    template: Annotated[Path, typer.Argument(help="A TMB template.")],
    data: Annotated[
        Path,
        typer.Argument(
            help="An .rds or .RData file with the result of MakeADFun; or with the lists data and "
            "parameters, and any of random, map, lower and upper; or with the data alone."
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder for the results. Without it, nothing is fitted."),
    ] = None,
    parameters: Annotated[Path | None, typer.Option(metavar="FILE", help="The starting values.")] = None,
    mapping: Annotated[Path | None, typer.Option("--map", metavar="FILE", help="The map.")] = None,
    random: Annotated[list[str] | None, _repeated("NAME", "A random effect.")] = None,
    lower: Annotated[list[str] | None, _repeated("NAME=VALUE", "A lower bound.")] = None,
    upper: Annotated[list[str] | None, _repeated("NAME=VALUE", "An upper bound.")] = None,
    group: Annotated[list[str] | None, _repeated("NAME=LINE,...", "Choose and name a group.")] = None,
    exclude: Annotated[list[str] | None, _repeated("LINE", "Leave this line alone.")] = None,
    labels: Annotated[
        str | None,
        typer.Option(metavar="FILE|NAME", help="A table with a row for each record: a file, or a data item."),
    ] = None,
    include: Annotated[list[Path] | None, _repeated("DIR", "A folder with more headers.")] = None,
    define: Annotated[list[str] | None, _repeated("NAME[=VALUE]", "A macro.")] = None,
    headline: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The ADREPORT quantity by which influence is measured."),
    ] = None,
    header: Annotated[
        bool,
        typer.Option("--header", callback=_print_header, is_eager=True, help="Print robssm.hpp, and stop."),
    ] = False,
    *,
    options: dict[str, Any],
) -> None:
    """Show the groups of an existing TMB template, and fit it robustly.

    The template is compiled and run, and the saved fit holds its code: use only those that you trust.
    """
    from robssm import api, wrapping
    from robssm.storage.results_folder import check_folder

    folder = None if out is None else out_folder(out, template, data, parameters, mapping, labels)
    if folder is not None:
        check_folder(folder)
    model = wrapping.wrap(
        template,
        data,
        parameters,
        random=_split(random) or None,
        map=mapping,
        lower=assignments("lower", lower or []) or None,
        upper=assignments("upper", upper or []) or None,
        groups=_groups(group or []) or None,
        exclude=_split(exclude),
        labels=labels,
        include=include or (),
        define=define or (),
        headline=headline,
    )
    typer.echo(f"{model!r}\n")
    if folder is None:
        typer.echo("To fit it, add --out DIR.")
    else:
        deliver(api.fit(model, **options), folder, options.get("jobs"))


def _split(texts: list[str] | None) -> list[str]:
    return [part.strip() for text in texts or [] for part in text.split(",")]


def _groups(texts: list[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for text in texts:
        name, _, lines = text.rpartition("=")
        if not name:
            raise InputError(f"--group takes NAME=LINE, or several lines with commas, not {text!r}.")
        groups.setdefault(name, []).extend(_split([lines]))
    return groups
