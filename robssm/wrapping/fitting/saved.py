"""A wrapped problem as the fields of a saved fit, and back. See `checks` for what is refused."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass, field
from typing import Any

import numpy as np

from robssm.spec.constraints import Constraint
from robssm.spec.program import Parameter
from robssm.wrapping.data.inputs import Inputs
from robssm.wrapping.data.labels import Table
from robssm.wrapping.evaluation.calls import Key, Site
from robssm.wrapping.fitting.checks import (
    are_texts,
    check_inputs,
    check_labels,
    check_roles,
    check_sites,
    check_template,
    is_whole,
    require,
)
from robssm.wrapping.replicates.simulation import Simulator
from robssm.wrapping.source.template import SourceFile, Template
from robssm.wrapping.terms.roles import Roles

_NOT_SAVED = "A Python simulator is not saved with a fit: wrap the template again, with simulate=."


@dataclass(frozen=True)
class Parts:
    template: Template
    inputs: Inputs
    parameters: tuple[Parameter, ...]
    groups: tuple[str, ...]
    sites: tuple[Site, ...]
    simulator: Simulator
    roles: Roles | None  # a fit in version 1 of the format has none
    labels: dict[str, Table] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    lacks_scales: bool = False  # see `scales`
    headline: tuple[str, int] | None = None  # the ADREPORT and its cell that the user chose


def to_fields(parts: Parts) -> dict[str, Any]:
    """JSON values and NumPy arrays. What has an order is a list."""
    simulator = parts.simulator
    return {
        "files": [asdict(file) for file in parts.template.files],
        "defines": [list(pair) for pair in parts.template.defines],
        "inputs": {
            name: [list(item) for item in value.items()] if isinstance(value, dict) else value
            for name, value in asdict(parts.inputs).items()
        },
        "parameters": [
            [p.name, *(None if math.isinf(end) else end for end in astuple(p.constraint))]
            for p in parts.parameters
        ],
        "groups": list(parts.groups),
        "sites": [asdict(site) | {"key": list(site.key)} for site in parts.sites],
        "simulator": {
            "random": simulator.random,
            "obstacle": _NOT_SAVED if simulator.function else simulator.obstacle,
            "by_densities": simulator.by_densities,
            "note": simulator.note,
            "can_hold_states": simulator.can_hold_states,
        },
        "roles": parts.roles and asdict(parts.roles),
        "labels": [[name, [list(item) for item in table.items()]] for name, table in parts.labels.items()],
        "warnings": list(parts.warnings),
        "lacks_scales": parts.lacks_scales,
        "headline": parts.headline and list(parts.headline),
    }


def from_fields(saved: Mapping[str, Any]) -> Parts:
    """Fields that `to_fields` never gives raise one of the errors in `storage.archive.DAMAGE`."""
    given: dict[str, Any] = {
        name: list(value) if name == "random" else dict(value) for name, value in saved["inputs"].items()
    }
    files = tuple(SourceFile(**file) for file in saved["files"])
    parts = Parts(
        template=Template(files, tuple((name, value) for name, value in saved.get("defines", ()))),
        inputs=Inputs(**given),
        parameters=tuple(
            Parameter(name, Constraint(-math.inf if low is None else low, math.inf if high is None else high))
            for name, low, high in saved["parameters"]
        ),
        groups=tuple(saved["groups"]),
        sites=tuple(Site(**site | {"key": _key(*site["key"])}) for site in saved["sites"]),
        simulator=Simulator(None, **saved["simulator"]),
        roles=_roles(saved["roles"]) if saved.get("roles") else None,
        labels={name: dict(columns) for name, columns in saved.get("labels", ())},
        warnings=tuple(saved.get("warnings", ())),
        lacks_scales=bool(saved.get("lacks_scales")),
        headline=saved.get("headline") and tuple(saved["headline"]),
    )
    check_template(parts.template)
    check_inputs(parts.inputs)
    check_sites(parts.sites, parts.template, len(parts.groups))
    check_labels(parts.labels, parts.inputs)
    if parts.roles is not None:
        check_roles(parts.roles, parts.inputs, sum(site.capacity for site in parts.sites))
    simulator = parts.simulator
    texts = [
        *parts.groups,
        *parts.warnings,
        *simulator.random,
        simulator.obstacle or "",
        simulator.note or "",
    ]
    require(are_texts([*texts, *(p.name for p in parts.parameters)]), "names")
    require(len(parts.parameters) == len(parts.inputs.theta), "parameters")
    require(parts.roles is not None or not (simulator.by_densities or simulator.can_hold_states), "simulator")
    require(simulator.can_hold_states or not parts.lacks_scales, "terms")
    name, cell = parts.headline or ("", 0)
    require(are_texts([name]) and is_whole(cell), "headline")
    return parts


def _roles(saved: Mapping[str, Any]) -> Roles:
    """Earlier releases protected no term with a factor."""
    return Roles(**{"factor": np.ones(len(saved["kind"])), **saved})


def _key(file: int, line: int, label: str, path: Any = None) -> Key:
    return Key(file, line, label, None if path is None else tuple(path))
