"""Whether a term is a record, a state or a prior, and which data cell or state it is the density of.

Only what a term depends on counts, and not the order of its arguments. Each state and each data cell is
*owned* by at most one term. A term that has data on one side is a record. Otherwise, a line whose terms can
own states that nothing else owns is a state equation, and the lines that are left are records.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from robssm.wrapping.terms.dependence import Dependence

# UNSEEN is a record that is missing, and that the template fills with a random effect.
CONSTANT, RECORD, STATE, PRIOR, UNSEEN = range(5)
KIND_NAMES = {RECORD: "observation", STATE: "state", PRIOR: "prior"}

FEW = 4  # terms of a fixed spread that are taken for a prior, and not for a series
_MOST_PRIORS = 20  # with hyperparameters among the data, on one line
_MOST = 0.9


@dataclass(frozen=True)
class Variables:
    """For each data cell, and then each state."""

    item: np.ndarray  # a number for its array
    lateness: np.ndarray  # from 0 to 1 along its array's time axis
    is_in_remainder: np.ndarray  # the part of the nll without terms depends on it


def classify(
    found: Dependence, variables: Variables, sites: np.ndarray, is_count: np.ndarray, has_hidden_data: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The kind of each term, and the link to the variable that it owns, or -1.

    `has_hidden_data` says that the template has data, such as a DATA_STRUCT, that look like constants.
    """
    sorter = _Sorter(found, variables, sites, is_count)
    lines = [sorter.line(site) for site in np.unique(sites)]
    lines = [line for line in lines if len(line.terms)]
    records = [line for line in lines if line.has_data_side or is_count[line.terms].all()]
    priors = [line for line in lines if line not in records and sorter.is_prior(line, lines, records)]
    open_lines = [line for line in lines if line not in records and line not in priors]
    plain = [line for line in open_lines if line.has_states and not line.has_cells and not has_hidden_data]
    sorter.own_states(plain, required=True)
    for line in sorted((x for x in open_lines if x not in plain), key=_likeness_to_records):
        may_be_data = line.has_cells or has_hidden_data or not line.has_states
        if not (line.has_states and sorter.own_states([line], required=not may_be_data)):
            records.append(line)
    for line in sorted(records, key=lambda line: -len(line.terms)):
        sorter.own_cells(line)
    given = [line for line in records if sorter.is_prior_with_data(line, records)]
    for line in priors + (given if len(given) < len(records) else []):
        sorter.kind[line.terms], sorter.link[line.terms] = PRIOR, -1
    return sorter.kind, sorter.link


@dataclass(frozen=True, eq=False)
class _Line:
    terms: np.ndarray
    cell_links: np.ndarray
    state_links: np.ndarray
    has_data_side: bool
    has_cells: bool
    has_own_cells: bool  # that no other line uses, and whose effect is the same at any states
    has_states: bool
    has_fixed_spread: bool
    covariate_share: float


def _likeness_to_records(line: _Line) -> tuple[float, ...]:
    states = len(line.state_links) / len(line.terms)
    return line.has_own_cells, line.has_cells, -round(states), -line.covariate_share, line.terms[0]


class _Sorter:
    def __init__(
        self, found: Dependence, variables: Variables, sites: np.ndarray, is_count: np.ndarray
    ) -> None:
        self._found, self._variables, self._sites = found, variables, sites
        self.kind, self.link = np.full(len(sites), CONSTANT), np.full(len(sites), -1)
        self._is_owned = np.zeros(len(variables.item), bool)
        self._is_cell = found.variable < found.cells
        users = np.unique(np.column_stack([found.variable, sites[found.term]]), axis=0)[:, 0]
        self._is_shared = np.bincount(users, minlength=len(variables.item))[found.variable] > 1
        has_links = np.bincount(found.term, minlength=len(sites)) > 0
        self._varies = has_links | found.theta.any(axis=1) | ~found.has_fixed_spread | is_count

    def line(self, site: int) -> _Line:
        found, terms = self._found, np.flatnonzero((self._sites == site) & self._varies)
        links = np.flatnonzero(self._sites[found.term] == site)
        cells, states = links[self._is_cell[links]], links[~self._is_cell[links]]

        def is_usual(own: np.ndarray, share: float = 0.5) -> bool:
            return len(np.unique(found.term[own])) > share * len(terms)

        constants = found.constant_side[terms]
        is_series = len(np.unique(constants[np.isfinite(constants)])) > 1 and len(terms) > FEW
        own = cells[~self._is_shared[cells] & ~found.bends[cells]]
        return _Line(
            terms=terms,
            cell_links=cells,
            state_links=states,
            has_data_side=is_usual(cells[found.is_on_data_side[cells]]) or is_series,
            has_cells=is_usual(cells),
            has_own_cells=is_usual(own) and len(np.unique(found.variable[own])) > len(terms) / 2,
            has_states=is_usual(states),
            has_fixed_spread=bool(found.has_fixed_spread[terms].all()),
            covariate_share=float(found.by_theta[own].mean()) if len(own) else 0.0,
        )

    def _is_of_parameters(self, line: _Line) -> bool:
        """Unlike records, priors on parameters come about one to a parameter."""
        theta = self._found.theta[line.terms]
        return len(line.terms) <= max(theta.any(axis=0).sum(), FEW) and (
            len(line.terms) <= FEW or theta.sum(axis=1).max() <= 3
        )

    def is_prior(self, line: _Line, lines: list[_Line], records: list[_Line]) -> bool:
        """For a line without a side of data: a density of parameters, or a fixed one of first states."""
        if not line.has_states:
            return not line.has_cells and self._is_of_parameters(line)
        if not line.has_fixed_spread or line.has_cells:
            return False
        states, items = self._found.variable[line.state_links], self._variables.item
        others = [other.state_links for other in lines if other is not line and other not in records]
        is_continued = np.isin(
            states, self._found.variable[np.concatenate([np.empty(0, int), *others])]
        ).all()
        is_small_part = len(states) == len(line.terms) <= np.isin(items, items[states]).sum() / 4
        return len(line.terms) <= FEW or bool(is_continued and is_small_part)

    def is_prior_with_data(self, line: _Line, records: list[_Line]) -> bool:
        """For a line that looks like records: whether its data are only the constants of a prior."""
        if not line.has_fixed_spread or not line.has_cells:
            return False
        series = [other for other in records if len(other.terms) > FEW and not other.has_fixed_spread]
        if any(np.isin(self._items_of(line), self._items_of(other)).any() for other in series):
            return False
        if not line.has_states:
            return len(line.terms) <= _MOST_PRIORS and self._is_of_parameters(line)
        states = self._found.variable[line.state_links]
        in_equations = self._found.variable[self.kind[self._found.term] == STATE]
        return len(line.terms) <= FEW or bool((np.isin(states, in_equations) & ~self._is_owned[states]).all())

    def _items_of(self, line: _Line) -> np.ndarray:
        links = self.link[line.terms]
        return np.unique(self._variables.item[self._found.variable[links[links >= 0]]])

    def own_states(self, lines: list[_Line], required: bool) -> bool:
        """Give the terms free states, if `required` or if nearly all find one."""
        if not lines:
            return True
        terms = np.concatenate([line.terms for line in lines])
        links = np.concatenate([line.state_links for line in lines])
        if not required and lines[0].has_own_cells:
            # States with a density that the wrapper does not see, such as a GMRF, are not free.
            links = links[~self._variables.is_in_remainder[self._found.variable[links]]]
        matched = self._match(links)
        if not required and len(matched) < _MOST * len(terms):
            return False
        self.kind[terms] = STATE
        self._own(matched)
        return True

    def _match(self, links: np.ndarray) -> np.ndarray:
        """As many links as can have a term and a free variable to themselves, and of those the likeliest."""
        found = self._found
        links = links[~self._is_owned[found.variable[links]]]
        if not len(links):
            return links
        rows, columns = (np.unique(x[links], return_inverse=True)[1] for x in (found.term, found.variable))
        bends = found.bends[links] & ~found.is_logged[links]
        cost = 2 + 2 * bends + ~found.is_alone[links] - self._variables.lateness[found.variable[links]]
        # Each term has a spare column, dear enough to be its last resort. Whole costs keep the search finite.
        height, width, spare = rows.max() + 1, columns.max() + 1, np.arange(rows.max() + 1)
        cells = np.append(np.round(1e5 * cost), np.full(height, 1e7))
        places = (np.append(rows, spare).astype(np.int32), np.append(columns, width + spare).astype(np.int32))
        chosen = min_weight_full_bipartite_matching(sparse.csr_matrix((cells, places)))[1]
        return links[chosen[rows] == columns]

    def _own(self, links: np.ndarray) -> None:
        self.link[self._found.term[links]] = links
        self._is_owned[self._found.variable[links]] = True

    def own_cells(self, line: _Line) -> None:
        """In turn, each term takes a free cell of the item that is most like a series of records."""
        found, links = self._found, line.cell_links
        self.kind[line.terms] = RECORD
        if line.has_data_side:
            links = links[found.is_on_data_side[links]]
        if not len(links):
            return
        items = self._variables.item[found.variable[links]]
        doubt = 4 * found.bends[links] + 2 * self._is_shared[links] + found.by_theta[links]
        spread = {item: len(np.unique(found.variable[links[items == item]])) for item in np.unique(items)}
        enough = min(max(spread.values()), len(line.terms)) / 2
        rank = {item: 8 * (count < enough) + doubt[items == item].mean() for item, count in spread.items()}
        # A residual is most often the record less the rest; failing that, the item declared first is taken.
        rank = {
            item: own + 0.01 * (found.slope[links[items == item]] <= 0).all() for item, own in rank.items()
        }
        for position, item in enumerate(sorted(rank, key=rank.__getitem__)):
            own = np.flatnonzero(items == item)
            self._take(
                links[own[np.lexsort((-found.variable[links[own]], doubt[own], found.term[links[own]]))]]
            )
            if position == 0:
                self._own_unseen(line)
                # A cell with two densities is owned by one, but names both.
                twice = links[own][(self.link[found.term[links[own]]] < 0)]
                self.link[found.term[twice]] = twice

    def _take(self, links: np.ndarray) -> None:
        for link, term, cell in zip(links, self._found.term[links], self._found.variable[links], strict=True):
            if self.link[term] < 0 and not self._is_owned[cell]:
                self.link[term], self._is_owned[cell] = link, True

    def _own_unseen(self, line: _Line) -> None:
        found, links = self._found, line.state_links
        taken = found.variable[
            (self.kind[found.term] == STATE) | (self.link[found.term] >= 0) & self._is_shared
        ]
        links = links[(self.link[found.term[links]] < 0) & ~self._is_shared[links]]
        matched = self._match(links[~np.isin(found.variable[links], taken)])
        self._own(matched)
        self.kind[found.term[matched]] = UNSEEN
