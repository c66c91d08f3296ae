"""A user's TMB template, bound to its data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from robssm.build.cache import digest
from robssm.engine.interface import Anchor, Headline, Problem, Slots, Solved, Tables
from robssm.errors import InputError
from robssm.findings import note, warning
from robssm.gaussian.state_covariance import StateCovariance
from robssm.wrapping.data.bounds import natural
from robssm.wrapping.data.labels import cell_rows
from robssm.wrapping.data.values import to_python
from robssm.wrapping.evaluation.session import Session
from robssm.wrapping.fitting.checks import are_numbers, require
from robssm.wrapping.fitting.engine import WrappedEngine
from robssm.wrapping.fitting.headline import last_ssb
from robssm.wrapping.fitting.saved import Parts, from_fields, to_fields
from robssm.wrapping.fitting.tables import wrapped_tables
from robssm.wrapping.fitting.times import record_times
from robssm.wrapping.replicates.simulation import draw
from robssm.wrapping.source.instrument import build_wrapped
from robssm.wrapping.terms.kinds import STATE

_ARRAYS = ("start", "fixed", "y", "state_start")

# These are saved with the template, as texts.
UNPROTECTED, SIMULATOR = warning("unprotected_records", "{text}"), note("template_simulator", "{text}")


@dataclass(frozen=True, eq=False)
class WrappedProblem(Problem):
    parts: Parts
    may_compile: bool = True

    @classmethod
    def from_parts(cls, parts: Parts, start: np.ndarray) -> WrappedProblem:
        template, inputs, sites = parts.template, parts.inputs, parts.sites
        roles = parts.roles and asdict(parts.roles)
        settings = repr((parts.parameters, sites, parts.simulator.by_densities, parts.lacks_scales))
        key = digest(_content([asdict(template), asdict(inputs), settings, roles]))
        fixed = np.zeros(len(start), bool)
        shared = (template.name, key, parts.parameters, start, fixed, parts.groups, _slots(parts))
        findings = [UNPROTECTED(text=text) for text in parts.warnings]
        findings += [SIMULATOR(text=parts.simulator.note)] if parts.simulator.note else []
        return cls(*shared, inputs.y, inputs.states, parts, findings=tuple(findings))

    def to_dict(self) -> dict[str, Any]:
        return to_fields(self.parts) | {name: getattr(self, name) for name in _ARRAYS}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> WrappedProblem:
        parts = from_fields(saved)
        problem = cls.from_parts(parts, parts.inputs.theta)
        for name in _ARRAYS:
            like = getattr(problem, name)
            require(are_numbers(saved[name], len(like), like.dtype.kind), name)
        return replace(problem, **{name: saved[name] for name in _ARRAYS})

    @property
    def cannot_simulate(self) -> str | None:
        return self.parts.simulator.obstacle

    def engine(self, kind: str) -> Any:
        if not self.may_compile:
            raise InputError(
                f"This needs the C++ template {self.name!r} of the saved fit to be compiled and run, which "
                "trust_code=False forbids. If you trust its author, load the fit with trust_code=True."
            )
        return super().engine(kind)

    def make_engine(self, kind: str) -> WrappedEngine:
        return WrappedEngine(Session(build_wrapped(self.parts.template), self.parts.inputs), self.parts)

    def anchor(self, theta: np.ndarray, states: np.ndarray, log_density: np.ndarray) -> Anchor:
        """Spare slots hold exactly 0, which says nothing of their group. They take its offset."""
        filled = log_density != 0
        anchor = Problem.anchor(
            replace(self, slots=replace(self.slots, active=filled)), theta, states, log_density
        )
        for group in np.unique(self.slots.group[filled]):
            own = self.slots.group == group
            anchor.offset[own & ~filled] = np.median(anchor.offset[own & filled])
        return anchor

    def offsets(self, anchor: Anchor, y: np.ndarray) -> np.ndarray:
        """Each density's own peak at the anchor, where that is known, less half a unit for each dimension."""
        engine, theta = self.engine("tmb"), natural(self.parameters, anchor.theta)
        offsets = np.zeros((max(len(y), len(anchor.states)), len(anchor.offset)))
        for k, own in enumerate(offsets):
            known = engine.offsets(theta, y[k % len(y)], anchor.states[k % len(anchor.states)])
            own[:] = np.where(np.isfinite(known), known, anchor.offset)
        return offsets

    def log_scales(self, theta: np.ndarray) -> np.ndarray:
        scales = self.engine("tmb").scales
        return scales.log_slopes(natural(self.parameters, theta)) if scales else super().log_scales(theta)

    def simulate(
        self, theta: np.ndarray, states: np.ndarray, seed: tuple[int, ...], rows: range
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._draw(theta, states, seed, rows, holds_states=False)

    def simulate_records(
        self, theta: np.ndarray, states: np.ndarray, seed: tuple[int, ...], rows: range
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._draw(theta, states, seed, rows, self.parts.simulator.can_hold_states)

    def _draw(
        self, theta: np.ndarray, states: np.ndarray, seed: tuple[int, ...], rows: range, holds_states: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        engine, theta, simulator = self.engine("tmb"), natural(self.parameters, theta), self.parts.simulator
        samples = [
            engine.sampler.draw(theta, states, generator, holds_states)
            if simulator.by_densities or holds_states
            else draw(engine.session, simulator, theta, states, generator)
            for generator in (np.random.default_rng([*seed, row]) for row in rows)
        ]
        return np.array([states for states, _ in samples]), np.array([y for _, y in samples])

    def headline(self, theta: np.ndarray, states: np.ndarray) -> Headline | None:
        """The last SSB, or else the last value of the first random effect that has an equation."""
        if not len(states):
            return None
        if ssb := last_ssb(self.engine("tmb").session, self.parameters, theta, self.y, states):
            return ssb
        roles, blocks = self.parts.roles, [x for x in self.parts.inputs.blocks if x.is_random and x.size]
        named = {roles.items[k] for k in roles.item[roles.kind == STATE] if k >= 0} if roles else set()
        block = next((block for block in blocks if block.name in named), blocks[0])
        return self.state_headline(states, block.first + int(block.codes[block.codes >= 0][-1]))

    def state_label(self, position: int) -> str:
        block = next(x for x in self.parts.inputs.blocks if x.is_random and position < x.first + x.size)
        return self._label(block.name, block.first_cells()[position - block.first])

    def slot_label(self, slot: int) -> str:
        roles = self.parts.roles
        if roles is None or not len(rows := np.flatnonzero((roles.slot == slot) & (roles.item >= 0))):
            return super().slot_label(slot)
        return self._label(roles.items[roles.item[rows[0]]], roles.cell[rows[0]])

    def _label(self, name: str, cell: int) -> str:
        node = (self.parts.inputs.data | self.parts.inputs.parameters)[name]
        return str(cell_rows(name, node, np.array([cell]), self.parts.labels.get(name))["label"][0])

    def as_data(self, y: np.ndarray) -> dict[str, Any]:
        return {name: to_python(node) for name, node in self.parts.inputs.data_with(y).items()}

    def state_covariance(self, solved: Solved) -> StateCovariance:
        return self.engine("tmb").state_covariance(solved.theta, self.y, solved.states, solved.weights)

    def describe(self, solved: Solved, given_theta: StateCovariance) -> Tables:
        return wrapped_tables(self.engine("tmb"), self.parts, self.y, solved, given_theta)


def _slots(parts: Parts) -> Slots:
    sites, roles = parts.sites, parts.roles

    def by_slot(values: list[Any], kind: type) -> np.ndarray:
        return np.repeat(np.array(values, kind), np.array([site.capacity for site in sites], int))

    times, group = None, by_slot([site.group for site in sites], int)
    if roles is not None and len(parts.inputs.states):
        times = np.zeros(sum(site.capacity for site in sites), int)
        np.maximum.at(times, roles.slot[roles.slot >= 0], roles.time[roles.slot >= 0])
        times = record_times(times, group, by_slot([site.kind == "observation" for site in sites], bool))
    return Slots(
        group=group,
        active=by_slot([True] * len(sites), bool),
        of_states=by_slot([site.kind == "state" for site in sites], bool),
        dimension=by_slot([site.dimension for site in sites], int),
        times=times,
        is_correlated=by_slot([site.is_correlated for site in sites], bool),
    )


def _content(value: Any) -> list[str | bytes]:
    if isinstance(value, np.ndarray):
        return [value.astype(float).tobytes()]
    if isinstance(value, dict | list | tuple):
        items = value.items() if isinstance(value, dict) else value
        return [f"{len(value)} items", *(part for item in items for part in _content(item))]
    return [repr(value)]
