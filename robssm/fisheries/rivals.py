"""What would explain a retrospective pattern: lasting shifts in a survey or in the reported catch.

They are shown and never adopted. Rivals can fit equally well and move SSB in opposite directions, and acting
on the likeliest makes healthy stocks worse.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from robssm.diagnostics.refits import refit, run_tasks, warm_problem, warn
from robssm.diagnostics.shift_refit import fit_sizes, leading_shifts
from robssm.diagnostics.shift_screen import PRIOR_SD, Shift
from robssm.engine.spec_problem import SpecProblem
from robssm.errors import InputError
from robssm.estimators.estimate import EVENT_COLUMNS, Estimate
from robssm.fisheries.adoption import adoption, free_sizes, sources_of
from robssm.fisheries.reruns import Workers, by_year
from robssm.fisheries.stock_result import COMPARED, StockResult
from robssm.fitting.options import Options

DEFAULT_RIVALS = 3
_COLUMNS = [*EVENT_COLUMNS, "factor", "earliest", "latest", "evidence", "ssb", "rho"]


class _Run(NamedTuple):
    problem: SpecProblem
    parts: np.ndarray
    size: float
    options: Options


def rivals_of(
    runs: Mapping[int, StockResult], lag: int, count: int, workers: Workers
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rivals, and the stock by year under each. `runs` are the fit, as peel 0, and any other peels."""
    result = runs[0]
    shifts = _likely_shifts(result, count, workers)
    tasks = [_run_of(run, shift, result) for shift, _ in shifts for run in runs.values()]
    found = iter(run_tasks("Rivals", _adopted, None, tasks, *workers) if tasks else ())
    last_ssb = result.stock["ssb"].dropna()
    rows, paths = [], []
    for (shift, is_confirmed), chance in zip(
        shifts, softmax([0, *(s.log_odds for s, _ in shifts)])[1:], strict=True
    ):
        own, ml = (_paths(runs, fits) for fits in zip(*(next(found) for _ in runs), strict=True))
        row = _described(result, shift) | {"probability": chance}
        for suffix, table in (("", own), ("_ml", ml)):
            row[f"ssb{suffix}"], row[f"rho{suffix}"] = _ssb_and_rho(table, last_ssb.index[-1], lag)
        row["converged"] = is_confirmed and own["converged"].all()
        if not row["converged"]:
            warn(f"Not all the runs with a shift in {shift.source} converged.")
        rows.append(row | {"change": row["ssb"] / last_ssb.iloc[-1] - 1})
        paths.append(own.reset_index().assign(rival=shift.source))
    columns = [*_COLUMNS, *["ssb_ml", "rho_ml"] * (result.method == "robust"), "converged", "adoption"]
    stacked = pd.concat(paths, ignore_index=True) if paths else pd.DataFrame()
    return pd.DataFrame(rows, columns=columns), stacked.reindex(
        columns=["rival", "peel", "year", *COMPARED, "converged"]
    )


def _likely_shifts(result: StockResult, count: int, workers: Workers) -> list[tuple[Shift, bool]]:
    problem = _from_ml(result)
    task = problem, sources_of(result.data, problem), count, result.options
    (shifts,) = run_tasks("Looking for shifts", _leading, None, [task], *workers)
    if shifts is None:
        raise InputError("Shifts cannot be weighed, since the ML fit without one does not converge.")
    return shifts


def _from_ml(result: StockResult) -> SpecProblem:
    problem = warm_problem(result.ml)
    assert isinstance(problem, SpecProblem)
    return problem


def _leading(_: None, task: tuple[Any, ...]) -> list[tuple[Shift, bool]] | None:
    return leading_shifts(*task)


def _described(result: StockResult, shift: Shift) -> dict[str, Any]:
    years = {
        name: result.data.years[getattr(shift, name)] for name in ("first", "last", "earliest", "latest")
    }
    return years | {
        "kind": "shift",
        "group": shift.source,
        "size": shift.size,
        "factor": np.exp(shift.size),
        "evidence": shift.evidence,
        "adoption": adoption(result.data, shift.source, years["first"], years["last"]),
    }


def _run_of(run: StockResult, shift: Shift, whole: StockResult) -> _Run:
    """A peel estimates the sizes afresh, from those years of the shift that it has."""
    problem, years = _from_ml(run), whole.data.years
    year = problem.dataset.times.to_numpy()[problem.slots.time]
    keys = free_sizes(run.data, problem).get(shift.source, -1)
    parts = np.where((year >= years[shift.first]) & (year <= years[shift.last]), keys, -1)
    return _Run(problem, parts, shift.size, replace(run.held_options, correction="none"))


def _adopted(_: None, run: _Run) -> tuple[Estimate, Estimate]:
    """By the fit's method, which holds ML's sizes, and by ML."""
    found = fit_sizes(run.problem, run.parts, run.size, PRIOR_SD, run.options)
    if run.options.method == "ml" or not found.ml.converged:
        return found.ml, found.ml
    return replace(refit(found.problem, run.options), ml=None), found.ml


def _paths(runs: Mapping[int, StockResult], fits: tuple[Estimate, ...]) -> pd.DataFrame:
    tables = {
        peel: by_year(run, fit).assign(converged=fit.converged)
        for (peel, run), fit in zip(runs.items(), fits, strict=True)
    }
    return pd.concat(tables, names=["peel", "year"])


def _ssb_and_rho(paths: pd.DataFrame, year: int, lag: int) -> tuple[float, float]:
    """Each is NaN unless the runs on which it rests converged."""
    whole, *peels = (
        own.droplevel("peel") for _, own in paths["ssb"].where(paths["converged"]).groupby("peel")
    )
    bias = pd.Series([(own / whole)[own.index[-1 - lag]] - 1 for own in peels], dtype=float)
    return whole[year], bias.mean(skipna=False)
