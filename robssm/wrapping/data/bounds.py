"""The bounds of nlminb, as the constraints of parameters."""

from __future__ import annotations

import numpy as np

from robssm.errors import InputError
from robssm.spec.constraints import Constraint
from robssm.spec.program import Parameter
from robssm.wrapping.data.inputs import Inputs
from robssm.wrapping.data.values import Node, items_of, numbers_node


def bounded_parameters(
    inputs: Inputs, lower: Node | None, upper: Node | None
) -> tuple[tuple[Parameter, ...], np.ndarray]:
    """The parameters, and their unconstrained starting values."""
    names = [name for block in inputs.blocks if not block.is_random for name in block.names()]
    lows, highs = (
        _bounds(inputs, names, lower, "lower", -np.inf),
        _bounds(inputs, names, upper, "upper", np.inf),
    )
    parameters, start = [], []
    for name, low, high, value in zip(names, lows, highs, inputs.theta, strict=True):
        if not low < high:
            raise InputError(
                f"The bounds of {name}, {low:g} and {high:g}, leave no room. To fix it, use map."
            )
        constraint = Constraint(float(low), float(high))
        if not low <= value <= high:
            raise InputError(f"The starting value {value:g} of {name} lies outside its bounds {constraint}.")
        # A start on a bound is infinitely far away on the unconstrained scale.
        step = 0.01 * min(high - low, max(abs(value), 1))
        parameters.append(Parameter(name, constraint))
        start.append(constraint.unconstrained(value + step * (int(value == low) - int(value == high))))
    return tuple(parameters), np.array(start)


def _bounds(inputs: Inputs, names: list[str], node: Node | None, side: str, default: float) -> np.ndarray:
    bounds = np.full(len(names), default)
    if node is None:
        return bounds
    blocks = {block.name: block for block in inputs.blocks if not block.is_random}
    if node["kind"] == "list" and len(node["names"]) == len(node["items"]):
        by_name = items_of(node)
    elif node["kind"] == "numbers" and node["names"] and all(node["names"]):
        labels = np.array(node["names"])
        by_name = {name: numbers_node(node["cells"][labels == name], ()) for name in node["names"]}
    elif node["kind"] == "numbers" and len(node["cells"]) in (1, len(names)):
        return np.broadcast_to(node["cells"], bounds.shape)
    else:
        raise InputError(f"{side} must be a dict by name, or one number for each of {', '.join(names)}.")
    for name, item in by_name.items():
        if name not in blocks and name not in names:
            raise InputError(f"{side} names {name!r}, but the estimated parameters are {', '.join(names)}.")
        cells = item["cells"] if item["kind"] == "numbers" else np.empty(0)
        span = blocks[name].span if name in blocks else slice(names.index(name), names.index(name) + 1)
        if name in blocks and len(cells) == len(blocks[name].cells) != blocks[name].size:
            cells = cells[blocks[name].first_cells()]
        if len(cells) not in (1, len(bounds[span])):
            raise InputError(f"{side} must have one number for {name}, or one for each of its cells.")
        bounds[span] = cells
    return bounds


def natural(parameters: tuple[Parameter, ...], theta: np.ndarray) -> np.ndarray:
    return np.array([p.constraint.natural(value) for p, value in zip(parameters, theta, strict=True)], float)


def slopes(parameters: tuple[Parameter, ...], theta: np.ndarray) -> np.ndarray:
    return np.array([p.constraint.slope(value) for p, value in zip(parameters, theta, strict=True)], float)
