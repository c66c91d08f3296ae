"""The parts of `fit.rds` that only a wrapped template has."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from robssm.engine import r_session
from robssm.parallel.executor import local_executor
from robssm.readers.r.objects import NA_INTEGER, NULL, RObject
from robssm.readers.r.writing import data_frame, s4_object, vector
from robssm.results.result import Result
from robssm.wrapping.data.inputs import Block
from robssm.wrapping.data.labels import Table, cell_rows, names_along
from robssm.wrapping.data.values import Node, from_r, items_of, numbers_node
from robssm.wrapping.fitting.problem import WrappedProblem

_PLACE = ["index", "time", "label"]


def in_their_shapes(result: Result) -> dict[str, RObject]:
    """The estimates in the shape of `parameters`, the weights in that of the data, and the REPORT values."""
    parts, estimate, states = _problem(result).parts, result.estimate, result.tables.states
    inputs, roles, errors, weights = parts.inputs, parts.roles, {}, {}
    for block in inputs.blocks:
        error, is_free = np.full(len(block.cells), np.nan), block.codes >= 0
        if block.is_random:
            error[is_free] = states["se"][states["name"] == block.name]
        else:
            error[is_free] = block.filled(result.bse.to_numpy())[is_free]
        errors[block.name] = inputs.parameters[block.name] | {"cells": error}
    for k, name in enumerate(roles.items if roles else ()):
        if roles and (own := (roles.item == k) & (roles.slot >= 0)).any():
            node = (inputs.data | inputs.parameters)[name]
            weights[name] = node | {"cells": np.full(len(node["cells"]), np.nan)}
            weights[name]["cells"][roles.cell[own]] = estimate.weights[roles.slot[own]]
    # The elements of a list are reported one by one.
    reported = {
        re.sub(r"\[(\d+)\]", lambda found: f"[[{int(found[1]) + 1}]]", name): vector(value)
        for name, value in result.tables.reported.items()
    }
    return {
        "parameters": _list(inputs.parameters_at(result.params.to_numpy(), estimate.states)),
        "se": _list(errors),
        "weights": _list(weights),
        "report": vector(reported),
        "terms": data_frame(result.tables.weights),
    }


def counted_from_one(result: Result, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The tables with R's positions. A parameter's rows are those of sdreport: one for each free value."""
    inputs, states = _problem(result).parts.inputs, tables["random"]
    fixed: list[tuple[str, str]] = []
    random = []
    for block in inputs.blocks:
        rows = _rows(block.name, inputs.parameters[block.name], block.first_cells())
        if block.is_random:
            values = states[states["name"] == block.name].drop(columns=["name", "index", "time"])
            place = np.searchsorted(np.flatnonzero(block.codes >= 0), block.first_cells())
            random += [rows.join(values.iloc[place].reset_index(drop=True))] * bool(block.size)
        else:
            fixed += zip(rows["name"], rows["label"], strict=True)
    terms = _terms(result, tables["terms"])
    return {
        "fixed": tables["fixed"].assign(name=[x for x, _ in fixed], label=[x for _, x in fixed]),
        "random": pd.concat(random, ignore_index=True) if random else states,
        "adreport": _adreport(tables["adreport"]),
        "terms": terms,
        "events": _events(tables["events"], tables["terms"], terms),
    }


def weighted_template(result: Result) -> dict[str, RObject]:
    """The arguments of MakeADFun for the compiled template with the fit's weights, if it may be run."""
    problem, estimate = _problem(result), result.estimate
    if not (problem.may_compile and result.converged):
        return {}
    inputs, theta = problem.parts.inputs, result.params.to_numpy()
    library, data, own = local_executor().call(_own_inputs, problem, theta, estimate.states)
    # The records stay in the data, where users look for them.
    setup = items_of(data["robssm_setup"]) | {"observed": {"kind": "list", "names": [], "items": []}}
    data["robssm_setup"] |= {"items": list(setup.values())}
    own |= {
        "robssm_y": numbers_node([], [0]),
        "robssm_weight": numbers_node(estimate.used_weights, [len(estimate.used_weights)]),
    }
    codes = {name: np.full(len(node["cells"]), -1) for name, node in own.items()}
    codes |= {block.name: _free_codes(block, estimate.free) for block in inputs.blocks}
    arguments = {
        "data": _list(inputs.data_with(problem.y) | data | {"robssm_rho": numbers_node(0, [1])}, True),
        "parameters": _list(own | inputs.parameters_at(theta, estimate.states), True),
        "map": vector(
            {name: _factor(x) for name, x in codes.items() if not np.array_equal(x, np.arange(len(x)))}
        ),
        "random": RObject(list(inputs.random)),
        "library": RObject([library]),
    }
    return {"tmb": vector(arguments)}


def _problem(result: Result) -> WrappedProblem:
    return cast(WrappedProblem, result.problem)


def _rows(name: str, node: Node, cells: np.ndarray, table: Table | None = None) -> pd.DataFrame:
    return cell_rows(name, node | {"from_one": True}, cells, table)


def _terms(result: Result, table: pd.DataFrame) -> pd.DataFrame:
    """With each term's `item` and `cell`. One whose cell is not known is counted within its group."""
    parts = _problem(result).parts
    count = table.groupby("group").cumcount() + 1
    labels = [f"{group}, term {k}" for group, k in zip(table["group"], count, strict=True)]
    terms = table.assign(index=None, time=count, label=labels, item="", cell=np.nan)
    if (roles := parts.roles) is None or len(slots := np.unique(roles.slot[roles.slot >= 0])) != len(terms):
        return terms
    terms = terms.astype(dict.fromkeys([*_PLACE, "item"], object)).set_axis(slots)
    rows = np.flatnonzero((roles.slot >= 0) & (roles.item >= 0))
    _, first, sizes = np.unique(roles.slot[rows], return_index=True, return_counts=True)
    for k in np.unique(roles.item[rows[first]]):
        own, name = roles.item[rows[first]] == k, roles.items[k]
        node, cells = (parts.inputs.data | parts.inputs.parameters)[name], roles.cell[rows[first][own]]
        known = _rows(name, node, cells, parts.labels.get(name))[_PLACE].assign(item=name, cell=cells + 1.0)
        is_vector = sizes[own] > 1
        known.loc[is_vector, ["index", "cell"]] = [None, np.nan]
        known.loc[is_vector, "label"] = [f"{name}, the step to {time}" for time in known["time"][is_vector]]
        for column, values in known.items():
            terms.loc[roles.slot[rows[first][own]], column] = values.to_numpy()
    return terms.reset_index(drop=True)


def _events(events: pd.DataFrame, before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """An event's places are those of its terms."""

    def renamed(column: str, of_terms: str) -> list[Any]:
        new = dict(zip(zip(before["group"], before[of_terms], strict=True), after[of_terms], strict=True))
        return [new.get(key) for key in zip(events["group"], events[column], strict=True)]

    return events.assign(
        index=renamed("index", "index"), first=renamed("first", "time"), last=renamed("last", "time")
    )


def _adreport(table: pd.DataFrame) -> pd.DataFrame:
    """ADREPORT values have no names, so their places are all positions."""
    times = pd.to_numeric(table["time"])
    shift = 1 - int(times.min()) if times.notna().any() else 0

    def moved(index: Any) -> Any:
        if isinstance(index, str):
            return ",".join(str(int(part) + shift) for part in index.split(","))
        return None if pd.isna(index) else int(index) + shift

    return table.assign(
        time=times + shift, index=pd.Series(list(map(moved, table["index"])), table.index, object)
    )


def _own_inputs(
    problem: WrappedProblem, theta: np.ndarray, states: np.ndarray
) -> tuple[str, dict[str, Node], dict[str, Node]]:
    """The library, and the data and parameters that the wrapper adds to the user's. It runs in a worker."""
    engine = problem.engine("tmb")
    tapes = engine.tapes(theta, problem.y, states)
    assert tapes is not None

    def added(part: str) -> dict[str, Node]:
        nodes = items_of(from_r(r_session.call("wrap", "to_node", tapes.engine.model[part])))
        return {name: node for name, node in nodes.items() if name.startswith("robssm_")}

    return str(engine.session.library), added("data"), added("parameters")


def _free_codes(block: Block, free: np.ndarray) -> np.ndarray:
    """A parameter that the fit holds, as on a boundary, is fixed."""
    if block.is_random:
        return block.codes
    return np.where(np.append(free[block.span], False)[block.codes], block.codes, -1)


def _factor(codes: np.ndarray) -> RObject:
    levels = np.unique(codes[codes >= 0])
    cells = np.where(codes >= 0, np.searchsorted(levels, codes) + 1, NA_INTEGER)
    return RObject(cells, {"levels": RObject([str(x + 1) for x in levels]), "class": RObject(["factor"])})


def _list(nodes: Mapping[str, Node], for_tmb: bool = False) -> RObject:
    return vector({name: _value(node, for_tmb) for name, node in nodes.items()})


def _value(node: Node, for_tmb: bool) -> RObject:
    """`for_tmb`, a vector has a dim, since the template may read it as an array."""
    if node["kind"] == "text":
        return RObject(list(node["text"]))
    if node["kind"] == "list":
        items = [_value(item, for_tmb) for item in node["items"]]
        return RObject(items, {"names": RObject(list(node["names"]))} if node["names"] or not items else {})
    if node["kind"] == "sparse":
        slots = {"i": node["rows"].astype(int), "j": node["columns"].astype(int), "Dim": node["dim"]}
        cells = {name: vector(values) for name, values in slots.items()} | {"x": vector(node["cells"])}
        empty = {"Dimnames": RObject([NULL, NULL]), "factors": vector({})}
        return s4_object("Matrix", "dgTMatrix", cells | empty)
    if node["kind"] != "numbers":
        return vector(np.empty(0))
    names = [names_along(node, axis) for axis in range(len(node["dim"]))]
    value = RObject(node["cells"], {"levels": RObject(list(node["levels"]))} if node["levels"] else {})
    if len(names) == 1 and not for_tmb:
        return replace(value, attributes={"names": RObject(names[0])} if names[0] else {})
    value.attributes["dim"] = vector(node["dim"])
    if any(names):
        axes = {"names": RObject(node["axes"])} if any(node.get("axes", ())) else {}
        value.attributes["dimnames"] = RObject([RObject(own) if own else NULL for own in names], axes)
    return value
