"""The empirical influence curve: the estimates as one record is moved."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from robssm.diagnostics.refits import refit, run_tasks, warm_problem, warn, warn_if_unconverged
from robssm.diagnostics.residuals import spec_problem
from robssm.engine.interface import Problem
from robssm.engine.spec_problem import SpecProblem
from robssm.errors import InputError
from robssm.estimators.estimate import Estimate
from robssm.fitting.options import Options
from robssm.results.result import Result
from robssm.spec.data.dataset import bind
from robssm.spec.data.starts import step_spread
from robssm.spec.evaluate import Formulas, table_leaf
from robssm.spec.program import Label

# In units of the series' typical change.
_SHIFTS = np.array([-16, -8, -4, -2, -1, 0, 1, 2, 4, 8, 16])
# For each support, a scale on which a value can move freely, and the way back.
_SCALES: dict[str, tuple[Any, Any]] = {
    "real": (np.positive, np.positive),
    "positive": (np.log, np.exp),
    "proportion": (lambda p: np.log(p / (1 - p)), lambda x: 1 / (1 + np.exp(-np.clip(x, -30, 30)))),
    "count": (np.sqrt, lambda x: np.round(np.maximum(x, 0) ** 2)),
}


def influence(
    result: Result,
    time: Any,
    name: str | None = None,
    index: Label = None,
    *,
    values: Sequence[float] | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> pd.DataFrame:
    problem = spec_problem(result, "Influence curves")
    row, column = _record(problem, time, name, index)
    given = _default_values(problem, row, column) if values is None else _numbers(values)
    moved = [_on_model_scale(problem, row, column, value) for value in given]
    warn_if_unconverged(result)
    terms = problem.program.terms
    term = next(k for k, (d, t) in enumerate(terms) if d.kind == "observation" and t.columns == (column,))
    shared = (warm_problem(result), result.held_options, row * len(problem.program.series) + column)
    refits = run_tasks("Moving the record", _refit_moved, shared, moved, jobs, scheduler, progress)
    rows = [
        (value, method, parameter, estimate, found.weights[row * len(terms) + term], found.converged)
        for value, own in zip(given, refits, strict=True)
        for method, found in {"ml": own.ml, result.method: own}.items()
        for parameter, estimate in result.natural(found.theta).items()
    ]
    table = pd.DataFrame(rows, columns=["value", "method", "name", "estimate", "weight", "converged"])
    if not table["converged"].all():
        warn("Some refits did not converge: see the column `converged`.")
    return table


def _refit_moved(shared: tuple[Problem, Options, int], value: float) -> Estimate:
    problem, options, position = shared
    y = problem.y.copy()
    y[position] = value
    return refit(problem.with_y(y), options)


def _record(problem: SpecProblem, time: Any, name: str | None, index: Label) -> tuple[int, int]:
    series, times = problem.program.series, problem.dataset.times
    columns = [k for k, own in enumerate(series) if name in (None, own.name) and index in (None, own.index)]
    if len(columns) != 1:
        raise InputError(
            f"name={name!r} and index={index!r} match {len(columns)} series, and must match one of "
            f"{', '.join(map(str, series))}."
        )
    try:
        rows = np.atleast_1d(np.arange(len(times))[times.get_loc(time)])
    except (KeyError, TypeError, pd.errors.InvalidIndexError):
        rows = np.empty(0, int)
    if len(rows) != 1:
        raise InputError(
            f"{time!r} is not one of the data's times, which run from {times[0]} to {times[-1]}."
        )
    if not problem.dataset.observed[rows[0], columns[0]]:
        raise InputError(f"{series[columns[0]]} is missing at {time}, so there is no record to move.")
    return int(rows[0]), columns[0]


def _default_values(problem: SpecProblem, row: int, column: int) -> np.ndarray:
    program, variable = problem.program, problem.program.series[column]
    forth, back = _SCALES[variable.support]
    series = forth(problem.dataset.series[:, column])
    values = back(series[row] + step_spread(series) * _SHIFTS)
    for _, term in program.terms:
        if term.family == "binomial" and term.columns == (column,):
            leaf = table_leaf(problem.start, row, covariate=problem.covariates)
            values = np.minimum(values, Formulas(program, term.arguments[1:])(leaf)[0])
    return np.unique(np.exp(values) if variable.logged else values)


def _numbers(values: Any) -> np.ndarray:
    try:
        numbers = np.array(values, float, ndmin=1)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim != 1 or not len(numbers) or not np.isfinite(numbers).all():
        raise InputError(f"values must be a list of finite numbers, not {values!r}.")
    return numbers


def _on_model_scale(problem: SpecProblem, row: int, column: int, value: float) -> float:
    """Through the checks that the data themselves passed."""
    frame = problem.describer.as_data(problem.y)
    frame.iloc[row, column] = value
    return bind(problem.program, frame).series[row, column]
