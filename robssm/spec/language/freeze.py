"""Check a model in the user's terms, and turn it into a `Program`."""

from __future__ import annotations

import graphlib
from typing import Any

from robssm.errors import SpecError
from robssm.spec.language.expr import LAGGED_LEAVES, Expr, walk
from robssm.spec.language.model import Draft, Statement
from robssm.spec.program import Density, Derived, Node, Program, Term, Variable


def freeze(draft: Draft) -> Program:
    if not draft.series:
        raise SpecError(f"The model {draft.name!r} observes nothing: add m.observe(column, distribution).")
    table = _NodeTable(draft)
    spans = _spans(draft)
    densities = tuple(
        table.density(draft.statements[i], *spans[i])
        for i in _drawing_order(draft.statements)
        if spans[i][0] != spans[i][1]
    )
    derived = tuple(Derived(name, index, table.add(item), log) for name, index, item, log in draft.derived)
    priors = tuple(map(table.add, draft.priors))
    program = Program(
        draft.name,
        tuple(table.nodes),
        tuple(draft.parameters),
        tuple(draft.states),
        tuple(draft.series),
        tuple(draft.covariates),
        densities,
        derived,
        tuple(
            dict.fromkeys(s.group for s, span in zip(draft.statements, spans, strict=True) if span[1] != 0)
        ),
        draft.log_constant,
        priors,
        draft.unseen,
    )
    used = {
        column
        for column, _ in program.leaves([*priors, *(term.log_density for _, term in program.terms)], "theta")
    }
    for column, parameter in enumerate(draft.parameters):
        if column not in used and parameter.name not in draft.fixed:
            raise SpecError(f"The parameter {parameter.name!r} is in no density, so it cannot be estimated.")
    return program


def _inputs(statement: Statement) -> list[Expr]:
    """The states and covariates that a statement is conditional on."""
    return [node for node in walk(statement.samples) if node.op in LAGGED_LEAVES]


def _spans(draft: Draft) -> list[tuple[int, int | None]]:
    """The times at which each statement holds."""
    starts: dict[Variable, int] = {}
    for statement in draft.statements:
        if statement.kind == "transition":
            longest = max((leaf.value[1] for leaf in _inputs(statement)), default=0)
            start = longest if statement.start is None else statement.start
            starts.update(dict.fromkeys(statement.targets, start))
            if start == 0 and longest > 0:
                raise SpecError(
                    f"The transition of {statement.targets[0]} has a lag, so it cannot start at 0."
                )
    for state in draft.states:
        if state not in starts:
            raise SpecError(f"The state {state} has no transition: add m.transition({state.name}, ...).")
    for kind in ("transition", "initial"):
        targets = [target for s in draft.statements if s.kind == kind and not s.span for target in s.targets]
        if repeated := [target for target in targets if targets.count(target) > 1]:
            raise SpecError(f"The state {repeated[0]} has more than one {kind} density.")
    return [_span(statement, starts) for statement in draft.statements]


def _span(statement: Statement, starts: dict[Variable, int]) -> tuple[int, int | None]:
    if statement.kind == "observation":
        return 0, None
    if statement.span:
        return statement.span.start, statement.span.stop
    first = statement.targets[0]
    if any(target not in starts for target in statement.targets):
        raise SpecError(f"The state {first} belongs to another model.")
    if statement.kind == "transition":
        return starts[first], None
    if any(leaf.value[1] for leaf in _inputs(statement)):
        raise SpecError(f"The initial density of {first} cannot use a lag.")
    if len({starts[target] for target in statement.targets}) > 1:
        raise SpecError(f"The transitions of {first.name} start at different times: give initial() for each.")
    return 0, starts[first]


def _drawing_order(statements: list[Statement]) -> list[int]:
    """States before observations, and each state after the others of its own time that it depends on."""
    of_states = [i for i, statement in enumerate(statements) if statement.kind != "observation"]
    graph: dict[int, list[int]] = {}
    for i in of_states:
        present = {
            leaf.value[0] for leaf in _inputs(statements[i]) if leaf.op == "state" and not leaf.value[1]
        }
        graph[i] = [j for j in of_states if present.intersection(statements[j].targets)]
    try:
        order = list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        name = statements[error.args[1][0]].targets[0].name
        raise SpecError(f"The state {name} depends on its own present value: did you mean .lag(1)?") from None
    return order + [i for i in range(len(statements)) if i not in graph]


class _NodeTable:
    """Numbers the nodes of formulas, and replaces names by columns."""

    def __init__(self, draft: Draft) -> None:
        self.nodes: list[Node] = []
        self._positions: dict[Expr, int] = {}
        self._columns: dict[str, dict[Any, int]] = {
            op: {item: column for column, item in enumerate(items)}
            for op, items in (
                ("theta", [parameter.name for parameter in draft.parameters]),
                ("state", draft.states),
                ("covariate", draft.covariates),
                ("series", draft.series),
                ("observed", draft.series),
            )
        }

    def add(self, root: Expr) -> int:
        for node in walk([root], skip=self._positions):
            value: Any = len(self.nodes) if node.op.startswith("draw_") else node.value
            if node.op in self._columns:
                value = (self._column(node.op, value[0]), value[1])
            self._positions[node] = len(self.nodes)
            self.nodes.append(Node(node.op, tuple(self._positions[arg] for arg in node.args), value))
        return self._positions[root]

    def _column(self, op: str, item: Any) -> int:
        if item not in self._columns[op]:
            raise SpecError(f"{item} is used in a formula, but belongs to another model.")
        return self._columns[op][item]

    def density(self, statement: Statement, start: int, stop: int | None) -> Density:
        op = "series" if statement.kind == "observation" else "state"
        columns = tuple(self._column(op, target) for target in statement.targets)
        terms = tuple(
            Term(
                statement.group,
                tuple(columns[i] for i in part.positions),
                self.add(part.log_density),
                None if part.peak is None else self.add(part.peak),
                None if part.center is None else self.add(part.center),
                part.family,
                tuple(map(self.add, part.arguments)),
            )
            for part in statement.contributions
        )
        return Density(statement.kind, start, stop, columns, tuple(map(self.add, statement.samples)), terms)
