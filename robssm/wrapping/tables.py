"""The tables of a fitted template: random effects, ADREPORT, REPORT and weights.

A cell's `time` is its position, from 0, along its array's longest axis, and `index` that along the others.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from robssm.engine.interface import Solved, Tables
from robssm.engine.spec_tables import DERIVED_COLUMNS, NORMAL_975
from robssm.spec.program import Parameter
from robssm.wrapping.bounds import natural, slopes
from robssm.wrapping.calls import Site, means
from robssm.wrapping.engine import WrappedEngine
from robssm.wrapping.session import variances
from robssm.wrapping.values import Node, to_python

WEIGHT_COLUMNS = ["group", "index", "time", "weight", "name", "kind", "observed", "expected"]


def wrapped_tables(
    engine: WrappedEngine,
    parameters: tuple[Parameter, ...],
    groups: tuple[str, ...],
    sites: tuple[Site, ...],
    y: np.ndarray,
    solved: Solved,
) -> Tables:
    session, inputs = engine.session, engine.session.inputs
    theta, states = natural(parameters, solved.theta), solved.states
    tapes = engine.tapes(theta, y, states)
    assert tapes is not None

    found = session.adreport(theta, y, states)
    jacobian = found["jacobian"].reshape((len(found["values"]), len(inputs.is_state)), order="F")
    by_states = jacobian[:, inputs.is_state]
    by_theta = jacobian[:, ~inputs.is_state] * slopes(parameters, solved.theta) + by_states @ solved.movement
    movement = np.vstack([solved.movement, by_theta])
    given_theta = variances(tapes.engine, theta, y, states, solved.weights, by_states)
    se = np.sqrt(given_theta + np.sum(movement @ solved.covariance * movement, axis=1))

    effects = []
    for block in (block for block in inputs.blocks if block.is_random):
        cells = np.flatnonzero(block.codes >= 0)
        own = block.first + block.codes[cells]
        effects.append(_rows(block.name, block.dim, cells, estimate=states[own], se=se[own]))
    labels = [
        _rows(name, list(map(int, dim)), np.arange(int(dim.prod())))
        for name, dim in zip(found["names"], found["dims"], strict=True)
    ]
    derived = _stacked(labels, DERIVED_COLUMNS[:3]).assign(estimate=found["values"], se=se[len(states) :])
    reach = NORMAL_975 * derived["se"]

    rows = session.calls(theta, y, states).in_slots(tapes.layout, len(solved.weights))
    arrays = inputs.data_with(y) | inputs.parameters_at(theta, states)
    reported = session.evaluate(theta, y, states)[1]
    return Tables(
        _stacked(effects, DERIVED_COLUMNS[:5]),
        derived.assign(lower=derived["estimate"] - reach, upper=derived["estimate"] + reach),
        _stacked(list(_weights(groups, sites, rows, solved.weights, arrays)), WEIGHT_COLUMNS),
        reported=dict(
            item
            for name in sorted(reported)
            if not name.startswith("robssm_")
            for item in _arrays(name, to_python(reported[name]))
        ),
    )


def _arrays(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, list | dict):
        for label, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _arrays(f"{name}[{label}]", item)
    elif value is not None:
        yield name, value.toarray() if sparse.issparse(value) else np.asarray(value)


def _weights(
    groups: tuple[str, ...],
    sites: tuple[Site, ...],
    rows: np.ndarray,
    weights: np.ndarray,
    arrays: dict[str, Node],
) -> Iterator[pd.DataFrame]:
    first, counted = 0, dict.fromkeys(groups, 0)
    for site in sites:
        slots = first + np.flatnonzero(~np.isnan(rows["site"][first : first + site.capacity]))
        first += site.capacity
        own, group = rows[slots], groups[site.group]
        observed, expected = np.where(own["dimension"] == 1, own["arguments"][:, 0], np.nan), means(own)
        if origin := _origin(observed, arrays):
            name, cells, is_logged = origin
            labels = _rows(name, arrays[name]["dim"], cells)
            observed, expected = arrays[name]["cells"][cells], np.exp(expected) if is_logged else expected
        else:
            labels = pd.DataFrame(
                {"name": group, "index": None, "time": counted[group] + np.arange(len(own))}
            )
        counted[group] += len(own)
        yield labels.assign(
            group=group, weight=weights[slots], kind=site.kind, observed=observed, expected=expected
        )


def _origin(values: np.ndarray, arrays: dict[str, Node]) -> tuple[str, np.ndarray, bool] | None:
    """The array and cells that `values` are, or are the logarithms of, if there is no doubt about it."""
    if not len(values) or np.isnan(values).any():
        return None
    wanted, found = values.astype(np.float32), []
    for is_logged in (False, True):
        for name, node in arrays.items():
            if node["kind"] == "numbers" and len(node["cells"]) >= len(wanted):
                with np.errstate(all="ignore"):
                    cells = (np.log(node["cells"]) if is_logged else node["cells"]).astype(np.float32)
                if (positions := _positions(wanted, cells, node["dim"])) is not None:
                    found.append((name, positions, is_logged))
        if found:
            break
    return found[0] if len(found) == 1 else None


def _positions(wanted: np.ndarray, cells: np.ndarray, dim: list[int]) -> np.ndarray | None:
    if not np.isin(wanted, cells).all():
        return None
    by_column = np.arange(len(cells))
    for order in (by_column, by_column.reshape(dim, order="F").ravel()):
        # Equal values leave no doubt if the search from the front and that from the back agree.
        forward, backward = (_in_turn(wanted[::step], cells, order[::step]) for step in (1, -1))
        if len(forward) == len(wanted) and forward == backward[::-1]:
            return np.array(forward)
    order = np.argsort(cells)
    first, last = (np.searchsorted(cells[order], wanted, side) for side in ("left", "right"))
    return order[first] if (last - first == 1).all() else None


def _in_turn(wanted: np.ndarray, cells: np.ndarray, order: np.ndarray) -> list[int]:
    positions: list[int] = []
    for position in order:
        if len(positions) < len(wanted) and cells[position] == wanted[len(positions)]:
            positions.append(position)
    return positions


def _rows(name: str, dim: list[int], cells: np.ndarray, **columns: Any) -> pd.DataFrame:
    places = list(np.unravel_index(cells, np.maximum(dim, 1), order="F"))
    time = places.pop(int(np.argmax(dim)))
    labels = [None] * len(cells) if not places else places[0].tolist()
    if len(places) > 1:
        labels = [",".join(map(str, place)) for place in zip(*places, strict=True)]
    times = pd.Series([None] * len(cells), dtype=object) if dim == [1] else time
    return pd.DataFrame({"name": name, "index": pd.Series(labels, dtype=object), "time": times, **columns})


def _stacked(frames: Sequence[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    frames = [frame for frame in frames if len(frame)]
    return pd.concat(frames, ignore_index=True)[columns] if frames else pd.DataFrame(columns=columns)
