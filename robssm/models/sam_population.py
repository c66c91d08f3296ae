"""SAM's states, the biomasses that follow from them, and the columns of data that they read."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.models.catch_at_age import cohort_start, fleet_columns, log_catch
from robssm.models.sam_parameters import Parameters
from robssm.models.sam_states import PROCESS_STATES, f_states, of_fleet, processes
from robssm.readers import Stock
from robssm.spec.language.expr import Expr, Vector
from robssm.spec.language.functions import exp, logistic
from robssm.spec.language.model import Model


class Assessment(Model):
    """The model that a stock's configuration describes. Its fit is a `StockFit`."""


class Population:
    """A SAM model under construction. A `row` is a fleet's row in the key matrices."""

    def __init__(self, stock: Stock, keeps_limits: bool) -> None:
        self.stock, self.config, self.model = stock, stock.config, Assessment("sam")
        self.years = pd.Index(stock.years, name="year")
        self.ages = list(range(self.config.min_age, self.config.max_age + 1))
        self.catch_rows = range(len(stock.catches))
        self.parameters = Parameters(self.model, stock.saved_fit, keeps_limits)
        self.log_sd_of_gaps: list[Expr] = []  # of missing cells whose variance depends on the states
        self._columns: dict[str, Any] = {}
        self._covariates: dict[str, Any] = {}

        self.log_n_start, log_f_guesses = self._first_guess()
        self.log_f_start: dict[int, np.ndarray] = {}
        self.log_f_states: dict[int, Vector] = {}
        owners = f_states(self.config)
        for row in sorted({row for row, _ in owners.values()}):
            labels = {key: age for key, (own, age) in owners.items() if own == row}
            self.log_f_start[row] = log_f_guesses[row][list(labels.values())].to_numpy()
            start = self.state_start("logF", labels, self.log_f_start[row])
            self.log_f_states[row] = self.model.state(of_fleet("logF", row), labels.values(), start=start)
        start = self.state_start("logN", range(len(self.ages)), self.log_n_start.to_numpy())
        self.log_n = self.model.state("logN", self.ages, start=start)
        self.process_states = {
            (table, row): self._process_state(table, row) for table, row in processes(stock)
        }

        self.log_f: list[Vector] = []  # of each catch fleet, at the ages that it fishes
        for keys in self.config.key_f_state[self.catch_rows]:
            fished = {age: owners[key] for age, key in zip(self.ages, keys, strict=True) if key >= 0}
            self.log_f.append(Vector([self.log_f_states[row][age] for row, age in fished.values()], fished))
        self.fleet_f = [
            Vector([exp(own[age]) if age in own.index else 0 for age in self.ages], self.ages)
            for own in self.log_f
        ]
        self.f: Vector = sum(self.fleet_f[1:], self.fleet_f[0])
        self.z = self.f + self.biology("natural_mortality")

    def _first_guess(self) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
        """log N, and each catch fleet's log F, from the cohorts' catches."""
        catches, sums = (
            [fleet_columns(fleet, self.years).reindex(columns=self.ages) for fleet in fleets]
            for fleets in (self.stock.catches, self.stock.catch_sums)
        )
        total = pd.concat(catches + sums).groupby(level=0).sum(min_count=1)
        log_n, log_f = cohort_start(total, self.table("natural_mortality"))
        shares = [
            (own.mean() / sum(other.mean().fillna(0) for other in catches)).fillna(1) for own in catches
        ]
        return log_n, [log_f + np.log(share) for share in shares]

    def _process_state(self, table: str, row: int) -> Vector:
        name, size = PROCESS_STATES[table], len(self.ages)
        start = self.state_start(
            name, range(row * size, (row + 1) * size), self.linked_table(table, row).to_numpy()
        )
        return self.model.state(of_fleet(name, row), self.ages, start=start)

    def state_start(self, name: str, columns: Iterable[int], guess: np.ndarray) -> np.ndarray:
        """The states that SAM found, where a saved fit has them."""
        saved = self.stock.saved_fit
        if saved is None or name not in saved.states:
            return guess
        table = pd.DataFrame(saved.states[name]).reindex(
            index=self.years - saved.first_year, columns=list(columns)
        )
        return np.where(table.isna(), guess, table)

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

    def table(self, name: str, row: int = 0) -> pd.DataFrame:
        """One of the stock's tables on the model's years and ages, with SAM's default if it is absent.

        The gaps of a process are filled, for first guesses.
        """
        given = self.stock.table_of(name, row)
        if given is not None:
            table = given.reindex(index=self.years, columns=self.ages)
            return (
                table.ffill().bfill().ffill(axis=1).bfill(axis=1) if name in self.config.processes else table
            )
        if name in ("landing_weight", "discard_weight"):
            return self.table("catch_weight", row)
        if name == "catch_weight":
            raise InputError(
                f"{self.stock.name} has no catch weights (cw.dat), which its biomass index needs."
            )
        return pd.DataFrame(1.0 if name == "landing_fraction" else 0.0, self.years, self.ages)

    def linked_table(self, name: str, row: int) -> pd.DataFrame:
        """The table of a process on the scale of its states."""
        table = self.table(name, row)
        return np.log(1 / (1 / table.clip(0.01, 0.99) - 1) if name == "maturity" else table)

    def biology(self, name: str, row: int = 0) -> Vector:
        """The table as formulas: its states if it is a process, and else known numbers."""
        if (name, row) in self.process_states:
            return (logistic if name == "maturity" else exp)(self.process_states[name, row])
        return self.covariate(f"fleet_{row + 1}_{name}" if row else name, self.table(name, row))

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self._columns, self.years)

    @cached_property
    def spawners(self) -> Vector:
        """The spawning biomass of each age."""
        log_alive = self.log_n - sum(f * self.biology("prop_f", row) for row, f in enumerate(self.fleet_f))
        if self.config.processes:
            log_alive -= self.biology("natural_mortality") * self.biology("prop_m")
            return exp(log_alive) * (self.biology("maturity") * self.biology("stock_weight"))
        weight = self.table("maturity") * self.table("stock_weight")
        weight *= np.exp(-self.table("natural_mortality") * self.table("prop_m"))
        return exp(log_alive) * self.covariate("spawning_weight", weight)

    def fished_ages(self, row: int) -> list[Any]:
        return list(self.log_f[row].index)

    def log_catch(self, row: int) -> Vector:
        """In numbers, for the ages that the fleet fishes."""
        return log_catch(self.log_n[self.fished_ages(row)], self.log_f[row], self.z[self.fished_ages(row)])

    def catch_weights(self, row: int) -> Vector:
        """The weight of the fleet's catch of each fished age."""
        return exp(self.log_catch(row)) * self.biology("catch_weight", row)[self.fished_ages(row)]

    def landing_weights(self, row: int) -> Vector:
        fraction, weight = (
            self.table(name, row).clip(lower=0) for name in ("landing_fraction", "landing_weight")
        )
        per_fish = self.covariate(f"fleet_{row + 1}_landed" if row else "landed", fraction * weight)
        return exp(self.log_catch(row)) * per_fish[self.fished_ages(row)]

    @property
    def total_catch(self) -> Any:
        return sum(self.catch_weights(row).sum() for row in self.catch_rows)

    def fbar(self, f: Vector) -> Expr:
        first, last = self.config.fbar_range
        return f[range(first, last + 1)].sum() / (last - first + 1)

    def report(self) -> None:
        names = [fleet.name for fleet in self.stock.catches]
        quantities = {
            "ssb": self.spawners.sum(),
            "tsb": (exp(self.log_n) * self.biology("stock_weight")).sum(),
            "fbar": self.fbar(self.f),
            "recruits": exp(self.log_n[self.ages[0]]),
            "N": exp(self.log_n),
            "F": self.f[sorted({age for row in self.catch_rows for age in self.fished_ages(row)})],
        }
        if self.stock.catch_weight is not None:
            quantities["total_catch"] = self.total_catch
        if len(names) > 1:
            fbars = {name: self.fbar(f) for name, f in zip(names, self.fleet_f, strict=True)}
            fishing = {name: fbar for name, fbar in fbars.items() if fbar.op != "const"}
            quantities |= {"fbar_by_fleet": Vector(fishing.values(), fishing)} if fishing else {}
        if len(names) > 1 and self.stock.catch_weight is not None:
            quantities["catch_by_fleet"] = Vector(
                [self.catch_weights(row).sum() for row in self.catch_rows], names
            )
        for name, formula in quantities.items():
            self.model.derive(name, formula, log_scale=True)
