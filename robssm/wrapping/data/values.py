"""R's values as plain dicts, which can be saved and sent to R.

A node has a `kind`: "numbers" (cells in R's order, dim, levels, names), "sparse" (rows, columns, cells,
dim), "text" (text) or "list" (names, items). A factor is numbers that count from 0, with levels. Numbers can
also have `dimnames`, a list of texts or an empty one for each axis, and `axes`, the names of the axes.
With `from_one`, their labels count cells as R does.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from robssm.engine import r_session
from robssm.errors import InputError
from robssm.readers.r.objects import NA_INTEGER

Node = dict[str, Any]


def numbers_node(cells: Any, dim: Any, levels: Any = ()) -> Node:
    cells = np.array(cells, float).ravel(order="F")
    return {"kind": "numbers", "cells": cells, "dim": list(dim), "levels": list(levels), "names": []}


def to_node(value: Any, what: str, is_optional: bool = False) -> Node:
    """`what` names the value in messages."""
    if isinstance(value, str):
        return {"kind": "text", "text": [value]}
    if value is None and is_optional:
        return {"kind": "null"}
    if isinstance(value, Mapping):
        items = [to_node(item, f"{what}[{name!r}]", True) for name, item in value.items()]
        return {"kind": "list", "names": list(map(str, value)), "items": items}
    if sparse.issparse(value):
        matrix = value.tocoo()
        cells = {"rows": matrix.row, "columns": matrix.col, "cells": matrix.data.astype(float)}
        return {"kind": "sparse", **cells, "dim": list(map(int, matrix.shape))}
    if isinstance(value, list | tuple) and _is_list(value):
        return {"kind": "list", "names": [], "items": [to_node(item, what) for item in value]}
    if isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
        return _factor(pd.Categorical(value))
    try:
        array = np.atleast_1d(np.ma.filled(value.astype(float), np.nan) if np.ma.isMA(value) else value)
        if array.dtype.kind in "OU":
            array = np.array(value, object, ndmin=1)
            if array.ndim == 1 and pd.api.types.infer_dtype(array[~pd.isna(array)]) == "string":
                return _factor(pd.Categorical(array))
            array = np.where(pd.isna(array), np.nan, array).astype(float)
        if array.dtype.kind == "i":
            # This is how reticulate hands over an integer NA.
            array = np.where(array == NA_INTEGER, np.nan, array)
        if value is not None and array.dtype.kind in "biuf":
            return numbers_node(array, array.shape) | _axes_of(value)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"{what} cannot be given to TMB. It takes numbers, arrays, sparse matrices, categories, one string, "
        f"or dicts and lists of these, and not this {type(value).__name__}."
    )


def _axes_of(value: Any) -> Node:
    if not isinstance(value, pd.Series | pd.DataFrame):
        return {}
    names: list[Any] = [
        [] if axis.equals(pd.RangeIndex(len(axis))) else axis.to_flat_index().astype(str)
        for axis in value.axes
    ]
    return {
        "dimnames": [list(map(str, own)) for own in names],
        "axes": [str(x.name or "") for x in value.axes],
    }


def _is_list(items: list | tuple) -> bool:
    """Rows of equal length are a matrix; arrays, or rows of several lengths, are an R list."""
    if any(isinstance(item, Mapping) or sparse.issparse(item) or getattr(item, "ndim", 0) for item in items):
        return True
    return len({len(item) if isinstance(item, list | tuple) else None for item in items}) > 1


def _factor(categories: pd.Categorical) -> Node:
    codes = np.where(categories.codes < 0, np.nan, categories.codes)
    return numbers_node(codes, codes.shape, map(str, categories.categories))


def to_python(node: Node) -> Any:
    if node["kind"] == "text":
        return node["text"][0] if len(node["text"]) == 1 else list(node["text"])
    if node["kind"] == "list":
        items = [to_python(item) for item in node["items"]]
        return dict(zip(node["names"], items, strict=True)) if node["names"] else items
    if node["kind"] == "sparse":
        places = (node["rows"].astype(int), node["columns"].astype(int))
        return sparse.coo_array((node["cells"], places), shape=tuple(node["dim"]))
    if node["kind"] != "numbers":
        return None
    if node["levels"] and len(node["dim"]) == 1:
        return pd.Categorical.from_codes(np.nan_to_num(node["cells"], nan=-1).astype(int), node["levels"])
    cells = node["cells"].reshape(node["dim"], order="F").copy()
    return cells.reshape(()) if node["dim"] == [1] else cells


def first_position(node: Node) -> int:
    return 1 if node.get("from_one") else 0


def items_of(node: Node) -> dict[str, Node]:
    return dict(zip(node["names"], node["items"], strict=False))


def for_r(nodes: Mapping[str, Node]) -> dict[str, Any]:
    """In the form that `r_session.to_r` takes, where every list is a mapping."""

    def converted(node: Node) -> Node:
        if node["kind"] != "list":
            return {name: part for name, part in node.items() if name not in ("dimnames", "axes")}
        return node | {"items": {str(k): converted(item) for k, item in enumerate(node["items"])}}

    return {name: converted(node) for name, node in nodes.items()}


def from_r(value: Any) -> Any:
    """Nested lists of doubles and strings, such as a node."""
    r = r_session.start()
    if isinstance(value, r.StrSexpVector):
        return list(map(str, value))
    if not isinstance(value, r.ListSexpVector):
        return r_session.numbers(value)
    items = [from_r(item) for item in value]
    if not isinstance(value.names, r.StrSexpVector):
        return items
    node = dict(zip(value.names, items, strict=True))
    if "kind" in node:
        node["kind"] = node["kind"][0]
    if "dim" in node:
        node["dim"] = list(map(int, node["dim"]))
    return node
