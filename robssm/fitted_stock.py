"""`StockFit`, and the sets of assessments that its retrospective and leave-out runs give."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from robssm.diagnostics.forecast import DEFAULT_DRAWS
from robssm.diagnostics.refits import warn_if_unconverged
from robssm.engine.interface import Problem
from robssm.estimators.estimate import Estimate
from robssm.fisheries.advice.catch_options import catch_options
from robssm.fisheries.advice.forecast import Targets, forecast
from robssm.fisheries.advice.reference_points import (
    DEFAULT_SPR,
    Equilibrium,
    Yield,
    per_recruit,
    reference_points,
)
from robssm.fisheries.advice.scenario import (
    Assumptions,
    BlimYear,
    BtriggerYear,
    Management,
    Years,
    targets_by_year,
)
from robssm.fisheries.advice.sheet import AdviceSheet, advice_sheet
from robssm.fisheries.checks import Checks, check, stock_process_residuals
from robssm.fisheries.reruns import (
    DEFAULT_SAMPLES,
    DEFAULT_SPREAD,
    DEFAULT_STARTS,
    Workers,
    jitter,
    self_test,
)
from robssm.fisheries.retro import DEFAULT_PEELS, bias, leave_out, mohns_rho, retro, stacked
from robssm.fisheries.rivals import DEFAULT_RIVALS
from robssm.fisheries.stock_result import StockResult
from robssm.fitted import Fit, front_of
from robssm.fitting.options import DEFAULT_SEED, Options
from robssm.readers import Stock
from robssm.readers.named_columns import TableSource
from robssm.readers.scenarios import read_scenarios
from robssm.report.additions import added_sections
from robssm.report.page import report_page
from robssm.results.result import Result
from robssm.storage.atomic_files import Location, write_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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

    def taf_tables(self) -> dict[str, pd.DataFrame]:
        """The standard tables of ICES's TAF by name: summary, natage (numbers at age) and fatage."""
        return self._result.taf

    def forecast(  # type: ignore[override]
        self,
        steps: int | None = None,
        *,
        f_scale: Targets = None,
        f: Targets = None,
        catch: Targets = None,
        exact_catch: Targets = None,
        landings: Targets = None,
        ssb: Targets = None,
        next_ssb: Targets = None,
        base_year: int | None = None,
        average_years: Years = None,
        recruit_years: Years = None,
        selectivity_years: Years = None,
        recruits: Mapping[int, float] | None = None,
        geometric_mean: bool = False,
        replace_recruits: bool = False,
        at_age: TableSource | None = None,
        f_noise: bool = True,
        deterministic: bool = False,
        by: Literal["year", "age", "fleet"] = "year",
        alpha: float = 0.05,
        draws: int = DEFAULT_DRAWS,
        seed: int = DEFAULT_SEED,
    ) -> pd.DataFrame:
        """Forecast the stock under one scenario. Each year has one target, and None in the other lists.

        Args:
            steps: Years after the base year. Where no target is left, F is not scaled.
            f_scale: By year from the base year, a multiplier of the year before's F.
            f, catch, landings: The same for the median Fbar, catch and landings.
            exact_catch: The catch that every path takes.
            ssb: The median SSB of the year itself, for a stock that is fished before it spawns.
            next_ssb: The median SSB that the year's fishing leaves for the next year.
            base_year: The year whose fitted stock the forecast starts from; by default the last.
            average_years: Whose mean biology the future has; by default the last 5.
            recruit_years: Whose recruitments are resampled; by default the last 10.
            selectivity_years: Whose mean selectivity holds after the base year, without noise in F.
            recruits: Numbers by year. One for the base year replaces its estimate.
            geometric_mean: Recruitment is the geometric mean of `recruit_years`, on every path.
            replace_recruits: The base year's recruitment is assumed like the later ones, and not estimated.
            at_age: A file or DataFrame with the column age, and any of stock_weight, catch_weight,
                landing_weight, maturity, natural_mortality and selectivity. They hold from the first year
                without catch data, or from that in a column year.
            f_noise: Whether F at age drifts at random, as it did in the past.
            deterministic: Follow one path without any noise, on which recruitment is the mean.
            by: "age" or "fleet" gives a row for each of those in each year.
            alpha: The intervals cover 1 - alpha.

        Returns:
            Medians, each with its _lower and _upper. By year: ssb, fbar, recruits, tsb, catch, landings,
            discards, fbar_landings and fbar_discards. By fleet: those of fishing. By age: numbers, f and
            catch_numbers.

        Example:
            fit.forecast(f_scale=[1], f=[None, 0.3], landings=[None, None, 40_000])
        """
        assumptions = Assumptions.checked(
            self._result,
            Management(),
            base_year=base_year,
            average_years=average_years,
            recruit_years=recruit_years,
            selectivity_years=selectivity_years,
            recruits=recruits,
            geometric_mean=geometric_mean,
            replace_recruits=replace_recruits,
            at_age=at_age,
            f_noise=f_noise,
            deterministic=deterministic,
            draws=draws,
            seed=seed,
        )
        weights = {"catch": catch, "exact_catch": exact_catch, "landings": landings}
        weights |= {"ssb": ssb, "next_ssb": next_ssb}
        targets = targets_by_year(assumptions.base_year, steps, f_scale=f_scale, f=f, **weights)
        return forecast(self._result, targets, assumptions, alpha, by)

    def advice(
        self,
        scenarios: TableSource,
        *,
        blim: float | None = None,
        btrigger: float | None = None,
        blim_year: BlimYear = "after",
        btrigger_year: BtriggerYear = "advice",
        last_tac: float | None = None,
        last_advice: float | None = None,
        advice_year: int | None = None,
        base_year: int | None = None,
        average_years: Years = None,
        recruit_years: Years = None,
        selectivity_years: Years = None,
        recruits: Mapping[int, float] | None = None,
        geometric_mean: bool = False,
        replace_recruits: bool = False,
        at_age: TableSource | None = None,
        f_noise: bool = True,
        deterministic: bool = False,
        draws: int = DEFAULT_DRAWS,
        seed: int = DEFAULT_SEED,
    ) -> pd.DataFrame:
        """The catch options: each scenario forecast from this fit and, if it is robust, from ML too.

        Args:
            scenarios: A CSV file, workbook or DataFrame with the columns scenario, year, target and value.
                A target is one of those of `forecast`; tac_scale or advice_scale, a catch as a multiple of
                `last_tac` or `last_advice`; or advice_rule, whose value is FMSY.
            blim: The SSB under which the stock is at risk.
            btrigger: MSY Btrigger, the SSB under which the advice rule lowers F.
            blim_year: Whose SSB the rule keeps above Blim: the year "after" the advice, or the "advice" year.
            btrigger_year: Whose SSB the rule compares with Btrigger: the "advice" year, or the year "before".
            last_tac, last_advice: The TAC and the advised catch of the year before the advice.
            advice_year: The year of the advice sheet; by default it is found from the scenarios.

        The other arguments are those of `forecast`.

        Returns:
            A row for each scenario, method and year: the medians of fbar, ssb, catch, landings, discards
            and next_ssb, the probabilities p_below_blim and next_p_below_blim, and more.

        Example:
            options = fit.advice("scenarios.csv", blim=107_000)
            fit.report("advice.html", advice=options)
        """
        assumptions = Assumptions.checked(
            self._result,
            Management(blim, btrigger, blim_year, btrigger_year, last_tac, last_advice),
            base_year=base_year,
            average_years=average_years,
            recruit_years=recruit_years,
            selectivity_years=selectivity_years,
            recruits=recruits,
            geometric_mean=geometric_mean,
            replace_recruits=replace_recruits,
            at_age=at_age,
            f_noise=f_noise,
            deterministic=deterministic,
            draws=draws,
            seed=seed,
        )
        return catch_options(self._result, read_scenarios(scenarios), assumptions, advice_year)

    def advice_sheet(self, advice: pd.DataFrame) -> AdviceSheet:
        """The tables of an ICES advice sheet, with its rounding, from what this fit's `advice` returned.

        The result has `scenarios`, with a row for each scenario and method, and `assumptions`.
        """
        return advice_sheet(self._result, advice)

    def reference_points(
        self,
        *,
        spr: float | Sequence[float] = DEFAULT_SPR,
        average_years: Years = None,
        selectivity_years: Years = None,
        yield_of: Yield = "landed_share",
    ) -> pd.DataFrame:
        """F0.1, Fmax, the F at each `spr` and, if recruitment depends on SSB in the model, FMSY.

        Args:
            spr: Spawners per recruit, as a share of those without fishing: 0.35 gives F35%.
            average_years: Whose mean biology holds; by default the last 5.
            selectivity_years: Whose mean selectivity holds; by default `average_years`.
            yield_of: "landed_share" weighs the landed fish at the catch's mean weights, as SAM's ypr does;
                "landings" at their own; "catch" counts the discards too.

        Returns:
            By name: fbar, and the columns of `per_recruit`. A point that does not exist is NaN.
        """
        return reference_points(Equilibrium(self._result, average_years, selectivity_years, yield_of), spr)

    def per_recruit(
        self,
        fbar: Sequence[float] | None = None,
        *,
        average_years: Years = None,
        selectivity_years: Years = None,
        yield_of: Yield = "landed_share",
    ) -> pd.DataFrame:
        """By `fbar` (0 to 2 by default): yield_per_recruit, ssb_per_recruit and spr, in equilibrium.

        With a stock-recruit curve there are recruits, ssb and yield too. See `reference_points`.
        """
        return per_recruit(Equilibrium(self._result, average_years, selectivity_years, yield_of), fbar)

    def retro(
        self,
        peels: int = DEFAULT_PEELS,
        *,
        lag: int = 0,
        jobs: int | None = None,
        scheduler: Any = None,
        progress: bool = False,
    ) -> Retro:
        """Refit without the last 1, 2, ... `peels` years of each fleet. A robust fit keeps its c.

        The result has `rho` (Mohn's), `bias`, `table`, `fits` and `converged`. Each peel is compared with
        the whole assessment `lag` years before its own last year.
        """
        runs = retro(self._result, peels, lag, Workers(jobs, scheduler, progress))
        return Retro({0: self, **_fronts(runs)}, "peel", lag)

    def leave_out(self, *, jobs: int | None = None, scheduler: Any = None, progress: bool = False) -> Runs:
        """Refit without each survey in turn, and without any "tags". A robust fit keeps its c.

        The result has `table`, `fits` and `converged`. Runs are labelled with the survey that they are
        without, and the whole assessment with "".
        """
        runs = leave_out(self._result, Workers(jobs, scheduler, progress))
        return Runs({"": self, **_fronts(runs)}, "without")

    def process_residuals(self, *, seed: int = DEFAULT_SEED) -> pd.DataFrame:
        """The yearly steps of log N and log F on one drawn path: group, name, index (age), time, residual.

        They are independent and standard normal if the model holds.
        """
        warn_if_unconverged(self._result)
        return stock_process_residuals(self._result, seed)

    def self_test(
        self,
        samples: int = DEFAULT_SAMPLES,
        *,
        seed: int = DEFAULT_SEED,
        jobs: int | None = None,
        scheduler: Any = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """Simulate new records of the fitted stock, and refit them.

        Returns by sample and year: recruits, ssb and fbar, each with its relative _error, and converged.
        """
        return self_test(self._result, samples, seed, Workers(jobs, scheduler, progress))

    def jitter(
        self,
        starts: int = DEFAULT_STARTS,
        *,
        spread: float = DEFAULT_SPREAD,
        seed: int = DEFAULT_SEED,
        jobs: int | None = None,
        scheduler: Any = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """Refit from starting values that are moved at random, with the standard deviation `spread`.

        Returns by start: nll, nll_change (negative is a better fit), the largest parameter_change in
        standard errors, the largest relative ssb_change, and converged.
        """
        return jitter(self._result, starts, spread, seed, Workers(jobs, scheduler, progress))

    def check(
        self,
        *,
        peels: int = DEFAULT_PEELS,
        lag: int = 0,
        samples: int = DEFAULT_SAMPLES,
        starts: int = DEFAULT_STARTS,
        rivals: int = DEFAULT_RIVALS,
        seed: int = DEFAULT_SEED,
        jobs: int | None = None,
        scheduler: Any = None,
        progress: bool = False,
    ) -> Checks:
        """Run `retro`, `leave_out`, `process_residuals`, `self_test` and `jitter`. A count of 0 skips one.

        It also asks what would explain a retrospective pattern, and refits up to `rivals` lasting shifts in a
        survey or in the catch. The result has `summary` (a finding for each check), `rivals`, `tables` and
        `converged`.

        Example:
            fit.report("benchmark.html", checks=fit.check())
        """
        workers = Workers(jobs, scheduler, progress)
        return check(self._result, peels, lag, samples, starts, rivals, seed, workers)

    def report(
        self, path: Location, *, advice: pd.DataFrame | None = None, checks: Checks | None = None
    ) -> None:
        """Write the report as one HTML file, with what this fit's `advice` and `check` returned, if given."""
        write_file(path, report_page(self._result, **added_sections(self._result, advice, checks)))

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
        return stacked(self._results, self._label)

    @property
    def _results(self) -> dict[Any, StockResult]:
        return {label: fit._result for label, fit in self.fits.items()}

    def __repr__(self) -> str:
        return "\n".join(f"{self._label} {label}: {fit!r}" for label, fit in self.fits.items())


@dataclass(frozen=True, repr=False)
class Retro(Runs):
    """Assessments by the number of years peeled, from 0."""

    lag: int = 0

    @property
    def bias(self) -> pd.DataFrame:
        """By peel: the year compared, the relative difference there from the whole assessment, converged."""
        return bias(self._results, self.lag)

    @property
    def rho(self) -> pd.Series:
        """Mohn's rho, the mean of `bias`. It is NaN unless every run converged."""
        return mohns_rho(self._results, self.lag)
