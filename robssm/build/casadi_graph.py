"""Formulas into CasADi, and CasADi's graphs out again as C++ on SIMD lanes."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca

from robssm.build.long_functions import in_parts
from robssm.errors import CompileError

# A vector of symbols or results, and the C++ that reads or assigns each of its elements.
Port = tuple[Any, list[str]]


def _if_less(a: Any, b: Any, x: Any, y: Any) -> Any:
    return ca.if_else(a < b, x, y)


def _logaddexp(a: Any, b: Any) -> Any:
    high, low = _if_less(a, b, b, a), _if_less(a, b, a, b)
    return high + ca.log1p(ca.exp(low - high))


def _lgamma(x: Any) -> Any:
    """CasADi has none: Stirling's series at x + 10, as in cpp_templates/tmb/model_support.hpp."""
    z, series = x + 10, -691 / 360360
    for term in (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12):
        series = series / (z * z) + term
    product = math.prod((x + k for k in range(1, 10)), start=x)
    return (z - 0.5) * ca.log(z) - z + 0.5 * math.log(2 * math.pi) + series / z - ca.log(product)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": operator.pow,
    "abs": lambda x: _if_less(x, 0, -x, x),
    "named": lambda x: x,
    "pick": lambda row, *column: ca.conditional(row, list(column), ca.SX(math.nan)),
    "if_less": _if_less,
    "logaddexp": _logaddexp,
    "lgamma": _lgamma,
    **{op: getattr(ca, op) for op in ("exp", "log", "sqrt", "expm1", "log1p", "sin", "cos", "tanh")},
}

_TRUTH = "? splat(1.0) : V{{}}"
_CODE = {
    ca.OP_ASSIGN: "{0}",
    ca.OP_ADD: "{0} + {1}",
    ca.OP_SUB: "{0} - {1}",
    ca.OP_MUL: "{0} * {1}",
    ca.OP_NEG: "-{0}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "{0} + {0}",
    ca.OP_INV: "1.0 / {0}",
    ca.OP_POW: "v_pow({0}, {1})",
    ca.OP_CONSTPOW: "v_pow({0}, {1})",
    ca.OP_FABS: "{0} < 0.0 ? -{0} : {0}",
    ca.OP_SIGN: "{0} < 0.0 ? splat(-1.0) : {0} > 0.0 " + _TRUTH,
    ca.OP_LT: "{0} < {1} " + _TRUTH,
    ca.OP_LE: "{0} <= {1} " + _TRUTH,
    ca.OP_NOT: "{0} == 0.0 " + _TRUTH,
    ca.OP_IF_ELSE_ZERO: "{0} != 0.0 ? {1} : V{{}}",
    **{
        getattr(ca, f"OP_{name.upper()}"): f"v_{name}({{0}})"
        for name in ("exp", "log", "sqrt", "expm1", "log1p", "sin", "cos", "tanh")
    },
}


def lane_code(inputs: Sequence[Port], outputs: Sequence[Port], after_first_output: str = "") -> list[str]:
    """Statements that compute `outputs`. CasADi finishes one output before it starts on the next."""
    function = ca.Function("f", [port[0] for port in inputs], ca.cse([port[0] for port in outputs]))
    lines: list[str] = []
    held: dict[int, str] = {}
    inverses: dict[str, str] = {}
    first_left = len(outputs[0][1])

    def declared(code: str) -> str:
        lines.append(f"const V v{len(lines)} = {code};")
        return f"v{len(lines) - 1}"

    for k in range(function.n_instructions()):
        op, reads, writes = (
            function.instruction_id(k),
            function.instruction_input(k),
            function.instruction_output(k),
        )
        if op == ca.OP_OUTPUT:
            target, value = outputs[writes[0]][1][writes[1]], held[reads[0]]
            if not (target.endswith("+=") and value == "splat(0.0)"):
                lines.append(f"{target} {value};")
            first_left -= writes[0] == 0
            if writes[0] == 0 and first_left == 0 and after_first_output:
                lines.append(after_first_output)
        elif op == ca.OP_CONST:
            value = function.instruction_constant(k)
            held[writes[0]] = f"splat({value!r})" if math.isfinite(value) else "splat(0.0 / 0.0)"
        elif op == ca.OP_INPUT:
            held[writes[0]] = declared(inputs[reads[0]][1][reads[1]])
        elif op == ca.OP_DIV:
            # Derivatives divide by the same few values many times, and division is slow.
            divisor = held[reads[1]]
            if divisor not in inverses:
                inverses[divisor] = declared(f"1.0 / {divisor}")
            held[writes[0]] = declared(f"{held[reads[0]]} * {inverses[divisor]}")
        elif op in _CODE:
            held[writes[0]] = declared(_CODE[op].format(*(held[slot] for slot in reads)))
        else:
            raise CompileError(f"The kernel has no code for CasADi's operation {op}.")
    return in_parts(lines)
