"""Try out a template's SIMULATE blocks or a Python simulator, and say whether they follow the nll."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammainc

from robssm.wrapping.data.inputs import Inputs
from robssm.wrapping.evaluation.calls import Calls, is_normal, peaks
from robssm.wrapping.evaluation.session import Session
from robssm.wrapping.replicates.simulation import TRIALS, Simulator, draw, find_simulator, not_drawn
from robssm.wrapping.review.inspection import Inspection, Line, where
from robssm.wrapping.source.instrument import build_wrapped
from robssm.wrapping.source.template import Template

# Simulated normal residuals whose variance is outside this range, beyond chance, are from another model.
_LIKELY_VARIANCE, _CHANCE = (0.6, 1.6), 1e-9


@dataclass(frozen=True)
class Trial:
    inputs: Inputs  # it observes the cells that are drawn
    simulator: Simulator
    lines: list[Line]  # with room for the terms of any sample
    doubt: str | None


def try_simulator(template: Template, found: Inspection, function: bytes | None) -> Trial:
    library = build_wrapped(template)
    inputs, simulator = find_simulator(Session(library, replace(found.inputs, observed={})), function)
    if simulator.obstacle:
        return Trial(inputs, simulator, found.lines, simulator.obstacle)
    session, generator = Session(library, inputs), np.random.default_rng(0)
    drawn = [draw(session, simulator, inputs.theta, inputs.states, generator) for _ in range(TRIALS)]
    drawn = [(states, y) for states, y in drawn if np.isfinite(np.append(y, states)).all()]
    if not drawn:
        return Trial(
            inputs, simulator, found.lines, "No sample at the starting values is finite." * (not function)
        )
    samples = [session.calls(inputs.theta, y, states) for states, y in drawn]
    is_new = np.any([y != inputs.y for _, y in drawn], axis=0)
    lines = [_with_room(line, found.calls, samples, len(inputs.y)) for line in found.lines]
    return Trial(inputs, simulator, lines, _doubt(template, found, inputs, simulator, samples, is_new))


def _with_room(line: Line, calls: Calls, samples: list[Calls], cells: int) -> Line:
    counts = {len(own.of(line.key)) for own in (calls, *samples)}
    if len(counts) > 1:
        return replace(line, capacity=max(*counts, cells))
    return replace(line, capacity=max(counts)) if len(line.rows) < max(counts) else line


def _doubt(
    template: Template,
    found: Inspection,
    inputs: Inputs,
    simulator: Simulator,
    samples: list[Calls],
    is_new: np.ndarray,
) -> str | None:
    """A reason to think that the samples are not from the model that the nll describes."""
    lines = [line for line in found.lines if line.terms and line.kind != "prior"]
    owned = found.roles.variables(inputs)
    for line in (line for line in lines if line.kind == "observation"):
        cells, values = owned[line.rows], found.calls.of(line.key)["arguments"][:, 0]
        if np.isnan(values).all():
            # In a marked formula, nothing tells the record from a covariate.
            is_drawn = bool(is_new.any())
        elif (found.roles.item[line.rows] >= 0).any():
            is_drawn = bool(is_new[cells[cells >= 0]].any())
        else:
            is_drawn = any(not np.array_equal(s.of(line.key)["arguments"][:, 0], values) for s in samples)
        if not is_drawn:
            return f"Nothing simulates the data of {where(template, line.key)}."
    if len(inputs.states) and not simulator.random:
        return None
    if kept := [name for name in found.has_density if name not in simulator.random]:
        return not_drawn(kept)
    # A second density of the same states is a penalty, which no simulation follows.
    lines = [line for line in lines if not line.is_weighted]  # a simulation may take a weight for a precision
    for line in (x for x in lines if x.kind != "state" or (owned[x.rows] >= 0).mean() > 0.5):
        if (variance := _unlikely_variance([sample.of(line.key) for sample in samples])) is not None:
            return (
                f"The simulation does not follow the density of {where(template, line.key)}: its "
                f"standardised residuals have variance {variance:.2g}, not 1."
            )
    return None


def _unlikely_variance(samples: list[np.ndarray]) -> float | None:
    rows = np.concatenate(samples)
    # A first state that the simulation leaves as it is repeats its value.
    _, inverse, counts = np.unique(rows["value"], return_inverse=True, return_counts=True)
    rows = rows[is_normal(rows) & (counts[inverse] == 1) & (rows["is_log"] == 1)]
    if not len(rows):
        return None
    squares, count = 2 * np.sum(peaks(rows) - rows["value"]), rows["dimension"].sum()
    is_chance = _CHANCE < gammainc(count / 2, squares / 2) < 1 - _CHANCE
    return (
        None if is_chance or _LIKELY_VARIANCE[0] < squares / count < _LIKELY_VARIANCE[1] else squares / count
    )
