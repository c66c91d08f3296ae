"""The functions that make and open fits: `rs.fit`, `rs.load` and `rs.efficiency`."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypeGuard, TypeVar

import numpy as np
import pandas as pd

from robssm.diagnostics import efficiency as refits
from robssm.engine.interface import Problem
from robssm.engine.spec_problem import SpecProblem
from robssm.errors import ConvergenceWarning, InputError
from robssm.findings import INPUT_NOTE, INPUT_WARNING
from robssm.fisheries.review import reviewed
from robssm.fisheries.stock_result import StockResult
from robssm.fitted import Fit, result_of
from robssm.fitted_stock import as_fit
from robssm.fitting.options import DEFAULT_SEED, Options, constants_by_group
from robssm.fitting.stand_ins import checked_estimate
from robssm.fitting.trust import check_trust
from robssm.models.catalogue import SeriesChoices, find_model, is_shipped_for_series
from robssm.models.pollock_model import PAPER_C
from robssm.models.sam_check import compared_with_sam
from robssm.models.sam_population import Assessment
from robssm.parallel.cluster import open_executor
from robssm.parallel.progress_bars import progress_bars
from robssm.readers import Stock, read_stock
from robssm.readers.assessment import may_hold_a_stock
from robssm.readers.lowestoft.folder import DEFAULT_CONFIG
from robssm.readers.series.fill_values import fill_values
from robssm.readers.series.frames import SeriesTable, index_warnings, table_of
from robssm.readers.series.layout import Codes, Layout, Names, as_texts
from robssm.readers.series.reading import Reading
from robssm.readers.series.table import read_table
from robssm.results.result import Result
from robssm.spec.data.gaps import GAP
from robssm.spec.data.noiseless import zeros_among
from robssm.spec.data.starts import unconstrained
from robssm.spec.language.model import Model
from robssm.storage.reader import read_result

if TYPE_CHECKING:
    from robssm.wrapping.model import WrappedModel

AnyProblem = TypeVar("AnyProblem", bound=Problem)
Data: TypeAlias = (
    pd.DataFrame
    | pd.Series
    | np.ndarray
    | list[float]
    | Mapping[str, Any]
    | Stock
    | SeriesTable
    | str
    | PathLike[str]
)


def fit(
    model: Model | WrappedModel | Data | None = None,
    data: Data | None = None,
    *,
    method: Literal["robust", "ml"] = "robust",
    rho: Literal["ssh", "loglogistic"] | None = None,
    c: float | Sequence[float] | Mapping[str, float] | str | None = None,
    efficiency: float = 0.95,
    trust: str | Sequence[str] = (),
    laplace: Literal["reweighted", "exact"] = "reweighted",
    correction: Literal["control", "plain", "none"] = "control",
    replicates: int | None = None,
    steps: int | None = None,
    start: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    column: str | None = None,
    trend: bool = False,
    season: int | None = None,
    regress: Names = None,
    log: bool = False,
    time: Names = None,
    dayfirst: bool | None = None,
    missing: Codes = None,
    time_format: str | None = None,
    config: str | PathLike[str] | None = None,
    object: str | None = None,
    engine: Literal["auto", "tmb"] = "auto",
    seed: int = DEFAULT_SEED,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    time_limit: float | None = None,
) -> Fit:
    """Fit a state space model: by default robustly, with c tuned and the bias corrected.

    Args:
        model: An `rs.Model`, a wrapped template, a stock model's name, or a .py file. Without one, a
            stock is fitted with sam and a series with local-level.
        data: A DataFrame or Series whose index is time, a `Stock`, or the path of a CSV file, of a stock's
            folder, or of a saved SAM fit (.RData, .rda or .rds).
        method: "robust" or "ml".
        rho: A function that downweights smoothly: "ssh" or "loglogistic". Without it the explanations of
            each surprise are weighed, unless `c` is given, which takes "ssh".
        c: The paper's constants, on the log-density scale: one number, one for each group, a dict by
            group, or "paper" for the pollock models. Without it, c is tuned.
        efficiency: What tuning aims at: ML's spread over the robust one, for the least efficient parameter.
        trust: What is never downweighted: groups, or records such as "y@2020-12-25", "catch[3]@2006",
            "IBTS@2017" (all ages) and "y@2020-03..2020-05". Records cannot be named with `rho` or `c`.
        laplace: "reweighted", or the paper's "exact".
        correction: "control", the paper's "plain", or "none".
        replicates: For the correction. By default enough for an error under 0.05 SE, at most 5,000.
        steps: How often Steps 2 and 3 are taken. By default once, or with a tuned c until a step is short.
        start: Starting values by name.
        fixed: Parameters to hold at these values.
        column: The column that a stock series model observes, if the data have several.
        trend, season, regress: The parts of the structural model: a slope, a cycle of this many steps,
            and columns that explain the series. Any of them makes that model the default.
        log: A series model describes the logarithm of its column.
        time, dayfirst, missing, time_format: How to read a table; see `rs.read_series`.
        config: The configuration file of a stock, in place of the one that would be found.
        object: The name of the SAM fit, if an R file holds several.
        engine: "auto" uses robssm's own fast code where it can; "tmb" uses TMB for everything.
        seed: The result depends on it, and not on `jobs` or `scheduler`.
        jobs: Worker processes; by default one for each core.
        scheduler: A Dask scheduler's address, or a `Client`.
        progress: Show progress and the time left. By default, only in a terminal or a notebook.
        time_limit: Seconds after which nothing more is simulated, and the fit is returned uncorrected,
            with a warning. The searches of ML and of the robust fit always run to their end.

    Returns:
        A `Fit`, or for the model sam a `StockFit`. One that does not converge is still returned, with a
        `ConvergenceWarning` and `converged` false.

    Example:
        fit = rs.fit("local-level", "flows.csv")
        print(fit.summary())
    """
    trust = tuple(trust) if isinstance(trust, Iterable) and not isinstance(trust, str) else (trust,)
    if _is_wrapped(model):
        from robssm.wrapping.model import as_named

        model, trust = as_named(model, c, trust)
    options = Options(
        method=method,
        rho=rho,
        trust=trust,
        efficiency=efficiency,
        laplace=laplace,
        correction=correction,
        replicates=replicates,
        steps=steps,
        engine=engine,
        seed=seed,
        time_limit=time_limit,
    )
    choices, layout = series_options(
        column, trend, season, regress, log, time, dayfirst, missing, time_format
    )
    as_read, stock = prepare(model, data, choices, layout, config=config, object=object)
    problem, options = with_constants(as_read, options, c, start, fixed)
    check_trust(options.trust, [problem], takes_records=not options.uses_rho)
    with open_executor(jobs, scheduler) as executor, progress_bars(progress) as bars:
        # Workers would import the readers for the sake of `reading`.
        problem, found = checked_estimate(replace(problem, reading=None), options, executor, bars)
        problem, options = replace(problem, reading=as_read.reading), replace(options, time_limit=None)
        if stock is not None:
            found = found.with_findings(*compared_with_sam(found, stock, executor), first=True)
            found = found.with_findings(*(INPUT_NOTE(text=text) for text in stock.notes))
    result = reviewed(
        Result(problem, options, found) if stock is None else StockResult(problem, options, found, stock)
    )
    if not result.converged:
        warnings.warn(f"The fit did not converge. {result.message}", ConvergenceWarning, stacklevel=2)
    return as_fit(result)


def load(path: str | PathLike[str], *, trust_code: bool | None = None) -> Fit:
    """Open a file that `fit.save` wrote, or the fit in a folder of results. No R is started.

    A fit of a wrapped template holds that template's C++. Loading and reading it run none of this code, but
    simulating or refitting compiles and runs it. Any other saved fit is data alone.

    Args:
        path: The file, or the folder.
        trust_code: By default, a template that you have not wrapped yourself gives a warning at once.
            False refuses to compile the template, and True gives no warning.

    Returns:
        The `Fit` or `StockFit` as it was saved.

    Example:
        print(rs.load("results/").summary())
    """
    from robssm.wrapping.trust import with_trust

    result = read_result(path)
    return as_fit(replace(result, problem=with_trust(result.problem, trust_code, path)))


def efficiency(
    fit: Fit,
    samples: int = refits.DEFAULT_SAMPLES,
    *,
    seed: int = DEFAULT_SEED,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Simulate from a robust fit, refit each sample by ML and with the fit's c, and compare their spreads.

    Returns a row for each parameter:
        efficiency, mc_se: `mad_ml / mad_robust`, and its bootstrap standard error.
        predicted: `fit.efficiency`, which needs no refits.
        mad_ml, mad_robust: Median absolute deviations from the fit's estimate, on the natural scale.
        samples: Those on which both refits converged. The MADs use no others.
        failed_ml, failed_robust: Refits that did not converge.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"rs.efficiency takes a robust fit, not a {type(fit).__name__}.")
    return refits.efficiency(
        result_of(fit), samples, seed=seed, jobs=jobs, scheduler=scheduler, progress=progress
    )


def series_options(
    column: str | None = None,
    trend: bool = False,
    season: int | None = None,
    regress: Names = None,
    log: bool = False,
    time: Names = None,
    dayfirst: bool | None = None,
    missing: Codes = None,
    time_format: str | None = None,
) -> tuple[SeriesChoices, Layout]:
    choices = SeriesChoices(column, trend, season, tuple(dict.fromkeys(as_texts(regress))), log)
    return choices, Layout.of(time, None, dayfirst, missing, time_format)


def prepare(
    model: Any,
    data: Any,
    choices: SeriesChoices | None = None,
    layout: Layout | None = None,
    *,
    config: str | PathLike[str] | None = None,
    object: str | None = None,
) -> tuple[Problem, Stock | None]:
    """The model bound to its data, and the stock if the model is its assessment."""
    choices, layout = choices or SeriesChoices(), layout or Layout()
    if _is_wrapped(model):
        from robssm.wrapping.model import problem_of

        shapes_data = choices.structure or choices.log or layout != Layout()
        if data is not None or config is not None or object is not None or shapes_data:
            raise InputError(
                "A wrapped template holds its own data: give them to rs.wrap, and none to rs.fit."
            )
        return problem_of(model), None
    if data is None and _is_data(model):
        model, data = None, model
    if data is None:
        raise InputError("There are no data to fit: call rs.fit(model, data).")
    is_stock = is_stock_path(data)
    if not is_stock and (config is not None or object is not None):
        raise InputError(
            "config and object apply only to the path of a stock's folder or of a saved SAM fit."
        )
    if (is_stock or isinstance(data, Stock)) and layout != Layout():
        raise InputError("time, time_format, dayfirst and missing apply only to a table of series.")
    source = data if isinstance(data, str | PathLike) else None
    if is_stock:
        data = read_stock(Path(data), config=config, object=object)
    elif source is not None:
        data = read_table(source, layout)
    elif layout != Layout() or isinstance(data, pd.DataFrame | pd.Series):
        data = table_of(data, layout)
    notes, doubts, reading = tuple[str, ...](), list[str](), None
    if isinstance(table := data, SeriesTable):
        source, notes, reading = table.source, table.notes, Reading.of(table)
        data = table.only(choices.column) if is_shipped_for_series(model) else table.side_by_side()
        doubts = index_warnings(data.index) if table.layout.time_format is None else []
    try:
        problem, stock = _bound(model, data, choices)
        as_read = [*(INPUT_NOTE(text=text) for text in notes), *(INPUT_WARNING(text=text) for text in doubts)]
        return replace(problem, findings=(*as_read, *problem.findings), reading=reading), stock
    except InputError as error:
        if source is None:
            raise
        raise type(error)(f"While fitting {source}: {error}") from None


def _is_wrapped(model: Any) -> TypeGuard[WrappedModel]:
    """Without importing the wrapper, which is slow and which other fits do not need."""
    wrapping = sys.modules.get("robssm.wrapping.model")
    return wrapping is not None and isinstance(model, wrapping.WrappedModel)


def is_stock_path(data: Any) -> bool:
    return isinstance(data, str | PathLike) and may_hold_a_stock(Path(data))


def _bound(model: Any, data: Any, choices: SeriesChoices) -> tuple[Problem, Stock | None]:
    model, frame = find_model(model, data, choices)
    problem = SpecProblem.from_model(model, frame)
    if not isinstance(data, Stock):
        doubts = fill_values(problem.describer.as_data(problem.y).drop(columns=GAP.name, errors="ignore"))
        return replace(problem, findings=(*doubts, *problem.findings)), None
    if isinstance(model, Assessment):
        doubts = [INPUT_WARNING(text=text) for text in data.warnings]
        return replace(problem, findings=(*doubts, *problem.findings)), data
    # No other model reads the configuration.
    doubts = [INPUT_WARNING(text=text) for text in data.warnings if text != DEFAULT_CONFIG]
    notes = [INPUT_NOTE(text=text) for text in data.notes]
    return replace(problem, findings=(*doubts, *problem.findings, *notes)), None


def _is_data(item: Any) -> bool:
    if isinstance(item, str | PathLike):
        return Path(item).exists() and Path(item).suffix != ".py"
    return isinstance(item, Stock | pd.DataFrame | pd.Series)


def with_constants(
    problem: Problem,
    options: Options,
    c: Any,
    start: Mapping[str, float] | None,
    fixed: Mapping[str, float] | None,
) -> tuple[Problem, Options]:
    """With the numbers that the user gave for the model's groups and parameters."""
    start, fixed = dict(start or {}), dict(fixed or {})
    if isinstance(problem, SpecProblem):
        problem = _with_spec_values(problem, start, fixed)
        options = replace(options, trust=tuple(dict.fromkeys([*options.trust, *problem.noiseless_groups])))
        if problem.program.priors and options.method == "robust" and options.correction == "plain":
            raise InputError(
                "The plain correction would remove the priors as if they were bias. Use control."
            )
    else:
        problem = _with_values(problem, start, fixed)
    if c is not None:
        options = replace(
            options, c=constants_by_group(_paper_c(problem) if _is_paper(c) else c, problem.groups)
        )
    return problem, options


def _with_spec_values(problem: SpecProblem, start: dict[str, float], fixed: dict[str, float]) -> SpecProblem:
    """A positive parameter can also be held at 0. Its start then gives the size of its stand-in."""
    zeros = zeros_among(problem.parameters, fixed)
    names = [parameter.name for parameter in problem.parameters]
    held = [k for k in problem.noiseless if fixed.get(names[k], 0) == 0]
    others = {name: value for name, value in fixed.items() if name not in [names[k] for k in (*zeros, *held)]}
    problem = _with_values(replace(problem, noiseless=tuple(held)), start, others)
    return problem.holding_at_zero([*zeros, *(k for k in held if names[k] in start)])


def _with_values(problem: AnyProblem, start: dict[str, float], fixed: dict[str, float]) -> AnyProblem:
    theta, is_fixed = problem.start.copy(), problem.fixed.copy()
    for position, value in unconstrained(problem.parameters, start | fixed).items():
        theta[position] = value
    is_fixed[list(unconstrained(problem.parameters, fixed))] = True
    return replace(problem, start=theta, fixed=is_fixed)


def _is_paper(c: Any) -> bool:
    return isinstance(c, str) and c.strip().lower() == "paper"


def _paper_c(problem: Problem) -> tuple[float, ...]:
    if problem.name not in PAPER_C:
        raise InputError(f"The paper gives c for {' and '.join(PAPER_C)} only. Leave c out to have it tuned.")
    return PAPER_C[problem.name]
