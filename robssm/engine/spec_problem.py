"""A model written with the spec, bound to its data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from robssm.build.cache import digest
from robssm.build.kernel_library import build_kernel
from robssm.engine.interface import BLOCK, Anchor, Engine, Problem, Slots, Solved
from robssm.engine.kernel import KernelEngine
from robssm.engine.priors import log_prior, with_priors
from robssm.engine.spec_describer import SpecDescriber
from robssm.engine.spec_template import SpecTemplate
from robssm.errors import InputError
from robssm.findings import note
from robssm.gaussian.linearise import StatePath
from robssm.gaussian.state_covariance import BandedCovariance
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
_DRAWN_CELLS = 4_000_000
_STAND_INS = {"real": 0.0, "positive": 1.0, "nonnegative": 1.0, "proportion": 0.5, "count": 0.0}

PRIORS = note("priors", "The estimates are the mode of the posterior, and nll includes the priors.")
IRREGULAR_TIMES = note(
    "irregular_times", "The times are taken as irregular: the states' parameters are per {unit}."
)
UNSEEN_SEASONS = note(
    "unseen_seasons",
    "There is never a record in {count} of the {period} seasons, such as that of {first}. There is no "
    "estimate or forecast for such times, and the level is the mean of the other seasons.",
)


@dataclass(frozen=True, eq=False)
class SpecProblem(Problem):
    program: Program
    dataset: Dataset
    noiseless: tuple[int, ...] = ()  # the parameters of noises that are held at 0

    @classmethod
    def from_model(cls, model: Model, frame: pd.DataFrame) -> SpecProblem:
        """`frame` is on regular times; see `robssm.spec.data.dataset.as_frame`."""
        program = freeze(model._draft.for_data(frame))
        dataset = bind(program, frame)
        start, states = starting_values(model._draft, program, frame, dataset)
        fixed = np.array([parameter.name in model._draft.fixed for parameter in program.parameters], bool)
        if not np.isfinite(log_prior(program, start)):
            raise InputError(
                "A prior gives the starting values no density. Give its parameter a start=, or a range."
            )
        problem = cls.from_parts(program, dataset, start, fixed, states.ravel())
        if unseen := program.unseen:
            first = str(dataset.times[unseen.places[0]]).removesuffix(" 00:00:00")
            found = UNSEEN_SEASONS(count=len(unseen.places), period=unseen.period, first=first)
            problem = replace(problem, findings=(*problem.findings, found))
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
        return cls(*shared, program, dataset, findings=tuple(findings), has_kernel=bool(program.states))

    @property
    def describer(self) -> SpecDescriber:
        return SpecDescriber(self.program, self.dataset, self.slots.active)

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

    def unlinking(self, slots: np.ndarray, only_first: bool = False) -> Self:
        cells = slots.reshape(self.shape[0], -1)
        if only_first:
            cells = first_of_each_vector(self.program, self.dataset, cells)
        dataset = unlink(self.program, self.dataset, cells)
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
        self, theta: np.ndarray, states: np.ndarray, seed: tuple[int, ...], rows: range, local: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        # A long series is drawn in smaller blocks, so that the memory does not grow with it.
        size = int(np.clip(2 ** np.floor(np.log2(_DRAWN_CELLS / len(self.slots.active))), 8, BLOCK))
        parts = []
        for block in range(rows[0] // size, rows[-1] // size + 1):
            generator = np.random.default_rng([*seed, block])
            drawn = np.tile(states.reshape(self.shape), (size, 1, 1))
            draw_states(self.program, theta, self.covariates, drawn, generator, self.shape[0] if local else 0)
            series = draw_series(self.program, theta, self.covariates, drawn, self.dataset.linked, generator)
            own = slice(max(rows.start - block * size, 0), rows.stop - block * size)
            parts.append((drawn[own], _filled(self.program, series[own], self.dataset.observed)))
        drawn, y = (np.concatenate(own).reshape(len(rows), -1) for own in zip(*parts, strict=True))
        return drawn, y

    def peaks(self, anchor: Anchor, y: np.ndarray) -> np.ndarray:
        """Each density's own peak at the anchor, where that is known."""
        known = {k: term for k, (_, term) in enumerate(self.program.terms) if term.peak is not None}
        states = anchor.states.reshape(len(anchor.states), *self.shape)
        series = y.reshape(len(y), *self.dataset.series.shape)
        tables = {"covariate": self.covariates, "observed": self.dataset.linked * 1.0}
        leaf = table_leaf(anchor.theta, np.arange(self.shape[0]), state=states, series=series, **tables)
        values = self._peaks(leaf)
        samples = len(y) if any(np.ndim(value) == 2 for value in values) else 1
        halves = self.slots.dimension / 2
        found = np.tile((anchor.offset + halves).reshape(self.shape[0], -1), (samples, 1, 1))
        for k, peak in zip(known, values, strict=True):
            found[:, :, k] = peak
        return np.where(self.slots.active, found.reshape(samples, -1), halves)

    def peaks_at(self, anchor: Anchor, thetas: np.ndarray) -> np.ndarray:
        y = np.broadcast_to(self.y, (len(thetas), len(self.y)))
        found = self.peaks(replace(anchor, theta=thetas[:, None]), y)
        return np.broadcast_to(found, (len(thetas), found.shape[1]))

    @cached_property
    def _peaks(self) -> Formulas:
        return Formulas(self.program, [term.peak for _, term in self.program.terms if term.peak is not None])

    def state_covariance(self, solved: Solved) -> BandedCovariance:
        engine = self.engine(solved.engine)
        rows, columns, values = engine.state_hessian(solved.theta, self.y, solved.states, solved.weights)
        return BandedCovariance(rows, columns, values, len(solved.states), self.program.window_width)


def _filled(program: Program, series: np.ndarray, observed: np.ndarray) -> np.ndarray:
    return np.where(observed, series, [_STAND_INS[variable.support] for variable in program.series])
