"""The diagnostics that a benchmark meeting expects, run together, with a sentence on what each found."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from robssm.diagnostics.process_residuals import process_residuals
from robssm.diagnostics.refits import warn_if_unconverged
from robssm.errors import InputError
from robssm.estimators.estimate import EVENT_COLUMNS
from robssm.fisheries import reruns, retro
from robssm.fisheries.rival_words import listed, verdict
from robssm.fisheries.rivals import rivals_of
from robssm.fisheries.stock_result import StockResult
from robssm.fitting.options import check_count
from robssm.limits import MAX_REPLICATES

# The rule of thumb for Mohn's rho of SSB in long-lived stocks. It also bounds the change without a survey.
USUAL_RHO = (-0.15, 0.20)
# A mean or a correlation this many standard errors from 0 is no accident.
CLEAR_DEVIATION = 3.0
LARGE_BIAS = 0.10
# Optima whose negative log-likelihoods differ by less are the same.
SAME_NLL = 0.01

Finding = tuple[str, bool]


@dataclass(frozen=True, repr=False)
class Checks:
    """What `StockFit.check` found. `tables` holds each check's numbers, by the name of its CSV file."""

    tables: dict[str, pd.DataFrame]
    lag: int
    fingerprint: str

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each check: its `finding` in words, and whether that gives cause for `doubt`."""
        return self.tables["checks"]

    @property
    def rivals(self) -> pd.DataFrame:
        """The lasting shifts that would explain a retrospective pattern, the most probable first."""
        return self.tables.get("rivals", pd.DataFrame(columns=EVENT_COLUMNS))

    @property
    def converged(self) -> bool:
        """Whether every run converged."""
        return all(table["converged"].all() for table in self.tables.values() if "converged" in table)

    def __repr__(self) -> str:
        lines = []
        for name, finding, doubt in self.summary.itertuples(index=False):
            lines.append(f"{'DOUBT' if doubt else 'ok':<6}{name}: {finding}")
            if name == "Rivals" and doubt:
                lines += [f"{'':<6}{line}" for line in listed(self.rivals)]
        return "\n".join(lines)


def check(
    result: StockResult,
    peels: int,
    lag: int,
    samples: int,
    starts: int,
    rivals: int,
    seed: int,
    workers: reruns.Workers,
) -> Checks:
    """A check whose number of runs is 0 is left out."""
    for name, count in (("peels", peels), ("samples", samples), ("starts", starts), ("rivals", rivals)):
        check_count(name, count, 0, MAX_REPLICATES)
    check_count("seed", seed, 0, 2**63 - 1)
    warn_if_unconverged(result)
    tables, findings, runs = {}, {}, {0: result}
    if peels:
        runs |= retro.retro(result, peels, lag, workers)
        mohn = pd.DataFrame({"rho": retro.mohns_rho(runs, lag)})
        if result.method == "robust":
            mohn["rho_ml"] = retro.mohns_rho({peel: run.ml for peel, run in runs.items()}, lag)
        tables["retro"], tables["retro_bias"] = (
            retro.stacked(runs, "peel"),
            retro.bias(runs, lag).reset_index(),
        )
        tables["mohn"] = mohn.reset_index().assign(converged=tables["retro"]["converged"].all())
        findings["Retrospective"] = _of_retro(tables["retro"], mohn)
    if rivals:
        try:
            tables["rivals"], tables["rival_runs"] = rivals_of(runs, lag, rivals, workers)
            findings["Rivals"] = verdict(
                tables["rivals"], mohn.at["ssb", "rho"] if peels else np.nan, USUAL_RHO
            )
        except InputError as error:
            findings["Rivals"] = str(error), True
    if result.data.surveys:
        tables["leaveout"] = retro.stacked({"": result, **retro.leave_out(result, workers)}, "without")
        findings["Leave-out"] = _of_leave_out(tables["leaveout"])
    try:
        tables["process_residuals"] = stock_process_residuals(result, seed)
        findings["Process residuals"] = _of_residuals(residual_statistics(tables["process_residuals"]))
    except InputError as error:
        findings["Process residuals"] = str(error), True
    if samples:
        tables["self_test"] = reruns.self_test(result, samples, seed, workers)
        findings["Self-test"] = _of_self_test(tables["self_test"])
    if starts:
        tables["jitter"] = reruns.jitter(result, starts, reruns.DEFAULT_SPREAD, seed, workers).reset_index()
        findings["Jitter"] = _of_jitter(tables["jitter"])
    if not result.converged:
        findings = {
            name: (f"The fit itself did not converge. {text}", True) for name, (text, _) in findings.items()
        }
    summary = pd.DataFrame(
        [(name, *own) for name, own in findings.items()], columns=["check", "finding", "doubt"]
    )
    return Checks({"checks": summary, **tables}, lag, result.fingerprint)


def stock_process_residuals(result: StockResult, seed: int) -> pd.DataFrame:
    return process_residuals(result, {*result.n_columns, *result.f_columns.ravel()}, seed)


def residual_statistics(residuals: pd.DataFrame) -> pd.DataFrame:
    """By process: the count, mean and sd, and the correlation of each residual with the year before's."""
    values, names = residuals["residual"], residuals["group"]
    table = values.groupby(names, sort=False).agg(["count", "mean", "std"])
    before = residuals.groupby(["name", "index"])["residual"].shift()
    return table.assign(correlation=values.groupby(names).corr(before))


def _failures(table: pd.DataFrame, label: str) -> str:
    converged = table.groupby(label)["converged"].all()
    return "" if converged.all() else f" {(~converged).sum()} of {len(converged)} runs did not converge."


def _of_retro(table: pd.DataFrame, mohn: pd.DataFrame) -> Finding:
    if failures := _failures(table, "peel"):
        return f"There is no Mohn's rho.{failures}", True
    rho, (low, high) = mohn["rho"], USUAL_RHO
    is_usual = low <= rho["ssb"] <= high
    return (
        f"Mohn's rho is {rho['ssb']:+.3f} for SSB, {'within' if is_usual else 'outside'} the usual "
        f"{low:+.2f} to {high:+.2f}. It is {rho['fbar']:+.3f} for Fbar, and "
        f"{rho['recruits']:+.3f} for recruits."
    ), not is_usual


def _of_leave_out(table: pd.DataFrame) -> Finding:
    year = table.groupby("without")["year"].max().min()
    last = table[table["year"] == year].set_index("without")
    whole, runs = last.iloc[0], last.iloc[1:].query("converged")["ssb"]
    failed = "".join(
        f" The run without {name} did not converge." for name in last[1:].query("not converged").index
    )
    if runs.empty:
        return failed.strip(), True
    change = runs / whole["ssb"] - 1
    name, is_inside = change.abs().idxmax(), runs.between(whole["ssb_lower"], whole["ssb_upper"]).all()
    # A wide interval must not excuse an answer that rests on one survey.
    large = change.index[~change.between(*USUAL_RHO)]
    rests = f" The answer rests heavily on {' and '.join(large)}." if len(large) else ""
    return (
        f"The SSB of {year} moves most without {name}, by {change[name]:+.1%}.{rests} "
        f"{'All runs lie' if is_inside else 'Not all runs lie'} within its 95% interval.{failed}"
    ), bool(failed or rests) or not is_inside


def _of_residuals(statistics: pd.DataFrame) -> Finding:
    deviations = statistics[["mean", "correlation"]].mul(np.sqrt(statistics["count"]), axis=0).abs()
    faults = [
        f"those of {name} have a {kind} of {statistics.at[name, kind]:+.2f}"
        for name in statistics.index
        for kind in deviations.columns[deviations.loc[name] > CLEAR_DEVIATION]
    ]
    if faults:
        return f"Beyond chance, {' and '.join(faults)}.", True
    return "Their means, and their correlations from year to year, lie within chance of 0.", False


def _of_self_test(table: pd.DataFrame) -> Finding:
    failures, good = _failures(table, "sample"), table[table["converged"]]
    if good.empty:
        return failures.strip(), True
    year = good["year"].max()
    last, overall = good.loc[good["year"] == year, "ssb_error"], good.groupby("sample")["ssb_error"].mean()
    is_biased = any(abs(x.mean()) > max(LARGE_BIAS, CLEAR_DEVIATION * x.sem()) for x in (last, overall))
    return (
        f"In {len(last)} refits to simulated records, SSB is off by {last.mean():+.1%} on average "
        f"in {year}, and by {overall.mean():+.1%} over all years.{failures}"
    ), bool(failures) or is_biased


def _of_jitter(table: pd.DataFrame) -> Finding:
    failures, good = _failures(table, "start"), table[table["converged"]]
    others = good[good["nll_change"].abs() > SAME_NLL]
    text = f"{len(good) - len(others)} of {len(table)} other starts end at the same optimum."
    if len(others):
        text += (
            f" {len(others)} end at another, of which {(others['nll_change'] < 0).sum()} fit better; "
            f"SSB differs there by up to {others['ssb_change'].max():.1%}."
        )
    return text + failures, bool(failures or len(others))
