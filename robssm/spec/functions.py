"""The functions that a formula can use. Each works elementwise on vectors."""

from typing import Any

from robssm.spec.expr import elementwise

exp = elementwise("exp", 1, "exp(x)")
log = elementwise("log", 1, "The natural logarithm.")
sqrt = elementwise("sqrt", 1, "The square root.")
expm1 = elementwise("expm1", 1, "exp(x) - 1, accurate near 0.")
log1p = elementwise("log1p", 1, "log(1 + x), accurate near 0.")
logaddexp = elementwise("logaddexp", 2, "log(exp(a) + exp(b)), without overflow.")
lgamma = elementwise("lgamma", 1, "The logarithm of the gamma function, for x > 0.")
sin = elementwise("sin", 1, "sin(x)")
cos = elementwise("cos", 1, "cos(x)")
tanh = elementwise("tanh", 1, "tanh(x)")
if_less = elementwise("if_less", 4, "if_less(a, b, x, y) is x where a < b, else y. Keep both finite.")


def minimum(a: Any, b: Any) -> Any:
    return if_less(a, b, a, b)


def maximum(a: Any, b: Any) -> Any:
    return if_less(a, b, b, a)


def logistic(x: Any) -> Any:
    """1 / (1 + exp(-x))"""
    return exp(-logaddexp(0, -x))
