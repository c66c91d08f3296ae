"""Write the replicate kernel's C++: CasADi differentiates each density of one time step.

The functions and their arguments are described in cpp_templates/kernel/kernel.hpp.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca

from robssm.build.casadi_graph import OPERATIONS, lane_code
from robssm.build.templates import render
from robssm.spec.program import Density, Program


@dataclass
class _Block:
    first_term: int
    n_terms: int
    tables: dict[str, list[int]]
    functions: dict[str, list[str]]


class _Phi:
    """Where the functions of theta alone lie in phi: first single values, and then the iterations' tables."""

    def __init__(self, program: Program) -> None:
        parts = program.parameter_parts(term.log_density for _, term in program.terms)
        tables = [i for i in parts if program.nodes[i].op == "iteration"]
        in_steps = program.parameter_parts(i for table in tables for i in program.nodes[table].halves[1])
        self.singles = sorted({*parts, *in_steps} - set(tables))
        self.size, self.table_starts = len(self.singles), {}
        for table in tables:
            self.table_starts[table] = self.size
            self.size += (program.nodes[table].value + 1) * len(program.nodes[table].halves[0])


def kernel_sources(program: Program) -> list[str]:
    """Translation units that can be compiled side by side."""
    shared = _Phi(program)
    firsts = itertools.accumulate((len(density.terms) for density in program.densities), initial=0)
    blocks = [_block(program, d, first, shared) for d, first in zip(program.densities, firsts, strict=False)]
    functions = [_parameter_functions(program, shared)] + [
        {f"{name}{k}": lines} for k, block in enumerate(blocks) for name, lines in block.functions.items()
    ]
    layout = render(
        "kernel/model.cpp.j2", program=program, blocks=blocks, n_phi=shared.size, position=_positions(program)
    )
    return [layout, *(render("kernel/block.cpp.j2", functions=unit) for unit in functions)]


def _translate(program: Program, roots: Sequence[int], given: dict[int, Any]) -> Any:
    values = dict(given)
    for i in program.needed(roots, skip=given):
        op, args, value = program.nodes[i]
        values[i] = ca.SX(value) if op == "const" else OPERATIONS[op](*(values[arg] for arg in args))
    return ca.vertcat(ca.SX(0, 1), *(values[root] for root in roots))


def _indexed(name: str, count: int) -> tuple[Any, list[str]]:
    return ca.SX.sym(name, count), [f"f.{name}[{i}]" for i in range(count)]


def _at(name: str, places: Sequence[Any], operator: str = "") -> list[str]:
    return [f"f.{name}[{place}] {operator}".rstrip() for place in places]


def _assigned(name: str, values: Any) -> tuple[Any, list[str]]:
    dense = ca.densify(values)
    return dense, _at(name, range(dense.numel()), "=")


def _parameter_functions(program: Program, shared: _Phi) -> dict[str, list[str]]:
    roots, places = list(shared.singles), list(range(len(shared.singles)))
    for table, first in shared.table_starts.items():
        starts = program.nodes[table].halves[0]
        roots += starts
        places += range(first, first + len(starts))
    theta, seed = _indexed("theta", len(program.parameters)), ca.SX.sym("phi_bar", len(roots))
    given = {i: theta[0][node.value[0]] for i, node in enumerate(program.nodes) if node.op == "theta"}
    phi = _translate(program, roots, given)
    gradient = ca.gradient(ca.dot(seed, phi), theta[0])
    forward = lane_code([theta], [(ca.densify(phi), _at("phi", places, "="))])
    backward = lane_code([theta, (seed, _at("phi_bar", places))], [_assigned("theta_bar", gradient)])
    for table in shared.table_starts:
        fill, unwind = _table_loops(program, shared, table)
        forward, backward = forward + fill, unwind + backward
    return {"forward": forward, "backward": backward}


def _table_loops(program: Program, shared: _Phi, table: int) -> tuple[list[str], list[str]]:
    """The loop that fills an iteration's table, and the one that carries its gradient back."""
    steps, count = program.nodes[table].halves[1], program.nodes[table].value
    first, width = shared.table_starts[table], len(steps)
    places = [*range(len(shared.singles)), *(f"{first + k} + row * {width}" for k in range(width))]
    next_places = [f"{first + width + k} + row * {width}" for k in range(width)]
    phi, seed = ca.SX.sym("phi", len(places)), ca.SX.sym("seed", width)
    given = {i: phi[k] for k, i in enumerate(shared.singles)}
    for i in program.needed(steps):
        if program.nodes[i].op == "carried":
            given[i] = phi[len(shared.singles) + program.nodes[i].value[0]]
    following, inputs = _translate(program, steps, given), (phi, _at("phi", places))
    gradient = ca.densify(ca.gradient(ca.dot(seed, following), phi))
    fill = lane_code([inputs], [(ca.densify(following), _at("phi", next_places, "="))])
    unwind = lane_code(
        [inputs, (seed, _at("phi_bar", next_places))], [(gradient, _at("phi_bar", places, "+="))]
    )
    return (
        [f"for (long row = 0; row < {count}; row++) {{", *fill, "}"],
        [f"for (long row = {count - 1}; row >= 0; row--) {{", *unwind, "}"],
    )


def _table_place(program: Program, shared: _Phi, position: int) -> str:
    """The place in phi of an "iterated" node. Its row was checked when the data were bound."""
    _, (table, count), column = program.nodes[position]
    row = _covariate(program, *program.nodes[count].value)
    return f"{shared.table_starts[table] + column} + (long){row} * {len(program.nodes[table].halves[0])}"


def _data_address(program: Program, density: Density, op: str, column: int, lag: int) -> str:
    if op == "series":
        return f"f.y[{column}]"
    width = len(program.covariates) + len(program.series)
    if op == "observed":
        term = [term.columns[0] for term in density.terms].index(column)
        return f"f.counts[{term}] * f.known[f.t * {width}L + {len(program.covariates) + column}]"
    return f"splat({_covariate(program, column, lag)})"


def _covariate(program: Program, column: int, lag: int) -> str:
    time = f"(f.t > {lag} ? f.t - {lag} : 0)" if lag else "f.t"
    return f"f.known[{time} * {len(program.covariates) + len(program.series)}L + {column}]"


def _block(program: Program, density: Density, first_term: int, layout: _Phi) -> _Block:
    roots = [term.log_density for term in density.terms]
    leaves = [i for i in program.needed(roots) if program.time_varying[i] and not program.nodes[i].args]
    states = [i for i in leaves if program.nodes[i].op == "state"]
    others = [i for i in leaves if program.nodes[i].op != "state"]
    iterated = [i for i in program.needed(roots) if program.nodes[i].op == "iterated"]
    shared = layout.singles + iterated
    places = [*range(len(layout.singles)), *(_table_place(program, layout, i) for i in iterated)]
    z, a = _indexed("z", len(states)), _indexed("a", len(roots))
    phi, added = (ca.SX.sym("phi", len(shared)), _at("phi", places)), _at("phi_bar", places, "+=")
    addresses = [
        _data_address(program, density, program.nodes[i].op, *program.nodes[i].value) for i in others
    ]
    data = ca.SX.sym("data", len(others)), addresses
    given = {
        i: x[0][k] for x, nodes in ((z, states), (phi, shared), (data, others)) for k, i in enumerate(nodes)
    }
    inputs = [z, phi, data, a]

    ell = _translate(program, roots, given)
    by_term = ca.jacobian(ell, z[0]).T
    lower = ca.tril(ca.hessian(ca.dot(a[0], ell), z[0])[0])
    jacobian, hessian = (ca.vertcat(ca.SX(0, 1), *matrix.nonzeros()) for matrix in (by_term, lower))
    ell, jacobian, hessian = ca.cse([ell, jacobian, hessian])

    inverse, jacobian_seed = _indexed("inverse", hessian.numel()), _indexed("jacobian_seed", jacobian.numel())
    contraction = ca.dot(inverse[0], hessian) + ca.dot(jacobian_seed[0], jacobian)
    z_bar, a_bar, phi_bar = ca.vertsplit(
        ca.gradient(contraction, ca.vertcat(z[0], a[0], phi[0])),
        list(itertools.accumulate([0, len(states), len(roots), len(shared)])),
    )
    ell_seed, direction = _indexed("ell_seed", len(roots)), _indexed("direction", len(states))
    moved = ca.jtimes(ell, z[0], direction[0]) if states else ca.SX.zeros(len(roots))
    pulled = ca.gradient(ca.dot(ell_seed[0], ell) + ca.dot(a[0], moved), phi[0])

    first_outputs = [_assigned("ell", ell), _assigned("jacobian", jacobian), _assigned("hessian", hessian)]
    third_outputs = [
        _assigned("z_bar", z_bar),
        _assigned("a_bar", a_bar),
        (ca.densify(phi_bar), added),
    ]
    functions = {
        "derivatives": lane_code(inputs, first_outputs, after_first_output="f.weigh(f);"),
        "contract": lane_code([*inputs, inverse, jacobian_seed], third_outputs),
        "pull": lane_code([*inputs, ell_seed, direction], [(ca.densify(pulled), added)]),
    }
    hessian_row, hessian_column = lower.sparsity().get_triplet()
    tables = {
        "column": [program.nodes[i].value[0] for i in states],
        "lag": [program.nodes[i].value[1] for i in states],
        "jacobian_start": list(by_term.sparsity().colind()),
        "jacobian_state": list(by_term.sparsity().row()),
        "hessian_row": list(hessian_row),
        "hessian_column": list(hessian_column),
    }
    return _Block(first_term, len(roots), tables, functions)


def _positions(program: Program) -> list[int]:
    """The order of the states within a time that makes the Cholesky factor cheapest, among a few."""
    size = len(program.states)
    couplings = [program.leaves([term.log_density], "state") for d, term in program.terms if d.stop is None]

    def cost(order: Sequence[int]) -> float:
        position = {column: k for k, column in enumerate(order)}
        width = [0] * size
        for leaves in filter(None, couplings):
            places = {(column, lag): position[column] - lag * size for column, lag in leaves}
            for (column, _), place in places.items():
                width[column] = max(width[column], place - min(places.values()))
        return math.fsum(w * w for w in width)

    vectors = [list(run) for _, run in itertools.groupby(range(size), lambda k: program.states[k].name)]
    shuffles = itertools.islice(itertools.permutations(vectors), 24)
    best = min((list(itertools.chain(*shuffle)) for shuffle in shuffles), key=cost)
    return [best.index(column) for column in range(size)]
