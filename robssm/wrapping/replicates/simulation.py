"""Samples from a template's SIMULATE blocks or from a Python function."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle
import numpy as np

from robssm.errors import InputError
from robssm.wrapping.data.inputs import Inputs, joined
from robssm.wrapping.data.values import Node, to_node, to_python
from robssm.wrapping.evaluation.session import LAST, Session

Function = Callable[[dict[str, Any], np.random.Generator], Mapping[str, Any]]

TRIALS = 20


@dataclass(frozen=True)
class Simulator:
    function: bytes | None  # from `packed`; None runs the SIMULATE blocks
    random: list[str]  # the random effects whose draws are known
    obstacle: str | None = None  # why there can be no simulation, and what to add
    by_densities: bool = False  # replicates come from `sampler`
    note: str | None = None  # why the SIMULATE blocks are set aside
    can_hold_states: bool = False  # `sampler` can draw the records alone


def packed(function: Function) -> bytes:
    """As bytes, a lambda can also travel back from a worker."""
    if not callable(function):
        raise InputError("simulate must be a function of the parameters and a NumPy generator.")
    try:
        return cloudpickle.dumps(function)
    except Exception as error:
        raise InputError(f"simulate cannot be sent to a worker process: {error}") from None


@functools.lru_cache(maxsize=1)
def _unpacked(function: bytes) -> Function:
    return cloudpickle.loads(function)


def draw(
    session: Session,
    simulator: Simulator,
    theta: np.ndarray,
    states: np.ndarray,
    generator: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The states and y of one sample. Cells that are missing in the data stay missing."""
    inputs = session.inputs
    drawn = _drawn(
        session, simulator.function, [*inputs.observed, *simulator.random], theta, states, generator
    )
    if missing := [name for name in inputs.observed if name not in drawn]:
        raise InputError(f"simulate must return the same items each time, but it left out {missing[0]!r}.")
    states = states.copy()
    for block in inputs.blocks:
        if block.name in simulator.random and block.name in drawn:
            states[block.span] = block.free(drawn[block.name])
    return states, joined([drawn[name][cells] for name, cells in inputs.observed.items()])


def _drawn(
    session: Session,
    function: bytes | None,
    names: list[str],
    theta: np.ndarray,
    states: np.ndarray,
    generator: np.random.Generator,
) -> dict[str, np.ndarray]:
    inputs = session.inputs
    if function is not None:
        parameters = {name: to_python(node) for name, node in inputs.parameters_at(theta, states).items()}
        return _checked(_unpacked(function)(parameters, generator), inputs)
    return session.simulated(theta, states, names, int(generator.integers(2**31 - 1)))


def _checked(result: Any, inputs: Inputs) -> dict[str, np.ndarray]:
    if not isinstance(result, Mapping):
        raise InputError(f"simulate must return a dict of data items, not a {type(result).__name__}.")
    cells = {}
    for name, value in result.items():
        original = inputs.data.get(name) or inputs.parameters.get(name)
        if original is None:
            raise InputError(f"simulate returned {name!r}, which is neither a data item nor a parameter.")
        if original["kind"] == "numbers":
            node = to_node(value, f"simulate's {name!r}")
            if node["kind"] != "numbers" or node["dim"] not in (original["dim"], [len(original["cells"])]):
                raise InputError(f"simulate must return {name!r} in the shape {tuple(original['dim'])}.")
            cells[name] = node["cells"]
    return cells


def find_simulator(session: Session, function: bytes | None) -> tuple[Inputs, Simulator]:
    """Try it at the starting values, to see which data items and random effects it draws."""
    inputs = session.inputs
    given = {name: node for name, node in inputs.data.items() if node["kind"] == "numbers"}
    given |= inputs.parameters_at(inputs.theta, inputs.states)
    _, plain = session.evaluate(inputs.theta, inputs.y, inputs.states, [LAST + name for name in given])
    last = {name: plain[LAST + name]["cells"] for name in given if LAST + name in plain}
    trials = [
        _drawn(session, function, list(last), inputs.theta, inputs.states, np.random.default_rng(trial))
        for trial in range(TRIALS)
    ]
    varying = [
        name
        for name in given
        if name in last
        and name in trials[0]
        and any(_differs(trials[0][name], t.get(name)) for t in trials[1:])
    ]
    rewritten = [] if function else [name for name in varying if _is_rewritten(given[name], last[name])]
    observed = [name for name in varying if name in inputs.data]
    if function is not None and not observed:
        raise InputError(
            "simulate must return a dict with new values of the observed data, "
            "which the template declares as DATA_VECTOR, DATA_MATRIX, DATA_ARRAY or the like."
        )
    if not observed:
        return inputs, Simulator(None, [], "They change no data item.")
    if name := next((name for name in observed if name in rewritten), None):
        obstacle = (
            f"The template overwrites the data item {name} outside SIMULATE, so its draws are rescaled."
        )
        return inputs, Simulator(None, [], obstacle)
    cells = {name: np.flatnonzero(np.isfinite(given[name]["cells"])) for name in observed}
    random = [name for name in varying if name in inputs.random]
    simulator = Simulator(function, [] if set(random) & set(rewritten) else random)
    if function is None and len(inputs.states) and not random:
        simulator = replace(
            simulator,
            obstacle=not_drawn([block.name for block in inputs.blocks if block.is_random and block.size]),
        )
    return replace(inputs, observed=cells), simulator


def not_drawn(names: list[str]) -> str:
    return f"The simulation does not draw the random effects {', '.join(names)}."


def _differs(first: np.ndarray, second: np.ndarray | None) -> bool:
    return second is not None and not np.array_equal(first, second, equal_nan=True)


def _is_rewritten(given: Node, last: np.ndarray) -> bool:
    known = np.isfinite(given["cells"])
    return len(last) != len(known) or not np.allclose(given["cells"][known], last[known], rtol=1e-12, atol=0)
