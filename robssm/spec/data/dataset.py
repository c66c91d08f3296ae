"""A user's data, matched to the columns that a program reads."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.spec.data.gaps import GAP, gaps_of, refuse_strays
from robssm.spec.data.timeline import regular_times
from robssm.spec.evaluate import Formulas, table_leaf
from robssm.spec.program import Program, Variable

_SUPPORTS: dict[str, tuple[Callable[[np.ndarray], np.ndarray], str]] = {
    "real": (np.isfinite, "a finite number"),
    "positive": (lambda y: np.isfinite(y) & (y > 0), "above 0"),
    "nonnegative": (lambda y: np.isfinite(y) & (y >= 0), "0 or more"),
    "proportion": (lambda y: (y > 0) & (y < 1), "between 0 and 1, both excluded"),
    "count": (lambda y: np.isfinite(y) & (y >= 0) & (y == np.round(y)), "a whole number of 0 or more"),
}
_SHORT_LAG = 100


@dataclass(frozen=True, eq=False)
class Dataset:
    """`series` and `covariates` have a row for each time, with NaN for what is missing."""

    times: pd.Index
    series: np.ndarray
    covariates: np.ndarray
    unlinked: np.ndarray | None = None  # see robssm.spec.data.links

    @property
    def linked(self) -> np.ndarray:
        """The cells that later elements of a correlated vector are conditioned on."""
        return self.observed if self.unlinked is None else self.observed & ~self.unlinked

    @property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.series)


def as_frame(data: Any) -> pd.DataFrame:
    """`data` as one table on regular times."""
    frame = as_sorted_frame(data)
    return frame.reindex(regular_times(frame.index))


def with_gaps(data: Any) -> pd.DataFrame:
    """`data` as one table on its own times, with the time since the row before."""
    frame = as_sorted_frame(data)
    refuse_strays(frame.index)
    return frame.assign(**{GAP.name: gaps_of(frame.index)})


def as_sorted_frame(data: Any, fewest_rows: int = 2) -> pd.DataFrame:
    if isinstance(data, Mapping):
        tables = {k: v if isinstance(v, pd.DataFrame) else pd.Series(v).to_frame("") for k, v in data.items()}
        wide = any(isinstance(value, pd.DataFrame) for value in data.values())
        data = pd.concat(tables, axis=1) if wide else pd.DataFrame({k: t[""] for k, t in tables.items()})
    elif isinstance(data, pd.Series):
        data = data.to_frame("y" if data.name is None else data.name)
    elif isinstance(data, np.ndarray | list) and np.ndim(data) == 1:
        data = pd.DataFrame({"y": data})
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"The data must be a DataFrame, a Series or a dict of them, not {type(data).__name__}."
        )
    if len(data) < fewest_rows:
        raise InputError(f"The data have {len(data)} row(s); a time series needs more.")
    if isinstance(data.index, pd.MultiIndex) or data.index.hasnans:
        raise InputError("The data's index must hold one time for each row.")
    if data.index.has_duplicates:
        raise InputError(f"The time {data.index[data.index.duplicated()][0]} occurs twice in the data.")
    return data.sort_index()


def bind(program: Program, frame: pd.DataFrame) -> Dataset:
    """The columns of `frame`, which is on regular times, checked against what the model allows."""
    series = columns_of(frame, program.series)
    for values, variable in zip(series.T, program.series, strict=True):
        if variable.logged:
            _check_support(values, variable, "positive", frame.index)
            np.log(values, out=values)
        _check_support(values, variable, variable.support, frame.index)
    if np.isnan(series).all():
        raise InputError(
            f"There is no observation of {', '.join(dict.fromkeys(v.name for v in program.series))}."
        )
    dataset = Dataset(frame.index, series, columns_of(frame, program.covariates))
    _check_covariates(program, dataset)
    _check_trials(program, dataset)
    _check_counts(program, dataset)
    return dataset


def check_dataset(program: Program, dataset: Dataset) -> None:
    """What `bind` makes sure of, for data that come from a saved file."""
    length = len(dataset.times)
    if length < 2 or not (dataset.times.is_unique and dataset.times.is_monotonic_increasing):
        raise InputError("the times are not in order")
    check_array("series", dataset.series, (length, len(program.series)), float)
    check_array("covariates", dataset.covariates, (length, len(program.covariates)), float)
    if dataset.unlinked is not None:
        check_array("unlinked cells", dataset.unlinked, dataset.series.shape, bool)
    if any(node.op == "state" and node.value[1] > max(length, _SHORT_LAG) for node in program.nodes):
        raise InputError("a state is lagged by more times than the data have")
    for values, variable in zip(dataset.series.T, program.series, strict=True):
        _check_support(values, variable, variable.support, dataset.times)
    for check in (_check_covariates, _check_trials, _check_counts):
        check(program, dataset)


def check_array(name: str, array: Any, shape: tuple[int, ...], kind: type) -> None:
    if not isinstance(array, np.ndarray) or array.shape != shape or array.dtype != kind:
        raise InputError(f"the size or type of the {name} does not match the model")


def active_terms(program: Program, dataset: Dataset) -> np.ndarray:
    """Whether each term counts at each time."""
    active = np.zeros((len(dataset.times), len(program.terms)), bool)
    for k, (density, term) in enumerate(program.terms):
        if density.kind == "observation":
            active[:, k] = ~np.isnan(dataset.series[:, term.columns[0]])
        else:
            active[density.start : density.stop, k] = True
    return active


def column_names(frame: pd.DataFrame) -> list[str]:
    return ["_".join(str(p) for p in c if p != "") if isinstance(c, tuple) else str(c) for c in frame.columns]


def columns_of(frame: pd.DataFrame, variables: tuple[Variable, ...]) -> np.ndarray:
    names = column_names(frame)
    table = np.empty((len(frame), len(variables)))
    for k, variable in enumerate(variables):
        wanted = variable.column
        found = [i for i, name in enumerate(names) if name == wanted] or [
            i for i, name in enumerate(names) if name.strip().casefold() == wanted.strip().casefold()
        ]
        if len(found) != 1:
            count = "more than one column" if found else "no column"
            raise InputError(
                f"The data have {count} {wanted!r}. Their columns are {', '.join(map(repr, names))}."
            )
        column = frame.iloc[:, found[0]]
        numbers = pd.to_numeric(column, errors="coerce")
        if (text := numbers.isna() & column.notna()).any():
            raise InputError(
                f"{variable} at {text.idxmax()} is {column[text].iloc[0]!r}, which is no number."
            )
        table[:, k] = numbers.to_numpy(float, na_value=np.nan)
    return table


def _check_support(values: np.ndarray, variable: Variable, support: str, times: pd.Index) -> None:
    allows, description = _SUPPORTS[support]
    if (bad := ~np.isnan(values) & ~allows(values)).any():
        at = bad.argmax()
        raise InputError(
            f"{variable} at {times[at]} is {values[at]:g}, but the model needs it to be {description}."
        )


def _check_covariates(program: Program, dataset: Dataset) -> None:
    known = np.isfinite(dataset.covariates)
    if known.all():
        return
    for active, (density, term) in zip(active_terms(program, dataset).T, program.terms, strict=True):
        for column, lag in program.leaves([term.log_density], "covariate"):
            rows = np.maximum(np.flatnonzero(active) - lag, 0)
            if not known[rows, column].all():
                raise InputError(
                    f"The covariate {program.covariates[column]} has no value at "
                    f"{dataset.times[rows[known[rows, column].argmin()]]}, where the density of "
                    f"{program.variables(density)[term.columns[0]]} needs it."
                )


def _check_counts(program: Program, dataset: Dataset) -> None:
    for table, count in {node.args for node in program.nodes if node.op == "iterated"}:
        column, longest = program.nodes[count].value[0], program.nodes[table].value
        left = dataset.covariates[:, column]
        if left[0] not in range(len(left) - 1, longest + 1) or (np.diff(left) != -1).any():
            raise InputError(
                f"{program.covariates[column]} counts the times that a field has left, so it must fall by 1 "
                f"at each time, and stay between 0 and {longest}."
            )


def _check_trials(program: Program, dataset: Dataset) -> None:
    leaf = table_leaf(np.empty(0), np.arange(len(dataset.times)), covariate=dataset.covariates)
    for _, term in program.terms:
        if term.family != "binomial":
            continue
        variable, trials = program.series[term.columns[0]], [term.arguments[1]]
        if program.leaves(trials, "theta") or program.leaves(trials, "state"):
            raise InputError(f"The number of trials of {variable} must be a number or a covariate.")
        if (bad := dataset.series[:, term.columns[0]] > Formulas(program, trials)(leaf)[0]).any():
            raise InputError(f"{variable} at {dataset.times[bad.argmax()]} is above its number of trials.")
