"""The role of each log-density in a template: its kind, and the data cell or state that it is of."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robssm.wrapping.data.inputs import Inputs, joined
from robssm.wrapping.data.labels import time_axis
from robssm.wrapping.evaluation.calls import Calls
from robssm.wrapping.source.quantiles import COUNTS
from robssm.wrapping.terms.dependence import Dependence
from robssm.wrapping.terms.kinds import RECORD, Variables, classify
from robssm.wrapping.terms.origins import origin


@dataclass(frozen=True)
class Roles:
    """A value for each row of the calls on the data."""

    items: list[str]  # the names of data items and random effects
    kind: np.ndarray  # as in `kinds`; CONSTANT for a call that is no term
    item: np.ndarray  # a position in `items`, or -1
    cell: np.ndarray  # in R's order
    is_logged: np.ndarray
    time: np.ndarray  # of the latest state that it depends on, or -1
    slot: np.ndarray  # or -1 where it is left alone
    factor: np.ndarray  # by which the nll multiplies a term: its likelihood weight

    def cells_of_records(self) -> dict[str, np.ndarray]:
        own = {name: self.cell[(self.item == k) & (self.kind == RECORD)] for k, name in enumerate(self.items)}
        return {name: np.unique(cells) for name, cells in own.items() if len(cells)}

    def variables(self, inputs: Inputs) -> np.ndarray:
        """The position of each row's cell in y and then the states, or -1."""
        found, first = np.full(len(self.kind), -1), 0
        for name, cells in inputs.observed.items():
            if name in self.items:
                own = (self.item == self.items.index(name)) & np.isin(self.cell, cells)
                found[own] = first + np.searchsorted(cells, self.cell[own])
            first += len(cells)
        for block in (block for block in inputs.blocks if block.is_random):
            own = self.item == self.items.index(block.name)
            found[own] = first + block.first + block.codes[self.cell[own]]
        return found


def find_roles(
    inputs: Inputs,
    calls: Calls,
    terms: np.ndarray,
    factors: np.ndarray,
    found: Dependence,
    is_in_remainder: np.ndarray,
    integers: list[str],
) -> Roles:
    """`inputs` observes every real data cell, and `found` is of the rows `terms` of `calls`."""
    blocks = [block for block in inputs.blocks if block.is_random]
    arrays = [*inputs.observed.items(), *((block.name, block.first_cells()) for block in blocks)]
    nodes = inputs.data | inputs.parameters
    times, lateness = [], []
    for name, cells in arrays:
        dim, axis = np.maximum(nodes[name]["dim"], 1), time_axis(nodes[name])
        times.append(np.unravel_index(cells, dim, order="F")[axis])
        lateness.append(0.9 * (times[-1] + 1) / dim[axis] + 0.1 * cells / dim.prod())
    item = np.repeat(np.arange(len(arrays)), [len(cells) for _, cells in arrays])
    cell, time = (joined(parts).astype(int) for parts in ([cells for _, cells in arrays], times))

    rows = calls.rows[terms]
    has_lists = any(node["kind"] == "list" and node["items"] for node in inputs.data.values())
    variables = Variables(item, joined(lateness), is_in_remainder)
    kind, link = classify(
        found, variables, rows["site"].astype(int), np.isin(rows["function"], COUNTS), has_lists
    )

    size = len(calls.rows)
    names = [name for name, _ in arrays] + integers
    roles = Roles(
        names,
        np.zeros(size, int),
        np.full(size, -1),
        np.zeros(size, int),
        np.zeros(size, bool),
        np.full(size, -1),
        np.full(size, -1),
        np.ones(size),
    )
    roles.kind[terms], roles.factor[terms] = kind, factors
    owners, link = terms[link >= 0], link[link >= 0]
    roles.item[owners], roles.cell[owners] = item[found.variable[link]], cell[found.variable[link]]
    roles.is_logged[owners] = found.is_logged[link]
    # Only the spread of a term may depend on the states, as in a model of volatility.
    for term, variable in ((found.term, found.variable), found.reads):
        own = (variable >= found.cells) & (roles.time[terms[term]] < 0)
        np.maximum.at(roles.time, terms[term[own]], time[variable[own]])
    # Integers are constants on a tape, so only their values say which cells they are.
    for site in np.unique(rows["site"]):
        own = np.flatnonzero((rows["site"] == site) & (kind == RECORD) & (roles.item[terms] < 0))
        if source := origin(found.constant_side[own], {name: inputs.data[name] for name in integers}):
            name, roles.cell[terms[own]], roles.is_logged[terms[own]] = source
            roles.item[terms[own]] = names.index(name)
    return roles
