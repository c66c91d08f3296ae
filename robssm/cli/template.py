"""`robssm template`"""

from typing import Any

import typer

from robssm.cli.shared import Column, Config, Data, ModelName, Object, Out, out_folder, with_series_options


@with_series_options
def template(
    data: Data,
    out: Out,
    model: ModelName = None,
    column: Column = None,
    config: Config = None,
    object: Object = None,
    *,
    options: dict[str, Any],
) -> None:
    """Write a model's C++ template, with an R script that fits it in plain TMB."""
    from robssm.api import prepare, series_options
    from robssm.engine.plain_r import plain_r_files
    from robssm.engine.spec_problem import SpecProblem

    problem, _ = prepare(model, data, *series_options(column=column, **options), config=config, object=object)
    assert isinstance(problem, SpecProblem)
    files = plain_r_files(problem)
    out_folder(out, data, model, config).add_template({name: text.encode() for name, text in files.items()})
    typer.echo(f"Wrote {', '.join(files)} to {out}. In that folder, run: Rscript fit.R")
