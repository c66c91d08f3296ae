"""SAM's states, the biomasses that follow from them, and the columns of data that they read."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.models.catch_at_age import log_catch
from robssm.readers import Stock
from robssm.spec.constraints import Constraint
from robssm.spec.expr import Expr, Vector
from robssm.spec.functions import exp
from robssm.spec.model import Model


class Population:
    """A SAM model under construction."""

    def __init__(self, stock: Stock, log_n_start: pd.DataFrame, log_f_start: pd.DataFrame) -> None:
        self.stock, self.config, self.model = stock, stock.config, Model("sam")
        self.years, self.ages = log_n_start.index, list(log_n_start.columns)
        self.log_sd_of_gaps: list[Expr] = []  # of missing cells whose variance depends on the states
        self._columns: dict[str, Any] = {}
        self._parameters: dict[str, Expr] = {}
        self._covariates: dict[str, Any] = {}

        keys = dict(zip(self.ages, self.config.key_f_state[0], strict=True))
        self.fished_ages = [age for age in self.ages if keys[age] >= 0]
        # An F state is labelled with the youngest age that has it.
        labels = {
            key: min(a for a in self.ages if keys[a] == key) for key in sorted(set(keys.values()) - {-1})
        }
        self.log_n_start, self.log_f_start = log_n_start, log_f_start[list(labels.values())].to_numpy()
        self.log_f_states = self.model.state("logF", labels.values(), start=self.log_f_start)
        self.log_n = self.model.state("logN", self.ages, start=log_n_start.to_numpy())
        self.log_f = Vector(
            [self.log_f_states[labels[keys[age]]] for age in self.fished_ages], self.fished_ages
        )
        self.f = Vector([exp(self.log_f[age]) if keys[age] >= 0 else 0 for age in self.ages], self.ages)
        self.z = self.f + self.biology("natural_mortality")

    def shared(self, name: str, key: int, constraint: Constraint, start: float) -> Expr:
        """The parameter of a key, which is made at its first use."""
        name = f"{name}_{key}"
        if name not in self._parameters:
            self._parameters[name] = self.model.parameter(name, constraint, start=start)
        return self._parameters[name]

    def add_columns(self, name: str, values: Any) -> None:
        if isinstance(values, pd.DataFrame):
            self._columns.update({f"{name}_{age}": values[age] for age in values.columns})
        else:
            self._columns[name] = pd.Series(values, self.years, float)

    def covariate(self, name: str, values: Any) -> Any:
        """Known numbers, by year or (as a frame) by year and age. The dot keeps it apart from fleet names."""
        name = f".{name}"
        if name not in self._covariates:
            self._covariates[name] = self.model.covariate(name, getattr(values, "columns", None))
            self.add_columns(name, values)
        return self._covariates[name]

    def table(self, name: str) -> pd.DataFrame:
        """One of the stock's tables on the model's years and ages, with SAM's default if it is absent."""
        given = getattr(self.stock, name)
        if given is not None:
            return given.reindex(index=self.years, columns=self.ages)
        if name in ("landing_weight", "discard_weight"):
            return self.table("catch_weight")
        if name == "catch_weight":
            raise InputError(
                f"{self.stock.name} has no catch weights (cw.dat), which its biomass index needs."
            )
        return pd.DataFrame(1.0 if name == "landing_fraction" else 0.0, self.years, self.ages)

    def biology(self, name: str) -> Vector:
        return self.covariate(name, self.table(name))

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self._columns, self.years)

    @cached_property
    def spawners(self) -> Vector:
        """The spawning biomass of each age."""
        weight = self.table("maturity") * self.table("stock_weight")
        weight *= np.exp(-self.table("natural_mortality") * self.table("prop_m"))
        return exp(self.log_n - self.f * self.biology("prop_f")) * self.covariate("spawning_weight", weight)

    @cached_property
    def log_catch(self) -> Vector:
        """In numbers, for the ages that are fished."""
        return log_catch(self.log_n[self.fished_ages], self.log_f, self.z[self.fished_ages])

    @property
    def catch_weights(self) -> Vector:
        """The weight of the catch of each fished age."""
        return exp(self.log_catch) * self.biology("catch_weight")[self.fished_ages]

    @property
    def landing_weights(self) -> Vector:
        per_fish = self.covariate("landed", self.table("landing_fraction") * self.table("landing_weight"))
        return exp(self.log_catch) * per_fish[self.fished_ages]

    @property
    def fbar(self) -> Expr:
        first, last = self.config.fbar_range
        return self.f[range(first, last + 1)].sum() / (last - first + 1)

    def report(self) -> None:
        quantities = {
            "ssb": self.spawners.sum(),
            "tsb": (exp(self.log_n) * self.biology("stock_weight")).sum(),
            "fbar": self.fbar,
            "recruits": exp(self.log_n[self.ages[0]]),
            "N": exp(self.log_n),
            "F": self.f[self.fished_ages],
        }
        if self.stock.catch_weight is not None:
            quantities["total_catch"] = self.catch_weights.sum()
        for name, formula in quantities.items():
            self.model.derive(name, formula, log_scale=True)
