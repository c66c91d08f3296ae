"""`robssm leaveout`"""

from typing import Any

from robssm.cli.diagnostics import WORKERS, Source, examine_stock, faults_of, picked
from robssm.cli.shared import Out, with_fit_options


@with_fit_options
def leaveout(source: Source, out: Out, *, options: dict[str, Any]) -> None:
    """Refit a stock without each of its surveys in turn, and without its tags."""
    run = examine_stock(source, out, options, "leaveout")
    runs = run.stock_fit.leave_out(**picked(options, *WORKERS))
    table = runs.table
    last = table[table["year"] == table.groupby("without")["year"].max().min()]
    shown = last[["without", "year", "ssb", "fbar", "recruits", "converged"]]
    fits = {f"Without {name}" if name else "With all surveys": fit for name, fit in runs.fits.items()}
    run.deliver({"leaveout.csv": table}, shown, faults_of({**fits}))
