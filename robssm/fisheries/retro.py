"""Assess a stock again with less data: without its last years, or without one survey."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robssm.engine.executor import InlineExecutor
from robssm.engine.interface import Problem
from robssm.engine.spec_problem import SpecProblem
from robssm.errors import InputError
from robssm.estimate.options import Options, check_count
from robssm.estimate.pipeline import estimate
from robssm.estimate.result import Estimate
from robssm.limits import MAX_YEARS
from robssm.models.sam_model import sam
from robssm.readers import Stock
from robssm.results.refits import run_tasks, warm_problem, warn, warn_if_unconverged

if TYPE_CHECKING:
    from robssm.fisheries.stock_fit import StockFit

DEFAULT_PEELS = 5
_COMPARED = ["recruits", "ssb", "fbar"]


@dataclass(frozen=True, repr=False)
class Runs:
    """Assessments by their label. The first is the one of all the data."""

    fits: dict[Any, StockFit]
    _label: str

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self.fits.values())

    @property
    def table(self) -> pd.DataFrame:
        """The `stock` table of each run, with its label and whether it converged."""
        tables = {label: fit.stock.assign(converged=fit.converged) for label, fit in self.fits.items()}
        return pd.concat(tables, names=[self._label]).reset_index()

    def __repr__(self) -> str:
        return "\n".join(f"{self._label} {label}: {fit!r}" for label, fit in self.fits.items())


class Retro(Runs):
    """Assessments by the number of years peeled, from 0."""

    @property
    def bias(self) -> pd.DataFrame:
        """By peel: its last year, its relative difference there from the whole assessment, and converged."""
        whole, rows = self.fits[0].stock[_COMPARED], {}
        for peel, fit in list(self.fits.items())[1:]:
            last = fit.stock[_COMPARED].iloc[-1]
            rows[peel] = {"year": last.name, **(last / whole.loc[last.name] - 1), "converged": fit.converged}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("peel")

    @property
    def rho(self) -> pd.Series:
        """Mohn's rho, the mean of `bias`. It is NaN unless every run converged."""
        rho = self.bias[_COMPARED].mean(skipna=False).rename("rho").rename_axis("name")
        return rho if self.converged else rho * np.nan


def retro(
    fit: StockFit,
    peels: int = DEFAULT_PEELS,
    *,
    jobs: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Retro:
    """Refit without the last 1, 2, ... `peels` years of each fleet. A robust fit keeps its c.

    The result has `rho` (Mohn's), `bias`, `table`, `fits` and `converged`.
    """
    check_count("peels", peels, 1, MAX_YEARS)
    stocks = {peel: fit.data.peel(peel) for peel in range(1, peels + 1)}
    return Retro({0: fit, **_assess(fit, stocks, "peel", jobs, scheduler, progress)}, "peel")


def leave_out(
    fit: StockFit, *, jobs: int | None = None, scheduler: Any = None, progress: bool = False
) -> Runs:
    """Refit without each survey in turn. A robust fit keeps its c.

    The result has `table`, `fits` and `converged`. Runs are labelled with the survey that they are without,
    and the whole assessment with "".
    """
    if not fit.data.surveys:
        raise InputError(f"{fit.data.name} has no survey to leave out.")
    stocks = {survey.name: fit.data.without(survey.name) for survey in fit.data.surveys}
    return Runs({"": fit, **_assess(fit, stocks, "without", jobs, scheduler, progress)}, "without")


def _assess(
    fit: StockFit, stocks: dict[Any, Stock], label: str, jobs: int | None, scheduler: Any, progress: bool
) -> dict[Any, StockFit]:
    warn_if_unconverged(fit)
    starts = [_starts(fit, stock) for stock in stocks.values()]
    tasks = [(problems, _options(fit, problems[0])) for problems in starts]
    estimates = run_tasks("Refitting with less data", _fit_first, None, tasks, jobs, scheduler, progress)
    fits = {}
    for (key, stock), (problems, options), found in zip(stocks.items(), tasks, estimates, strict=True):
        fits[key] = type(fit)(
            problems[-1], options, replace(found, notes=(*stock.notes, *found.notes)), stock
        )
        if not found.converged:
            warn(f"The run '{label} {key}' did not converge. {found.fault}")
    return fits


def _fit_first(_: None, task: tuple[list[Problem], Options]) -> Estimate:
    """The fit from the first start that converges."""
    problems, options = task
    for problem in problems:
        found = estimate(problem, options, InlineExecutor())
        if found.converged:
            break
    return found


def _options(fit: StockFit, problem: Problem) -> Options:
    """The fit's, for the groups that are left."""
    options = fit._held_options
    if options.c is not None:
        by_group = dict(zip(fit._problem.groups, options.c, strict=True))
        options = replace(options, c=tuple(by_group[group] for group in problem.groups))
    return replace(options, trust=tuple(group for group in options.trust if group in problem.groups))


def _starts(fit: StockFit, stock: Stock) -> list[Problem]:
    """The smaller stock's problem, from the fit's values and then from its own. What was fixed stays so."""
    whole, part = warm_problem(fit), SpecProblem.from_model(*sam(stock))
    assert isinstance(whole, SpecProblem)
    positions = {parameter.name: k for k, parameter in enumerate(whole.parameters)}
    theta, fixed = part.start.copy(), part.fixed.copy()
    for k, parameter in enumerate(part.parameters):
        if (old := positions.get(_former_name(parameter.name, stock, fit.data))) is not None:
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
