"""The times after the data, with their covariates, and as much of the past as lags reach."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from robssm.engine.spec_problem import SpecProblem
from robssm.errors import InputError
from robssm.spec.data.dataset import columns_of
from robssm.spec.data.gaps import fitted_unit, gap_column, gaps_of, with_usual_gaps
from robssm.spec.data.timeline import regular_times
from robssm.spec.program import Program, Variable


@dataclass(frozen=True)
class Horizon:
    """The tables' rows before `first` are the end of the data, and the program counts time by these rows."""

    program: Program
    times: pd.Index  # of the rows from `first` on
    first: int
    covariates: np.ndarray


def horizon_of(
    problem: SpecProblem,
    steps: int,
    given: pd.DataFrame | None,
    nodes: Sequence[int],
    constant: np.ndarray | None = None,
) -> Horizon:
    """`nodes` are the formulas to be forecast, besides the transitions.

    A covariate that never changed keeps its value. `constant` marks those, if `problem` is the data's end.
    """
    program, length = problem.program, problem.shape[0]
    gap = gap_column(program)
    if gap is None:
        times = regular_times(problem.dataset.times, steps)
        covariates = _covariates(problem, times, given, constant)
    else:
        times = _irregular_times(problem.dataset.times, steps, given)
        covariates = _covariates(problem, times, given if len(program.covariates) > 1 else None, constant)
        unit = fitted_unit(problem.dataset.times, problem.dataset.covariates[:, gap])
        covariates[length:, gap] = gaps_of(times[length - 1 :], unit)[1:]
    transitions = [density for density in program.densities if density.kind == "transition"]
    if any(density.start > length for density in transitions):
        raise InputError("The data end before the model's transitions begin, so there is no forecast.")
    needed = program.leaves([*nodes, *(node for d in transitions for node in d.samples)], "covariate")
    for column, lag in needed:
        rows = np.maximum(np.arange(length, len(times)) - lag, 0)
        if len(absent := rows[~np.isfinite(covariates[rows, column])]):
            raise InputError(
                f"The forecast needs {program.covariates[column].column!r} at {times[absent[0]]}. "
                f"Give covariates as a table with a row for each time up to {times[rows[-1]]}."
            )
    lags = [node.value[1] for node in program.nodes if node.op in ("state", "covariate")]
    first = min(max([1, *lags]), length)
    densities = tuple(replace(d, start=0) for d in program.densities if d.kind != "initial")
    rows = np.arange(length - first, len(times))
    return Horizon(replace(program, densities=densities), times[length:], first, covariates[rows])


def _irregular_times(past: pd.Index, steps: int, given: pd.DataFrame | None) -> pd.Index:
    """The future ones are those of the covariates, or else follow at the usual distance."""
    if not isinstance(given, pd.DataFrame | pd.Series):
        return with_usual_gaps(past, steps)
    try:
        future = given.index[given.index > past[-1]].unique().sort_values()[:steps]
    except TypeError:
        future = past[:0]
    if len(future) < steps:
        raise InputError(f"covariates must have {steps} times after {past[-1]} as their index.")
    return past.append(future).rename(past.name)


def _covariates(
    problem: SpecProblem, times: pd.Index, given: pd.DataFrame | None, constant: np.ndarray | None
) -> np.ndarray:
    variables, past = problem.program.covariates, pd.DataFrame(problem.dataset.covariates)
    table = past.reindex(range(len(times))).to_numpy(float, copy=True)
    unchanged = past.max().where(past.nunique() == 1 if constant is None else constant).to_numpy(float)
    table[len(past) :] = unchanged
    if given is None:
        return table
    given = given.to_frame() if isinstance(given, pd.Series) else given
    if not isinstance(given, pd.DataFrame) or given.index.has_duplicates:
        raise InputError("covariates must be a DataFrame with one row for each time.")
    if not variables:
        raise InputError(f"The model {problem.name} has no covariates, but some were given.")
    rows = _rows_of(given.index, times)
    own = {k: values for k, v in enumerate(variables) if (values := _column(given, v)) is not None}
    if not own or not (rows >= 0).any():
        raise InputError(
            f"covariates must have columns among {', '.join(v.column for v in variables)}, and times such as "
            f"{times[len(past)]} as their index."
        )
    for k, values in own.items():
        values = np.where(rows >= 0, values[rows], np.nan)
        # The values that were fitted stay, but a gap among them can be filled.
        is_open = np.isnan(table[:, k]) | (np.arange(len(times)) >= len(past))
        table[is_open, k] = values[is_open]
    return table


def _rows_of(index: pd.Index, times: pd.Index) -> np.ndarray:
    """Where each time is in `index`, or -1. Decimal times match although they are rounded."""
    if pd.api.types.is_float_dtype(times) and pd.api.types.is_numeric_dtype(index) and not index.hasnans:
        order = np.argsort(index)
        found = index[order].get_indexer(times, method="nearest", tolerance=0.15 * (times[1] - times[0]))
        return np.where(found >= 0, order[found], -1)
    return index.get_indexer(times)


def _column(frame: pd.DataFrame, variable: Variable) -> np.ndarray | None:
    """None if the frame has no such column; one that is there must hold numbers."""
    try:
        columns_of(frame.iloc[:0], (variable,))
    except InputError:
        return None
    return columns_of(frame, (variable,))[:, 0]
