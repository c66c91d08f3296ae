"""How far a second solution lies from the one that is reported."""

from __future__ import annotations

from typing import Any

import numpy as np

from robssm.engine.interface import Problem
from robssm.findings import number
from robssm.solve.solution import Solution
from robssm.solve.surface import Point


def distances(best: Solution, other: Point) -> np.ndarray:
    """In standard errors. On a log scale, a value near 0 lies far from all others, so 1 is the most."""
    return np.minimum(np.abs(other.theta - best.point.theta), np.maximum(1, best.errors)) / best.errors


def difference(problem: Problem, best: Solution, other: Point) -> dict[str, Any]:
    """The values of a finding: the parameter that differs most and the headline result, here and there."""
    k = np.argmax(distances(best, other))
    parameter = problem.parameters[k]
    value, other_value = (float(parameter.constraint.natural(at.theta[k])) for at in (best.point, other))
    values = {"parameter": parameter.name, "value": value, "other_value": other_value}
    ours, theirs = (problem.describer.headline(point.theta, point.states) for point in (best.point, other))
    if ours and theirs:
        values |= {"headline": ours.name, "answer": ours.value, "other_answer": theirs.value}
    return values


def difference_in_words(values: dict[str, Any]) -> str:
    """Without what would read the same in both, and so empty if there is nothing to tell."""
    parts = [
        f"{values[name]} is {number(values[f'other_{value}'])} instead of {number(values[value])}"
        for name, value in (("parameter", "value"), ("headline", "answer"))
        if name in values and number(values[f"other_{value}"]) != number(values[value])
    ]
    return f"There {', and '.join(parts)}." if parts else ""
