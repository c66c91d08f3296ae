"""The plain result of a fit: what was fitted, how, and what came out. It draws and writes nothing."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist
from typing import Self

import numpy as np
import pandas as pd

from robssm.engine.interface import DISTRUSTED, Problem, Tables
from robssm.engine.spec_problem import SpecProblem
from robssm.engine.spec_tables import NORMAL_975
from robssm.errors import InputError
from robssm.estimators.estimate import INFLUENCE_BY_TIME, Estimate
from robssm.findings import texts
from robssm.fitting.options import Options
from robssm.results.events import Event, no_events, notable
from robssm.results.versions import installed_versions


@dataclass(frozen=True, eq=False)
class Result:
    """`rs.Fit` documents the members that it shares with this class."""

    problem: Problem
    options: Options
    estimate: Estimate
    versions: dict[str, str] = field(default_factory=installed_versions, kw_only=True)

    @property
    def tables(self) -> Tables:
        assert self.estimate.tables is not None
        return self.estimate.tables

    @property
    def held_options(self) -> Options:
        """Options that refit with this fit's c, tuned or not, and not on a kernel that failed its check."""
        is_refused = any(finding.code == "kernel_differs" for finding in self.estimate.findings)
        options = replace(self.options, engine="tmb") if is_refused else self.options
        if self.estimate.c is None or options.c is not None:
            return options
        return replace(options, held_c=tuple(map(float, self.estimate.c)))

    @property
    def model_name(self) -> str:
        return self.problem.name

    @property
    def method(self) -> str:
        return self.options.method

    @property
    def converged(self) -> bool:
        return self.estimate.converged

    @property
    def message(self) -> str:
        return self.estimate.fault or "The fit converged."

    @property
    def notes(self) -> tuple[str, ...]:
        return texts(self.estimate.findings, "note")

    @property
    def warnings(self) -> tuple[str, ...]:
        return texts(self.estimate.findings, "warning")

    @property
    def at_boundary(self) -> list[str]:
        return list(self._names[self.estimate.boundary])

    @property
    def corrected(self) -> bool:
        return self.estimate.steps > 0

    @property
    def c(self) -> pd.Series:
        c = np.inf if self.estimate.c is None else self.estimate.c
        return pd.Series(c, pd.Index(self.problem.groups, name="group"), float, name="c")

    @cached_property
    def ml(self) -> Self:
        if self.estimate.ml is None:
            return self
        return replace(self, options=replace(self.options, method="ml"), estimate=self.estimate.ml)

    @property
    def params(self) -> pd.Series:
        return self.natural(self.estimate.theta).rename("estimate")

    @property
    def bse(self) -> pd.Series:
        return self._natural_error(np.sqrt(np.diag(self.estimate.covariance))).rename("se")

    @property
    def efficiency(self) -> pd.Series:
        otherwise = 1.0 if self.method == "ml" else np.nan
        efficiency = otherwise if self.estimate.efficiency is None else self.estimate.efficiency
        return pd.Series(efficiency, self._names, name="efficiency").where(self.estimate.free)

    def cov_params(self) -> pd.DataFrame:
        slopes = self._natural_error(np.ones(len(self._names))).to_numpy()
        return pd.DataFrame(self.estimate.covariance * np.outer(slopes, slopes), self._names, self._names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        if not 0 < alpha < 1:
            raise InputError(f"alpha must lie between 0 and 1, not {alpha!r}.")
        lower, upper = self.estimate.intervals(NormalDist().inv_cdf(1 - alpha / 2)).T
        return pd.DataFrame({"lower": self.natural(lower), "upper": self.natural(upper)})

    @property
    def parameters(self) -> pd.DataFrame:
        estimate = self.estimate
        monte_carlo = (
            np.nan if estimate.monte_carlo_se is None else self._natural_error(estimate.monte_carlo_se)
        )
        columns = {
            "estimate": self.params,
            "se": self.bse,
            "uncorrected": self.natural(estimate.uncorrected),
            "mc_se": monte_carlo,
            "ml": self.ml.params,
            "ml_se": self.ml.bse,
        }
        table = pd.DataFrame(columns).join(self.conf_int()).join(self.efficiency)
        if meanings := self.parameter_meanings:
            table["applies_to"] = [meanings.get(name, "") for name in table.index]
        return table

    @cached_property
    def parameter_meanings(self) -> dict[str, str]:
        """By name, what a parameter applies to where its name does not say."""
        return {}

    @property
    def weighs_events(self) -> bool:
        return self.converged and "events" in self.estimate.extra_tables

    @property
    def events(self) -> pd.DataFrame:
        return self.estimate.extra_tables["events"] if self.weighs_events else no_events(self.tables.weights)

    @cached_property
    def notable_events(self) -> list[Event]:
        return notable(self.events, self.tables.weights, self.estimate.answer)

    def parameter_label(self, name: str) -> str:
        return f"{name} ({self.parameter_meanings[name]})" if name in self.parameter_meanings else name

    def outliers(self, below: float = DISTRUSTED) -> pd.DataFrame:
        weights = self.tables.weights
        return weights[weights["weight"] < below].sort_values("weight", kind="stable", ignore_index=True)

    def influential(self, by: str = "record") -> pd.DataFrame:
        if by not in ("record", "time"):
            raise InputError(f"by must be record or time, not {by!r}.")
        if self.tables.changes is None:
            raise InputError(
                "This fit holds no influences. They need a model with states and a fit that converged; one "
                "that an earlier release saved must be fitted again."
            )
        if by == "time":
            if INFLUENCE_BY_TIME not in self.estimate.extra_tables:
                raise InputError(
                    "This fit holds no influences by time. They need a group with several records at one "
                    "time; a fit that an earlier release saved must be fitted again."
                )
            return self.estimate.extra_tables[INFLUENCE_BY_TIME].copy()
        confirmed = self.tables.confirmed
        table = self.tables.weights.assign(confirmed=False if confirmed is None else confirmed)
        table.insert(4, "change", self.tables.changes)
        table = table[table.pop("kind") == "observation"]
        return table.sort_values("change", key=np.abs, ascending=False, kind="stable", ignore_index=True)

    @cached_property
    def paths(self) -> pd.DataFrame:
        """kind, name, index, time, estimate, lower, upper. A series' estimate is its expected value."""
        states, records = self.tables.states, self.records
        reach = NORMAL_975 * states["se"]
        kinds = [
            states.assign(kind="state", lower=states["estimate"] - reach, upper=states["estimate"] + reach),
            self.tables.derived.assign(kind="derived"),
            records.assign(estimate=records["expected"], lower=np.nan, upper=np.nan),
        ]
        columns = ["kind", "name", "index", "time", "estimate", "lower", "upper"]
        timed = [rows.loc[rows["time"].notna(), columns] for rows in kinds]
        return pd.concat([rows for rows in timed if len(rows)] or timed, ignore_index=True)

    @property
    def records(self) -> pd.DataFrame:
        """The rows of the weights that belong to an observed value."""
        weights = self.tables.weights
        return weights[(weights["kind"] == "observation") & weights["observed"].notna()]

    @property
    def subject(self) -> str:
        return self.model_name

    @property
    def axis_names(self) -> tuple[str, str]:
        """What a reader calls the columns index and time."""
        if not isinstance(self.problem, SpecProblem):
            return "Index", "Position"
        is_yearly = str(self.problem.dataset.times.name).lower() == "year"
        return "Age" if self.model_name.startswith("pollock") else "Index", "Year" if is_yearly else "Time"

    def exported_tables(self) -> dict[str, pd.DataFrame]:
        """The CSV files of a results folder, by their stem."""
        tables = {"parameters": self.parameters, "states": self.tables.states, "weights": self.tables.weights}
        tables |= self.estimate.extra_tables | {"events": self.events}
        if self.tables.changes is not None:
            tables["influence"] = self.influential()
        return tables if self.tables.derived.empty else tables | {"derived": self.tables.derived}

    @property
    def _names(self) -> pd.Index:
        return pd.Index([parameter.name for parameter in self.problem.parameters], name="name")

    def natural(self, theta: np.ndarray) -> pd.Series:
        pairs = zip(self.problem.parameters, theta, strict=True)
        return pd.Series([p.constraint.natural(value) for p, value in pairs], self._names, float)

    def _natural_error(self, error: np.ndarray) -> pd.Series:
        pairs = zip(self.problem.parameters, self.estimate.theta, strict=True)
        slopes = pd.Series([p.constraint.slope(value) for p, value in pairs], self._names, float)
        return (slopes * error).where(self.estimate.free)
