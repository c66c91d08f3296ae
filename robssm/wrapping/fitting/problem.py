"""A user's TMB template, bound to its data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from robssm.build.cache import digest
from robssm.engine.interface import Anchor, Problem, Slots, Solved
from robssm.errors import InputError
from robssm.findings import note, warning
from robssm.gaussian.state_covariance import StateCovariance
from robssm.wrapping.data.bounds import natural
from robssm.wrapping.evaluation.session import Session
from robssm.wrapping.fitting.checks import are_numbers, require
from robssm.wrapping.fitting.describer import WrappedDescriber
from robssm.wrapping.fitting.engine import WrappedEngine
from robssm.wrapping.fitting.saved import Parts, from_fields, to_fields
from robssm.wrapping.fitting.times import record_times
from robssm.wrapping.replicates.simulation import draw
from robssm.wrapping.source.instrument import build_wrapped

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
        own = inputs.y, inputs.states, parts
        return cls(*shared, *own, findings=tuple(findings), cannot_simulate=parts.simulator.obstacle)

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
    def describer(self) -> WrappedDescriber:
        return WrappedDescriber(self.parts, self.y, self.slots.group, partial(self.engine, "tmb"))

    def engine(self, kind: str) -> WrappedEngine:
        if not self.may_compile:
            raise InputError(
                f"This needs the C++ template {self.name!r} of the saved fit to be compiled and run, which "
                "trust_code=False forbids. If you trust its author, load the fit with trust_code=True."
            )
        return cast(WrappedEngine, super().engine(kind))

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

    def peaks(self, anchor: Anchor, y: np.ndarray) -> np.ndarray:
        """Each density's own peak at the anchor, where that is known."""
        engine, theta = self.engine("tmb"), natural(self.parameters, anchor.theta)
        offsets = np.zeros((max(len(y), len(anchor.states)), len(anchor.offset)))
        for k, own in enumerate(offsets):
            known = engine.offsets(theta, y[k % len(y)], anchor.states[k % len(anchor.states)])
            own[:] = np.where(np.isfinite(known), known, anchor.offset)
        return offsets + self.slots.dimension / 2

    def log_scales(self, theta: np.ndarray) -> np.ndarray:
        scales = self.engine("tmb").scales
        return scales.log_slopes(natural(self.parameters, theta)) if scales else super().log_scales(theta)

    def simulate(
        self, theta: np.ndarray, states: np.ndarray, seed: tuple[int, ...], rows: range, local: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        engine, theta, simulator = self.engine("tmb"), natural(self.parameters, theta), self.parts.simulator
        holds_states = local and simulator.can_hold_states
        samples = [
            engine.sampler.draw(theta, states, generator, holds_states)
            if simulator.by_densities or holds_states
            else draw(engine.session, simulator, theta, states, generator)
            for generator in (np.random.default_rng([*seed, row]) for row in rows)
        ]
        return np.array([states for states, _ in samples]), np.array([y for _, y in samples])

    def state_covariance(self, solved: Solved) -> StateCovariance:
        return self.engine("tmb").state_covariance(solved.theta, self.y, solved.states, solved.weights)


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
