"""A graph of scalars as C++ on SIMD lanes.

The compiler's time grows faster than a function's length. So the sums and products of a long function become
a table of steps `a * b + c`, which a loop works through.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence

from robssm.build.scalar_graph import Scalar, Value, computed, steps

# The left side of a statement, such as "f.ell[0] =", and the value for it.
Store = tuple[str, Value]
_Step = Scalar | Store | str

LONGEST_COMPILED = 8000
_SLOW = ("exp", "expm1", "log", "log1p", "logistic")
_CODE = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "neg": "-{}",
    "inverse": "1.0 / {}",
    "logistic": "1.0 / (1.0 + v_exp(-{}))",
    "pow": "v_pow({}, {})",
    "less": "{} < {} ? splat(1.0) : V{{}}",
    "select": "{} != 0.0 ? {} : {}",
}


def lane_code(statements: Sequence[Store | str]) -> list[str]:
    """The statements in their order, each after what it needs. An input's label is the C++ that reads it."""
    ordered: list[_Step] = []
    done: set[Scalar] = set()
    for _, run in itertools.groupby(statements, lambda statement: isinstance(statement, str)):
        own = list(run)
        ordered += [statement for statement in own if isinstance(statement, str)]
        stores = [x for x in own if not isinstance(x, str) and not (x[0].endswith("+=") and x[1] == 0)]
        for calls in _waves(steps([value for _, value in stores], set(done))):
            ordered += steps([*(arg for call in calls for arg in call.args), *calls], done)
        for store in stores:
            ordered += [*steps([store[1]], done), store]
    return _compiled(ordered) if len(done) <= LONGEST_COMPILED else _tabled(ordered)


def _waves(nodes: Sequence[Scalar]) -> list[list[Scalar]]:
    """The slow calls among `nodes`, in groups that do not wait for each other, and so run side by side."""
    depths: dict[Value, int] = {}
    waves: dict[int, list[Scalar]] = {}
    for node in nodes:
        depths[node] = max((depths.get(arg, 0) for arg in _reads(node)), default=0) + (node.op in _SLOW)
        if node.op in _SLOW:
            waves.setdefault(depths[node], []).append(node)
    return [waves[depth] for depth in sorted(waves)]


def _compiled(ordered: Sequence[_Step]) -> list[str]:
    names = {step: f"v{k}" for k, step in enumerate(ordered) if isinstance(step, Scalar)}

    def text(value: Value) -> str:
        return names[value] if isinstance(value, Scalar) else _constant(value)

    return [_line(step, f"const V {names[step]}" if step in names else "", text) for step in ordered]


def _tabled(ordered: Sequence[_Step]) -> list[str]:
    """Values lie in the array `kept`, where each takes the place of one that is no longer needed."""
    terms = _multiply_adds(ordered)
    reads = [(step, terms.get(step, _reads(step))) for step in ordered if terms.get(step) != ()]
    last_read = {value: k for k, (_, values) in enumerate(reads) for value in values}
    constants = [value for value in last_read if not isinstance(value, Scalar)]
    places: dict[Value, int] = {value: k for k, value in enumerate(constants)}
    lines = [f"kept[{k}] = {_constant(value)};" for k, value in enumerate(constants)]
    table: list[int] = []
    size, free, first = len(places), list[int](), 0

    def text(value: Value) -> str:
        return f"kept[{places[value]}]"

    for k, (step, values) in enumerate(reads):
        free += [places[x] for x in dict.fromkeys(values) if isinstance(x, Scalar) and last_read[x] == k]
        if isinstance(step, Scalar):
            places[step], size = (free.pop(), size) if free else (size, size + 1)
        if isinstance(step, Scalar) and step in terms:
            table += [places[step], *map(places.__getitem__, values)]
            continue
        if first < len(table):
            lines.append(f"multiply_add(kept, table + {first}, table + {len(table)});")
            first = len(table)
        lines.append(_line(step, text(step) if isinstance(step, Scalar) else "", text))
    return [
        # As text, the table is parsed many times faster than as a list of numbers.
        'static const char32_t table[] = U"' + "".join(f"\\x{place:x}" for place in table) + '";',
        f"static thread_local Workspace workspace({size});",
        "V* const kept = workspace.cells;",
        *lines,
    ]


def _multiply_adds(ordered: Sequence[_Step]) -> dict[_Step, tuple[Value, ...]]:
    """The a, b and c of each sum and product. A product that is merged into its one sum has none."""
    uses = Counter(value for step in ordered for value in _reads(step))
    terms: dict[_Step, tuple[Value, ...]] = {}
    for node in (step for step in ordered if isinstance(step, Scalar)):
        args = _reads(node)
        if node.op == "mul":
            terms[node] = (*args, 0.0)
        elif node.op in ("sub", "neg"):
            terms[node] = (args[-1], -1.0, args[0] if node.op == "sub" else 0.0)
        elif node.op == "add":
            terms[node] = (args[0], 1.0, args[1])
            for product, rest in (args[::-1], args):
                if isinstance(product, Scalar) and product.op == "mul" and uses[product] == 1:
                    terms[node], terms[product] = (*_reads(product), rest), ()
                    break
    return terms


def _reads(step: _Step) -> tuple[Value, ...]:
    if isinstance(step, Scalar):
        return tuple(map(computed, step.args))
    return () if isinstance(step, str) else (computed(step[1]),)


def _line(step: _Step, target: str, text: Callable[[Value], str]) -> str:
    if isinstance(step, str):
        return step
    args = [text(value) for value in _reads(step)]
    if not isinstance(step, Scalar):
        return f"{step[0]} {args[0]};"
    return f"{target} = {_CODE.get(step.op, f'v_{step.op}({{}})').format(*args) if args else step.label};"


def _constant(value: float) -> str:
    if math.isfinite(value):
        return f"splat({float(value)!r})"
    return f"splat({0.0 if math.isnan(value) else math.copysign(1.0, value)} / 0.0)"
