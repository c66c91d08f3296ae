"""The arguments of MakeADFun, from Python values or from R's files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robssm.engine import r_session
from robssm.errors import EngineError, InputError
from robssm.parallel.executor import Executor
from robssm.readers.text import read_bytes
from robssm.wrapping.data.values import Node, first_position, from_r, items_of, to_node, to_python

# What an argument may be called in a file that holds several.
_NAMES_IN_FILES = {
    "data": ("data", "dat"),
    "parameters": ("parameters", "params", "pars", "par"),
    **{name: (name,) for name in ("random", "map", "lower", "upper")},
}
_OF_AN_OBJECT = "robssm_of_an_object"  # see r_support/arguments.R


@dataclass(frozen=True)
class Block:
    """One PARAMETER of the template. Its free values are `size` neighbours in theta, or in the states."""

    name: str
    dim: list[int]
    cells: np.ndarray
    codes: np.ndarray  # for each cell, which free value it takes; -1 if it is fixed
    is_random: bool
    first: int
    origin: int  # from which its names count cells

    @property
    def size(self) -> int:
        return int(self.codes.max(initial=-1)) + 1

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.size)

    def free(self, cells: np.ndarray) -> np.ndarray:
        """Cells that share a value give their mean, as in TMB."""
        codes = self.codes[self.codes >= 0]
        return np.bincount(codes, cells[self.codes >= 0], self.size) / np.bincount(codes, None, self.size)

    def filled(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.codes >= 0, np.append(values[self.span], 0)[self.codes], self.cells)

    def first_cells(self) -> np.ndarray:
        codes, cells = np.unique(self.codes, return_index=True)
        return cells[codes >= 0]

    def names(self) -> list[str]:
        if len(self.cells) == 1:
            return [self.name] * self.size
        places = np.transpose(np.unravel_index(self.first_cells(), self.dim, order="F")) + self.origin
        return [f"{self.name}[{','.join(map(str, place))}]" for place in places]


@dataclass(frozen=True)
class Inputs:
    data: dict[str, Node]
    parameters: dict[str, Node]
    random: list[str]
    map: dict[str, np.ndarray]  # codes, as in Block
    observed: dict[str, np.ndarray]  # the cells of the data that simulation replaces, which make up y

    @cached_property
    def blocks(self) -> list[Block]:
        blocks, taken = [], {False: 0, True: 0}
        for name, node in self.parameters.items():
            codes, is_random = self.map.get(name, np.arange(len(node["cells"]))), name in self.random
            place = (taken[is_random], first_position(node))
            blocks.append(Block(name, node["dim"], node["cells"], codes, is_random, *place))
            taken[is_random] += blocks[-1].size
        return blocks

    @property
    def origin(self) -> int:
        """From which labels count cells: 1 for the inputs of an R object, and otherwise 0."""
        return max(map(first_position, self.parameters.values()), default=0)

    @cached_property
    def y(self) -> np.ndarray:
        return joined([self.data[name]["cells"][cells] for name, cells in self.observed.items()])

    @cached_property
    def theta(self) -> np.ndarray:
        return joined([block.free(block.cells) for block in self.blocks if not block.is_random])

    @cached_property
    def states(self) -> np.ndarray:
        return joined([block.free(block.cells) for block in self.blocks if block.is_random])

    @cached_property
    def is_state(self) -> np.ndarray:
        """For each free value, in TMB's order."""
        return joined([np.full(block.size, block.is_random) for block in self.blocks]).astype(bool)

    def par(self, theta: np.ndarray, states: np.ndarray) -> np.ndarray:
        par = np.empty(len(self.is_state))
        par[self.is_state], par[~self.is_state] = states, theta
        return par

    def parameters_at(self, theta: np.ndarray, states: np.ndarray) -> dict[str, Node]:
        return {
            b.name: self.parameters[b.name] | {"cells": b.filled(states if b.is_random else theta)}
            for b in self.blocks
        }

    def data_with(self, y: np.ndarray) -> dict[str, Node]:
        data, first = dict(self.data), 0
        for name, positions in self.observed.items():
            data[name] = data[name] | {"cells": data[name]["cells"].copy()}
            data[name]["cells"][positions] = y[first : first + len(positions)]
            first += len(positions)
        return data

    def in_order(self, declared: Sequence[str]) -> Inputs:
        """With the parameters that the template declares, in its order. TMB ignores any others too."""
        return replace(
            self,
            parameters={name: self.parameters[name] for name in declared},
            random=[name for name in self.random if name in declared],
            map={name: codes for name, codes in self.map.items() if name in declared},
        ).with_finite_start()

    def with_finite_start(self) -> Inputs:
        """A cell that the map fixes can hold anything, such as Inf."""
        for block in self.blocks:
            if not np.isfinite(block.cells[block.codes >= 0]).all():
                raise InputError(
                    f"The starting values of the parameter {block.name!r} must be finite numbers."
                )
        return self


def joined(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0), *arrays])


def as_nodes(given: dict[str, Any], executor: Executor) -> dict[str, Node]:
    """The arguments that are given. A data file that also holds the others stands in for those left out."""
    nodes: dict[str, Node] = {}
    is_object = False
    for role, value in given.items():
        if isinstance(value, PathLike) or (isinstance(value, str) and role != "random"):
            content = read_r_file(Path(value), executor)
            found = _arguments_in(content)
            if role == "data" and "data" in found:
                nodes, is_object = found | nodes, _OF_AN_OBJECT in content["names"]
            nodes[role] = found.get(role, content)
        elif value is not None:
            is_table = role == "data" and isinstance(value, pd.DataFrame)
            is_named = isinstance(value, pd.Series) and pd.api.types.is_string_dtype(value.index)
            if role == "random" and isinstance(value, list | tuple | set):
                nodes[role] = {"kind": "text", "text": list(value)}
            else:
                nodes[role] = to_node(dict(value.items()) if is_table or is_named else value, role)
    # Whoever gives MakeADFun's result works in R.
    for role in ("data", "parameters") if is_object else ():
        nodes[role]["items"] = [item | {"from_one": True} for item in nodes[role].get("items", ())]
    return nodes


def read_r_file(path: Path, executor: Executor) -> Node:
    if path.suffix.lower() not in (".rds", ".rdata", ".rda"):
        raise InputError(f"{path}: TMB's inputs are read from .rds and .RData files only.")
    read_bytes(path)
    try:
        return executor.call(_read_in_r, str(path.absolute()), path.suffix.lower() == ".rds")
    except EngineError as error:
        raise InputError(f"{path}: this file cannot be used. {error}") from None


def _read_in_r(path: str, is_rds: bool) -> Node:
    return from_r(r_session.call("wrap", "to_node", r_session.call("arguments", "read_file", path, is_rds)))


def _arguments_in(content: Node) -> dict[str, Node]:
    items = items_of(content) if content["kind"] == "list" else {}
    found = {}
    for role, names in _NAMES_IN_FILES.items():
        kinds = {"random": ("text",), "lower": ("list", "numbers"), "upper": ("list", "numbers")}.get(
            role, ("list",)
        )
        if name := next((name for name in names if name in items and items[name]["kind"] in kinds), None):
            found[role] = items[name]
    return found


def read_inputs(nodes: Mapping[str, Node]) -> Inputs:
    if "parameters" not in nodes:
        raise InputError(
            "There are no parameters. Give their starting values, or a data file that holds the lists "
            "`data` and `parameters`."
        )
    data, parameters, mapping = (_named(nodes, role) for role in ("data", "parameters", "map"))
    for name, node in parameters.items():
        if node["kind"] != "numbers" or node["levels"]:
            raise InputError(f"The starting values of the parameter {name!r} must be numbers.")
    random = nodes.get("random", {"kind": "text", "text": []})
    if random["kind"] != "text":
        raise InputError("random must be a list of parameters' names.")
    for role, names in (("random", random["text"]), ("map", mapping)):
        if unknown := [name for name in names if name not in parameters]:
            raise InputError(f"{role} names {unknown[0]!r}, but the parameters are {', '.join(parameters)}.")
    codes = {name: _codes(name, node, parameters[name]) for name, node in mapping.items()}
    return Inputs(data, parameters, list(dict.fromkeys(random["text"])), codes, {})


def _named(nodes: Mapping[str, Node], role: str) -> dict[str, Node]:
    node = nodes.get(role, {"kind": "list", "names": [], "items": []})
    if node["kind"] == "null":
        return {}
    if node["kind"] != "list" or (node["items"] and not node["names"]):
        raise InputError(f"{role} must be a dict, or an R list whose items have names.")
    if taken := [name for name in node["names"] if name.startswith("robssm_")]:
        raise InputError(f"{role} has the item {taken[0]!r}, but names that start with robssm_ are reserved.")
    # TMB reads the first item of a name, and never sees what the template does not ask for.
    items: dict[str, Node] = {}
    for name, item in zip(node["names"], node["items"], strict=True):
        if name and item["kind"] not in ("null", "other"):
            items.setdefault(name, item)
    return items


def _label_order(levels: list[str], cells: np.ndarray) -> np.ndarray:
    """reticulate hands over a factor as texts, with "NA" for NA."""
    order = np.arange(len(levels), dtype=float)
    numbers = pd.to_numeric(pd.Series(levels), errors="coerce").to_numpy(float)
    is_missing = np.array(levels) == "NA"
    # Texts were put in alphabetical order, where R has 2 before 10.
    if levels == sorted(levels) and len(set(numbers[np.isfinite(numbers)])) == (~is_missing).sum():
        order = numbers
    return np.append(np.where(is_missing, np.nan, order), np.nan)[np.nan_to_num(cells, nan=-1).astype(int)]


def _codes(name: str, node: Node, parameter: Node) -> np.ndarray:
    if node["kind"] == "text":
        node = to_node(np.atleast_1d(to_python(node)), name)
    if node.get("levels"):
        node = node | {"cells": _label_order(node["levels"], node["cells"])}
    size = len(parameter["cells"])
    if node["kind"] != "numbers" or node["dim"] not in ([size], parameter["dim"], [size, 1]):
        raise InputError(
            f"The map of {name!r} must have one label for each of its {size} cells; NaN fixes a cell."
        )
    is_free = ~np.isnan(node["cells"])
    codes = np.full(size, -1)
    codes[is_free] = np.unique(node["cells"][is_free], return_inverse=True)[1]
    return codes
