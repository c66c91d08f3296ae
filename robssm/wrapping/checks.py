"""Checks of a saved wrapped fit. Only its files' text is code: all else is names, positions and numbers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from robssm.wrapping.inputs import Inputs
from robssm.wrapping.template import Template
from robssm.wrapping.values import Node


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


def are_positions(values: Any, low: int, high: float, size: int | None = None) -> bool:
    return are_numbers(values, size, "iuf") and bool(
        ((values >= low) & (values < high) & (values == np.floor(values))).all()
    )


def check_template(template: Template) -> None:
    require(template.files, "template")
    for file in template.files:
        require(are_texts([file.name, *file.includes]) and isinstance(file.text, str), "template")
        require(all(is_whole(k, 0, len(template.files)) for k in file.includes.values()), "includes")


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
    )
