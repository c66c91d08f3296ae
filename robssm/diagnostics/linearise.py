"""A program's formulas and their derivatives along a path of states, at all times at once.

The *window* at a time holds its states and then the earlier ones, back to the longest lag.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from robssm.build.differentiation import derivatives, gradient
from robssm.build.scalar_graph import OPERATIONS, Graph, Scalar, Value, apply, evaluate, translate
from robssm.engine.spec_problem import SpecProblem
from robssm.engine.spec_tables import longest_lag
from robssm.spec.evaluate import Formulas, Leaf, table_leaf
from robssm.spec.program import Program

_THETA_STEP = 1e-5


@dataclass(frozen=True)
class Expansion:
    value: np.ndarray  # (time, formula)
    by_state: np.ndarray  # (time, formula, window)
    by_draw: np.ndarray  # (time, formula, draw): each random number is written as a standard normal


class StatePath:
    """`tables` are the state, covariate, series and observed leaves, each with a row for each time."""

    def __init__(self, program: Program, theta: np.ndarray, **tables: np.ndarray) -> None:
        self.program, self.theta, self.tables = program, theta, tables
        self.length, self.n_states = tables["state"].shape
        self.width = (longest_lag(program) + 1) * self.n_states

    @classmethod
    def of(cls, problem: SpecProblem, theta: np.ndarray, states: np.ndarray) -> StatePath:
        linked = problem.dataset.linked * 1.0
        tables = {"covariate": problem.covariates, "series": problem.y.reshape(linked.shape)}
        return cls(problem.program, theta, state=states.reshape(problem.shape), observed=linked, **tables)

    def places(self, nodes: Sequence[int]) -> list[int]:
        """Where in the window the states lie that `nodes` read."""
        return [lag * self.n_states + column for column, lag in self.program.leaves(nodes, "state")]

    def moved(self, time: int, shifts: np.ndarray) -> Leaf:
        """The leaves at one time, with the window moved by each row of `shifts`."""
        plain = table_leaf(self.theta, time, **self.tables)

        def leaf(op: str, column: int, lag: int) -> Any:
            return plain(op, column, lag) + (shifts[:, lag * self.n_states + column] if op == "state" else 0)

        return leaf

    def expand(self, nodes: Sequence[int]) -> Expansion:
        graph = _Graph(self, nodes)
        rows = derivatives(graph.formulas, graph.window + graph.draws).jacobian
        cells = {(i, j): slope for i, row in enumerate(rows) for j, slope in row.items()}
        cells |= {(i, -1): formula for i, formula in enumerate(graph.formulas)}
        table = graph.matrices(cells, (len(nodes), self.width + len(graph.draws) + 1))
        return Expansion(table[:, :, -1], table[:, :, : self.width], table[:, :, self.width : -1])

    def hessian(self, node: int) -> np.ndarray:
        """(time, place, place), among the `places` of `node`."""
        graph = _Graph(self, [node])
        return graph.hessians([graph.window[place] for place in self.places([node])], [1.0])

    def joint_curvature(self, weights: np.ndarray) -> list[np.ndarray]:
        """Second derivatives of each time's weighted log-density: (time, window, window or parameter)."""
        graph = _Graph(self, [term.log_density for _, term in self.program.terms])
        shares = [graph.constant(column) for column in weights.T]
        slopes = {(k, 0): slope for k, slope in enumerate(gradient(graph.formulas, shares, graph.window))}
        # All parameters are moved up and down in one evaluation, for central differences.
        steps = _THETA_STEP * np.array([1, -1])[:, None, None] * np.eye(len(self.theta))
        up, down = graph.matrices(slopes, (self.width, 1), self.theta + steps[:, :, None])[..., 0]
        return [graph.hessians(graph.window, shares), np.moveaxis(up - down, 0, -1) / (2 * _THETA_STEP)]


class _Graph:
    """Formulas as functions of the window and of their random numbers. All else enters as numbers."""

    def __init__(self, path: StatePath, nodes: Sequence[int]) -> None:
        self._path, self._graph, program = path, Graph(), path.program
        self._constants: list[Any] = []
        self.window = [self._graph.input(("state", k)) for k in range(path.width)]
        self.draws: list[Scalar] = []
        given: dict[int, Value] = {}
        moving: set[int] = set()
        for i in program.needed(nodes):
            op, args, value = program.nodes[i]
            if op == "state":
                given[i] = self.window[value[1] * path.n_states + value[0]]
            if op == "state" or op.startswith("draw_") or not moving.isdisjoint(args):
                moving.add(i)
        known = {*nodes, *(arg for i in moving for arg in program.nodes[i].args)} - moving
        self._known = sorted(i for i in known if program.nodes[i].op != "const")
        given |= {i: self._graph.input(("known", k)) for k, i in enumerate(self._known)}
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

    def hessians(self, inputs: Sequence[Scalar], weights: Sequence[Value]) -> np.ndarray:
        lower = derivatives(self.formulas, inputs, weights).hessian
        return self.matrices(lower | {(j, i): x for (i, j), x in lower.items()}, (len(inputs), len(inputs)))

    def matrices(
        self, cells: Mapping[tuple[int, int], Value], shape: tuple[int, int], theta: np.ndarray | None = None
    ) -> np.ndarray:
        """The matrix at every time, with the draws at zero. Axes of `theta` come before that of time."""
        path = self._path
        theta = path.theta if theta is None else theta
        leaf = table_leaf(theta, np.arange(path.length), **path.tables)
        inputs: dict[str, Sequence[Any]] = {
            "state": [leaf("state", k % path.n_states, k // path.n_states) for k in range(path.width)],
            "known": Formulas(path.program, self._known)(leaf),
            "constant": self._constants,
            "draw": [0.0] * len(self.draws),
        }
        matrices = np.zeros((*theta.shape[:-2], path.length, *shape))
        values = evaluate(list(cells.values()), lambda label: inputs[label[0]][label[1]])
        for (row, column), value in zip(cells, values, strict=True):
            matrices[..., row, column] = value
        return matrices
