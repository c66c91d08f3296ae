"""Gradients by the reverse sweep, and Jacobians and Hessians by eliminating the nodes of the graph.

Sweeping once for each state would repeat the whole graph as often as a density has states. Elimination
applies the chain rule one node at a time, the cheap ones first, and so shares that work.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from robssm.build.scalar_graph import Scalar, Value, apply, inverse

# The first and second derivatives of each function y of x.
_Rule = Callable[[Any, Any], Value]
_RULES: dict[str, tuple[_Rule, _Rule]] = {
    "neg": (lambda x, y: -1.0, lambda x, y: 0.0),
    "inverse": (lambda x, y: -(y * y), lambda x, y: 2.0 * y * (y * y)),
    "exp": (lambda x, y: y, lambda x, y: y),
    "expm1": (lambda x, y: y + 1.0, lambda x, y: y + 1.0),
    "log": (lambda x, y: inverse(x), lambda x, y: -(inverse(x) * inverse(x))),
    "log1p": (lambda x, y: inverse(x + 1.0), lambda x, y: -(inverse(x + 1.0) * inverse(x + 1.0))),
    "sqrt": (lambda x, y: 0.5 * inverse(y), lambda x, y: -0.25 * inverse(y) * (inverse(y) * inverse(y))),
    "sin": (lambda x, y: apply("cos", x), lambda x, y: -y),
    "cos": (lambda x, y: -apply("sin", x), lambda x, y: -y),
    "tanh": (lambda x, y: 1.0 - y * y, lambda x, y: -2.0 * y * (1.0 - y * y)),
    "softplus": (lambda x, y: apply("logistic", x), lambda x, y: (p := apply("logistic", x)) * (1.0 - p)),
    "logistic": (lambda x, y: y * (1.0 - y), lambda x, y: y * (1.0 - y) * (1.0 - 2.0 * y)),
    "lgamma": (lambda x, y: apply("digamma", x), lambda x, y: apply("trigamma", x)),
    "digamma": (lambda x, y: apply("trigamma", x), lambda x, y: apply("tetragamma", x)),
    "pow": (
        lambda x, y: (k := y.args[1]) * apply("pow", x, k - 1),
        lambda x, y: (k := y.args[1]) * (k - 1) * apply("pow", x, k - 2),
    ),
}
_FIRST = {op: first for op, (first, _) in _RULES.items()} | {"trigamma": lambda x, y: apply("tetragamma", x)}
# The arguments that carry a derivative, where these are not all.
_SMOOTH = {"less": slice(0), "select": slice(1, 3), "computed_as": slice(1)}

# Nodes that cost more are taken from the last to the first, which measures better than by their cost.
_CHEAP = 8

_Slopes = dict[Any, dict[Scalar, Value]]


class Derivatives(NamedTuple):
    """Only the entries that may differ from 0, by the positions of the inputs."""

    jacobian: list[dict[int, Value]]  # for each output
    hessian: dict[tuple[int, int], Value]  # the lower triangle


def gradient(outputs: Sequence[Value], weights: Sequence[Value], inputs: Sequence[Scalar]) -> list[Value]:
    """Of the weighted sum of `outputs`, with the weights held."""
    adjoints = _adjoints(_slopes(outputs, inputs), outputs, weights)
    return [adjoints.get(node, 0.0) for node in inputs]


def derivatives(
    outputs: Sequence[Value], inputs: Sequence[Scalar], weights: Sequence[Value] | None = None
) -> Derivatives:
    """The Jacobian, and with `weights` the Hessian of the weighted sum of `outputs`."""
    slopes = _slopes(outputs, inputs)
    elimination = _Elimination(slopes, outputs)
    if weights is not None:
        for node, adjoint in _adjoints(slopes, outputs, weights).items():
            if node.op in _RULES:
                elimination.bend(node.args[0], node.args[0], adjoint * _RULES[node.op][1](node.args[0], node))
            elif node.op == "mul" and all(arg in slopes for arg in node.args):
                a, b = node.args
                elimination.bend(a, b, adjoint * (2.0 if a is b else 1.0))
    elimination.run()
    place = {node: k for k, node in enumerate(inputs) if node in slopes}
    jacobian = [dict(sorted((place[x], d) for x, d in slopes[k].items())) for k in range(len(outputs))]
    cells = {(i, place[y]): w for x, i in place.items() for y, w in elimination.curvature[x].items()}
    return Derivatives(jacobian, {(i, j): cells[i, j] for j, i in sorted(cells) if i >= j})


def _slopes(outputs: Iterable[Value], inputs: Iterable[Scalar]) -> _Slopes:
    """For each node between the inputs and the outputs, in order: its derivative in each such argument."""
    reached: set[Scalar] = set()
    stack, wanted = list(outputs), set(inputs)
    while stack:
        if isinstance(node := stack.pop(), Scalar) and node not in reached:
            reached.add(node)
            stack += node.args[_SMOOTH[node.op]] if node.op in _SMOOTH else node.args
    slopes: _Slopes = {}
    for node in sorted(reached, key=lambda node: node.number):
        own: dict[Scalar, Value] = {}
        for k in range(len(node.args))[_SMOOTH.get(node.op, slice(None))]:
            if (arg := node.args[k]) in slopes:
                own[arg] = own.get(arg, 0.0) + _slope(node, k)
        if own or node in wanted:
            slopes[node] = own
    return slopes


def _slope(node: Scalar, k: int) -> Value:
    match node.op:
        case "add" | "computed_as":
            return 1.0
        case "sub":
            return -1.0 if k else 1.0
        case "mul":
            return node.args[1 - k]
        case "select":
            return node.args[0] if k == 1 else 1.0 - node.args[0]
    return _FIRST[node.op](node.args[0], node)


def _adjoints(slopes: _Slopes, outputs: Sequence[Value], weights: Sequence[Value]) -> dict[Scalar, Value]:
    adjoints: dict[Any, Value] = {}
    for output, weight in zip(outputs, weights, strict=True):
        if output in slopes:
            adjoints[output] = adjoints.get(output, 0.0) + weight
    for node, own in reversed(slopes.items()):
        if node in adjoints:
            for arg, slope in own.items():
                adjoints[arg] = adjoints.get(arg, 0.0) + adjoints[node] * slope
    return adjoints


class _Elimination:
    """The differential of each node is linear in those of others, by `slopes`, and the second differential
    of the sum is the quadratic form `curvature` in them. Nodes are substituted until only inputs are left.

    Output k joins `slopes` under the key k.
    """

    def __init__(self, slopes: _Slopes, outputs: Sequence[Any]) -> None:
        self._slopes = slopes
        self._left = {node.number: node for node, own in slopes.items() if own}
        self.curvature: _Slopes = {node: {} for node in slopes}
        # Dicts, because the order of a set would change the code from one run to the next.
        self._users: dict[Scalar, dict[Any, None]] = {node: {} for node in slopes}
        self._ends: _Slopes = {k: {x: 1.0} if x in slopes else {} for k, x in enumerate(outputs)}

    def bend(self, a: Scalar, b: Scalar, amount: Value) -> None:
        if isinstance(amount, Scalar) or amount != 0:
            self.curvature[a][b] = self.curvature[b][a] = self.curvature[a].get(b, 0.0) + amount

    def run(self) -> None:
        self._slopes.update(self._ends)
        for user, own in self._slopes.items():
            for node in own:
                self._users[node][user] = None
        queue = [(self._cost(node), -number) for number, node in self._left.items()]
        heapq.heapify(queue)
        while queue:
            cost, number = heapq.heappop(queue)
            if -number not in self._left or cost != self._cost(self._left[-number]):
                continue
            for other in self._eliminate(self._left.pop(-number)):
                if isinstance(other, Scalar) and other.number in self._left:
                    heapq.heappush(queue, (self._cost(other), -other.number))

    def _cost(self, node: Scalar) -> int:
        """The products that eliminating `node` adds. A node with one argument adds none."""
        n_args, bends = len(self._slopes[node]), self.curvature[node]
        n_links = len(self._users[node]) + len(bends)
        return min((n_args - 1) * n_links + (node in bends) * n_args * (n_args - 1) // 2, _CHEAP)

    def _eliminate(self, node: Scalar) -> list[Any]:
        """Return the nodes whose links changed."""
        args, users, bends = self._slopes.pop(node), self._users.pop(node), self.curvature.pop(node)
        for arg in args:
            del self._users[arg][node]
            self._users[arg].update(users)
        for user in users:
            own = self._slopes[user]
            outer = own.pop(node)
            for arg, slope in args.items():
                own[arg] = own.get(arg, 0.0) + outer * slope
        own_bend, pairs = bends.pop(node, None), list(args.items())
        for other, amount in bends.items():
            del self.curvature[other][node]
            for arg, slope in pairs:
                self.bend(arg, other, amount * slope * (2.0 if arg is other else 1.0))
        for k, (arg, slope) in enumerate(pairs if own_bend is not None else ()):
            scaled = slope * own_bend  # type: ignore[operator]
            for other, other_slope in pairs[: k + 1]:
                self.bend(arg, other, scaled * other_slope)
        return [*args, *users, *bends]
