"""The sections of a report that hold a stock's checks."""

from __future__ import annotations

from functools import partial

import pandas as pd

from robssm.findings import spans
from robssm.fisheries.checks import Checks, residual_statistics
from robssm.fisheries.stock_result import StockResult
from robssm.plots import records
from robssm.plots.runs import draw_jitter, draw_runs
from robssm.plots.stock import titles
from robssm.report.blocks import Block, Section, Table, Text, counted, decimals, guarded, labels, numbers
from robssm.report.figures import grid, picture

RECENT_YEARS = 15  # that the retrospective shows before its first peel ends


def check_sections(result: StockResult, checks: Checks) -> list[Section]:
    """An overview, and then a section for each check."""
    details = {
        "Retrospective": _retro,
        "Rivals": _rivals,
        "Leave-out": _leave_out,
        "Process residuals": _process_residuals,
        "Self-test": _self_test,
        "Jitter": _jitter,
    }
    summary = checks.summary
    overview = {
        "Check": list(summary["check"]),
        "Verdict": ["Doubt" if doubt else "OK" for doubt in summary["doubt"]],
        "Finding": list(summary["finding"]),
    }
    doubted = ", ".join(summary.loc[summary["doubt"], "check"])
    verdict = (
        Text(f"Cause for doubt: {doubted}.", "warning")
        if doubted
        else Text("No check gives cause for doubt.", "lead")
    )
    return [Section("Checks", [verdict, Table("", overview, labels=3)])] + [
        Section(
            name,
            [
                Text(finding, "warning" if doubt else "lead"),
                *guarded("Its figure", partial(details[name], result, checks)),
            ],
        )
        for name, finding, doubt in summary.itertuples(index=False)
    ]


def _runs(result: StockResult, runs: pd.DataFrame, by: str, since: int, caption: str) -> list[Block]:
    panels = [partial(draw_runs, result, runs, by, name, since) for name in titles(result)]
    return picture(f"{caption} The band is the fit's 95% interval.", lambda f: grid(f, panels, 1, 2.0))


def _retro(result: StockResult, checks: Checks) -> list[Block]:
    runs = checks.tables["retro"].query("peel > 0")
    mohn = checks.tables["mohn"].set_index("name").loc[list(titles(result))]
    methods = {"Robust": "rho", "ML": "rho_ml"} if "rho_ml" in mohn else {"ML": "rho"}
    columns = {"Mohn's rho": list(titles(result).values())}
    columns |= {method: decimals(mohn[column], "+.3f") for method, column in methods.items()}
    when = f"{counted(checks.lag, 'year')} before its last" if checks.lag else "in its last year"
    about = f"The mean relative difference of a peel from the whole assessment, {when}."
    since = runs.groupby("peel")["year"].max().min() - RECENT_YEARS
    caption = "Each peel is the assessment without its last years, and ends at a dot."
    return [*_runs(result, runs, "peel", since, caption), Table(about, columns)]


def _rivals(result: StockResult, checks: Checks) -> list[Block]:
    if (rivals := checks.rivals).empty:
        return []
    columns = {
        "Shift in": list(rivals["group"]),
        "From": labels(rivals["first"]),
        "To": labels(rivals["last"]),
        "May start in": [
            spans(range(a, b + 1)) for a, b in zip(rivals["earliest"], rivals["latest"], strict=True)
        ],
        "Factor": decimals(rivals["factor"]),
        "Evidence": decimals(rivals["evidence"], ".1f"),
        "Probability": decimals(rivals["probability"]),
        "Last SSB": numbers(rivals["ssb"]),
        "Change": decimals(rivals["change"], "+.0%"),
        "Mohn's rho": decimals(rivals["rho"], "+.3f"),
    }
    about = (
        "The records of these years are the factor times what they would be without the shift. The evidence "
        "is the log of how many times likelier the shift makes the data. The probability allows for the many "
        "years in which a shift could start, and takes at most one rival to be true."
    )
    runs, caption = checks.tables["rival_runs"].query("peel == 0"), "The assessment with each shift adopted."
    changes = {"Shift in": columns["Shift in"], "To adopt it": list(rivals["adoption"])}
    return [
        Table(about, columns),
        *_runs(result, runs, "rival", result.data.years[0], caption),
        Table("The fit has adopted none of them.", changes, labels=2),
    ]


def _leave_out(result: StockResult, checks: Checks) -> list[Block]:
    runs = checks.tables["leaveout"].query("without != ''")
    return _runs(result, runs, "without", result.data.years[0], "The assessment without each survey in turn.")


def _self_test(result: StockResult, checks: Checks) -> list[Block]:
    caption = "Records were simulated from the fitted stock, which their refits should find again."
    return _runs(result, checks.tables["self_test"], "sample", result.data.years[0], caption)


def _process_residuals(result: StockResult, checks: Checks) -> list[Block]:
    if (rows := checks.tables.get("process_residuals")) is None:
        return []
    statistics = residual_statistics(rows)
    columns = {
        "Process": list(statistics.index),
        "Residuals": [f"{count:,}" for count in statistics["count"]],
        "Mean": decimals(statistics["mean"], "+.2f"),
        "SD": decimals(statistics["std"]),
        "Correlation with the year before": decimals(statistics["correlation"], "+.2f"),
    }
    panel = partial(records.draw_residuals, result, rows, title="Process residuals")
    caption = "The yearly steps of log F and log N by age, on one path drawn from the fit."
    return [
        *picture(caption, lambda f: grid(f, [panel], 1, records.height(rows), right=0.6)),
        Table("If the model holds, the mean and the correlation are near 0, and the SD is near 1.", columns),
    ]


def _jitter(result: StockResult, checks: Checks) -> list[Block]:
    panel = partial(draw_jitter, result, checks.tables["jitter"])
    caption = "The fit again, from other starting values. A point below the line is a better optimum."
    return picture(caption, lambda f: grid(f, [panel], 1, 2.2))
