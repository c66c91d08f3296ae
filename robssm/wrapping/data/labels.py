"""Names for the cells of arrays: R's names and dimnames, or the rows of a table of labels.

Without either, a cell's `time` is its position along its array's longest axis, and `index` that along the
others.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.wrapping.data.values import Node, first_position, items_of, to_python

Table = dict[str, list[str]]  # by column, a text for each cell or each row of a data item

_TIME, _INDEX = re.compile(r"(?i)(year|yr|time|date)s?"), re.compile(r"(?i)(age|index|length)s?")
_MOST_SERIES = 30


def names_along(node: Node, axis: int) -> list[str]:
    names = node.get("dimnames", [])
    return names[axis] if axis < len(names) else []


def time_axis(node: Node) -> int:
    for axis, title in enumerate(node.get("axes", [])):
        if _TIME.fullmatch(title):
            return axis
    for axis in range(len(node["dim"])):
        if (names := names_along(node, axis)) and all(re.fullmatch(r"(18|19|20)\d\d", x) for x in names):
            return axis
    return int(np.argmax(node["dim"]))


def cell_rows(name: str, node: Node, cells: np.ndarray, table: Table | None = None) -> pd.DataFrame:
    """name, index, time and label of each of `cells`."""
    dim, axis, first = node["dim"], time_axis(node), first_position(node)
    places = np.unravel_index(cells, np.maximum(dim, 1), order="F")
    names = [names_along(node, k) for k in range(len(dim))]
    times = _numbers(names[axis]) if len(set(names[axis])) == dim[axis] else None
    along = places[axis] + first if times is None else times[places[axis]]
    time = [None] * len(cells) if dim == [1] else along
    others = [
        _values(names[k], places[k]) if names[k] else (places[k] + first).tolist()
        for k in range(len(dim))
        if k != axis
    ]
    index = others[0] if len(others) == 1 else [",".join(map(str, x)) for x in zip(*others, strict=True)]
    parts = [
        [f'"{own[k]}"' if own else str(k + first) for k in place]
        for own, place in zip(names, places, strict=True)
    ]
    rows = pd.DataFrame(
        {
            "name": name,
            "index": pd.Series(index or [None] * len(cells), dtype=object),
            "time": pd.Series(time, dtype=object if dim == [1] else None),
            "label": [
                f"{name}[{', '.join(part)}]" if dim != [1] else name for part in zip(*parts, strict=True)
            ],
        }
    )
    if not table:
        return rows
    return _with_table(
        rows, table, cells if len(next(iter(table.values()))) == len(node["cells"]) else places[0]
    )


def _with_table(rows: pd.DataFrame, table: Table, positions: np.ndarray) -> pd.DataFrame:
    own = {column: [texts[k] for k in positions] for column, texts in table.items()}
    details = [
        ", ".join(f"{column} {text}" for column, text in zip(own, texts, strict=True) if text)
        for texts in zip(*own.values(), strict=True)
    ]
    rows["label"] = [
        f"{label} ({text})" if text else label for label, text in zip(rows["label"], details, strict=True)
    ]
    time, index = (next((column for column in own if kind.fullmatch(column)), "") for kind in (_TIME, _INDEX))
    if not time or (times := _numbers(own[time])) is None:
        return rows
    named = rows.assign(time=times, index=None)
    if index:
        named["index"] = pd.Series(_values(own[index], np.arange(len(rows))), dtype=object)
    for column in (x for x in own if x not in (time, index)):
        if 1 < len(set(table[column])) <= _MOST_SERIES:
            named["name"] += [f", {column} {text}" for text in own[column]]
    # Plots need a place of its own for each record.
    return rows if named.duplicated(["name", "index", "time"]).any() else named


def _numbers(texts: Sequence[str]) -> np.ndarray | None:
    try:
        values = np.array([float(text) for text in texts])
    except ValueError:
        return None
    if not len(values) or not (np.abs(values) < 1e15).all():
        return None
    return values.astype(int) if (values == np.round(values)).all() else values


def _values(names: list[str], positions: np.ndarray) -> list[Any]:
    numbers = _numbers(names)
    return [names[k] for k in positions] if numbers is None else numbers[positions].tolist()


def label_tables(
    labels: Any, data: Mapping[str, Node], records: Mapping[str, np.ndarray]
) -> dict[str, Table]:
    """For each data item with records, the table that the user gave, or else one that the data hold."""
    tables = {}
    for name, cells in records.items():
        own: Any = np.unique(cells // max(data[name]["dim"][0], 1)) if len(data[name]["dim"]) == 2 else []
        found = [
            _table(node, own if other == name else []) for other, node in data.items() if _has_years(node)
        ]
        if len(fitting := [table for table in found if _fits(table, data[name])]) == 1:
            tables[name] = fitting[0]
    if labels is None:
        return tables
    is_by_item = isinstance(labels, Mapping) and labels and set(labels) <= set(data) and "kind" not in labels
    for item, given in labels.items() if is_by_item else [(None, labels)]:
        table = _given_table(given, data)
        wanted = [name for name in records if item in (None, name)]
        if not (fitting_items := [name for name in wanted if _fits(table, data[name])]):
            sizes = ", ".join(f"{name} has {len(data[name]['cells'])}" for name in records) or "none is known"
            rows = len(next(iter(table.values())))
            raise InputError(
                f"labels has {rows} rows, but needs one for each cell or row of the records: {sizes}."
            )
        tables |= dict.fromkeys(fitting_items, table)
    return tables


def _has_years(node: Node) -> bool:
    is_matrix = node["kind"] == "numbers" and len(node["dim"]) == 2
    return is_matrix and any(map(_TIME.fullmatch, names_along(node, 1)))


def _fits(table: Table, node: Node) -> bool:
    return bool(table) and len(next(iter(table.values()))) in (len(node["cells"]), node["dim"][0])


def _given_table(given: Any, data: Mapping[str, Node]) -> Table:
    if isinstance(given, str) and given in data:
        given = data[given]
    if isinstance(given, Mapping) and given.get("kind") in ("numbers", "list", "text"):
        return _table(dict(given))
    try:
        table = {str(column): list(map(_text, cells)) for column, cells in pd.DataFrame(given).items()}
    except (TypeError, ValueError):
        table = {}
    if not table:
        raise InputError(f"labels must be a table, its file, or the name of a data item, not {given!r:.60}.")
    return table


def _table(node: Node, without: Any = ()) -> Table:
    """From a matrix, whose columns `without` are left out, or from an R data frame."""
    if node["kind"] == "numbers":
        columns = node["cells"].reshape((node["dim"][0], -1), order="F").T
        names = names_along(node, 1) or [f"column {k}" for k in range(len(columns))]
        return {name: list(map(_text, columns[k])) for k, name in enumerate(names) if k not in without}
    items = items_of(node) if node["kind"] == "list" else {"label": node}
    table = {name: list(map(_text, np.atleast_1d(to_python(item)))) for name, item in items.items()}
    if len(set(map(len, table.values()))) != 1:
        raise InputError("labels must be a table: a matrix, or named columns of one length.")
    return table


def _text(value: Any) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.12g}" if isinstance(value, float) else str(value)
