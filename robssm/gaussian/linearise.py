"""A model's formulas and their exact derivatives in the window, at many windows at once.

    expand = Linearisation(program, density.samples, theta)
    expansion = expand(leaf, (count,))  # for any `count` windows that `leaf` reads

`StatePath` does this along a whole path of states, and `OnlineModel` at a filter's latest means.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from robssm.build.differentiation import derivatives, gradient
from robssm.build.scalar_graph import OPERATIONS, Graph, Scalar, Value, apply, evaluator, translate
from robssm.gaussian.state_covariance import BandedCovariance
from robssm.spec.evaluate import Formulas, Leaf, table_leaf
from robssm.spec.program import Program

_THETA_STEP = 1e-5
_Matrix = Callable[[Leaf, tuple[int, ...]], np.ndarray]


@dataclass(frozen=True)
class Expansion:
    """formula ≈ value + by_state @ (window - where it is expanded) + by_draw @ (standard normals)"""

    value: np.ndarray  # (..., formula)
    by_state: np.ndarray  # (..., formula, window)
    by_draw: np.ndarray  # (..., formula, draw): each random number is written as a standard normal


class Linearisation:
    """The formulas `nodes`, differentiated once and then expanded as often as wanted."""

    def __init__(self, program: Program, nodes: Sequence[int], theta: np.ndarray) -> None:
        graph, self._width = _Graph(program, nodes, theta), program.window_width
        rows = derivatives(graph.formulas, graph.window + graph.draws).jacobian
        cells = {(i, j): slope for i, row in enumerate(rows) for j, slope in row.items()}
        cells |= {(i, -1): formula for i, formula in enumerate(graph.formulas)}
        self._table = graph.matrix(cells, (len(nodes), self._width + len(graph.draws) + 1))

    def __call__(self, leaf: Leaf, shape: tuple[int, ...]) -> Expansion:
        """`shape` is that to which the leaves broadcast."""
        table = self._table(leaf, shape)
        return Expansion(table[..., -1], table[..., : self._width], table[..., self._width : -1])


def places_of(program: Program, nodes: Sequence[int]) -> list[int]:
    """Where in the window the states lie that `nodes` read."""
    return [lag * len(program.states) + column for column, lag in program.leaves(nodes, "state")]


class StatePath:
    """A model at given states. `tables` are the leaves state, covariate, series and observed, by time."""

    def __init__(self, program: Program, theta: np.ndarray, **tables: np.ndarray) -> None:
        self.program, self.theta, self.tables = program, theta, tables
        (self.length, self.n_states), self.width = tables["state"].shape, program.window_width
        self.leaf = table_leaf(theta, np.arange(self.length), **tables)

    def moved(self, time: int, shifts: np.ndarray) -> Leaf:
        """The leaves at one time, with the window moved by each row of `shifts`."""
        plain = table_leaf(self.theta, time, **self.tables)

        def leaf(op: str, column: int, lag: int) -> Any:
            return plain(op, column, lag) + (shifts[:, lag * self.n_states + column] if op == "state" else 0)

        return leaf

    def expand(self, nodes: Sequence[int]) -> Expansion:
        """At every time."""
        return Linearisation(self.program, nodes, self.theta)(self.leaf, (self.length,))

    def hessian(self, node: int) -> np.ndarray:
        """(time, place, place), among the places of `node`."""
        graph = _Graph(self.program, [node])
        inputs = [graph.window[place] for place in places_of(self.program, [node])]
        return graph.hessian(inputs, [1.0])(self.leaf, (self.length,))

    def posterior(self, weights: np.ndarray) -> tuple[BandedCovariance, np.ndarray]:
        """The covariance of all states, and the derivative in theta (state, parameter) of their gradient.

        Both are of the joint log-density in which each term counts with its `weights` (time, term).
        """
        graph = _Graph(self.program, [term.log_density for _, term in self.program.terms])
        shares = [graph.constant(column) for column in weights.T]
        curvature = graph.hessian(graph.window, shares)(self.leaf, (self.length,))
        lags, columns = np.divmod(np.arange(self.width), self.n_states)
        positions = np.maximum(np.arange(self.length)[:, None] - lags, 0) * self.n_states + columns
        time, first, second = np.nonzero((curvature != 0) & (positions[:, :, None] <= positions[:, None, :]))
        cells = positions[time, first], positions[time, second], -curvature[time, first, second]
        slopes = {(k, 0): slope for k, slope in enumerate(gradient(graph.formulas, shares, graph.window))}
        # All parameters are moved up and down in one evaluation, for central differences.
        thetas = self.theta + _THETA_STEP * np.array([1, -1])[:, None, None] * np.eye(len(self.theta))
        leaf = table_leaf(thetas[:, :, None], np.arange(self.length), **self.tables)
        up, down = graph.matrix(slopes, (self.width, 1))(leaf, (2, len(self.theta), self.length))[..., 0]
        pull = np.zeros((self.length * self.n_states, len(self.theta)))
        np.add.at(pull, positions, np.moveaxis(up - down, 0, -1) / (2 * _THETA_STEP))
        return BandedCovariance(*cells, len(pull), self.width), pull


class _Graph:
    """Formulas as functions of the window and of their random numbers. All else enters as numbers."""

    def __init__(self, program: Program, nodes: Sequence[int], theta: np.ndarray | None = None) -> None:
        self._graph, self._n_states = Graph(), len(program.states)
        self._constants: list[Any] = []
        self.window = [self._graph.input(("state", k)) for k in range(program.window_width)]
        self.draws: list[Scalar] = []
        given: dict[int, Value] = {}
        moving: set[int] = set()
        for i in program.needed(nodes):
            op, args, value = program.nodes[i]
            if op == "state":
                given[i] = self.window[value[1] * self._n_states + value[0]]
            if op == "state" or op.startswith("draw_") or not moving.isdisjoint(args):
                moving.add(i)
        known = {*nodes, *(arg for i in moving for arg in program.nodes[i].args)} - moving
        inputs = sorted(i for i in known if program.nodes[i].op != "const")
        given |= {i: self._graph.input(("known", k)) for k, i in enumerate(inputs)}
        self._known = Formulas(program, inputs, theta)
        self.formulas = translate(program, nodes, given, OPERATIONS | self._samplers())

    def constant(self, by_time: np.ndarray) -> Scalar:
        self._constants.append(by_time)
        return self._graph.input(("constant", len(self._constants) - 1))

    def _samplers(self) -> dict[str, Callable[..., Value]]:
        def normal() -> Scalar:
            self.draws.append(self._graph.input(("draw", len(self.draws))))
            return self.draws[-1]

        return {
            "draw_normal": normal,
            "draw_uniform": lambda: 0.5 + normal() * (1 / math.sqrt(2 * math.pi)),
            "draw_gamma": lambda shape: shape + apply("sqrt", shape) * normal(),
            "draw_poisson": lambda mean: mean + apply("sqrt", mean) * normal(),
            "draw_binomial": lambda n, p: n * p + apply("sqrt", n * p * (1 - p)) * normal(),
        }

    def hessian(self, inputs: Sequence[Scalar], weights: Sequence[Value]) -> _Matrix:
        lower = derivatives(self.formulas, inputs, weights).hessian
        return self.matrix(lower | {(j, i): x for (i, j), x in lower.items()}, (len(inputs), len(inputs)))

    def matrix(self, cells: Mapping[tuple[int, int], Value], size: tuple[int, int]) -> _Matrix:
        """A function that gives the matrix of `cells` at any leaves, with the draws at zero."""
        evaluate, n = evaluator(list(cells.values())), self._n_states

        def at(leaf: Leaf, shape: tuple[int, ...]) -> np.ndarray:
            inputs = {
                "known": self._known(leaf),
                "constant": self._constants,
                "draw": [0.0] * len(self.draws),
            }

            def read(label: tuple[str, int]) -> Any:
                kind, k = label
                return leaf("state", k % n, k // n) if kind == "state" else inputs[kind][k]

            matrices = np.zeros((*shape, *size))
            for (row, column), value in zip(cells, evaluate(read), strict=True):
                matrices[..., row, column] = value
            return matrices

        return at
