"""A finished model as plain data: what code generation, simulation and saved fits work from.

Formulas are positions in `Program.nodes`, where every node comes after its arguments.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Container, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from robssm.spec.constraints import Constraint

Label = int | float | str | None


class Node(NamedTuple):
    """`value` is a constant, a draw's number, a name, or (column, lag) for a leaf.

    The leaves are theta (unconstrained), state, covariate, series and observed (0 or 1).

    An "iteration" is a table that depends on theta alone. The first half of its arguments is its first row,
    the second half makes each row from the "carried" leaves of the row before, and its value is the number of
    steps. "iterated" reads one column of it, at the row that a covariate gives.
    """

    op: str
    args: tuple[int, ...]
    value: Any

    @property
    def halves(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The start and the step of an iteration."""
        return self.args[: len(self.args) // 2], self.args[len(self.args) // 2 :]


@dataclass(frozen=True)
class Parameter:
    name: str
    constraint: Constraint


@dataclass(frozen=True)
class Variable:
    """One column of the states, observed series or covariates."""

    name: str
    index: Label = None
    support: str = "real"
    logged: bool = False  # the model describes the logarithm of the user's column

    @property
    def column(self) -> str:
        """Its name in a data frame."""
        return self.name if self.index is None else f"{self.name}_{self.index}"

    def __str__(self) -> str:
        return self.name if self.index is None else f"{self.name}[{self.index}]"


@dataclass(frozen=True)
class Term:
    """One log-density of a time step. `columns` are the states or series that it describes."""

    group: str
    columns: tuple[int, ...]
    log_density: int
    peak: int | None
    center: int | None
    family: str
    arguments: tuple[int, ...]


@dataclass(frozen=True)
class Density:
    """One statement of the model, which holds at the times from `start` up to but not including `stop`."""

    kind: str  # initial, transition or observation
    start: int
    stop: int | None
    columns: tuple[int, ...]
    samples: tuple[int, ...]
    terms: tuple[Term, ...]

    def holds_at(self, time: int) -> bool:
        return time >= self.start and (self.stop is None or time < self.stop)


@dataclass(frozen=True)
class Derived:
    name: str
    index: Label
    node: int
    log_scale: bool  # its interval is symmetric on the log scale


@dataclass(frozen=True)
class Unseen:
    """The `places` in a cycle of `period` steps that never have a record. The first time is place 0."""

    period: int
    places: tuple[int, ...]
    names: tuple[str, ...]  # of the states, series and derived quantities that have no estimate there


@dataclass(frozen=True)
class Program:
    name: str
    nodes: tuple[Node, ...]
    parameters: tuple[Parameter, ...]
    states: tuple[Variable, ...]
    series: tuple[Variable, ...]
    covariates: tuple[Variable, ...]
    densities: tuple[Density, ...]  # states first, in an order in which they can be drawn
    derived: tuple[Derived, ...]
    groups: tuple[str, ...]
    log_constant: float
    priors: tuple[int, ...] = dataclasses.field(default=(), repr=False)  # log-densities; no build holds them
    unseen: Unseen | None = dataclasses.field(default=None, repr=False)

    @cached_property
    def terms(self) -> tuple[tuple[Density, Term], ...]:
        return tuple((density, term) for density in self.densities for term in density.terms)

    @cached_property
    def longest_lag(self) -> int:
        return max((node.value[1] for node in self.nodes if node.op == "state"), default=0)

    @property
    def window_width(self) -> int:
        """How many states there are at one time and at the earlier ones that it reads."""
        return (self.longest_lag + 1) * len(self.states)

    @cached_property
    def time_varying(self) -> tuple[bool, ...]:
        """For each node, whether it depends on more than the parameters."""
        varying: list[bool] = []
        for node in self.nodes:
            is_input = not node.args and node.op not in ("const", "theta")
            inherits = node.op != "iteration" and any(varying[a] for a in node.args)
            varying.append(is_input or node.op.startswith("draw_") or inherits)
        return tuple(varying)

    def needed(self, roots: Iterable[int], skip: Container[int] = ()) -> list[int]:
        """The nodes under `roots`, arguments first, without entering those in `skip`.

        Of an iteration's step, only the parts that stay the same in all steps are listed.
        """
        found, stack = set(), list(roots)
        while stack:
            position = stack.pop()
            if position not in found and position not in skip:
                found.add(position)
                stack.extend(self.inputs(position))
        return sorted(found)

    def inputs(self, position: int) -> tuple[int, ...]:
        """The nodes that must have a value before this one can have its own."""
        node = self.nodes[position]
        if node.op != "iteration":
            return node.args
        starts, steps = node.halves
        return (*starts, *self.parameter_parts(steps))

    def parameter_parts(self, roots: Iterable[int]) -> list[int]:
        """The largest parts of `roots` that depend on theta alone, other than constants."""
        parts, seen, stack = [], set(), list(roots)
        while stack:
            position = stack.pop()
            if position not in seen:
                seen.add(position)
                if self.time_varying[position]:
                    stack.extend(self.nodes[position].args)
                elif self.nodes[position].op != "const":
                    parts.append(position)
        return sorted(parts)

    def leaves(self, roots: Iterable[int], op: str) -> list[tuple[int, int]]:
        """The (column, lag) pairs of one kind of leaf under `roots`."""
        return sorted(self.nodes[i].value for i in self.needed(roots) if self.nodes[i].op == op)

    def variables(self, density: Density) -> tuple[Variable, ...]:
        """What the columns of `density` refer to."""
        return self.series if density.kind == "observation" else self.states

    def to_dict(self) -> dict[str, Any]:
        """This program as JSON values."""
        record = dataclasses.asdict(dataclasses.replace(self, nodes=()))
        record["nodes"] = [list(node) for node in self.nodes]
        record["parameters"] = [parameter_to_dict(parameter) for parameter in self.parameters]
        return {key: value for key, value in record.items() if value is not None}

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> Program:
        """The program that `to_dict` described. See `robssm.spec.checks` before trusting one from a file."""

        def density(fields: dict[str, Any]) -> Density:
            return Density(**{**_frozen(fields), "terms": tuple(Term(**_frozen(t)) for t in fields["terms"])})

        return cls(
            name=record["name"],
            nodes=tuple(Node(*map(_tupled, node)) for node in record["nodes"]),
            parameters=tuple(parameter_from_dict(fields) for fields in record["parameters"]),
            states=tuple(Variable(**fields) for fields in record["states"]),
            series=tuple(Variable(**fields) for fields in record["series"]),
            covariates=tuple(Variable(**fields) for fields in record["covariates"]),
            densities=tuple(density(fields) for fields in record["densities"]),
            derived=tuple(Derived(**fields) for fields in record["derived"]),
            groups=tuple(record["groups"]),
            log_constant=record["log_constant"],
            priors=tuple(record.get("priors", ())),
            unseen=Unseen(**_frozen(record["unseen"])) if "unseen" in record else None,
        )


def parameter_to_dict(parameter: Parameter) -> dict[str, Any]:
    lower, upper = (end if math.isfinite(end) else None for end in dataclasses.astuple(parameter.constraint))
    return {"name": parameter.name, "lower": lower, "upper": upper}


def parameter_from_dict(record: dict[str, Any]) -> Parameter:
    lower, upper = record["lower"], record["upper"]
    bounds = (-math.inf if lower is None else lower, math.inf if upper is None else upper)
    return Parameter(record["name"], Constraint(*bounds))


def _tupled(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def _frozen(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: _tupled(value) for key, value in fields.items()}
