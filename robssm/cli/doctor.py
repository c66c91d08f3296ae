"""`robssm doctor`"""

from typing import Annotated

import typer

from robssm.errors import SetupError


def doctor(
    build: Annotated[
        bool, typer.Option("--build", help="Also compile TMB's runtime, if it is not cached.")
    ] = False,
) -> None:
    """Check R, TMB, Matrix, rpy2, the compiler and the cache, and print the fix for what is wrong."""
    from robssm.engine.checkup import checkup

    failed = []
    for name, is_fine, text in checkup(build):
        typer.echo(f"{'ok' if is_fine else 'FAILED':7}{name:11}{text}")
        failed += [] if is_fine else [name]
    if failed:
        raise SetupError(f"robssm cannot fit models until this is mended: {', '.join(failed)}.")
