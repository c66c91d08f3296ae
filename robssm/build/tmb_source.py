"""Write a program as a TMB template that a person can read."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from robssm.build.templates import identifier, render
from robssm.spec.program import Density, Program

_INFIX = {"add": ("+", 1), "sub": ("-", 1), "mul": ("*", 2), "div": ("/", 2)}
_OWN_FUNCTIONS = ("expm1", "log1p", "logaddexp", "lgamma", "if_less", "abs")
_ATOM = 3
_LONGEST_INLINE = 70


@dataclass
class _Section:
    title: str
    condition: str
    lines: list[str]


def tmb_source(program: Program, with_priors: bool = False) -> str:
    """An engine adds the priors itself, so only a template for plain R needs them."""
    states, series, covariates = (
        _names(prefix, variables)
        for prefix, variables in (("x", program.states), ("y", program.series), ("k", program.covariates))
    )
    columns = {"state": states, "series": series, "observed": series, "covariate": covariates}
    roots = [term.log_density for _, term in program.terms] + [item.node for item in program.derived]
    printer = _Printer(program, columns)
    naturals = [i for i, node in enumerate(program.nodes) if node.op == "named"]
    priors = list(program.priors) if with_priors else []
    constants = printer.declare(roots + naturals + priors, parameter_part=True)

    sections, slot = [], 0
    for density in program.densities:
        local = _Printer(program, columns, printer)
        lines = local.declare([term.log_density for term in density.terms])
        for term in density.terms:
            guard = f"if (seen(t, {series[term.columns[0]]})) " if density.kind == "observation" else ""
            lines.append(f"{guard}nll -= contribution(t, {slot}, {local.text(term.log_density)});")
            slot += 1
        name = program.variables(density)[density.columns[0]].name
        title = f"{density.kind} of {name}, in the group {density.terms[0].group}"
        sections.append(_Section(title, _condition(density, series), lines))

    local = _Printer(program, columns, printer)
    derived = local.declare([item.node for item in program.derived])
    for k, item in enumerate(program.derived):
        derived.append(f"derived[t * {len(program.derived)} + {k}] = {local.text(item.node)};")
    return render(
        "tmb/model.cpp.j2",
        program=program,
        states=states,
        series=series,
        covariates=covariates,
        constants=constants,
        naturals=[printer.text(i) for i in sorted(naturals, key=lambda i: program.leaves([i], "theta"))],
        priors=[printer.text(i) for i in priors],
        sections=sections,
        term_of_series=_term_of_series(program),
        derived=derived,
    )


def _term_of_series(program: Program) -> list[int]:
    terms = {t.columns[0]: k for k, (d, t) in enumerate(program.terms) if d.kind == "observation"}
    return [terms[column] for column in range(len(program.series))]


def _names(prefix: str, variables: Sequence[object]) -> list[str]:
    """Distinct C++ names. The prefix keeps them clear of keywords and macros."""
    names: list[str] = []
    for variable in variables:
        name = f"{prefix}_{identifier(variable)}"
        while name in names:
            name += "x"
        names.append(name)
    return names


def _condition(density: Density, series: list[str]) -> str:
    if density.kind == "observation":
        return f"seen.any(t, {series[density.columns[0]]}, {series[density.columns[-1]]})"
    if density.stop is None:
        return f"t >= {density.start}"
    return f"t >= {density.start} && " * (density.start > 0) + f"t < {density.stop}"


class _Printer:
    """Prints formulas inline, with a variable for what is used twice or is long."""

    def __init__(
        self, program: Program, columns: dict[str, list[str]], outer: _Printer | None = None
    ) -> None:
        self._program, self._columns = program, columns
        self._texts: dict[int, tuple[str, int]] = dict(outer._texts) if outer else {}
        self._prefix = "v" if outer else "u"
        names = [parameter.name for parameter in program.parameters]
        self._parameters = dict(zip(names, _names("p", names), strict=True))

    def text(self, position: int) -> str:
        return self._wrapped(position)

    def declare(self, roots: Iterable[int], parameter_part: bool = False) -> list[str]:
        """The declarations that `roots` need; with `parameter_part`, only those that are free of time."""
        nodes, varying = self._program.nodes, self._program.time_varying
        roots = list(roots)
        pending = [i for i in self._program.needed(roots) if i not in self._texts]
        inputs = {i: self._program.inputs(i) for i in pending}
        uses = Counter(arg for i in pending for arg in inputs[i]) + Counter(roots)
        in_loop = {arg for i in pending if varying[i] or nodes[i].op == "iteration" for arg in inputs[i]}
        lines: list[str] = []
        for i in pending:
            if parameter_part and varying[i]:
                continue
            if nodes[i].op == "iteration":
                lines += self._table(i)
                continue
            text, precedence = self._print(i)
            shared = uses[i] > 1 or (parameter_part and i in in_loop) or len(text) > _LONGEST_INLINE
            if nodes[i].op == "named" or (nodes[i].args and shared):
                is_named = nodes[i].op == "named"
                name = self._parameters[nodes[i].value] if is_named else f"{self._prefix}{len(lines)}"
                lines.append(f"const Type {name} = {text};")
                text, precedence = name, _ATOM
            self._texts[i] = text, precedence
        return lines

    def _table(self, position: int) -> list[str]:
        """The loop that fills the table of an iteration, row after row."""
        node, name = self._program.nodes[position], f"table{position}"
        starts, steps = node.halves
        self._texts[position] = name, _ATOM
        local = _Printer(self._program, self._columns, self)
        body = [f"Type* carried = &{name}[row * {len(starts)}];", *local.declare(steps)]
        body += [f"carried[{len(starts) + k}] = {local.text(i)};" for k, i in enumerate(steps)]
        return [
            f"std::vector<Type> {name}({(node.value + 1) * len(starts)});",
            *(f"{name}[{k}] = {self.text(i)};" for k, i in enumerate(starts)),
            f"for (int row = 0; row < {node.value}; row++) {{",
            *(f"  {line}" for line in body),
            "}",
        ]

    def _print(self, position: int) -> tuple[str, int]:
        op, args, value = self._program.nodes[position]
        if op == "carried":
            return f"carried[{value[0]}]", _ATOM
        if op == "iterated":
            table, count = (self._texts[arg][0] for arg in args)
            width = len(self._program.nodes[args[0]].halves[0])
            return f"{table}.at(CppAD::Integer({count}) * {width} + {value})", _ATOM
        if op == "const":
            return repr(value), _ATOM if math.copysign(1, value) > 0 else 2
        if op == "theta":
            return f"theta[{value[0]}]", _ATOM
        if op in self._columns:
            time = f"t - {value[1]}" if value[1] else "t"
            return f"{'seen.flag' if op == 'observed' else op}({time}, {self._columns[op][value[0]]})", _ATOM
        if op == "named":
            return self._texts[args[0]]
        if op == "neg":
            return f"-{self._operand(args[0], _ATOM)}", 2
        if op in _INFIX:
            symbol, precedence = _INFIX[op]
            return (
                f"{self._operand(args[0], precedence)} {symbol} {self._operand(args[1], precedence + 1)}",
                precedence,
            )
        name = f"robssm::{op}_" if op in _OWN_FUNCTIONS else op
        return f"{name}({', '.join(map(self._wrapped, args))})", _ATOM

    def _operand(self, position: int, lowest: int) -> str:
        text, precedence = self._texts[position]
        return text if precedence >= lowest else f"({text})"

    def _wrapped(self, position: int) -> str:
        text = self._texts[position][0]
        return f"Type({text})" if self._program.nodes[position].op == "const" else text
