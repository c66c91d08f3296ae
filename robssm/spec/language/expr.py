"""Symbolic scalars and labelled vectors: the formulas of a model.

    z = rs.exp(log_f) + mortality       # elementwise where log_f is a Vector
    survivors = (log_n - z).lag(1)      # any formula can be lagged

Equal formulas are one object, so a model is a graph in which nothing is computed twice.
"""

from __future__ import annotations

import math
import numbers
import operator
import weakref
from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from robssm.errors import SpecError
from robssm.limits import MAX_ITERATIONS

LAGGED_LEAVES = ("state", "covariate")
_KNOWN: weakref.WeakValueDictionary[tuple, Expr] = weakref.WeakValueDictionary()
_FOLD = {"add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv}
_UFUNC_OPS = {"add": "add", "subtract": "sub", "multiply": "mul", "divide": "div", "power": "pow"} | {
    "negative": "neg",
    "absolute": "abs",
    **{name: name for name in ("exp", "log", "sqrt", "expm1", "log1p", "logaddexp", "sin", "cos", "tanh")},
}


class Formula:
    """Arithmetic shared by scalars and vectors."""

    def __add__(self, other: Any) -> Any:
        return apply("add", self, other)

    def __radd__(self, other: Any) -> Any:
        return apply("add", other, self)

    def __sub__(self, other: Any) -> Any:
        return apply("sub", self, other)

    def __rsub__(self, other: Any) -> Any:
        return apply("sub", other, self)

    def __mul__(self, other: Any) -> Any:
        return apply("mul", self, other)

    def __rmul__(self, other: Any) -> Any:
        return apply("mul", other, self)

    def __truediv__(self, other: Any) -> Any:
        return apply("div", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return apply("div", other, self)

    def __pow__(self, other: Any) -> Any:
        return apply("pow", self, other)

    def __rpow__(self, other: Any) -> Any:
        return apply("pow", other, self)

    def __neg__(self) -> Any:
        return apply("neg", self)

    def __abs__(self) -> Any:
        return apply("abs", self)

    def _has_no_value(self, *_: Any) -> Any:
        raise SpecError(
            "A model's formula has no value while the model is being written. Use rs.exp, rs.log and "
            "so on in place of the math module, and rs.minimum, rs.maximum or rs.if_less in place of `if`."
        )

    __bool__ = __float__ = __lt__ = __le__ = __gt__ = __ge__ = _has_no_value

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc.__name__ not in _UFUNC_OPS:
            raise SpecError(f"numpy.{ufunc.__name__} cannot be used in a model's formula.")
        return apply(_UFUNC_OPS[ufunc.__name__], *inputs)


class Expr(Formula):
    """One node of a formula: an operation, its arguments, and for a leaf what it stands for."""

    op: str
    args: tuple[Expr, ...]
    value: Any

    def __new__(cls, op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
        key = (op, tuple(map(id, args)), value)
        node = _KNOWN.get(key)
        if node is None:
            node = _KNOWN[key] = super().__new__(cls)
            node.op, node.args, node.value = op, args, value
        return node

    def lag(self, steps: int = 1) -> Expr:
        """This formula with every state and covariate taken `steps` times earlier."""
        if not isinstance(steps, numbers.Integral) or steps < 0:
            raise SpecError(f"A lag must be a whole number of 0 or more, not {steps!r}.")
        moved: dict[Expr, Expr] = {}
        for node in walk([self]):
            value = node.value
            if node.op in LAGGED_LEAVES:
                value = (value[0], value[1] + int(steps))
            moved[node] = Expr(node.op, tuple(moved[arg] for arg in node.args), value)
        return moved[self]

    def _sympy_(self) -> Any:
        """Let SymPy's functions take this formula; `as_expr` turns their result back."""
        import sympy

        symbol = sympy.Dummy(real=True)
        _SYMPY_SYMBOLS[symbol] = self
        return symbol

    def __repr__(self) -> str:
        return f"<formula: {self.op}{'' if self.value is None else f' {self.value}'}>"


class Vector(Formula):
    """Formulas with labels, such as ages. `v[3]` takes the label 3, and `v[[4, 5]]` several.

    Arithmetic works on each element, and returns a `Vector` with the same labels.

    Example:
        sd = rs.Vector([sigma_young, sigma_old, sigma_old], index=[1, 2, 3])
    """

    def __init__(self, items: Iterable[Any], index: Iterable[Hashable] | None = None) -> None:
        self.items = tuple(as_expr(item) for item in items)
        self.index = tuple(range(len(self.items)) if index is None else index)
        if len(self.index) != len(self.items):
            raise SpecError(f"A vector of {len(self.items)} formulas got {len(self.index)} labels.")

    def __getitem__(self, label: Any) -> Any:
        if isinstance(label, list | range):
            return Vector([self[one] for one in label], label)
        if isinstance(label, slice) or label not in self.index:
            raise SpecError(f"There is no element {label!r}: the labels are {list(self.index)}.")
        return self.items[self.index.index(label)]

    def __iter__(self) -> Iterator[Expr]:
        return iter(self.items)

    def __len__(self) -> int:
        return len(self.items)

    def lag(self, steps: int = 1) -> Vector:
        """Return the vector as it was `steps` times earlier."""
        return Vector([item.lag(steps) for item in self.items], self.index)

    def sum(self) -> Expr:
        """Return the sum of the elements, as one formula."""
        return as_expr(sum(self.items))


_SYMPY_SYMBOLS: dict[Any, Expr] = {}


def as_expr(item: Any) -> Expr:
    if isinstance(item, Expr):
        return item
    if type(item).__module__.startswith("sympy."):
        return _from_sympy(item)
    if isinstance(item, numbers.Real) and math.isfinite(item):
        return Expr("const", (), float(item) + 0.0)
    raise SpecError(f"{item!r} cannot be used in a formula, which takes single finite numbers and formulas.")


def _from_sympy(item: Any) -> Expr:
    if item.is_number:
        return as_expr(float(item))
    if item in _SYMPY_SYMBOLS:
        return _SYMPY_SYMBOLS[item]
    name = type(item).__name__
    op = {"loggamma": "lgamma"}.get(name, name.lower())
    if op not in (*_UFUNC_OPS.values(), "lgamma"):
        raise SpecError(f"SymPy's {name} ({item}) cannot be used in a model's formula.")
    result, *others = (_from_sympy(arg) for arg in item.args)
    for other in others:
        result = apply(op, result, other)
    return result if others else apply(op, result)


def is_vector(item: Any) -> bool:
    return isinstance(item, Vector | list | tuple) or (isinstance(item, np.ndarray) and item.ndim > 0)


def elements(item: Any, length: int) -> tuple[Expr, ...]:
    """`item` as `length` scalars, repeating a single one."""
    if not is_vector(item):
        return (as_expr(item),) * length
    if len(item) != length:
        raise SpecError(f"A vector of length {len(item)} stands where one of length {length} is needed.")
    return tuple(as_expr(one) for one in item)


def apply(op: str, *args: Any) -> Any:
    """The formula `op(*args)`, elementwise over vectors."""
    vectors = [arg for arg in args if is_vector(arg)]
    if not vectors:
        return _simplified(op, tuple(as_expr(arg) for arg in args))
    index = next((vector.index for vector in vectors if isinstance(vector, Vector)), None)
    rows = zip(*(elements(arg, len(vectors[0])) for arg in args), strict=True)
    return Vector([_simplified(op, row) for row in rows], index)


def _simplified(op: str, args: tuple[Expr, ...]) -> Expr:
    """Drop zeros and ones, which keeps sparse matrices sparse."""
    known = [arg.value if arg.op == "const" else None for arg in args]
    if op == "div" and known[1] == 0:
        raise SpecError("A formula divides by the constant 0.")
    if op in _FOLD and None not in known:
        return as_expr(_FOLD[op](*known))
    if op == "neg" and known[0] is not None:
        return as_expr(-known[0])
    if op == "pow" and known[1] is not None and known[1].is_integer() and abs(known[1]) <= 64:
        return _whole_power(args[0], int(known[1]))
    if (op in ("add", "sub") and known[1] == 0) or (op in ("mul", "div") and known[1] == 1):
        return args[0]
    if (op == "add" and known[0] == 0) or (op == "mul" and known[0] == 1):
        return args[1]
    if (op == "mul" and 0 in known) or (op == "div" and known[0] == 0) or (op == "log" and known[0] == 1):
        return as_expr(0)
    if op == "sub" and known[0] == 0:
        return -args[1]
    if op == "sqrt" and known[0] == 1:
        return args[0]
    return Expr(op, args)


def _whole_power(base: Expr, power: int) -> Expr:
    # Products have a derivative at a negative or zero base, where pow() has none.
    if power < 0:
        return 1 / _whole_power(base, -power)
    if power == 0:
        return as_expr(1)
    half = _whole_power(base, power // 2)
    return half * half * base if power % 2 else half * half


def walk(roots: Sequence[Expr], skip: Container[Expr] = ()) -> Iterator[Expr]:
    """Every node under `roots` once, arguments first, without entering those in `skip`."""
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(roots)]
    while stack:
        node, ready = stack.pop()
        if ready:
            yield node
        elif node not in seen and node not in skip:
            seen.add(node)
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))


def iterate(
    step: Callable[[Sequence[Expr]], Sequence[Any]], start: Sequence[Any], longest: int
) -> Callable[[Expr], list[Expr]]:
    """Repeat `step` on a vector of formulas of parameters, from `start` and at most `longest` times.

    Returns a function that takes a covariate, and gives the vector after that many steps.
    """
    if not isinstance(longest, numbers.Integral) or not 0 <= longest <= MAX_ITERATIONS:
        raise SpecError(f"longest must be a whole number from 0 to {MAX_ITERATIONS}, not {longest!r}.")
    stepped = step([Expr("carried", (), (k, 0)) for k in range(len(start))])
    table = Expr("iteration", tuple(map(as_expr, (*start, *stepped))), int(longest))
    if any(node.op in LAGGED_LEAVES for node in walk([table])):
        raise SpecError("The links of a field may depend on parameters only, not on states or covariates.")

    def after(count: Expr) -> list[Expr]:
        if not isinstance(count, Expr) or count.op != "covariate":
            raise SpecError("The times that a field has left must be a covariate, without arithmetic.")
        return [Expr("iterated", (table, count), k) for k in range(len(start))]

    return after


def elementwise(op: str, arity: int, doc: str) -> Callable[..., Any]:
    def function(*args: Any) -> Any:
        if len(args) != arity:
            raise SpecError(f"rs.{op} takes {arity} argument(s), not {len(args)}.")
        return apply(op, *args)

    function.__name__, function.__doc__ = op, doc
    return function
