"""The range of a parameter, and its map to the unconstrained scale on which it is estimated."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from robssm.errors import SpecError
from robssm.spec.language.expr import Expr


@dataclass(frozen=True)
class Constraint:
    """The open range of a parameter: `rs.real`, `rs.positive`, or one from `rs.interval`."""

    lower: float = -math.inf
    upper: float = math.inf

    @property
    def is_bounded(self) -> bool:
        """Whether either end is finite."""
        return math.isfinite(self.lower) or math.isfinite(self.upper)

    def contains(self, value: float) -> bool:
        """Return whether `value` lies strictly inside the range."""
        return self.lower < value < self.upper

    def natural(self, theta: Any) -> Any:
        """The parameter at the unconstrained value `theta`: a number, an array or a formula."""
        if not self.is_bounded:
            return theta
        if not isinstance(theta, Expr):
            theta = np.where(np.isinf(theta), theta, np.clip(theta, -700, 700))
        if self.upper == math.inf:
            return self.lower + np.exp(theta)
        if self.lower == -math.inf:
            return self.upper - np.exp(-theta)
        return self.lower + (self.upper - self.lower) / (1 + np.exp(-theta))

    def unconstrained(self, value: float) -> float:
        """Return the value on the unconstrained scale: the inverse of `natural`."""
        if not self.is_bounded:
            return value
        above = math.log(value - self.lower) if math.isfinite(self.lower) else 0.0
        below = math.log(self.upper - value) if math.isfinite(self.upper) else 0.0
        return above - below

    def slope(self, theta: float) -> float:
        """The derivative of `natural`."""
        if not self.is_bounded:
            return 1.0
        if math.isinf(self.upper) or math.isinf(self.lower):
            return float(positive.natural(theta if self.upper == math.inf else -theta))
        tail = math.exp(-abs(theta))
        return (self.upper - self.lower) * tail / (1 + tail) ** 2

    def __str__(self) -> str:
        return f"({self.lower:g}, {self.upper:g})"


def interval(lower: float, upper: float) -> Constraint:
    """Return the open range from `lower` to `upper`, for a parameter. Either end may be infinite.

    Example:
        phi = m.parameter("phi", rs.interval(-1, 1))
    """
    if not lower < upper:
        raise SpecError(f"The interval ({lower}, {upper}) is empty: its lower end must be below its upper.")
    return Constraint(float(lower), float(upper))


real = Constraint()
"""The range of a parameter that may take any value."""
positive = Constraint(0.0)
"""The range of a parameter above 0, such as a standard deviation."""
