"""A fitted model."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from statistics import NormalDist
from typing import Any, Self

import numpy as np
import pandas as pd

from robssm.engine.interface import Problem, Tables
from robssm.errors import InputError
from robssm.estimate.options import DEFAULT_SEED, Options
from robssm.estimate.result import Estimate
from robssm.results.forecast import forecast
from robssm.results.influence import influence
from robssm.results.presentation import Presentation
from robssm.results.summary import Summary, summarise

DISTRUSTED = 0.5


class Fit(Presentation):
    """The result of `rs.fit`. Check `converged` first; if it is false, `message` says why."""

    def __init__(self, problem: Problem, options: Options, estimate: Estimate) -> None:
        self._problem, self._options, self._estimate = problem, options, estimate

    def _with(self, problem: Problem, options: Options, estimate: Estimate) -> Self:
        """A fit of the same kind."""
        return type(self)(problem, options, estimate)

    @property
    def _tables(self) -> Tables:
        assert self._estimate.tables is not None
        return self._estimate.tables

    @property
    def _held_options(self) -> Options:
        """Options that refit with this fit's c, tuned or not."""
        if self._estimate.c is None or self._options.c is not None:
            return self._options
        return replace(self._options, c=tuple(map(float, self._estimate.c)), relative_c=True)

    @property
    def model_name(self) -> str:
        return self._problem.name

    @property
    def method(self) -> str:
        return self._options.method

    @property
    def converged(self) -> bool:
        return self._estimate.converged

    @property
    def message(self) -> str:
        """Why the fit did not converge, and what to try."""
        return self._estimate.fault or "The fit converged."

    @property
    def notes(self) -> tuple[str, ...]:
        return self._estimate.notes

    @property
    def nll(self) -> float:
        """The negative log-likelihood; for a robust fit, the robustified one at the Step 1 solution."""
        return self._estimate.nll

    @property
    def max_gradient(self) -> float:
        """The largest score at that solution, on the unconstrained scale."""
        return self._estimate.max_gradient

    @property
    def at_boundary(self) -> list[str]:
        """Parameters that ran to a limit of their range. They are held there, and have no standard error."""
        return list(self._names[self._estimate.boundary])

    @property
    def corrected(self) -> bool:
        return self._estimate.steps > 0

    @property
    def replicates(self) -> int:
        return self._estimate.replicates

    @property
    def failed_replicates(self) -> int:
        return self._estimate.failed_replicates

    @property
    def engine(self) -> str:
        """What did the repeated work: "kernel" or "tmb"."""
        return self._estimate.engine

    @property
    def seconds(self) -> dict[str, float]:
        return dict(self._estimate.seconds)

    @property
    def c(self) -> pd.Series:
        """The constant of each group: infinite where nothing is downweighted."""
        c = np.inf if self._estimate.c is None else self._estimate.c
        return pd.Series(c, pd.Index(self._problem.groups, name="group"), float, name="c")

    @cached_property
    def ml(self) -> Self:
        """The ML fit of the same data."""
        if self._estimate.ml is None:
            return self
        return self._with(self._problem, replace(self._options, method="ml"), self._estimate.ml)

    @property
    def params(self) -> pd.Series:
        return self._natural(self._estimate.theta).rename("estimate")

    @property
    def bse(self) -> pd.Series:
        """Standard errors; NaN for a parameter that is fixed or on a boundary."""
        return self._natural_error(np.sqrt(np.diag(self._estimate.covariance))).rename("se")

    @property
    def efficiency(self) -> pd.Series:
        """For each parameter, the spread of ML over the spread of this estimator, if the model holds."""
        otherwise = 1.0 if self.method == "ml" else np.nan
        efficiency = otherwise if self._estimate.efficiency is None else self._estimate.efficiency
        return pd.Series(efficiency, self._names, name="efficiency").where(self._estimate.free)

    def cov_params(self) -> pd.DataFrame:
        slopes = self._natural_error(np.ones(len(self._names))).to_numpy()
        return pd.DataFrame(self._estimate.covariance * np.outer(slopes, slopes), self._names, self._names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals, made on the unconstrained scale so that they respect each parameter's range.

        A parameter on a boundary gets the interval of its profile likelihood, which starts at that limit.
        """
        if not 0 < alpha < 1:
            raise InputError(f"alpha must lie between 0 and 1, not {alpha!r}.")
        lower, upper = self._estimate.intervals(NormalDist().inv_cdf(1 - alpha / 2)).T
        return pd.DataFrame({"lower": self._natural(lower), "upper": self._natural(upper)})

    @property
    def parameters(self) -> pd.DataFrame:
        """The table of parameters.csv, by name."""
        estimate = self._estimate
        monte_carlo = (
            np.nan if estimate.monte_carlo_se is None else self._natural_error(estimate.monte_carlo_se)
        )
        columns = {
            "estimate": self.params,
            "se": self.bse,
            "uncorrected": self._natural(estimate.uncorrected),
            "mc_se": monte_carlo,
            "ml": self.ml.params,
            "ml_se": self.ml.bse,
        }
        return pd.DataFrame(columns).join(self.conf_int()).join(self.efficiency)

    @property
    def states(self) -> pd.DataFrame:
        """name, index, time, estimate, se. The standard errors include the parameters' uncertainty."""
        return self._tables.states.copy()

    @property
    def derived(self) -> pd.DataFrame:
        """name, index, time, estimate, se, and the 95% interval lower, upper."""
        return self._tables.derived.copy()

    @property
    def reported(self) -> dict[str, np.ndarray]:
        """The REPORT values of a wrapped template."""
        return dict(self._tables.reported)

    @property
    def weights(self) -> pd.DataFrame:
        """group, index, time, weight, name, kind (observation, state or prior), observed, expected."""
        return self._tables.weights.copy()

    def outliers(self, below: float = DISTRUSTED) -> pd.DataFrame:
        """The rows of `weights` under `below`, lowest first."""
        weights = self._tables.weights
        return weights[weights["weight"] < below].sort_values("weight", kind="stable", ignore_index=True)

    def summary(self) -> Summary:
        return summarise(self)

    def simulate(self, samples: int = 1, *, seed: int = DEFAULT_SEED) -> list[Any]:
        """Data drawn from the fitted model, with the same missing values, in the form that `rs.fit` takes.

        States with a flat first density start at their fitted values.
        """
        from robssm.results.simulation import simulate

        return simulate(self, samples, seed)

    def residuals(self, *, seed: int = DEFAULT_SEED) -> pd.DataFrame:
        """One-step-ahead residuals, standard normal if the model holds: name, index, time, residual."""
        from robssm.results.residuals import one_step_residuals

        return one_step_residuals(self, seed)

    # Arguments and details: robssm.results.forecast and robssm.results.influence.
    forecast = forecast
    influence = influence

    @property
    def _names(self) -> pd.Index:
        return pd.Index([parameter.name for parameter in self._problem.parameters], name="name")

    def _natural(self, theta: np.ndarray) -> pd.Series:
        pairs = zip(self._problem.parameters, theta, strict=True)
        return pd.Series([p.constraint.natural(value) for p, value in pairs], self._names, float)

    def _natural_error(self, error: np.ndarray) -> pd.Series:
        pairs = zip(self._problem.parameters, self._estimate.theta, strict=True)
        slopes = pd.Series([p.constraint.slope(value) for p, value in pairs], self._names, float)
        return (slopes * error).where(self._estimate.free)

    def __repr__(self) -> str:
        status = "converged" if self.converged else "NOT CONVERGED"
        return f"<{type(self).__name__} of {self.model_name}: {self.method}, {status}, nll {self.nll:.4f}>"
