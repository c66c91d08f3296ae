"""Checks of a saved wrapped fit. Only its files and macros are code: all else is names and numbers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from robssm.wrapping.data.inputs import Inputs
from robssm.wrapping.data.labels import Table
from robssm.wrapping.data.values import Node
from robssm.wrapping.evaluation.calls import UNITS, Site
from robssm.wrapping.source.template import Template, is_macro
from robssm.wrapping.terms.kinds import KIND_NAMES, UNSEEN
from robssm.wrapping.terms.roles import Roles

_MOST_TERMS = 10**8


def require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"its {what} cannot be right")


def is_whole(value: Any, low: int = 0, high: float = 2**31) -> bool:
    return type(value) is int and low <= value < high


def are_texts(values: Any) -> bool:
    return isinstance(values, list | tuple) and all(isinstance(x, str) and "\0" not in x for x in values)


def are_numbers(values: Any, size: int | None = None, kinds: str = "f") -> bool:
    is_vector = isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in kinds
    return is_vector and size in (None, len(values))


def are_positions(values: Any, low: int, high: Any, size: int | None = None) -> bool:
    return are_numbers(values, size, "iuf") and bool(
        ((values >= low) & (values < high) & (values == np.floor(values))).all()
    )


def check_template(template: Template) -> None:
    require(template.files, "template")
    for file in template.files:
        require(are_texts([file.name, *file.includes]) and isinstance(file.text, str), "template")
        require(all(is_whole(k, 0, len(template.files)) for k in file.includes.values()), "includes")
    require(all(are_texts(pair) and is_macro(*pair) for pair in template.defines), "macros")


def check_sites(sites: tuple[Site, ...], template: Template, groups: int) -> None:
    for site in sites:
        file, line, label, path = site.key
        require(is_whole(file, 0, len(template.files)) and are_texts([label]), "lines")
        require(all(map(is_whole, (line, *(path or ()), site.dimension))), "lines")
        require(is_whole(site.group, 0, groups) and is_whole(site.capacity, 0, _MOST_TERMS), "groups")
        require(site.unit in UNITS and site.kind in KIND_NAMES.values(), "kinds of terms")
        require(isinstance(site.is_correlated, bool), "kinds of terms")


def check_roles(roles: Roles, inputs: Inputs, slots: int) -> None:
    nodes, size = inputs.data | inputs.parameters, len(roles.kind)
    require(are_texts(roles.items) and are_numbers(roles.is_logged, size, "b"), "terms")
    require(are_numbers(roles.factor, size) and ((roles.factor > 0) & (roles.factor < np.inf)).all(), "terms")
    sizes = np.array([*(len(nodes[name]["cells"]) for name in roles.items), 1])
    ranges = {
        "kind": (0, UNSEEN + 1),
        "item": (-1, len(roles.items)),
        "time": (-1, sizes.max()),
        "slot": (-1, slots),
    }
    for name, (low, high) in ranges.items():
        require(are_numbers(getattr(roles, name), size, "i"), "terms")
        require(are_positions(getattr(roles, name), low, high), "terms")
    require(are_numbers(roles.cell, size, "i") and are_positions(roles.cell, 0, sizes[roles.item]), "terms")
    require(
        set(roles.cells_of_records()) <= set(inputs.data) and set(inputs.random) <= set(roles.items), "terms"
    )


def check_labels(labels: dict[str, Table], inputs: Inputs) -> None:
    for name, table in labels.items():
        sizes, node = set(map(len, table.values())), inputs.data[name]
        require(are_texts(list(table)) and all(map(are_texts, table.values())), "labels")
        require(sizes in ({len(node["cells"])}, {node["dim"][0]}), "labels")


def check_inputs(inputs: Inputs) -> None:
    names = [*inputs.data, *inputs.parameters]
    require(are_texts(names) and not any(name.startswith("robssm_") for name in names), "names of inputs")
    require(all(map(_is_node, inputs.data.values())), "data")
    require(all(_is_node(x) and x["kind"] == "numbers" for x in inputs.parameters.values()), "parameters")
    require(are_texts(inputs.random) and set(inputs.random) <= set(inputs.parameters), "random effects")
    for name, codes in inputs.map.items():
        size = len(inputs.parameters[name]["cells"])
        require(are_numbers(codes, size, "i") and are_positions(codes, -1, size), "map")
        require(len(np.unique(codes[codes >= 0])) == codes.max(initial=-1) + 1, "map")
    for name, cells in inputs.observed.items():
        require(inputs.data[name]["kind"] == "numbers" and are_numbers(cells, None, "i"), "observed cells")
        require(are_positions(cells, 0, len(inputs.data[name]["cells"])), "observed cells")


def _is_node(node: Node) -> bool:
    if node["kind"] in ("null", "other"):
        return True
    if node["kind"] == "text":
        return are_texts(node["text"])
    if node["kind"] == "list":
        is_named = are_texts(node["names"]) and len(node["names"]) in (0, len(node["items"]))
        return is_named and isinstance(node["items"], list) and all(map(_is_node, node["items"]))
    if not (isinstance(node["dim"], list) and node["dim"] and all(map(is_whole, node["dim"]))):
        return False
    if node["kind"] == "sparse":
        sides = zip(("rows", "columns"), node["dim"], strict=True)
        size = len(node["cells"])
        return are_numbers(node["cells"]) and all(are_positions(node[x], 0, end, size) for x, end in sides)
    return (
        node["kind"] == "numbers"
        and are_numbers(node["cells"], math.prod(node["dim"]))
        and are_texts(node["levels"])
        and are_texts(node["names"])
        and are_texts(node.get("axes", []))
        and len(node.get("axes", [])) in (0, len(node["dim"]))
        and len(dimnames := node.get("dimnames", [])) in (0, len(node["dim"]))
        and all(are_texts(x) and len(x) in (0, size) for x, size in zip(dimnames, node["dim"], strict=False))
    )
