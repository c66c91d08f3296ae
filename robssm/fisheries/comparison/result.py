"""A whole comparison: the fits that it needs, and its tables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from robssm.diagnostics.refits import run_tasks, warn
from robssm.engine.interface import Problem
from robssm.findings import INPUT_NOTE
from robssm.fisheries.comparison import evidence
from robssm.fisheries.comparison.bridge import NEW, OLD, QUANTITIES, Run, bridge
from robssm.fisheries.comparison.changes import NAME, Cell, changes, with_same_ages
from robssm.fisheries.comparison.steps import Step, common_year, steps_between
from robssm.fisheries.reruns import Workers
from robssm.fisheries.review import reviewed
from robssm.fisheries.stock_result import StockResult
from robssm.fitting.options import Options
from robssm.fitting.stand_ins import checked_estimate
from robssm.parallel.executor import InlineExecutor
from robssm.readers import Stock

OTHER_METHOD = "Options or version of robssm"
# Fits whose SSB, Fbar and recruits differ by less than this share are the same.
_SAME = 1e-4

Task = tuple[Problem, Options]


@dataclass(frozen=True, eq=False)
class ComparisonResult:
    """`rs.Comparison` documents the tables."""

    runs: list[Run]  # the old assessment, each step, and the new assessment
    changes: pd.DataFrame
    revisions: pd.DataFrame
    faults: list[str]  # the fits that did not converge

    @property
    def old(self) -> StockResult:
        return self.runs[0].result

    @property
    def new(self) -> StockResult:
        return self.runs[-1].result

    @cached_property
    def bridge(self) -> pd.DataFrame:
        return bridge(self.runs, common_year(self.old.data, self.new.data))

    @property
    def by_year(self) -> pd.DataFrame:
        tables = [
            own.stock.reset_index().assign(method=own.method, step=step, converged=own.converged)
            for step, result in self.runs
            for own in dict.fromkeys([result, result.ml])
        ]
        table = pd.concat(tables, ignore_index=True)
        return table[list(dict.fromkeys(["method", "step", *table.columns]))]


def compared(
    old: Stock | StockResult, new: Stock | StockResult, task_of: Callable[[Stock], Task], workers: Workers
) -> ComparisonResult:
    """An end that is fitted already stays as it is. `task_of` says how to fit a stock."""
    first, last = (end.data if isinstance(end, StockResult) else end for end in (old, new))
    steps = steps_between(first, last)
    tasks = [(stock, *task_of(stock)) for stock in (first, *(step.stock for step in steps))]
    fits = run_tasks("Fitting each step", _fit, None, tasks, *workers)
    runs = [Run(step.name, fit) for step, fit in zip(steps, fits[1:], strict=True)]
    start, end = _as_saved(old, fits[0]), _as_saved(new, fits[-1])
    # A saved fit may come from other options or another release, whose effect is no data's.
    runs = [
        Run(OLD, start),
        *[Run(f"{OTHER_METHOD}, from the old", fits[0])] * _differ(start, fits[0]),
        *runs,
    ]
    runs += [*[Run(f"{OTHER_METHOD}, to the new", end)] * _differ(end, fits[-1]), Run(NEW, end)]
    faults = _faults(runs)

    table, predicted = _with_steps(changes(first, last), steps), None
    comparable = table["fleet"].isin([fleet.name for fleet in with_same_ages(first, last).values()])
    if question := evidence.question_of(table[comparable], fits[-1]):
        (predicted,) = run_tasks("Judging the revisions", evidence.predicted, None, [question], *workers)
        faults += ["The fit without the revised records, which are therefore not judged."] * (not predicted)
    by_step = {step.name: evidence.step_evidence(*fits[k : k + 2]) for k, step in enumerate(steps)}
    for fault in faults:
        warn(f"Not converged: {fault}")
    return ComparisonResult(runs, *_judged(table, predicted, by_step), faults)


def _fit(_: None, task: tuple[Stock, Problem, Options]) -> StockResult:
    stock, problem, options = task
    problem, found = checked_estimate(problem, options, InlineExecutor())
    found = found.with_findings(*(INPUT_NOTE(text=x) for x in stock.notes))
    return reviewed(StockResult(problem, options, found, stock))


def _as_saved(end: Stock | StockResult, fit: StockResult) -> StockResult:
    if not isinstance(end, StockResult):
        return fit
    return next((own for own in (end, end.ml) if own.method == fit.method), fit)


def _differ(one: StockResult, other: StockResult) -> bool:
    pairs = [(a.stock[QUANTITIES], b.stock[QUANTITIES]) for a, b in ((one, other), (one.ml, other.ml))]
    return not all(np.allclose(*pair, rtol=_SAME, atol=0, equal_nan=True) for pair in pairs)


def _faults(runs: Sequence[Run]) -> list[str]:
    steps = {result: step for step, result in reversed(runs[:-1])} | {runs[-1].result: NEW}
    return [
        f"{step}, {'ML' if own.method == 'ml' else 'robust'}: {own.message}"
        for result, step in steps.items()
        for own in dict.fromkeys([result, result.ml])
        if not own.converged
    ]


def _with_steps(table: pd.DataFrame, steps: Sequence[Step]) -> pd.DataFrame:
    """With the first step that changes each cell. Steps know a renamed survey by either name."""
    renamed = table[table["table"] == NAME]
    names = dict(zip(renamed["before"], renamed["after"], strict=True))

    def cells(own: pd.DataFrame) -> list[str]:
        rows = own[list(Cell._fields)].itertuples(index=False)
        return [repr((row.table, names.get(row.fleet, row.fleet), row.year, row.age)) for row in rows]

    step_of = {cell: step.name for step in reversed(steps) for cell in cells(step.changes)}
    return table.assign(step=pd.Series([step_of.get(cell) for cell in cells(table)], dtype=object))


def _judged(
    table: pd.DataFrame, predicted: evidence.Predicted | None, by_step: dict[str, float]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The changes with their verdicts, and the revisions: fleet-years that have a rest, and whole steps."""
    of_records = predicted.records if predicted else pd.DataFrame(columns=evidence.OF_A_RECORD, dtype=float)
    table = table.join(of_records)
    is_single, rows = table.index.isin(of_records.index), []
    for key, own in table[is_single].groupby(["fleet", "year"], sort=False):
        assert predicted is not None
        farthest = {z: own[z].abs().max() for z in ("z_before", "z_after")}
        rows.append(_revision(own) | {"evidence": predicted.years[key], "judged_by": "rest", **farthest})
    for step, value in by_step.items():
        own = table[table["step"] == step]
        if np.isfinite(value) and not (is_judged := own.index.isin(of_records.index)).all():
            rows.append(_revision(own) | {"evidence": value, "judged_by": "aic"})
            table.loc[own.index[~is_judged], "evidence"] = value
    numbers = ["evidence", "z_before", "z_after"]
    revisions = pd.DataFrame(rows, columns=["step", "first", "last", "cells", "judged_by", *numbers])
    revisions = revisions.astype({"first": "Int64", "last": "Int64"} | dict.fromkeys(numbers, float))
    return tuple(own.assign(favoured=evidence.favoured(own)) for own in (table, revisions))


def _revision(cells: pd.DataFrame) -> dict:
    years = cells["year"]
    return {"step": cells["step"].iloc[0], "first": years.min(), "last": years.max(), "cells": len(cells)}
