"""Many series in one call: `rs.fit_many`, and the `Fits` that it returns."""

from __future__ import annotations

import dataclasses
import inspect
import warnings
from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from robssm import api
from robssm.engine.interface import Problem
from robssm.errors import CompileError, ConvergenceWarning, EngineError, InputError, SetupError
from robssm.estimators.estimate import Estimate
from robssm.fisheries.review import reviewed
from robssm.fitted import Fit, front_of
from robssm.fitting.options import Options
from robssm.fitting.stand_ins import checked_estimate
from robssm.fitting.trust import check_trust
from robssm.models.catalogue import SeriesChoices, columns_read, is_shipped_for_series
from robssm.parallel.cluster import open_executor
from robssm.parallel.executor import Executor, InlineExecutor
from robssm.parallel.progress import Progress
from robssm.parallel.progress_bars import progress_bars
from robssm.readers.series.frames import SeriesTable, table_of
from robssm.readers.series.layout import Layout, Names, as_texts
from robssm.readers.series.reading import Reading
from robssm.readers.series.table import read_table
from robssm.results.many import ManyResults
from robssm.results.result import DISTRUSTED, Result
from robssm.results.summary import Summary
from robssm.spec.data.dataset import as_sorted_frame, column_names
from robssm.spec.language.model import Model
from robssm.storage.atomic_files import Location
from robssm.storage.many_folder import write_many
from robssm.storage.out_folder import OutFolder

_Task = tuple[Problem, Options]
_Outcome = tuple[Problem, Estimate] | str  # or why there is none


class Fits(Mapping[str, Fit]):
    """What `rs.fit_many` returns: each series' `Fit` by its name, and their tables with a column `series`.

    A series that could not be fitted at all has no `Fit`; `status` says why.

    Example:
        fits = rs.fit_many("local-level", "gauges.csv", by="site")
        print(fits.status, fits.outliers(), fits["north"].params)
    """

    def __init__(self, results: ManyResults, source: str | None = None) -> None:
        self._many, self._sources = results, [Path(source).absolute()] if source else []

    def __getitem__(self, series: str) -> Fit:
        if series in self._many.errors:
            raise KeyError(f"{series} could not be fitted: {self._many.errors[series]}")
        return front_of(self._many.results[series], Fit)

    def __iter__(self) -> Iterator[str]:
        return iter(self._many.results)

    def __len__(self) -> int:
        return len(self._many.results)

    @property
    def converged(self) -> bool:
        """Whether every series was fitted, and converged."""
        return self._many.converged

    @property
    def status(self) -> pd.DataFrame:
        """A row for each series: series, converged, records, distrusted, message, warnings."""
        return self._many.status

    @property
    def parameters(self) -> pd.DataFrame:
        """`Fit.parameters` of all series."""
        return self._many.parameters

    @property
    def states(self) -> pd.DataFrame:
        """`Fit.states` of all series."""
        return self._many.states

    @property
    def weights(self) -> pd.DataFrame:
        """`Fit.weights` of all series."""
        return self._many.weights

    @property
    def events(self) -> pd.DataFrame:
        """`Fit.events` of all series."""
        return self._many.events

    def outliers(self, below: float = DISTRUSTED) -> pd.DataFrame:
        """The rows of `weights` under `below`, lowest first."""
        return self._many.outliers(below)

    def summary(self) -> Summary:
        """The text that `robssm fit` prints."""
        return self._many.summary()

    def write(self, folder: Location) -> None:
        """Write the tables and each saved fit to a folder, as `robssm fit` does."""
        for remark in write_many(self._many, OutFolder(Path(folder), self._sources)):
            warnings.warn(remark, stacklevel=2)

    def __repr__(self) -> str:
        return f"<Fits: {self.summary().splitlines()[0]}>"


def fit_many(
    model: Model | api.Data | None = None, data: Any = None, *, by: Names = None, **options: Any
) -> Fits:
    """Fit each series of a table on its own, on all cores or on a cluster. One that fails stops no other.

    Args:
        model: As for `rs.fit`. A model of your own that observes one column is given each series under
            that column's name.
        data: A file or a DataFrame, with a column for each series or in long format; or a dict of series.
        by: In long format, the column that says which series a row belongs to.
        options: Those of `rs.fit`. Each series gets the result that `rs.fit` gives it, from its
            first value on.

    Returns:
        `Fits`, with a `ConvergenceWarning` if any series failed or did not converge.

    Example:
        fits = rs.fit_many("structural", "sales.csv", by="store", season=12)
    """
    if data is None:
        model, data = None, model
    given = _with_defaults(options)
    layout = Layout.of(given["time"], by, given["dayfirst"], given["missing"], given["time_format"])
    table = read_table(data, layout) if isinstance(data, str | PathLike) else _table(data, layout)
    return Fits(fit_table(model, table, options), table.source)


def fit_table(model: Any, table: SeriesTable, keywords: dict[str, Any]) -> ManyResults:
    given = _with_defaults(keywords)
    choices = api.series_options(*(given[name] for name in ("column", "trend", "season", "regress", "log")))[
        0
    ]
    named: dict[str, Any] = {
        field.name: given[field.name] for field in dataclasses.fields(Options) if field.name in given
    }
    named.update(c=None, trust=as_texts(given["trust"]))
    options = Options(**named)
    frames = table.frames if table.by else _each_column(model, table.frames[""], choices)
    tasks, errors = dict[str, _Task](), dict[str, str]()
    for label, frame in frames.items():
        try:
            span = {"": _observed_span(frame, choices.inputs(model))}
            alone = SeriesTable(span, layout=table.layout, notes=table.notes)
            problem, _ = api.prepare(model, alone, choices)
            problem = dataclasses.replace(problem, reading=Reading.of(table, label if table.by else None))
            tasks[label] = api.with_constants(problem, options, given["c"], given["start"], given["fixed"])
        except InputError as error:
            errors[label] = str(error)
    if tasks:
        problems, own_options = zip(*tasks.values(), strict=True)
        check_trust(options.trust, problems, takes_records=not own_options[0].uses_rho)
    results = {}
    with (
        open_executor(given["jobs"], given["scheduler"]) as executor,
        progress_bars(given["progress"]) as show,
    ):
        outcomes = _run(executor, tasks, show) if tasks else {}
    for label, (_, own) in tasks.items():
        if isinstance(outcome := outcomes[label], str):
            errors[label] = outcome
        else:
            results[label] = reviewed(Result(outcome[0], own, outcome[1]))
    if not results:
        raise InputError("No series could be fitted. {}: {}".format(*next(iter(errors.items()))))
    if failed := len(frames) - sum(result.converged for result in results.values()):
        message = f"{failed} of {len(frames)} series failed or did not converge: see `status`."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return ManyResults(tuple(frames), results, errors)


def _with_defaults(options: dict[str, Any]) -> dict[str, Any]:
    keywords = inspect.signature(api.fit).parameters
    if unknown := [name for name in options if name not in keywords or name in ("config", "object")]:
        raise InputError(f"Many series are fitted without the option {unknown[0]!r}.")
    return {name: keyword.default for name, keyword in keywords.items()} | options


def _table(data: Any, layout: Layout) -> SeriesTable:
    if not isinstance(data, Mapping):
        return table_of(data, layout)
    if not data or layout.by:
        raise InputError("A dict must hold at least one series, and needs no `by`.")
    frames = {
        str(label): own if isinstance(own, pd.DataFrame) else pd.Series(own) for label, own in data.items()
    }
    tables = {label: table_of(own, layout) for label, own in frames.items()}
    notes = tuple(dict.fromkeys(note for table in tables.values() for note in table.notes))
    frames = {label: table.frames[""] for label, table in tables.items()}
    return SeriesTable(frames, ("series",), layout=layout, notes=notes)


def _each_column(model: Any, frame: pd.DataFrame, choices: SeriesChoices) -> dict[str, pd.DataFrame]:
    """Each series of a wide table, beside the columns that the model reads for all of them."""
    if choices.column:
        raise InputError("--column picks one series. To fit many by a column of labels, name that with --by.")
    observed, inputs = None, choices.inputs(model)
    if not is_shipped_for_series(model):
        observed, inputs = columns_read(model, frame)
    frame = as_sorted_frame(frame)
    frame = frame.set_axis(column_names(frame), axis=1)
    if frame.columns.has_duplicates:
        raise InputError(f"Two columns are named {frame.columns[frame.columns.duplicated()][0]!r}.")
    shared = [
        name for name in frame if str(name).strip().casefold() in {x.strip().casefold() for x in inputs}
    ]
    if len(shared) == frame.shape[1]:
        raise InputError("The table holds no series besides the model's covariates.")
    return {
        name: frame[[name, *shared]].rename(columns={name: observed or name})
        for name in frame.columns.drop(shared)
    }


def _observed_span(frame: pd.DataFrame, inputs: list[str]) -> pd.DataFrame:
    """Without the times before a series starts, which a table of many is padded with."""
    own = frame.drop(columns=inputs, errors="ignore").notna().any(axis=1)
    return frame[frame.index >= frame.index[own].min()] if own.any() and not frame.index.hasnans else frame


def _run(executor: Executor, tasks: dict[str, _Task], show: Progress) -> dict[str, _Outcome]:
    """After a worker has died, series go one at a time until the one that killed it is found."""
    outcomes: dict[str, _Outcome] = {}
    is_searching = False
    show("Fitting the series", 0, len(tasks))
    while pending := [label for label in tasks if label not in outcomes]:
        batch = pending[:1] if is_searching else pending
        try:
            for position, outcome in executor.finished(_fit_one, None, [tasks[label] for label in batch]):
                outcomes[batch[position]] = outcome
                show("Fitting the series", len(outcomes), len(tasks))
        except EngineError as error:
            if len(batch) == 1:
                outcomes[batch[0]] = str(error)
            is_searching = len(batch) > 1
    return outcomes


def _fit_one(_: None, task: _Task) -> _Outcome:
    try:
        return checked_estimate(*task, InlineExecutor())
    except (SetupError, CompileError):
        raise
    except Exception as error:  # whatever one series does, the others are still wanted
        return (
            str(error) if isinstance(error, InputError | EngineError) else f"{type(error).__name__}: {error}"
        )
