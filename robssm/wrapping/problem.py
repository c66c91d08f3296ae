"""A user's TMB template, bound to its data."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass, replace
from typing import Any

import numpy as np

from robssm.build.cache import digest
from robssm.engine.interface import Anchor, Problem, Slots, Solved, Tables
from robssm.errors import InputError
from robssm.spec.constraints import Constraint
from robssm.spec.program import Parameter
from robssm.wrapping.bounds import natural
from robssm.wrapping.calls import Key, Site, filled_slots, peaks
from robssm.wrapping.checks import are_numbers, are_texts, check_inputs, check_template, is_whole, require
from robssm.wrapping.engine import WrappedEngine
from robssm.wrapping.inputs import Inputs
from robssm.wrapping.instrument import build_wrapped
from robssm.wrapping.session import Session
from robssm.wrapping.simulation import Simulator, draw
from robssm.wrapping.tables import wrapped_tables
from robssm.wrapping.template import SourceFile, Template
from robssm.wrapping.values import to_python

_NOT_SAVED = "A Python simulator is not saved with a fit: wrap the template again, with simulate=."


@dataclass(frozen=True, eq=False)
class WrappedProblem(Problem):
    template: Template
    inputs: Inputs
    sites: tuple[Site, ...]
    simulator: Simulator
    may_compile: bool = True

    @classmethod
    def from_parts(
        cls,
        template: Template,
        inputs: Inputs,
        parameters: tuple[Parameter, ...],
        start: np.ndarray,
        groups: tuple[str, ...],
        sites: tuple[Site, ...],
        simulator: Simulator,
    ) -> WrappedProblem:
        def by_slot(values: list[Any], kind: type) -> np.ndarray:
            return np.repeat(np.array(values, kind), np.array([site.capacity for site in sites], int))

        slots = Slots(
            group=by_slot([site.group for site in sites], int),
            active=by_slot([True] * len(sites), bool),
            of_states=by_slot([site.kind == "state" for site in sites], bool),
            dimension=by_slot([site.dimension for site in sites], int),
        )
        key = digest(_content([asdict(template), asdict(inputs), repr(parameters), repr(sites)]))
        fixed = np.zeros(len(start), bool)
        shared = (template.name, key, parameters, start, fixed, groups, slots, inputs.y, inputs.states)
        return cls(*shared, template, inputs, sites, simulator)

    def to_dict(self) -> dict[str, Any]:
        """JSON values and NumPy arrays. What has an order is a list."""
        simulator = self.simulator
        return {
            "files": [asdict(file) for file in self.template.files],
            "inputs": {
                name: [list(item) for item in value.items()] if isinstance(value, dict) else value
                for name, value in asdict(self.inputs).items()
            },
            "parameters": [
                [p.name, *(None if math.isinf(end) else end for end in astuple(p.constraint))]
                for p in self.parameters
            ],
            "groups": list(self.groups),
            "sites": [asdict(site) | {"key": list(site.key)} for site in self.sites],
            "simulator": {
                "random": simulator.random,
                "obstacle": _NOT_SAVED if simulator.function else simulator.obstacle,
            },
            **{name: getattr(self, name) for name in ("start", "fixed", "y", "state_start")},
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> WrappedProblem:
        inputs: dict[str, Any] = {
            name: list(value) if name == "random" else dict(value) for name, value in saved["inputs"].items()
        }
        parameters = tuple(
            Parameter(name, Constraint(-math.inf if low is None else low, math.inf if high is None else high))
            for name, low, high in saved["parameters"]
        )
        template, given = Template(tuple(SourceFile(**file) for file in saved["files"])), Inputs(**inputs)
        check_template(template)
        check_inputs(given)
        require(are_texts([*saved["groups"], *(p.name for p in parameters)]), "names")
        for site in saved["sites"]:
            file, line, label = site["key"]
            require(is_whole(file, 0, len(template.files)) and is_whole(line) and are_texts([label]), "lines")
            require(is_whole(site["group"], 0, len(saved["groups"])) and is_whole(site["capacity"]), "groups")
        sizes = {"start": given.theta, "y": given.y, "state_start": given.states}
        require(all(are_numbers(saved[name], len(like)) for name, like in sizes.items()), "starting values")
        require(are_numbers(saved["fixed"], len(parameters), "b"), "fixed parameters")
        problem = cls.from_parts(
            template,
            given,
            parameters,
            saved["start"],
            tuple(saved["groups"]),
            tuple(Site(**site | {"key": Key(*site["key"])}) for site in saved["sites"]),
            Simulator(None, list(saved["simulator"]["random"]), saved["simulator"]["obstacle"]),
        )
        return replace(problem, fixed=saved["fixed"], y=saved["y"], state_start=saved["state_start"])

    @property
    def cannot_simulate(self) -> str | None:
        return self.simulator.obstacle

    def engine(self, kind: str) -> Any:
        if not self.may_compile:
            raise InputError(
                f"This needs the C++ template {self.name!r} of the saved fit to be compiled and run, which "
                "trust_code=False forbids. If you trust its author, load the fit with trust_code=True."
            )
        return super().engine(kind)

    def make_engine(self, kind: str) -> WrappedEngine:
        return WrappedEngine(Session(build_wrapped(self.template), self.inputs), self.parameters, self.sites)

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
        offsets = np.zeros((len(y), len(anchor.offset)))
        all_states = np.broadcast_to(anchor.states, (len(y), anchor.states.shape[1]))
        for sample, states, own in zip(y, all_states, offsets, strict=True):
            if tapes := engine.tapes(theta, sample, states):
                rows = engine.session.calls(theta, sample, states).in_slots(tapes.layout, len(own))
                known = peaks(rows) - rows["dimension"] / 2
                own[:] = np.where(np.isfinite(known), known, anchor.offset) * filled_slots(
                    tapes.layout, len(own)
                )
        return offsets

    def simulate(
        self, theta: np.ndarray, states: np.ndarray, seed: tuple[int, ...], rows: range
    ) -> tuple[np.ndarray, np.ndarray]:
        session, theta = self.engine("tmb").session, natural(self.parameters, theta)
        generators = (np.random.default_rng([*seed, row]) for row in rows)
        samples = [draw(session, self.simulator, theta, states, generator) for generator in generators]
        return np.array([states for states, _ in samples]), np.array([y for _, y in samples])

    def as_data(self, y: np.ndarray) -> dict[str, Any]:
        return {name: to_python(node) for name, node in self.inputs.data_with(y).items()}

    def describe(self, solved: Solved) -> Tables:
        return wrapped_tables(self.engine("tmb"), self.parameters, self.groups, self.sites, self.y, solved)


def _content(value: Any) -> list[str | bytes]:
    if isinstance(value, np.ndarray):
        return [value.astype(float).tobytes()]
    if isinstance(value, dict | list | tuple):
        items = value.items() if isinstance(value, dict) else value
        return [f"{len(value)} items", *(part for item in items for part in _content(item))]
    return [repr(value)]
