"""Whether a program is one that a model could have given.

Code is generated from a program, so one that comes from a file must hold only known operations,
numbers, and positions that exist.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from robssm.errors import InputError
from robssm.limits import MAX_ITERATIONS, MAX_TIMES
from robssm.spec.program import Density, Node, Program, Term

SUPPORTS = ("real", "positive", "nonnegative", "proportion", "count")
_UNARY = "neg abs exp log sqrt expm1 log1p lgamma sin cos tanh"
_ARITIES = (
    dict.fromkeys(_UNARY.split(), 1)
    | dict.fromkeys(("add", "sub", "mul", "div", "pow", "logaddexp"), 2)
    | {"if_less": 4}
)
_DRAWS = {"draw_normal": 0, "draw_uniform": 0, "draw_gamma": 1, "draw_poisson": 1, "draw_binomial": 2}
_FAMILY_ARITIES = (
    dict.fromkeys(("lognormal", "gamma", "beta", "negative_binomial", "binomial"), 2)
    | dict.fromkeys(("custom", "multivariate_normal"), 0)
    | {"normal": 3, "student": 3, "poisson": 1}
)
_OF_STATES = frozenset({"theta", "state", "covariate"})

# For each node, the kinds of leaf that it reads. A random number counts as the kind "draw".
_Reads = list[frozenset[str]]


def check_program(program: Program) -> None:
    """Raise InputError at the first part that is not valid."""
    _check_names(program)
    reads: _Reads = []
    for position, node in enumerate(program.nodes):
        _require(_all_below(node.args, position), f"the arguments of node {position}")
        _require(type(node.op) is str and _is_valid(program, node, reads), f"node {position}")
        reads.append(_read_by(node, reads))
    for k, density in enumerate(program.densities):
        _require(_is_density(program, density, reads), f"density {k}")
    for k, item in enumerate(program.derived):
        _require(_read_only([item.node], _OF_STATES, reads), f"derived quantity {k}")
        _require(type(item.log_scale) is bool, f"derived quantity {k}")
    _require(
        type(program.priors) is tuple and _read_only(program.priors, frozenset({"theta"}), reads), "a prior"
    )
    observed, moved = (
        [column for density in program.densities if density.kind == kind for column in density.columns]
        for kind in ("observation", "transition")
    )
    _require(bool(observed) and observed == list(range(len(program.series))), "the list of observations")
    _require(sorted(moved) == list(range(len(program.states))), "the list of transitions")
    if unseen := program.unseen:
        is_cycle = _is_below(unseen.period, MAX_TIMES) and _all_below(unseen.places, unseen.period)
        are_names = type(unseen.names) is tuple and all(isinstance(name, str) for name in unseen.names)
        _require(is_cycle and bool(unseen.places) and are_names, "the list of unseen seasons")


def _require(holds: bool, part: str) -> None:
    if not holds:
        raise InputError(f"{part} of the model is not valid")


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < math.inf


def _is_below(value: Any, limit: int) -> bool:
    return type(value) is int and 0 <= value < limit


def _all_below(values: Any, limit: int) -> bool:
    return type(values) is tuple and all(_is_below(value, limit) for value in values)


def _read_only(nodes: Iterable[Any], kinds: frozenset[str], reads: _Reads) -> bool:
    return all(_is_below(node, len(reads)) and reads[node] <= kinds for node in nodes)


def _check_names(program: Program) -> None:
    variables = (*program.states, *program.series, *program.covariates)
    labelled: tuple[Any, ...] = (*variables, *program.derived)
    names = [program.name, *program.groups, *(item.name for item in (*program.parameters, *labelled))]
    _require(all(isinstance(name, str) and name for name in names), "a name")
    _require(all(isinstance(item.index, int | float | str | None) for item in labelled), "a label")
    _require(all(v.support in SUPPORTS and type(v.logged) is bool for v in variables), "a variable")
    for distinct in (program.groups, [parameter.name for parameter in program.parameters], variables):
        _require(len(set(distinct)) == len(distinct), "a repeated name")
    for parameter in program.parameters:
        lower, upper = parameter.constraint.lower, parameter.constraint.upper
        _require(type(lower) is type(upper) is float and lower < upper, "the range of a parameter")
    _require(_is_number(program.log_constant), "the constant")


def _is_valid(program: Program, node: Node, reads: _Reads) -> bool:
    op, args, value = node
    kinds = [program.nodes[arg].op for arg in args]
    columns = {
        "theta": program.parameters,
        "state": program.states,
        "covariate": program.covariates,
        "series": program.series,
        "observed": program.series,
    }
    if op == "iterated":
        return kinds == ["iteration", "covariate"] and _is_below(value, len(program.nodes[args[0]].args) // 2)
    if "iteration" in kinds:
        return False
    if op == "iteration":
        return _is_iteration(program, node, reads)
    if op in columns or op == "carried":
        width = len(columns.get(op, program.nodes))
        lags = MAX_TIMES if op in ("state", "covariate") else 1
        is_pair = type(value) is tuple and len(value) == 2
        return not args and is_pair and _is_below(value[0], width) and _is_below(value[1], lags)
    if op == "const":
        return not args and type(value) is float and _is_number(value)
    if op == "named":
        own = program.leaves(args, "theta") if len(args) == 1 and reads[args[0]] == {"theta"} else []
        return len(own) == 1 and value == program.parameters[own[0][0]].name
    if op in _DRAWS:
        return len(args) == _DRAWS[op] and type(value) is int
    return len(args) == _ARITIES.get(op) and value is None


def _is_iteration(program: Program, node: Node, reads: _Reads) -> bool:
    starts, steps = node.halves
    return (
        len(starts) == len(steps) > 0
        and _is_below(node.value, MAX_ITERATIONS + 1)
        and _read_only(starts, frozenset({"theta"}), reads)
        and _read_only(steps, frozenset({"theta", "carried"}), reads)
        and all(column < len(starts) for column, _ in program.leaves(steps, "carried"))
    )


def _read_by(node: Node, reads: _Reads) -> frozenset[str]:
    below = frozenset().union(*(reads[arg] for arg in node.args))
    if node.op == "iteration":
        # A table is no formula: only "iterated" may read it.
        return below - {"carried"} | {"table"}
    if node.op in _DRAWS:
        return below | {"draw"}
    return below - {"table"} if node.args or node.op == "const" else frozenset({node.op})


def _is_density(program: Program, density: Density, reads: _Reads) -> bool:
    start, stop = density.start, density.stop
    is_observation = density.kind == "observation"
    kinds = _OF_STATES | {"observed"} if is_observation else _OF_STATES
    return (
        density.kind in ("initial", "transition", "observation")
        and _is_below(start, 1 if is_observation else MAX_TIMES)
        and (_is_below(stop, MAX_TIMES) if density.kind == "initial" else stop is None)
        and _all_below(density.columns, len(program.variables(density)))
        and _all_below(density.samples, len(reads))
        and len(density.samples) == len(density.columns) > 0
        and _read_only(density.samples, kinds | {"draw"}, reads)
        and all(
            _is_term(program, term, kinds | {"series"} if is_observation else kinds, reads)
            for term in density.terms
        )
        and all(
            column in density.columns
            for column, _ in program.leaves([term.log_density for term in density.terms], "observed")
        )
        and tuple(column for term in density.terms for column in term.columns) == density.columns
    )


def _is_term(program: Program, term: Term, kinds: frozenset[str], reads: _Reads) -> bool:
    optional = [node for node in (term.peak, term.center) if node is not None]
    return (
        term.group in program.groups
        and _all_below(term.columns, len(program.states) + len(program.series))
        and len(term.columns) > 0
        and _all_below(term.arguments, len(reads))
        and type(term.family) is str
        and len(term.arguments) == _FAMILY_ARITIES.get(term.family)
        and _read_only([term.log_density, *optional, *term.arguments], kinds, reads)
    )
