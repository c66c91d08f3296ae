"""The functions that a formula can use. Each works elementwise on vectors."""

from typing import Any

from robssm.spec.language.expr import elementwise

exp = elementwise("exp", 1, "Return the formula exp(x).")
log = elementwise("log", 1, "Return the formula for the natural logarithm of x.")
sqrt = elementwise("sqrt", 1, "Return the formula for the square root of x.")
expm1 = elementwise("expm1", 1, "Return the formula exp(x) - 1, accurate near 0.")
log1p = elementwise("log1p", 1, "Return the formula log(1 + x), accurate near 0.")
logaddexp = elementwise("logaddexp", 2, "Return the formula log(exp(a) + exp(b)), without overflow.")
lgamma = elementwise("lgamma", 1, "Return the formula for the logarithm of the gamma function, for x > 0.")
sin = elementwise("sin", 1, "Return the formula sin(x).")
cos = elementwise("cos", 1, "Return the formula cos(x).")
tanh = elementwise("tanh", 1, "Return the formula tanh(x).")
if_less = elementwise(
    "if_less", 4, "if_less(a, b, x, y) returns the formula that is x where a < b, else y. Keep both finite."
)


def minimum(a: Any, b: Any) -> Any:
    """Return the formula for the smaller of a and b."""
    return if_less(a, b, a, b)


def maximum(a: Any, b: Any) -> Any:
    """Return the formula for the larger of a and b."""
    return if_less(a, b, b, a)


def logistic(x: Any) -> Any:
    """Return the formula 1 / (1 + exp(-x))."""
    return exp(-logaddexp(0, -x))
