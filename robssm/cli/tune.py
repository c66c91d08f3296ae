"""`robssm tune`"""

from typing import Annotated, Any

import typer

from robssm.cli.diagnostics import WORKERS, Source, examine, faults_of, picked
from robssm.cli.shared import Column, ModelName, Out, with_fit_options


@with_fit_options
def tune(
    source: Source,
    out: Out,
    model: ModelName = None,
    column: Column = None,
    samples: Annotated[int, typer.Option(min=2, metavar="N", help="Samples to simulate and refit.")] = 200,
    *,
    options: dict[str, Any],
) -> None:
    """Measure by refits the efficiency of a tuned or a given c."""
    from robssm.api import efficiency
    from robssm.fitted import result_of

    run = examine(source, out, options, model=model, column=column)
    fit = run.fit
    table = efficiency(fit, samples, **picked(options, "seed", *WORKERS)).reset_index()
    faults = faults_of({"The fit": fit})
    if failed := samples - table["samples"].min():
        faults.append(f"A refit failed on {failed} of {samples} samples, which are left out.")
    constants = fit.c.reset_index().assign(tuned=result_of(fit).options.c is None)
    typer.echo(f"c: {', '.join(f'{group} {c:.3g}' for group, c in fit.c.items())}\n")
    tables = {"efficiency.csv": table.assign(converged=fit.converged), "c.csv": constants}
    run.deliver(tables, table, faults)
