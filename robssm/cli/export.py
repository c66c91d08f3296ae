"""`robssm export`"""

from enum import StrEnum
from typing import Annotated, Any

import typer

from robssm.cli.diagnostics import Source, examine_stock, folder_of
from robssm.cli.shared import NOT_CONVERGED, Out, say_written, with_fit_options
from robssm.errors import InputError


class Format(StrEnum):
    FLSTOCK = "flstock"
    SAG = "sag"


@with_fit_options
def export(
    source: Source,
    to: Annotated[
        Format, typer.Option(help="An FLStock for FLR, or the XML for ICES's Stock Assessment Graphs.")
    ],
    out: Out,
    field: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A field of SAG's file, such as Blim=9000. Can be repeated."),
    ] = None,
    *,
    options: dict[str, Any],
) -> None:
    """Write a fitted stock for FLR or for ICES. --method ml takes the ML fit. Nothing is uploaded."""
    import numpy as np

    from robssm.exports import flstock, sag
    from robssm.exports.recorded_catch import gaps_in_the_totals
    from robssm.storage.fit_identity import identity_of

    fields = sag.given_fields(field or [])
    if fields and to is not Format.SAG:
        raise InputError("--field applies only to --to sag.")
    method = options.pop("method", None) if folder_of(source) else None
    if method not in (None, "robust", "ml"):
        raise InputError(f"--method must be robust or ml, not {method!r}.")
    run = examine_stock(source, out, options, "export")
    whole = run.stock_result
    result = whole.ml if method == "ml" else whole
    if method not in (None, result.method):
        raise InputError(
            f"{source} holds only an ML fit. For a robust one, run robssm fit without --method ml."
        )
    stem = to.value if result is whole else f"{to.value}_ml"
    # A fit that did not converge may hold any numbers.
    with np.errstate(all="ignore"):
        if to is Format.FLSTOCK:
            files, lacks = {f"{stem}.RData": flstock.flstock_file(result)}, flstock.losses(result.data)
        else:
            files, lacks = {f"{stem}.xml": sag.sag_file(result, fields)}, sag.still_needed(fields)
        lacks += gaps_in_the_totals(result)
    remarks = run.out.add(files, identity_of(whole))
    for warning in result.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    name = "ML" if result.method == "ml" else "robust"
    say_written(f"The {name} fit is written to {out}: {', '.join(files)}", [*remarks, *lacks])
    if not result.converged:
        typer.echo("NOT CONVERGED. The file says so too: do not pass it on.")
        raise typer.Exit(NOT_CONVERGED)
