"""The tables of a fitted template: random effects, ADREPORT, REPORT and weights."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from robssm.engine.interface import Solved, Tables
from robssm.engine.spec_tables import DERIVED_COLUMNS, NORMAL_975
from robssm.gaussian.state_covariance import StateCovariance
from robssm.wrapping.data.bounds import natural, slopes
from robssm.wrapping.data.labels import cell_rows
from robssm.wrapping.data.values import to_python
from robssm.wrapping.fitting.engine import WrappedEngine
from robssm.wrapping.fitting.saved import Parts
from robssm.wrapping.fitting.weights import subjects, subjects_by_value, weight_table


def wrapped_tables(
    engine: WrappedEngine, parts: Parts, y: np.ndarray, solved: Solved, covariance: StateCovariance
) -> Tables:
    parameters = parts.parameters
    session, inputs = engine.session, engine.session.inputs
    theta, states = natural(parameters, solved.theta), solved.states
    tapes = engine.tapes(theta, y, states)
    assert tapes is not None

    found = session.adreport(theta, y, states)
    jacobian = found["jacobian"].reshape((len(found["values"]), len(inputs.is_state)), order="F")
    by_states = jacobian[:, inputs.is_state]
    by_theta = jacobian[:, ~inputs.is_state] * slopes(parameters, solved.theta) + by_states @ solved.movement
    movement = np.vstack([solved.movement, by_theta])
    given_theta = np.append(
        covariance.variances(), np.sum(by_states.T * covariance.times(by_states.T), axis=0)
    )
    doubt = np.vstack([solved.doubt, by_states @ solved.doubt])
    se = np.sqrt(
        given_theta + np.sum(movement @ solved.covariance * movement, axis=1) + np.sum(doubt**2, axis=1)
    )

    effects = []
    for block in (block for block in inputs.blocks if block.is_random):
        cells = np.flatnonzero(block.codes >= 0)
        own = block.first + block.codes[cells]
        effects.append(
            cell_rows(block.name, inputs.parameters[block.name], cells).assign(
                estimate=states[own], se=se[own]
            )
        )
    labels = [
        cell_rows(name, {"dim": list(map(int, dim)), "from_one": inputs.origin}, np.arange(int(dim.prod())))
        for name, dim in zip(found["names"], found["dims"], strict=True)
    ]
    derived = _stacked(labels, DERIVED_COLUMNS[:3]).assign(estimate=found["values"], se=se[len(states) :])
    reach = NORMAL_975 * derived["se"]

    calls = session.calls(theta, y, states)
    slots = calls.slots(tapes.layout)
    if parts.roles is not None and np.array_equal(slots, parts.roles.slot):
        known = subjects(session, parts.roles, parts.labels, theta, y, states)
    else:
        known = subjects_by_value(
            parts.sites, calls, slots, inputs.data_with(y) | inputs.parameters_at(theta, states)
        )
    reported, filled = session.evaluate(theta, y, states)[1], np.unique(slots[slots >= 0])
    return Tables(
        _stacked(effects, DERIVED_COLUMNS[:5]),
        derived.assign(lower=derived["estimate"] - reach, upper=derived["estimate"] + reach),
        weight_table(parts.groups, parts.sites, filled, solved.weights, known),
        reported=dict(
            item
            for name in sorted(reported)
            if not name.startswith("robssm_")
            for item in _arrays(name, to_python(reported[name]))
        ),
        slots=filled,
    )


def _arrays(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, list | dict):
        for label, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _arrays(f"{name}[{label}]", item)
    elif value is not None:
        yield name, value.toarray() if sparse.issparse(value) else np.asarray(value)


def _stacked(frames: Sequence[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    frames = [frame for frame in frames if len(frame)]
    return pd.concat(frames, ignore_index=True)[columns] if frames else pd.DataFrame(columns=columns)
