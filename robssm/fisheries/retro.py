"""Assess a stock again with less data: without its last years, or without one survey."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robssm.diagnostics.refits import run_tasks, warm_problem, warn, warn_if_unconverged
from robssm.diagnostics.residuals import spec_problem
from robssm.engine.spec_problem import SpecProblem
from robssm.errors import InputError
from robssm.estimators.estimate import Estimate
from robssm.findings import INPUT_NOTE
from robssm.fisheries.reruns import Workers
from robssm.fisheries.review import reviewed
from robssm.fisheries.stock_result import COMPARED, StockResult
from robssm.fitting.options import Options, check_count
from robssm.fitting.pipeline import Wanted, estimate
from robssm.limits import MAX_YEARS
from robssm.models.sam_model import sam
from robssm.parallel.executor import InlineExecutor
from robssm.readers import Stock
from robssm.readers.stock import tags_label

DEFAULT_PEELS = 5


def retro(result: StockResult, peels: int, lag: int, workers: Workers) -> dict[int, StockResult]:
    """By the number of years peeled. `lag` is only checked here, before the runs take their time."""
    check_count("peels", peels, 1, MAX_YEARS)
    stocks = {peel: result.data.peel(peel) for peel in range(1, peels + 1)}
    check_count("lag", lag, 0, len(stocks[peels].years) - 1)
    return _assess(result, stocks, "peel", "Retrospective runs", workers)


def leave_out(result: StockResult, workers: Workers) -> dict[str, StockResult]:
    """By the survey left out. The recaptures of tags count as one."""
    names = [survey.name for survey in result.data.surveys]
    names += [] if result.data.tags is None else [tags_label(result.data)]
    if not names:
        raise InputError(f"{result.data.name} has no survey to leave out.")
    stocks = {name: result.data.without(name) for name in names}
    return _assess(result, stocks, "without", "Leaving out each survey", workers)


def stacked(runs: Mapping[Any, StockResult], label: str) -> pd.DataFrame:
    tables = {key: run.stock.assign(converged=run.converged) for key, run in runs.items()}
    return pd.concat(tables, names=[label]).reset_index()


def bias(runs: Mapping[int, StockResult], lag: int) -> pd.DataFrame:
    """Each peel's relative difference from peel 0, `lag` years before its own last year."""
    whole, rows = runs[0].stock[COMPARED], {}
    for peel, run in list(runs.items())[1:]:
        own = run.stock[COMPARED].iloc[-1 - lag]
        rows[peel] = {"year": own.name, **(own / whole.loc[own.name] - 1), "converged": run.converged}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("peel")


def mohns_rho(runs: Mapping[int, StockResult], lag: int) -> pd.Series:
    rho = bias(runs, lag)[COMPARED].mean(skipna=False).rename("rho").rename_axis("name")
    return rho if all(run.converged for run in runs.values()) else rho * np.nan


def _assess(
    result: StockResult, stocks: dict[Any, Stock], label: str, stage: str, workers: Workers
) -> dict[Any, StockResult]:
    warn_if_unconverged(result)
    starts = [_starts(result, stock) for stock in stocks.values()]
    held, groups = result.held_options, result.problem.groups
    checked = spec_problem(result, stage).program if result.estimate.engine == "kernel" else None
    tasks = [
        (
            problems,
            held.for_groups(groups, problems[0].groups),
            Wanted(refits=False, is_checked=problems[0].program == checked),
        )
        for problems in starts
    ]
    estimates = run_tasks(stage, _fit_first, None, tasks, *workers)
    fits = {}
    for (key, stock), (problems, options, _), found in zip(stocks.items(), tasks, estimates, strict=True):
        notes = (INPUT_NOTE(text=text) for text in stock.notes)
        fits[key] = reviewed(
            StockResult(problems[-1], options, found.with_findings(*notes, first=True), stock)
        )
        if not found.converged:
            warn(f"The run '{label} {key}' did not converge. {fits[key].message}")
    return fits


def _fit_first(_: None, task: tuple[list[SpecProblem], Options, Wanted]) -> Estimate:
    """The fit from the first start that converges."""
    problems, options, wanted = task
    for problem in problems:
        found = estimate(problem, options, InlineExecutor(), wanted=wanted)
        if found.converged:
            break
    return found


def _starts(result: StockResult, stock: Stock) -> list[SpecProblem]:
    """The smaller stock's problem, from the fit's values and then from its own. What was fixed stays so."""
    whole, part = warm_problem(result), SpecProblem.from_model(*sam(stock))
    assert isinstance(whole, SpecProblem)
    positions = {parameter.name: k for k, parameter in enumerate(whole.parameters)}
    theta, fixed = part.start.copy(), part.fixed.copy()
    for k, parameter in enumerate(part.parameters):
        if (old := positions.get(_former_name(parameter.name, stock, result.data))) is not None:
            theta[k], fixed[k] = whole.start[old], whole.fixed[old]
    states = part.state_start.reshape(part.shape).copy()
    fitted = whole.state_start.reshape(whole.shape)[whole.dataset.times.get_indexer(part.dataset.times)]
    for k, state in enumerate(part.program.states):
        states[:, k] = fitted[:, whole.program.states.index(state)]
    return [
        replace(part, start=theta, fixed=fixed, state_start=states.ravel()),
        replace(part, start=np.where(fixed, theta, part.start), fixed=fixed),
    ]


def _former_name(name: str, part: Stock, whole: Stock) -> str:
    """Unstructured correlations are named after their fleet's row, which moves when a survey is dropped."""
    names = [fleet.name for fleet in whole.fleets]
    return re.sub(
        r"(?<=^unstructured_)\d+", lambda row: str(names.index(part.fleets[int(row[0])].name)), name
    )
