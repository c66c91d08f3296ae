"""Scalar arithmetic as a graph that simplifies itself, and in which equal results are one node.

A spec's formulas say what the user wrote. These say what the processor does, and have derivatives.
Constants are plain floats.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from robssm.spec.program import Program

_LARGEST_MULTIPLIED_POWER = 64


class Graph:
    def __init__(self) -> None:
        self._nodes: dict[tuple[Any, ...], Scalar] = {}
        self._numbers = itertools.count()

    def input(self, label: Any) -> Scalar:
        return self.node("input", label=label)

    def node(self, op: str, *args: Value, label: Any = None) -> Scalar:
        key = op, args, label
        if (node := self._nodes.get(key)) is None:
            node = self._nodes[key] = Scalar(self, op, args, label, next(self._numbers))
        return node


class Scalar:
    """A node's `number` is higher than those of its arguments."""

    __slots__ = ("args", "graph", "label", "number", "op")
    __array_ufunc__ = None

    def __init__(self, graph: Graph, op: str, args: tuple[Any, ...], label: Any, number: int) -> None:
        self.graph, self.op, self.args, self.label, self.number = graph, op, args, label, number

    def __neg__(self) -> Scalar:
        return self.args[0] if self.op == "neg" else self.graph.node("neg", self)

    def __add__(self, other: Value) -> Value:
        if not isinstance(other, Scalar):
            if other == 0:
                return self
            return -(self.args[0] - other) if self.op == "neg" else self.graph.node("add", self, other)
        if other.op == "neg":
            return self - other.args[0]
        if self.op == "neg":
            return other - self.args[0]
        return self.graph.node("add", *((self, other) if self.number < other.number else (other, self)))

    def __sub__(self, other: Value) -> Value:
        if not isinstance(other, Scalar) or other.op == "neg":
            return self + -other
        if self.op == "neg":
            return -(self.args[0] + other)
        if self.number < other.number:
            return -self.graph.node("sub", other, self)
        return 0.0 if self is other else self.graph.node("sub", self, other)

    def __mul__(self, other: Value) -> Value:
        if self.op == "neg":
            return -(self.args[0] * other)
        if isinstance(other, Scalar):
            if other.op == "neg":
                return -(self * other.args[0])
            return self.graph.node("mul", *((self, other) if self.number < other.number else (other, self)))
        if other in (0, 1):
            return self if other else 0.0
        if other < 0:
            return -(self * -other)
        if self.op == "mul" and not isinstance(self.args[1], Scalar):
            return self.args[0] * (self.args[1] * other)
        return self.graph.node("mul", self, other)

    def __rsub__(self, other: float) -> Value:
        return -self + other

    __radd__, __rmul__ = __add__, __mul__


Value: TypeAlias = Scalar | float


def _special(name: str, *leading: int) -> Callable[[Any], Any]:
    def function(x: Any) -> Any:
        from scipy import special

        return getattr(special, name)(*leading, x)

    return function


# What each kind of node computes.
NUMERIC: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "neg": np.negative,
    "inverse": lambda x: np.divide(1.0, x),
    "pow": np.power,
    "less": lambda a, b: np.less(a, b) * 1.0,
    "select": np.where,
    "softplus": lambda x: np.logaddexp(0, x),
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "lgamma": _special("gammaln"),
    **{name: _special("polygamma", k) for k, name in enumerate(("digamma", "trigamma", "tetragamma"))},
    **{op: getattr(np, op) for op in ("exp", "log", "sqrt", "expm1", "log1p", "sin", "cos", "tanh")},
}


def apply(op: str, *args: Value) -> Value:
    for arg in args:
        if isinstance(arg, Scalar):
            return arg.graph.node(op, *args)
    with np.errstate(all="ignore"):
        return float(NUMERIC[op](*args))


def inverse(x: Value) -> Value:
    """Derivatives divide by the same few values many times, and division is slow."""
    return -inverse(x.args[0]) if isinstance(x, Scalar) and x.op == "neg" else apply("inverse", x)


def _log(x: Value) -> Value:
    if isinstance(x, Scalar) and x.op in ("exp", "sqrt"):
        return x.args[0] if x.op == "exp" else 0.5 * _log(x.args[0])
    return apply("log", x)


def _power(base: Value, exponent: Value) -> Value:
    if isinstance(exponent, Scalar):
        return _computed_as(apply("exp", exponent * _log(base)), apply("pow", base, exponent))
    if not float(exponent).is_integer() or abs(exponent) > _LARGEST_MULTIPLIED_POWER:
        return apply("sqrt", base) if exponent == 0.5 else apply("pow", base, exponent)
    if exponent <= 0:
        return inverse(_power(base, -exponent)) if exponent else 1.0
    half = _power(base, exponent // 2)
    return half * half * (base if exponent % 2 else 1.0)


def _if_less(a: Value, b: Value, x: Value, y: Value) -> Value:
    holds = apply("less", a, b)
    return apply("select", holds, x, y) if isinstance(holds, Scalar) else x if holds else y


def _logaddexp(a: Value, b: Value) -> Value:
    high, low = _if_less(a, b, b, a), _if_less(a, b, a, b)
    return _computed_as(b + apply("softplus", a - b), high + apply("log1p", apply("exp", low - high)))


def _computed_as(smooth: Value, careful: Value) -> Value:
    """Two forms of one number: the first has the shorter derivatives, and the second gives the value."""
    return smooth.graph.node("computed_as", smooth, careful) if isinstance(smooth, Scalar) else careful


# The operations of a spec's formulas.
OPERATIONS: dict[str, Callable[..., Value]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": lambda a, b: a * inverse(b),
    "neg": operator.neg,
    "pow": _power,
    "abs": lambda x: _if_less(x, 0.0, -x, x),
    "named": lambda x: x,
    "if_less": _if_less,
    "logaddexp": _logaddexp,
    "log": _log,
    **{op: partial(apply, op) for op in ("exp", "sqrt", "expm1", "log1p", "sin", "cos", "tanh", "lgamma")},
}


def translate(
    program: Program,
    roots: Sequence[int],
    given: Mapping[int, Value],
    operations: Mapping[str, Callable[..., Value]] = OPERATIONS,
) -> list[Value]:
    """The formulas `roots`, where those at the positions `given` are inputs."""
    values = dict(given)
    for i in program.needed(roots, skip=given):
        op, args, value = program.nodes[i]
        values[i] = float(value) if op == "const" else operations[op](*(values[arg] for arg in args))
    return [values[root] for root in roots]


def computed(value: Value) -> Value:
    while isinstance(value, Scalar) and value.op == "computed_as":
        value = value.args[1]
    return value


def steps(outputs: Iterable[Value], done: set[Scalar]) -> list[Scalar]:
    """The nodes to compute for `outputs`, each shortly before its first use. They are added to `done`."""
    ordered: list[Scalar] = []
    stack = [(output, False) for output in outputs][::-1]
    while stack:
        value, is_ready = stack.pop()
        node = computed(value)
        if not isinstance(node, Scalar) or node in done:
            continue
        if is_ready:
            done.add(node)
            ordered.append(node)
        else:
            stack += [(node, True), *((arg, False) for arg in reversed(node.args))]
    return ordered


def evaluator(outputs: Sequence[Value]) -> Callable[[Callable[[Any], Any]], list[Any]]:
    """A function that computes `outputs` with NumPy, given one that reads an input by its label."""
    ordered = [(node, list(map(computed, node.args))) for node in steps(outputs, set())]
    results = list(map(computed, outputs))
    last_use: dict[Value, Scalar | None] = {arg: node for node, args in ordered for arg in args}
    last_use |= dict.fromkeys(results)

    def evaluate(read: Callable[[Any], Any]) -> list[Any]:
        values: dict[Value, Any] = {}
        with np.errstate(all="ignore"):
            for node, args in ordered:
                values[node] = NUMERIC[node.op](*map(values.get, args, args)) if args else read(node.label)
                for arg in args:
                    if last_use[arg] is node:
                        values.pop(arg, None)
        return [values.get(result, result) for result in results]

    return evaluate
