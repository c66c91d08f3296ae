"""Write the replicate kernel's C++: each density of one time step, with its derivatives.

The functions and their arguments are described in cpp_templates/kernel/kernel.hpp.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from robssm.build.differentiation import derivatives, gradient
from robssm.build.lane_code import Store, lane_code
from robssm.build.scalar_graph import Graph, Scalar, Value, translate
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


def _read(graph: Graph, name: str, places: Iterable[Any]) -> list[Scalar]:
    return [graph.input(f"f.{name}[{place}]") for place in places]


def _stored(
    name: str, values: Iterable[Value], places: Iterable[Any] = (), operator: str = "="
) -> list[Store]:
    """In `places`, or else from 0 on."""
    return [
        (f"f.{name}[{k}] {operator}", x) for k, x in zip(places or itertools.count(), values, strict=False)
    ]


def _parameter_functions(program: Program, shared: _Phi) -> dict[str, list[str]]:
    roots, places = list(shared.singles), list(range(len(shared.singles)))
    for table, first in shared.table_starts.items():
        starts = program.nodes[table].halves[0]
        roots += starts
        places += range(first, first + len(starts))
    graph = Graph()
    theta = _read(graph, "theta", range(len(program.parameters)))
    given = {i: theta[node.value[0]] for i, node in enumerate(program.nodes) if node.op == "theta"}
    phi = translate(program, roots, given)
    forward = lane_code(_stored("phi", phi, places))
    backward = lane_code(_stored("theta_bar", gradient(phi, _read(graph, "phi_bar", places), theta)))
    for table in shared.table_starts:
        fill, unwind = _table_loops(program, shared, table)
        forward, backward = forward + fill, unwind + backward
    return {"forward": forward, "backward": backward}


def _table_loops(program: Program, shared: _Phi, table: int) -> tuple[list[str], list[str]]:
    """The loop that fills an iteration's table, and the one that carries its gradient back."""
    steps, count = program.nodes[table].halves[1], program.nodes[table].value
    first, width, graph = shared.table_starts[table], len(steps), Graph()
    places = [*range(len(shared.singles)), *(f"{first + k} + row * {width}" for k in range(width))]
    next_places = [f"{first + width + k} + row * {width}" for k in range(width)]
    phi = _read(graph, "phi", places)
    given = dict(zip(shared.singles, phi, strict=False))
    for i in program.needed(steps):
        if program.nodes[i].op == "carried":
            given[i] = phi[len(shared.singles) + program.nodes[i].value[0]]
    following = translate(program, steps, given)
    phi_bar = gradient(following, _read(graph, "phi_bar", next_places), phi)
    fill, unwind = _stored("phi", following, next_places), _stored("phi_bar", phi_bar, places, "+=")
    return (
        [f"for (long row = 0; row < {count}; row++) {{", *lane_code(fill), "}"],
        [f"for (long row = {count - 1}; row >= 0; row--) {{", *lane_code(unwind), "}"],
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
    graph = Graph()
    z, a, phi = (
        _read(graph, "z", range(len(states))),
        _read(graph, "a", range(len(roots))),
        _read(graph, "phi", places),
    )
    given = dict(zip(states + shared, z + phi, strict=True))
    for i in others:
        given[i] = graph.input(_data_address(program, density, program.nodes[i].op, *program.nodes[i].value))

    ell = translate(program, roots, given)
    by_term, lower = derivatives(ell, z, a)
    jacobian, hessian = [slope for row in by_term for slope in row.values()], list(lower.values())
    seeds = _read(graph, "inverse", range(len(hessian))) + _read(graph, "jacobian_seed", range(len(jacobian)))
    bars = gradient(hessian + jacobian, seeds, z + a + phi)
    z_bar, a_bar, phi_bar = bars[: len(z)], bars[len(z) : len(z + a)], bars[len(z + a) :]
    seeds = _read(graph, "ell_seed", range(len(ell))) + _read(graph, "direction", range(len(z)))
    pulled = gradient(ell + gradient(ell, a, z), seeds, phi)
    functions = {
        "derivatives": lane_code(
            [
                *_stored("ell", ell),
                "f.weigh(f);",
                "if (f.only_ell) return;",
                *_stored("jacobian", jacobian),
                *_stored("hessian", hessian),
            ]
        ),
        "contract": lane_code(
            _stored("z_bar", z_bar) + _stored("a_bar", a_bar) + _stored("phi_bar", phi_bar, places, "+=")
        ),
        "pull": lane_code(_stored("phi_bar", pulled, places, "+=")),
    }
    tables = {
        "column": [program.nodes[i].value[0] for i in states],
        "lag": [program.nodes[i].value[1] for i in states],
        "jacobian_start": list(itertools.accumulate(map(len, by_term), initial=0)),
        "jacobian_state": [state for row in by_term for state in row],
        "hessian_row": [row for row, _ in lower],
        "hessian_column": [column for _, column in lower],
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
