"""`Fit`: the thin front that users hold, over a result and the packages that examine, draw and save it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar

import numpy as np
import pandas as pd

from robssm.diagnostics.forecast import DEFAULT_DRAWS
from robssm.diagnostics.influence_curve import influence
from robssm.diagnostics.residuals import one_step_residuals
from robssm.diagnostics.simulation import simulate
from robssm.engine.interface import Problem
from robssm.estimators.estimate import Estimate
from robssm.filtering.from_fit import filtered_states, forecast
from robssm.findings import Finding
from robssm.fitting.options import DEFAULT_SEED, Options
from robssm.readers.series.layout import Codes, Layout, Names
from robssm.report.page import notebook_view, report_page
from robssm.results.result import DISTRUSTED, Result
from robssm.results.summary import Summary, status_of, summarise
from robssm.spec.program import Label
from robssm.storage.atomic_files import Location, write_file
from robssm.storage.saved_update import SavedUpdate
from robssm.storage.writer import saved_file
from robssm.updated import Update, before_any_update, updated

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Front = TypeVar("Front", bound="Fit")


class Fit:
    """What `rs.fit` and `rs.load` return. Check `converged` first; if it is false, `message` says why.

    Each plot draws on `ax`, or without one on a new pyplot figure, and returns the axes.

    Example:
        fit = rs.fit("local-level", "flows.csv")
        print(fit.params, fit.ml.params, fit.outliers())
        fit.report("flows.html")
    """

    def __init__(self, problem: Problem, options: Options, estimate: Estimate) -> None:
        self._result = Result(problem, options, estimate)

    @property
    def model_name(self) -> str:
        """The model's name."""
        return self._result.model_name

    @property
    def method(self) -> str:
        """The estimator: "robust" or "ml"."""
        return self._result.method

    @property
    def converged(self) -> bool:
        """Whether the search ended at a regular solution. If not, do not use the numbers."""
        return self._result.converged

    @property
    def message(self) -> str:
        """Why the fit did not converge, and what to try."""
        return self._result.message

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt a fit even though it converged. Read them before using the numbers."""
        return self._result.warnings

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks on how the fit was made."""
        return self._result.notes

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings and notes as data for programs: each has a `code`, `severity`, `values` and `text`."""
        return self._result.estimate.findings

    @property
    def nll(self) -> float:
        """The negative log-likelihood; for a robust fit, the robustified one before the bias correction."""
        return self._result.estimate.nll

    @property
    def max_gradient(self) -> float:
        """The largest score at that solution, on the unconstrained scale."""
        return self._result.estimate.max_gradient

    @property
    def at_boundary(self) -> list[str]:
        """Parameters that ran to a limit of their range. They are held there, and have no standard error."""
        return self._result.at_boundary

    @property
    def corrected(self) -> bool:
        """Whether the bias of downweighting was removed."""
        return self._result.corrected

    @property
    def replicates(self) -> int:
        """How many samples were simulated for the bias correction."""
        return self._result.estimate.replicates

    @property
    def failed_replicates(self) -> int:
        """How many of those could not be fitted, and were left out."""
        return self._result.estimate.failed_replicates

    @property
    def engine(self) -> str:
        """What did the repeated work: "kernel" or "tmb"."""
        return self._result.estimate.engine

    @property
    def seconds(self) -> dict[str, float]:
        """The time that each stage of the fit took."""
        return dict(self._result.estimate.seconds)

    @property
    def c(self) -> pd.Series:
        """The constant of each group, which says how far off a term may lie; infinite where it is trusted."""
        return self._result.c

    @property
    def params(self) -> pd.Series:
        """The estimates by name, on the natural scale."""
        return self._result.params

    @property
    def bse(self) -> pd.Series:
        """Standard errors; NaN for a parameter that is fixed or on a boundary."""
        return self._result.bse

    @property
    def efficiency(self) -> pd.Series:
        """For each parameter, the spread of ML over the spread of this estimator, if the model holds."""
        return self._result.efficiency

    @property
    def parameters(self) -> pd.DataFrame:
        """By name: estimate, se, uncorrected, mc_se, ml, ml_se, lower, upper, efficiency.

        The model sam also has `applies_to`: the fleets and ages of each parameter.
        """
        return self._result.parameters

    @property
    def states(self) -> pd.DataFrame:
        """name, index, time, estimate, se. The standard errors include the parameters' uncertainty."""
        return self._result.tables.states.copy()

    @property
    def filtered(self) -> pd.DataFrame:
        """name, index, time, estimate, se: each state given the records up to its time, and the parameters.

        A robust fit averages over the explanations of the records so far, in which a surprise may still be a
        jump. NaN marks a state that no record has yet determined.
        """
        return self._filtered.copy()

    @cached_property
    def _filtered(self) -> pd.DataFrame:
        return filtered_states(self._result)

    @cached_property
    def _before_updates(self) -> SavedUpdate:
        return before_any_update(self._result)

    @property
    def derived(self) -> pd.DataFrame:
        """name, index, time, estimate, se, and the 95% interval lower, upper."""
        return self._result.tables.derived.copy()

    @property
    def reported(self) -> dict[str, np.ndarray]:
        """The REPORT values of a wrapped template."""
        return dict(self._result.tables.reported)

    @property
    def weights(self) -> pd.DataFrame:
        """group, index, time, weight, name, kind (observation, state or prior), observed, expected.

        A wrapped template's table also has `label`, which names each term's cell in the data or the states.
        """
        return self._result.tables.weights.copy()

    @property
    def events(self) -> pd.DataFrame:
        """What happened: kind, group, index, first, last, size, probability, change.

        `kind` is error, shared_error, noisy, jump or large_steps, from the time `first` to `last`. `size` is
        the offset on the scale that the model describes, or for noisy the noise over the model's. `change` is
        what taking the event as certain, instead of ruling it out, does to the last SSB, as a share of it, or
        else to the last state, in standard errors. Only a default fit that converged has any rows.
        """
        return self._result.events.copy()

    @cached_property
    def ml(self) -> Self:
        """The maximum likelihood (ML) fit of the same data."""
        return self if self._result.ml is self._result else front_of(self._result.ml, type(self))

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params`."""
        return self._result.cov_params()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """lower, upper: intervals that cover 1 - alpha, and respect each parameter's range.

        A parameter on a boundary gets the interval of its profile likelihood, which starts at that limit.
        """
        return self._result.conf_int(alpha)

    def outliers(self, below: float = DISTRUSTED) -> pd.DataFrame:
        """The rows of `weights` under `below`, lowest first."""
        return self._result.outliers(below)

    def influential(self, by: Literal["record", "time"] = "record") -> pd.DataFrame:
        """What the answer rests on: group, index, time, weight, change, name, observed, expected, confirmed.

        There is a row for each record, the most influential first. `change` is what leaving it out would do:
        to the last SSB of a stock, as a share of it, or else to the last state, in standard errors. Where it
        is `confirmed`, it comes from a refit in which the other records keep their weights; the rest are
        rough. With `by="time"`, each row leaves out all of a group's records at one time, such as a survey's
        year, and the columns are group, time, records, change and confirmed.
        """
        return self._result.influential(by)

    def summary(self) -> Summary:
        """The text that `robssm fit` prints."""
        return summarise(self._result)

    def simulate(self, samples: int = 1, *, seed: int = DEFAULT_SEED) -> list[Any]:
        """Data drawn from the fitted model, with the same missing values, in the form that `rs.fit` takes.

        States with a flat first density start at their fitted values.
        """
        return simulate(self._result, samples, seed)

    def residuals(self, *, seed: int = DEFAULT_SEED) -> pd.DataFrame:
        """One-step-ahead residuals, standard normal if the model holds: name, index, time, residual."""
        return one_step_residuals(self._result, seed)

    def forecast(
        self,
        steps: int,
        *,
        covariates: pd.DataFrame | None = None,
        alpha: float = 0.05,
        parameter_uncertainty: bool = False,
        draws: int = DEFAULT_DRAWS,
        seed: int = DEFAULT_SEED,
    ) -> pd.DataFrame:
        """The next `steps` times: kind, name, index, time, estimate (the mean), se, median, lower, upper.

        `kind` is "state", "observation" or "derived". What is linear and Gaussian given the parameters is
        exact; the rest comes from `draws` simulated paths. A robust fit averages over the explanations of its
        last records. Its median, lower and upper also allow for future errors and jumps, and are simulated
        after the first time; its estimate and se assume that none comes.

        Args:
            covariates: Their future values, indexed by time. One that never changed keeps its value.
            alpha: The intervals cover 1 - alpha.
            parameter_uncertainty: Draw the parameters too, instead of holding them at their estimates.
        """
        return forecast(
            self._result,
            steps,
            covariates=covariates,
            alpha=alpha,
            parameter_uncertainty=parameter_uncertainty,
            draws=draws,
            seed=seed,
        )

    def update(
        self,
        records: Any,
        *,
        time: Names = None,
        dayfirst: bool | None = None,
        missing: Codes = None,
        time_format: str | None = None,
    ) -> Update:
        """Take new records with the parameters held. It needs no R.

        Args:
            records: A DataFrame, a Series or a file with later times; or the next values, as a list.
            time, dayfirst, missing, time_format: How to read them, if not as the fit read its own; see
                `rs.read_series`.

        Returns:
            An `Update`, with each record's weight and the new forecast. This fit stays as it is.

        Example:
            print(fit.update([1020, 980]).forecast(3))
        """
        layout = Layout.of(time, None, dayfirst, missing, time_format)
        return Update(updated(self._before_updates, records, layout))

    def influence(
        self,
        time: Any,
        name: str | None = None,
        index: Label = None,
        *,
        values: Sequence[float] | None = None,
        jobs: int | None = None,
        scheduler: Any = None,
        progress: bool = False,
    ) -> pd.DataFrame:
        """Refit with one record set to each of `values`: by ML, and for a robust fit with its c too.

        Args:
            time, name, index: The record, as in `weights`. Leave out the last two where there is no choice.
            values: In the data's units. By default it moves by up to 16 typical changes of its series.

        Returns value, method, name (of the parameter), estimate, weight (of the record) and converged.
        """
        return influence(
            self._result, time, name, index, values=values, jobs=jobs, scheduler=scheduler, progress=progress
        )

    # The plots are imported at their first use, since matplotlib is slow to import.
    def plot_states(self, name: str | None = None, index: Any = None, *, ax: Axes | None = None) -> Axes:
        """A state over time with its 95% band, beside ML, and with its observations and events.

        Args:
            name: A state, a derived quantity or an observed series; by default the first state.
            index: One element of a vector. Without it all are drawn, and ML is left out.
        """
        from robssm.plots.paths import plot_states

        return plot_states(self._result, name, index, ax)

    def plot_weights(self, group: str | None = None, *, ax: Axes | None = None) -> Axes:
        """The weights of one group or of all: over time, or for vectors as a map. Events are marked."""
        from robssm.plots.records import plot_weights

        return plot_weights(self._result, group, ax)

    def plot_residuals(self, name: str | None = None, *, ax: Axes | None = None) -> Axes:
        """The one-step-ahead residuals of one series or of all: over time, or for vectors as bubbles."""
        from robssm.plots.records import plot_residuals

        return plot_residuals(self._result, name, ax)

    def plot_parameters(self, names: str | Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
        """The parameters named, or all, with 95% intervals, beside ML."""
        from robssm.plots.parameters import plot_parameters

        return plot_parameters(self._result, names, ax)

    def report(self, path: Location) -> None:
        """Write the report: one HTML file that needs no other, and no network."""
        write_file(path, report_page(self._result))

    def save(self, path: Location) -> None:
        """Write the model, data, options and results to one file, which `rs.load` opens."""
        write_file(path, saved_file(self._result))

    def to_rds(self, path: Location) -> None:
        """Write the fit of a wrapped template or a stock for R's `readRDS`, as the R package returns it."""
        from robssm.exports.r_fit import rds_file

        write_file(path, rds_file(self._result))

    def _repr_html_(self) -> str:
        return notebook_view(self._result)

    def __repr__(self) -> str:
        status = status_of(self._result)
        return f"<{type(self).__name__} of {self.model_name}: {self.method}, {status}, nll {self.nll:.4f}>"


def front_of(result: Result, kind: type[Front]) -> Front:
    front = object.__new__(kind)
    front._result = result
    return front


def result_of(fit: Fit) -> Result:
    """What the packages below take."""
    return fit._result
