"""A model written with the spec, bound to its data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from robssm.build.cache import digest
from robssm.build.kernel_library import build_kernel
from robssm.engine.interface import BLOCK, Anchor, Engine, Headline, Problem, Slots, Solved, Tables
from robssm.engine.kernel import KernelEngine
from robssm.engine.priors import log_prior, with_priors
from robssm.engine.spec_headline import last_ssb, time_label
from robssm.engine.spec_tables import is_auxiliary, spec_tables
from robssm.engine.spec_template import SpecTemplate
from robssm.errors import InputError
from robssm.findings import note
from robssm.gaussian.linearise import StatePath
from robssm.gaussian.state_covariance import BandedCovariance, StateCovariance
from robssm.spec.anonymous import anonymous
from robssm.spec.checks import check_program
from robssm.spec.data.dataset import Dataset, active_terms, bind, check_array, check_dataset
from robssm.spec.data.gaps import gap_column, unit_of
from robssm.spec.data.links import correlated_terms, first_of_each_vector, unlink
from robssm.spec.data.noiseless import STAND_IN, noise_powers, reported_as_zero, stand_in, zeros_among
from robssm.spec.data.starts import starting_values
from robssm.spec.evaluate import Formulas, table_leaf
from robssm.spec.language.freeze import freeze
from robssm.spec.language.model import Model
from robssm.spec.program import Program
from robssm.spec.simulate import draw_series, draw_states

# Engines compute a missing cell's density and then drop it, so the cell needs a legal value.
_STAND_INS = {"real": 0.0, "positive": 1.0, "nonnegative": 1.0, "proportion": 0.5, "count": 0.0}
_SHORTEST_WITH_TIES = 10

PRIORS = note("priors", "The estimates are the mode of the posterior, and nll includes the priors.")
IRREGULAR_TIMES = note(
    "irregular_times", "The times are taken as irregular: the states' parameters are per {unit}."
)


@dataclass(frozen=True, eq=False)
class SpecProblem(Problem):
    program: Program
    dataset: Dataset
    noiseless: tuple[int, ...] = ()  # the parameters of noises that are held at 0

    @classmethod
    def from_model(cls, model: Model, frame: pd.DataFrame) -> SpecProblem:
        """`frame` is on regular times; see `robssm.spec.data.dataset.as_frame`."""
        program = freeze(model._draft)
        dataset = bind(program, frame)
        start, states = starting_values(model._draft, program, frame, dataset)
        fixed = np.array([parameter.name in model._draft.fixed for parameter in program.parameters], bool)
        if not np.isfinite(log_prior(program, start)):
            raise InputError(
                "A prior gives the starting values no density. Give its parameter a start=, or a range."
            )
        problem = cls.from_parts(program, dataset, start, fixed, states.ravel())
        return problem.holding_at_zero(zeros_among(program.parameters, model._draft.fixed))

    @classmethod
    def from_parts(
        cls, program: Program, dataset: Dataset, start: np.ndarray, fixed: np.ndarray, state_start: np.ndarray
    ) -> Self:
        """The parts may come from a file, and code is generated from them, so each is checked."""
        check_program(program)
        check_dataset(program, dataset)
        check_array("starting values", start, (len(program.parameters),), float)
        check_array("fixed parameters", fixed, start.shape, bool)
        check_array("starting states", state_start, (len(dataset.times) * len(program.states),), float)
        if np.isnan(start).any():
            raise InputError("a starting value is not a number")

        def by_slot(values: list[Any]) -> np.ndarray:
            return np.tile(values, len(dataset.times))

        slots = Slots(
            group=by_slot([program.groups.index(term.group) for _, term in program.terms]),
            active=active_terms(program, dataset).ravel(),
            of_states=by_slot([density.kind != "observation" for density, _ in program.terms]),
            dimension=by_slot([len(term.columns) for _, term in program.terms]),
            times=np.arange(len(dataset.times)).repeat(len(program.terms)),
            is_correlated=by_slot(correlated_terms(program)),
        )
        design = (dataset.observed, dataset.linked, dataset.covariates)
        key = digest([repr(program), repr(program.priors), *(table.tobytes() for table in design)])
        y = _filled(program, dataset.series, dataset.observed).ravel()
        shared = (program.name, key, program.parameters, start, fixed, program.groups, slots, y, state_start)
        findings = [PRIORS()] if program.priors else []
        if gap_column(program) is not None:
            findings.append(IRREGULAR_TIMES(unit=unit_of(dataset.times)[1]))
        return cls(*shared, program, dataset, findings=tuple(findings))

    @property
    def has_kernel(self) -> bool:
        return bool(self.program.states)

    def noise_powers(self, k: int) -> np.ndarray:
        return noise_powers(self.program, self.dataset, self.start, self.state_start.reshape(self.shape), k)

    def holding_at_zero(self, positions: list[int], share: float = STAND_IN) -> Self:
        """With a stand-in for each of these parameters, at `share` of the noise that it starts with."""
        program, start, fixed, noiseless = (
            self.program,
            self.start.copy(),
            self.fixed.copy(),
            set(self.noiseless),
        )
        for k in positions:
            power = self.noise_powers(k).max()
            start[k], fixed[k] = stand_in(start[k], power, share), True
            program, noiseless = reported_as_zero(program, k, start[k]), noiseless | ({k} if power else set())
        changes: dict[str, Any] = {
            "program": program,
            "parameters": program.parameters,
            "noiseless": tuple(sorted(noiseless)),
        }
        return replace(self, start=start, fixed=fixed, **changes)

    @property
    def noiseless_groups(self) -> list[str]:
        """A term without noise is a part of the model, and so can never be distrusted."""
        terms = [term for k in self.noiseless for term in np.flatnonzero(self.noise_powers(k))]
        return list(dict.fromkeys(self.program.terms[term][1].group for term in terms))

    @property
    def shape(self) -> tuple[int, int]:
        """Of the states: times by columns."""
        return len(self.dataset.times), len(self.program.states)

    @property
    def covariates(self) -> np.ndarray:
        """With a stand-in where no density needs them."""
        return np.where(np.isfinite(self.dataset.covariates), self.dataset.covariates, 1.0)

    def path(self, theta: np.ndarray, states: np.ndarray) -> StatePath:
        linked = self.dataset.linked * 1.0
        tables = {"covariate": self.covariates, "series": self.y.reshape(linked.shape), "observed": linked}
        return StatePath(self.program, theta, state=states.reshape(self.shape), **tables)

    def with_y(self, y: np.ndarray) -> Self:
        series = np.where(self.dataset.observed, y.reshape(self.dataset.series.shape), np.nan)
        return replace(self, y=y, dataset=replace(self.dataset, series=series))

    def gross_errors(self, weights: np.ndarray) -> np.ndarray:
        gross = super().gross_errors(weights).reshape(self.shape[0], -1)
        return first_of_each_vector(self.program, self.dataset, gross).ravel()

    def unlinking(self, slots: np.ndarray) -> Self:
        dataset = unlink(self.program, self.dataset, slots.reshape(self.shape[0], -1))
        if dataset is self.dataset:
            return self
        return replace(self, dataset=dataset, key=digest([self.key, dataset.linked.tobytes()]))

    def tmb_inputs(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The data and parameters of the template, without those of ρ."""
        observed = 2 * self.dataset.observed - self.dataset.linked
        data = {"n_times": self.shape[0], "observed": observed, "covariates": self.covariates}
        inputs = {"robssm_y": self.y, "robssm_weight": self.slots.active}
        return data, {"theta": self.start, "states": self.state_start, **inputs}

    @property
    def for_tmb(self) -> SpecTemplate:
        return SpecTemplate(self.key, self.program, *self.tmb_inputs())

    def make_engine(self, kind: str) -> Engine:
        if kind != "kernel":
            return self.for_tmb.make_engine(kind)
        known = np.hstack([self.covariates, self.dataset.linked])
        active = self.slots.active.reshape(self.shape[0], -1)
        kernel = KernelEngine(build_kernel(anonymous(self.program)), known, active, self.program.log_constant)
        return with_priors(kernel, self.program)

    def simulate(
        self, theta: np.ndarray, states: np.ndarray, seed: tuple[int, ...], rows: range
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._draw(theta, states, seed, rows, 0)

    def simulate_records(
        self, theta: np.ndarray, states: np.ndarray, seed: tuple[int, ...], rows: range
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._draw(theta, states, seed, rows, self.shape[0])

    def _draw(
        self, theta: np.ndarray, states: np.ndarray, seed: tuple[int, ...], rows: range, held_times: int
    ) -> tuple[np.ndarray, np.ndarray]:
        block, first = divmod(rows[0], BLOCK)
        generator = np.random.default_rng([*seed, block])
        drawn = np.tile(states.reshape(self.shape), (BLOCK, 1, 1))
        draw_states(self.program, theta, self.covariates, drawn, generator, held_times)
        series = draw_series(self.program, theta, self.covariates, drawn, self.dataset.linked, generator)
        own = slice(first, first + len(rows))
        y = _filled(self.program, series[own], self.dataset.observed)
        return drawn[own].reshape(len(rows), -1), y.reshape(len(rows), -1)

    def offsets(self, anchor: Anchor, y: np.ndarray) -> np.ndarray:
        """Each density's own peak at the anchor, less half a unit for each dimension."""
        known = {k: term for k, (_, term) in enumerate(self.program.terms) if term.peak is not None}
        peaks = [term.peak for term in known.values() if term.peak is not None]
        states = anchor.states.reshape(len(anchor.states), *self.shape)
        series = y.reshape(len(y), *self.dataset.series.shape)
        tables = {"covariate": self.covariates, "observed": self.dataset.linked * 1.0}
        leaf = table_leaf(anchor.theta, np.arange(self.shape[0]), state=states, series=series, **tables)
        values = Formulas(self.program, peaks)(leaf)
        samples = len(y) if any(np.ndim(value) == 2 for value in values) else 1
        offsets = np.tile(anchor.offset.reshape(self.shape[0], -1), (samples, 1, 1))
        for (k, term), peak in zip(known.items(), values, strict=True):
            offsets[:, :, k] = peak - len(term.columns) / 2
        return np.where(self.slots.active, offsets.reshape(samples, -1), 0.0)

    def headline(self, theta: np.ndarray, states: np.ndarray) -> Headline | None:
        """The last SSB, or else the last value of the first state."""
        shown = [k for k, state in enumerate(self.program.states) if not is_auxiliary(state)]
        if not shown:
            return None
        ssb = last_ssb(self.program, self.dataset, theta, states.reshape(self.shape))
        return ssb or self.state_headline(states, len(states) - self.shape[1] + shown[0])

    def state_label(self, position: int) -> str:
        time, column = divmod(position, self.shape[1])
        return f"{self.program.states[column]} at {time_label(self.dataset, time)}"

    def slot_label(self, slot: int) -> str:
        time, column = divmod(slot, len(self.program.terms))
        density, term = self.program.terms[column]
        variable = self.program.variables(density)[term.columns[0]]
        name = str(variable) if len(term.columns) == 1 else variable.name
        return f"{name} at {time_label(self.dataset, time)}"

    def ties(self) -> tuple[str, float, list[int]] | None:
        # A censored series, or one with extra zeros, is meant to have ties.
        own = {
            t.columns[0] for d, t in self.program.terms if d.kind == "observation" and t.family == "custom"
        }
        expected = [self.program.series[column] for column in own]
        shares = {
            variable: float(np.mean(np.diff(values[observed]) == 0))
            for variable, values, observed in zip(
                self.program.series, self.dataset.series.T, self.dataset.observed.T, strict=True
            )
            if variable.support != "count"
            and variable not in expected
            and observed.sum() >= _SHORTEST_WITH_TIES
        }
        if not shares:
            return None
        tied = max(shares, key=shares.__getitem__)
        return str(tied), shares[tied], self._parameters_behind(self.program.series.index(tied))

    def _parameters_behind(self, column: int) -> list[int]:
        """Those of a series' own density, and of the densities of the states that lead to it."""
        program, states = self.program, set[int]()
        nodes = [t.log_density for d, t in program.terms if d.kind == "observation" and column in t.columns]
        while new := {state for state, _ in program.leaves(nodes, "state")} - states:
            states |= new
            nodes += [
                t.log_density for d, t in program.terms if d.kind != "observation" and new & set(t.columns)
            ]
        return [position for position, _ in program.leaves(nodes, "theta")]

    def as_data(self, y: np.ndarray) -> pd.DataFrame:
        series = self.with_y(y).dataset.series
        columns = zip(
            self.program.series + self.program.covariates,
            [*series.T, *self.dataset.covariates.T],
            strict=True,
        )
        return pd.DataFrame({v.column: np.exp(x) if v.logged else x for v, x in columns}, self.dataset.times)

    def describe(self, solved: Solved, given_theta: StateCovariance) -> Tables:
        assert isinstance(given_theta, BandedCovariance)
        missing = (self.slots.active & (solved.weights == 0)).reshape(self.shape[0], -1)
        dataset = unlink(self.program, self.dataset, missing)
        return spec_tables(self.program, dataset, solved, given_theta)

    def state_covariance(self, solved: Solved) -> BandedCovariance:
        engine = self.engine(solved.engine)
        rows, columns, values = engine.state_hessian(solved.theta, self.y, solved.states, solved.weights)
        return BandedCovariance(rows, columns, values, len(solved.states), self.program.window_width)


def _filled(program: Program, series: np.ndarray, observed: np.ndarray) -> np.ndarray:
    return np.where(observed, series, [_STAND_INS[variable.support] for variable in program.series])
