"""What the diagnostics that fit again and again have in common."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from robssm.engine.interface import Problem
from robssm.errors import ConvergenceWarning
from robssm.estimators.estimate import Estimate
from robssm.fitting.options import Options
from robssm.fitting.pipeline import Wanted, estimate
from robssm.parallel.cluster import open_executor
from robssm.parallel.executor import InlineExecutor, Task
from robssm.parallel.progress_bars import progress_bars
from robssm.results.result import Result


def warm_problem(result: Result) -> Problem:
    """The fit's problem, starting from the fit. A search cannot leave a boundary, so it starts off them."""
    problem, found = result.problem, result.estimate
    if not found.converged:
        return problem
    return replace(
        problem, start=np.where(found.boundary, problem.start, found.theta), state_start=found.states
    )


def refit(problem: Problem, options: Options) -> Estimate:
    """Estimates alone, inside a worker."""
    return estimate(problem, options, InlineExecutor(), wanted=Wanted(errors=False, tables=False))


def run_tasks(
    stage: str,
    task: Task,
    shared: Any,
    items: Sequence[Any],
    jobs: int | None,
    scheduler: Any,
    progress: bool,
) -> list[Any]:
    results = [None] * len(items)
    with open_executor(jobs, scheduler) as executor, progress_bars(progress) as show:
        show(stage, 0, len(items))
        for done, (position, result) in enumerate(executor.finished(task, shared, items), start=1):
            results[position] = result
            show(stage, done, len(items))
    return results


def warn_if_unconverged(result: Result) -> None:
    if not result.converged:
        warn(f"This result rests on a fit that did not converge. {result.message}")


def warn(message: str) -> None:
    warnings.warn(message, ConvergenceWarning, stacklevel=4)
