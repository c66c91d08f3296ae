"""A template's arrays in the user's terms: its headline result, labels and tables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robssm.engine.interface import Describer, Headline, Solved, Tables
from robssm.gaussian.state_covariance import StateCovariance
from robssm.wrapping.data.labels import cell_rows
from robssm.wrapping.data.values import to_python
from robssm.wrapping.fitting.engine import WrappedEngine
from robssm.wrapping.fitting.headline import reported_headline
from robssm.wrapping.fitting.saved import Parts
from robssm.wrapping.fitting.tables import wrapped_tables
from robssm.wrapping.terms.kinds import RECORD, STATE


@dataclass(frozen=True, eq=False)
class WrappedDescriber(Describer):
    parts: Parts
    y: np.ndarray
    group: np.ndarray  # of each slot
    engine: Callable[[], WrappedEngine]  # labels need none, and so no R

    def headline(self, theta: np.ndarray, states: np.ndarray) -> Headline | None:
        """The user's choice, the last SSB, or the last value of the first random effect with an equation."""
        if not (len(states) or self.parts.headline):
            return None
        reported = reported_headline(self.engine().session, self.parts, theta, self.y, states)
        if reported or self.parts.headline:
            return reported
        roles, blocks = self.parts.roles, [x for x in self.parts.inputs.blocks if x.is_random and x.size]
        named = {roles.items[k] for k in roles.item[roles.kind == STATE] if k >= 0} if roles else set()
        block = next((block for block in blocks if block.name in named), blocks[0])
        return self.state_headline(theta, states, block.first + int(block.codes[block.codes >= 0][-1]))

    def state_label(self, position: int) -> str:
        block = next(x for x in self.parts.inputs.blocks if x.is_random and position < x.first + x.size)
        return self._label(block.name, block.first_cells()[position - block.first])

    def slot_label(self, slot: int) -> str:
        roles = self.parts.roles
        if roles is None or not len(rows := np.flatnonzero((roles.slot == slot) & (roles.item >= 0))):
            group = self.group[slot]
            return f"term {np.sum(self.group[: slot + 1] == group)} of {self.parts.groups[group]}"
        return self._label(roles.items[roles.item[rows[0]]], roles.cell[rows[0]])

    def terms(self) -> pd.DataFrame:
        """Only a term whose cell is known has a name, an index and a time."""
        groups = np.array(self.parts.groups, object)[self.group]
        unknown = {"group": groups, "name": groups, "index": None, "time": None, "is_record": False}
        table, roles = pd.DataFrame(unknown, dtype=object).assign(item=None, cell=None), self.parts.roles
        if roles is not None:
            rows = np.flatnonzero((roles.slot >= 0) & (roles.item >= 0))
            rows = rows[np.unique(roles.slot[rows], return_index=True)[1]]
            for item in np.unique(roles.item[rows]):
                own, name = rows[roles.item[rows] == item], roles.items[item]
                node = (self.parts.inputs.data | self.parts.inputs.parameters)[name]
                known = cell_rows(name, node, roles.cell[own], self.parts.labels.get(name)).assign(
                    item=name,
                    cell=cell_rows(name, node, roles.cell[own])["label"],
                    is_record=roles.kind[own] == RECORD,
                )
                columns = list(table.columns.drop("group"))
                table.loc[roles.slot[own], columns] = known[columns].to_numpy(object)
        return table.astype({"is_record": bool})

    def _label(self, name: str, cell: int) -> str:
        node = (self.parts.inputs.data | self.parts.inputs.parameters)[name]
        return str(cell_rows(name, node, np.array([cell]), self.parts.labels.get(name))["label"][0])

    def as_data(self, y: np.ndarray) -> dict[str, Any]:
        return {name: to_python(node) for name, node in self.parts.inputs.data_with(y).items()}

    def tables(self, solved: Solved, given_theta: StateCovariance) -> Tables:
        return wrapped_tables(self.engine(), self.parts, self.y, solved, given_theta)
