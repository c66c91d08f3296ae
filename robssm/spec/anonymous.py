"""A program without the names that it took from the data, so that one build serves any table."""

from __future__ import annotations

from dataclasses import replace

from robssm.spec.constraints import real
from robssm.spec.program import Parameter, Program, Variable


def anonymous(program: Program) -> Program:
    """The same formulas. A model of several series is returned as it is: its names are its own."""
    if len(program.series) > 1:
        return program
    parameters = {parameter.name: f"p{k}" for k, parameter in enumerate(program.parameters)}
    groups = {group: f"g{k}" for k, group in enumerate(program.groups)}

    def renamed(variables: tuple[Variable, ...]) -> tuple[Variable, ...]:
        names = list(dict.fromkeys(variable.name for variable in variables))
        return tuple(replace(v, name=f"v{names.index(v.name)}", logged=False) for v in variables)

    return replace(
        program,
        name="series",
        nodes=tuple(n._replace(value=parameters[n.value]) if n.op == "named" else n for n in program.nodes),
        parameters=tuple(Parameter(name, real) for name in parameters.values()),
        states=renamed(program.states),
        series=renamed(program.series),
        covariates=renamed(program.covariates),
        densities=tuple(
            replace(density, terms=tuple(replace(term, group=groups[term.group]) for term in density.terms))
            for density in program.densities
        ),
        derived=tuple(replace(item, name=f"d{k}") for k, item in enumerate(program.derived)),
        groups=tuple(groups.values()),
    )
