"""A program's formulas and their derivatives along a path of states, at all times at once.

The *window* at a time holds its states and then the earlier ones, back to the longest lag.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from robssm.build.casadi_graph import OPERATIONS
from robssm.engine.spec_problem import SpecProblem
from robssm.engine.spec_tables import longest_lag
from robssm.spec.evaluate import Formulas, Leaf, stacked, table_leaf
from robssm.spec.program import Program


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
        slopes = [ca.jacobian(graph.formulas, inputs) for inputs in (graph.window, graph.draws)]
        value, by_state, by_draw = graph.evaluate([graph.formulas, *slopes])
        return Expansion(value[:, :, 0], by_state, by_draw)

    def hessian(self, node: int) -> np.ndarray:
        """(time, place, place), among the `places` of `node`."""
        graph = _Graph(self, [node])
        return graph.evaluate([ca.hessian(graph.formulas, graph.window[self.places([node])])[0]])[0]

    def joint_curvature(self, weights: np.ndarray) -> list[np.ndarray]:
        """Second derivatives of each time's weighted log-density: (time, window, window or parameter)."""
        weighted = StatePath(self.program, self.theta, **self.tables, weight=weights)
        graph = _Graph(weighted, [term.log_density for _, term in self.program.terms], holds_theta=False)
        shares = _column([graph.leaf("weight", k, 0) for k in range(weights.shape[1])])
        theta = _column([graph.leaf("theta", k, 0) for k in range(len(self.theta))])
        gradient = ca.gradient(ca.sum1(ca.if_else(shares > 0, shares * graph.formulas, 0)), graph.window)
        return graph.evaluate([ca.jacobian(gradient, graph.window), ca.jacobian(gradient, theta)])


class _Graph:
    def __init__(self, path: StatePath, nodes: Sequence[int], holds_theta: bool = True) -> None:
        self._path = path
        self._leaves: dict[tuple[str, int, int], Any] = {}
        self._draws: list[Any] = []
        self.window = ca.SX.sym("window", path.width)
        operations = {op: _symbolic(function) for op, function in (OPERATIONS | self._samplers()).items()}
        values = Formulas(path.program, nodes, path.theta if holds_theta else None)(self.leaf, operations)
        self.formulas, self.draws = _column([_symbol(value) for value in values]), _column(self._draws)

    def leaf(self, op: str, column: int, lag: int) -> Any:
        if op == "state":
            return self.window[lag * self._path.n_states + column]
        return self._leaves.setdefault((op, column, lag), ca.SX.sym(op))

    def _samplers(self) -> dict[str, Callable[..., Any]]:
        def normal() -> Any:
            self._draws.append(ca.SX.sym("draw"))
            return self._draws[-1]

        return {
            "draw_normal": normal,
            "draw_uniform": lambda: 0.5 + normal() / math.sqrt(2 * math.pi),
            "draw_gamma": lambda shape: shape + ca.sqrt(shape) * normal(),
            "draw_poisson": lambda mean: mean + ca.sqrt(mean) * normal(),
            "draw_binomial": lambda n, p: n * p + ca.sqrt(n * p * (1 - p)) * normal(),
        }

    def evaluate(self, outputs: list[Any]) -> list[np.ndarray]:
        """Each matrix at every time, with the draws at zero."""
        path = self._path
        leaf = table_leaf(path.theta, np.arange(path.length), **path.tables)
        window = [("state", place % path.n_states, place // path.n_states) for place in range(path.width)]
        values = [leaf(*key) for key in (*window, *self._leaves)] + [0.0] * len(self._draws)
        inputs = _column([self.window, *self._leaves.values(), self.draws])
        nonzeros = [_column(output.nonzeros()) for output in outputs]
        function = ca.Function("expansion", [inputs], nonzeros).map(path.length)
        matrices = []
        for output, result in zip(outputs, function.call([stacked(values, (path.length,)).T]), strict=True):
            matrices.append(np.zeros((path.length, *output.shape)))
            if output.nnz():
                rows, columns = output.sparsity().get_triplet()
                matrices[-1][:, rows, columns] = result.full().T
        return matrices


def _column(items: Sequence[Any]) -> Any:
    return ca.vertcat(ca.SX(0, 1), *items)


def _symbol(value: Any) -> Any:
    return value if isinstance(value, ca.SX) else ca.SX(float(value))


def _symbolic(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: function(*map(_symbol, arguments))
