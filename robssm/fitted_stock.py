"""`StockFit`, and the sets of assessments that its retrospective and leave-out runs give."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robssm.diagnostics.forecast import DEFAULT_DRAWS
from robssm.engine.interface import Problem
from robssm.estimate.options import DEFAULT_SEED, Options
from robssm.estimate.result import Estimate
from robssm.fisheries.forecast import Targets, forecast
from robssm.fisheries.retro import DEFAULT_PEELS, leave_out, retro
from robssm.fisheries.stock_result import StockResult
from robssm.fitted import Fit, front_of
from robssm.readers import Stock
from robssm.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COMPARED = ["recruits", "ssb", "fbar"]


class StockFit(Fit):
    """A fit of the model sam: a `Fit` with the tables and diagnostics of a stock assessment.

    Example:
        fit = rs.fit("my-stock/")
        print(fit.stock["ssb"], fit.retro().rho)
    """

    _result: StockResult

    def __init__(self, problem: Problem, options: Options, estimate: Estimate, data: Stock) -> None:
        self._result = StockResult(problem, options, estimate, data)

    @property
    def data(self) -> Stock:
        """The stock that was fitted."""
        return self._result.data

    @property
    def stock(self) -> pd.DataFrame:
        """By year: ssb, fbar, recruits, tsb and catch, each with its sd_log_, _lower and _upper (95%)."""
        return self._result.stock

    @property
    def numbers_at_age(self) -> pd.DataFrame:
        """Numbers at the start of the year, by year and age."""
        return self._result.numbers_at_age

    @property
    def f_at_age(self) -> pd.DataFrame:
        """Fishing mortality, by year and age."""
        return self._result.f_at_age

    def forecast(  # type: ignore[override]
        self,
        steps: int | None = None,
        *,
        f_scale: Targets = None,
        f: Targets = None,
        catch: Targets = None,
        average_years: Iterable[int] | None = None,
        recruit_years: Iterable[int] | None = None,
        alpha: float = 0.05,
        draws: int = DEFAULT_DRAWS,
        seed: int = DEFAULT_SEED,
    ) -> pd.DataFrame:
        """By year: the medians of ssb, fbar, recruits, tsb and catch, each with its _lower and _upper.

        Args:
            steps: Years after the assessment's last. Where no target is left, F is not scaled.
            f_scale, f, catch: Lists that start at the assessment's last year. Each year has one of them,
                and None in the others: a multiplier of the year before's F, or the median Fbar or catch.
            average_years: Whose mean biology the future has; by default the last 5.
            recruit_years: Whose recruitments are resampled; by default the last 10.
            alpha: The intervals cover 1 - alpha.
        """
        return forecast(
            self._result,
            steps,
            f_scale=f_scale,
            f=f,
            catch=catch,
            average_years=average_years,
            recruit_years=recruit_years,
            alpha=alpha,
            draws=draws,
            seed=seed,
        )

    def retro(
        self,
        peels: int = DEFAULT_PEELS,
        *,
        jobs: int | None = None,
        scheduler: Any = None,
        progress: bool = False,
    ) -> Retro:
        """Refit without the last 1, 2, ... `peels` years of each fleet. A robust fit keeps its c.

        The result has `rho` (Mohn's), `bias`, `table`, `fits` and `converged`.
        """
        runs = retro(self._result, peels, jobs=jobs, scheduler=scheduler, progress=progress)
        return Retro({0: self, **_fronts(runs)}, "peel")

    def leave_out(self, *, jobs: int | None = None, scheduler: Any = None, progress: bool = False) -> Runs:
        """Refit without each survey in turn. A robust fit keeps its c.

        The result has `table`, `fits` and `converged`. Runs are labelled with the survey that they are
        without, and the whole assessment with "".
        """
        runs = leave_out(self._result, jobs=jobs, scheduler=scheduler, progress=progress)
        return Runs({"": self, **_fronts(runs)}, "without")

    def plot_stock(self, *, ax: Sequence[Axes] | np.ndarray | None = None) -> np.ndarray:
        """SSB, Fbar and recruits with 95% bands, beside ML, on three axes, which are returned."""
        from robssm.plots.stock import plot_stock

        return plot_stock(self._result, ax)


def as_fit(result: Result) -> Fit:
    return front_of(result, StockFit if isinstance(result, StockResult) else Fit)


def _fronts(results: dict[Any, StockResult]) -> dict[Any, StockFit]:
    return {label: front_of(result, StockFit) for label, result in results.items()}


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
