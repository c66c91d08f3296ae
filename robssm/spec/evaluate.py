"""Evaluate a program's formulas with NumPy, over any number of samples and times at once."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from robssm.spec.program import Program

# Takes the kind of leaf, its column and its lag.
Leaf = Callable[[str, int, int], Any]


def _lgamma(x: Any) -> Any:
    from scipy.special import gammaln

    return gammaln(x)


def _pick(row: Any, *column: Any) -> Any:
    """NaN where there is no such row."""
    if np.ndim(row) == 0:
        return column[int(row)] if 0 <= row < len(column) else np.nan
    exists = (np.asarray(row) >= 0) & (np.asarray(row) < len(column))
    rows, cells = np.where(exists, row, 0).astype(int), np.stack(np.broadcast_arrays(*column), axis=-1)
    shape = np.broadcast_shapes(rows.shape, cells.shape[:-1])
    cells, rows = np.broadcast_to(cells, (*shape, len(column))), np.broadcast_to(rows, shape)
    return np.where(exists, np.take_along_axis(cells, rows[..., None], -1)[..., 0], np.nan)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "abs": np.abs,
    "lgamma": _lgamma,
    "named": lambda x: x,
    "pick": _pick,
    "if_less": lambda a, b, x, y: np.where(a < b, x, y),
    **{
        op: getattr(np, op)
        for op in ("exp", "log", "sqrt", "expm1", "log1p", "logaddexp", "sin", "cos", "tanh")
    },
}
# On single numbers, these are ten times as fast as NumPy's functions.
_ARITHMETIC = {"add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv}


class Formulas:
    """Some formulas of a program, ready to be evaluated again and again.

    With `theta`, the parts that depend on it alone are computed once, here.
    """

    def __init__(self, program: Program, roots: Sequence[int], theta: np.ndarray | None = None) -> None:
        self._program, self._roots = program, list(roots)
        self._known: dict[int, Any] = {}
        if theta is not None:
            parts = program.parameter_parts(roots)
            self._known = dict(zip(parts, Formulas(program, parts)(table_leaf(theta, 0)), strict=True))
        needed = program.needed(roots, skip=self._known)
        # Values are dropped after their last use, since each may be as large as all samples together.
        last_use = {arg: i for i in needed for arg in program.inputs(i)}
        spent: dict[int, list[int]] = {i: [] for i in needed}
        for arg in last_use.keys() - set(roots):
            spent[last_use[arg]].append(arg)
        self._steps = [(i, *program.nodes[i], spent[i]) for i in needed]
        self._tables: dict[int, tuple[list[Any], list[tuple[Any, ...]]]] = {}

    def __call__(self, leaf: Leaf, operations: Mapping[str, Callable[..., Any]] = OPERATIONS) -> list[Any]:
        values = dict(self._known)
        with np.errstate(all="ignore"):
            for position, op, args, value, spent in self._steps:
                if op in operations:
                    values[position] = operations[op](*[values[arg] for arg in args])
                elif op == "iteration":
                    values[position] = self._table(position, values)
                elif op == "iterated":
                    values[position] = operations["pick"](values[args[1]], *values[args[0]][value])
                else:
                    values[position] = value if op == "const" else leaf(op, *value)
                for arg in spent:
                    del values[arg]
        return [values[root] for root in self._roots]

    def _table(self, position: int, values: Mapping[int, Any]) -> list[tuple[Any, ...]]:
        """An iteration is slow, and mostly asked for again with the same parameters."""
        inputs, last = (
            [np.array(values[i]) for i in self._program.inputs(position)],
            self._tables.get(position),
        )
        if last is None or not all(map(np.array_equal, inputs, last[0])):
            last = self._tables[position] = inputs, _iterated(self._program, position, values)
        return last[1]


def _iterated(program: Program, position: int, values: Mapping[int, Any]) -> list[tuple[Any, ...]]:
    """The columns of an iteration, given the values of its inputs."""
    starts, steps = program.nodes[position].halves
    known = {i: np.float64(values[i]) for i in program.inputs(position)}
    nodes = [(i, *program.nodes[i]) for i in program.needed(steps, skip=known)]
    rows, operations = [[known[i] for i in starts]], OPERATIONS | _ARITHMETIC
    for _ in range(program.nodes[position].value):
        for i, op, args, value in nodes:
            if args:
                known[i] = operations[op](*[known[arg] for arg in args])
            else:
                known[i] = np.float64(value) if op == "const" else rows[-1][value[0]]
        rows.append([known[i] for i in steps])
    return list(zip(*rows, strict=True))


def table_leaf(theta: np.ndarray, times: Any, **tables: np.ndarray) -> Leaf:
    """Leaves read at `times` from tables shaped (..., time, column). Early lags read the first time."""

    def leaf(op: str, column: int, lag: int) -> Any:
        if op == "theta":
            return theta[..., column]
        return tables[op][..., np.maximum(times - lag, 0) if lag else times, column]

    return leaf


def stacked(values: Sequence[Any], shape: tuple[int, ...]) -> np.ndarray:
    """Values that broadcast to `shape`, as one array with a last axis for them."""
    table = np.empty((*shape, len(values)))
    for column, value in enumerate(values):
        table[..., column] = value
    return table
