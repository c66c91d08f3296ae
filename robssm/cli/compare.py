"""`robssm compare`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from robssm.cli.shared import NOT_CONVERGED, Out, out_folder, say_written, with_fit_options
from robssm.errors import InputError

_KINDS = "a stock's folder, a saved SAM fit, or robssm's results."


@with_fit_options
def compare(
    old: Annotated[Path, typer.Argument(help=f"The earlier assessment: {_KINDS}")],
    new: Annotated[Path, typer.Argument(help="The later one. --config and --object apply to it.")],
    out: Out,
    old_config: Annotated[Path | None, typer.Option(metavar="FILE", help="As --config, for OLD.")] = None,
    old_object: Annotated[str | None, typer.Option(metavar="NAME", help="As --object, for OLD.")] = None,
    *,
    options: dict[str, Any],
) -> None:
    """List what changed between two assessments, and what each change did to SSB, Fbar and recruits."""
    from robssm import compared
    from robssm.storage.archive import is_saved_fit
    from robssm.storage.fit_identity import identity_of
    from robssm.storage.reader import read_result

    config, object = options.pop("config", None), options.pop("object", None)
    folder = out_folder(out, old, new, old_config, config)
    folder.check(compared.FILES)
    ends = _source(old, old_config, old_object), _source(new, config, object)
    if saved := identity_of(read_result(new)) if is_saved_fit(new) else None:
        folder.check_fit(saved)
    comparison = compared.compare(*ends, **options)
    typer.echo(str(comparison.summary()))
    remarks = compared.write_comparison(comparison, folder, saved)
    say_written(f"Written to {out}: {', '.join(compared.FILES)}", remarks)
    if not comparison.converged:
        raise typer.Exit(NOT_CONVERGED)


def _source(path: Path, config: Path | None, object: str | None) -> Any:
    from robssm.readers import read_stock
    from robssm.storage.archive import is_saved_fit

    if config is None and object is None:
        return path
    if is_saved_fit(path):
        raise InputError(f"{path} is already fitted, so it takes no configuration or object. Give the data.")
    return read_stock(path, config=config, object=object)
