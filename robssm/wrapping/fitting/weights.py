"""The table of weights: each term with the cell that it is of, as observed and as expected."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from robssm.wrapping.data.labels import Table, cell_rows
from robssm.wrapping.data.values import Node
from robssm.wrapping.evaluation.arguments import ArgumentTape, at_columns
from robssm.wrapping.evaluation.calls import Calls, Site, formula, means
from robssm.wrapping.evaluation.session import Session
from robssm.wrapping.source.densities import NORMAL
from robssm.wrapping.terms.origins import origin
from robssm.wrapping.terms.roles import Roles

WEIGHT_COLUMNS = ["group", "index", "time", "weight", "name", "kind", "observed", "expected", "label"]
_MOST_STEPS = 8


def subjects(
    session: Session,
    roles: Roles,
    labels: dict[str, Table],
    theta: np.ndarray,
    y: np.ndarray,
    states: np.ndarray,
) -> pd.DataFrame:
    """By slot: name, index, time, label, observed and expected, for the slots whose cell is known."""
    inputs = replace(session.inputs, data=session.inputs.data_with(y), observed=roles.cells_of_records())
    rows = np.flatnonzero((roles.slot >= 0) & (roles.item >= 0))
    slots, first, sizes = np.unique(roles.slot[rows], return_index=True, return_counts=True)
    if not len(slots):
        return pd.DataFrame()
    rows, nodes = rows[first], inputs.data | inputs.parameters
    observed, expected = _values(Session(session.library, inputs), roles, rows, theta, states)
    frames = []
    for item in np.unique(roles.item[rows]):
        own, name = roles.item[rows] == item, roles.items[item]
        frame = cell_rows(name, nodes[name], roles.cell[rows[own]], labels.get(name)).set_axis(slots[own])
        frame = frame.assign(observed=observed[own], expected=expected[own])
        if (is_vector := sizes[own] > 1).any():
            frame.loc[is_vector, ["index", "observed", "expected"]] = [None, np.nan, np.nan]
            frame.loc[is_vector, "label"] = [
                f"{name}, the step to {time}" for time in frame["time"][is_vector]
            ]
        frames.append(frame)
    return pd.concat(frames)


def _values(
    session: Session, roles: Roles, rows: np.ndarray, theta: np.ndarray, states: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's cell, and the value that would put it at the centre of its density."""
    inputs = session.inputs
    calls = session.calls(theta, inputs.y, states)
    tape, owned = ArgumentTape(session, calls, rows), roles.variables(inputs)[rows]
    point, is_logged = np.concatenate([inputs.y, states]), roles.is_logged[rows]
    observed, found = point[owned], calls.rows[rows]
    # One step is exact for a value or its logarithm. A cell that only its own term uses can take more.
    uses = np.bincount(
        np.unique(np.column_stack([tape.rows, tape.columns]), axis=0)[:, 1], minlength=len(point)
    )
    is_free, expected = (uses[owned] == 1) & (owned < len(inputs.y)), observed.copy()
    for step in range(_MOST_STEPS):
        found["arguments"] = tape.values(theta, point)
        slope = at_columns(tape.combined(tape.entries(theta, point), tape.residual), owned)
        centre = np.where(tape.functions == NORMAL, found["arguments"][:, 1], formula(found, "mean"))
        with np.errstate(all="ignore"):
            change = (centre - found["arguments"][:, 0]) / slope
            moved = np.where(is_logged, point[owned] * np.exp(change / point[owned]), point[owned] + change)
        moved = np.where(uses[owned] == 0, centre, moved)
        expected = np.where((is_free & np.isfinite(moved)) | (step == 0), moved, expected)
        point[owned[is_free]] = np.where(np.isfinite(expected), expected, observed)[is_free]
    return observed, expected


def subjects_by_value(
    sites: tuple[Site, ...], calls: Calls, slots: np.ndarray, arrays: dict[str, Node]
) -> pd.DataFrame:
    """The same where the roles are not known, by looking for each density's argument in the arrays."""
    frames = [pd.DataFrame()]
    for site in sites:
        rows = calls.positions(site.key)
        rows = rows[
            (slots[rows] >= 0) & (calls.rows["step"][rows] < 0) & (calls.rows["dimension"][rows] == 1)
        ]
        own = calls.rows[rows]
        observed, expected = own["arguments"][:, 0], means(own)
        frame = pd.DataFrame(index=range(len(rows)))
        if source := origin(observed, arrays):
            name, cells, is_logged = source
            frame = cell_rows(name, arrays[name], cells)
            observed, expected = arrays[name]["cells"][cells], np.exp(expected) if is_logged else expected
        frames.append(frame.assign(observed=observed, expected=expected).set_axis(slots[rows]))
    return pd.concat(frames)


def weight_table(
    groups: tuple[str, ...],
    sites: tuple[Site, ...],
    filled: np.ndarray,
    weights: np.ndarray,
    known: pd.DataFrame,
) -> pd.DataFrame:
    """A term whose cell is not known is named after its group, and counted within it."""
    of_slot = np.repeat(np.arange(len(sites)), [site.capacity for site in sites])[filled]
    group = pd.Series([groups[sites[k].group] for k in of_slot], filled, object)
    count = group.groupby(group).cumcount()
    table = known.reindex(index=filled, columns=WEIGHT_COLUMNS)
    is_known = table["name"].notna()
    time = table["time"].astype(object).where(is_known, count).infer_objects()
    return (
        table.assign(
            group=group,
            index=table["index"].astype(object).where(table["index"].notna(), None),
            time=time.astype(int) if time.dtype.kind == "f" and (time % 1 == 0).all() else time,
            weight=weights[filled],
            name=table["name"].astype(object).where(is_known, group),
            kind=[sites[k].kind for k in of_slot],
            label=table["label"].astype(object).where(is_known, group + ", term " + count.astype(str)),
        )
        .infer_objects()
        .astype({"index": object})
        .reset_index(drop=True)
    )
