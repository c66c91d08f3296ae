"""A wrapped fit for R: its estimates in the shape of `parameters`, and its weights in that of the data."""

from __future__ import annotations

import gzip
from typing import Any

import numpy as np
import pandas as pd

from robssm.engine import r_session
from robssm.errors import InputError
from robssm.parallel.executor import local_executor
from robssm.results.result import Result
from robssm.wrapping.data.values import Node, numbers_node
from robssm.wrapping.fitting.problem import WrappedProblem


def rds_file(result: Result) -> bytes:
    """What `readRDS` opens. It takes R, but none of the template's code."""
    problem, estimate = result.problem, result.estimate
    if not isinstance(problem, WrappedProblem):
        raise InputError("Only the fit of a wrapped template can be written as an .rds file.")
    inputs, roles, states = problem.parts.inputs, problem.parts.roles, result.tables.states
    values, errors, weights = {}, {}, {}
    for block in inputs.blocks:
        node, is_free = inputs.parameters[block.name], block.codes >= 0
        error = np.full(len(block.cells), np.nan)
        if block.is_random:
            error[is_free] = states["se"][states["name"] == block.name]
        else:
            error[is_free] = block.filled(result.bse.to_numpy())[is_free]
        free = estimate.states if block.is_random else result.params.to_numpy()
        values[block.name], errors[block.name] = node | {"cells": block.filled(free)}, node | {"cells": error}
    for k, name in enumerate(roles.items if roles else ()):
        if roles and (own := (roles.item == k) & (roles.slot >= 0)).any():
            node = (inputs.data | inputs.parameters)[name]
            weights[name] = node | {"cells": np.full(len(node["cells"]), np.nan)}
            weights[name]["cells"][roles.cell[own]] = estimate.weights[roles.slot[own]]
    content = {
        "parameters": _list(values),
        "se": _list(errors),
        "weights": _list(weights),
        "terms": _list({name: _column(column) for name, column in result.tables.weights.items()}),
        "converged": numbers_node([result.converged], [1]),
        "warnings": {"kind": "text", "text": list(result.warnings)},
    }
    return gzip.compress(local_executor().call(_serialised, content), mtime=0)


def _column(column: pd.Series) -> Node:
    if all(not isinstance(cell, str) for cell in column):
        return numbers_node(pd.to_numeric(column), [len(column)])
    return {"kind": "text", "text": ["" if pd.isna(cell) else str(cell) for cell in column]}


def _list(items: dict[Any, Node]) -> Node:
    return {"kind": "list", "names": list(items), "items": items}


def _serialised(content: dict[str, Node]) -> bytes:
    def for_r(node: Node) -> Node:
        if node["kind"] == "list":
            return node | {"items": {name: for_r(item) for name, item in node["items"].items()}}
        return node | {"dimnames": {str(k): names for k, names in enumerate(node.get("dimnames", []))}}

    nodes = {name: for_r(node) for name, node in content.items()}
    return r_session.numbers(r_session.call("wrap", "rds_bytes", nodes)).astype(np.uint8).tobytes()
