"""The normal approximation of the states and of the candidates' offsets, around one explanation.

With u the states' distance from their mode, the terms that offsets can reach are -|r + J u - A offsets|² / 2,
and the other terms keep their curvature. This is exact for a linear normal model, so one approximation gives
the evidence for every explanation, without a refit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from robssm.engine.interface import Triplets
from robssm.estimators.mixture.beam import Beam
from robssm.estimators.mixture.places import Places
from robssm.estimators.mixture.rates import SIZES
from robssm.estimators.mixture.residuals import Residuals, residuals, vectors_of
from robssm.estimators.mixture.terms import GROSS_MISFIT, Terms
from robssm.estimators.mixture.vector_steps import along_common_moves

# A larger residual is taken as this many units, so that how far off a gross error lies makes no difference.
LARGEST_RESIDUAL = 2 * SIZES[-1]
# A curved mean can leave the approximation without a peak. Its diagonal is then raised by these shares.
_RIDGES = (0, 1e-8, 1e-5, 1e-3, 1e-1, 1)
# Blocks that lie so many times apart hardly affect each other, so one solve serves them all.
_APART = 64
# A gross error's slopes are not believed if they are this many times the usual ones on its track.
_STEEP = 3.0

Normal = tuple[Triplets, np.ndarray, np.ndarray]  # a triangle of the precision, the pull, the offsets


@dataclass(frozen=True, eq=False)
class Approximation:
    places: Places
    linear: Residuals
    values: np.ndarray  # its residuals, cut to the largest
    hessian: sparse.csr_array  # in the states, with all offsets at 0
    pull: np.ndarray  # the slope in the states there
    dimension: np.ndarray  # by place: that of its offset

    @classmethod
    def of(cls, terms: Terms, places: Places, reached: np.ndarray, units: np.ndarray) -> Approximation:
        """`reached` marks the terms that may get an offset, and among them all that have one."""
        design, vectors, own = terms.problem.slots, vectors_of(terms), terms.explanation
        slots = np.flatnonzero(design.active & np.isin(vectors, vectors[reached | terms.has_moving_width]))
        is_scalar, curvature = design.dimension[slots] == 1, np.zeros(len(terms.states))
        rows, columns, cells = terms.engine.state_hessian(
            terms.theta, terms.problem.y, terms.states, own.weights
        )
        curvature[rows[rows == columns]] = cells[rows == columns]
        # A weight of exactly 0 would make a record missing to its correlated neighbours.
        linked = own.weights.copy()
        linked[slots] = np.where(is_scalar, 1e-200, 1)
        # That is as well for a record so far off that its residual is cut.
        linked[
            own.aside
            & design.correlated
            & (2 * terms.shortfall > (LARGEST_RESIDUAL * units[: places.slots]) ** 2)
        ] = 0
        linear = kept = residuals(terms, slots, linked, curvature)
        if (own.aside & design.correlated).any():
            kept = residuals(terms, slots, own.weights, curvature)
        limits = np.outer([-1, 1], LARGEST_RESIDUAL * units[slots])
        values = np.clip(linear.values, *limits)
        linear = _tamed(linear, values, places, own.aside[slots] & (values**2 > 2 * GROSS_MISFIT))
        # At the mode, the other terms pull the states as hard as those that count here pull them back.
        pull = kept.by_states.T @ np.where(own.aside[slots], 0, kept.values) - linear.by_states.T @ values
        scalars = linear.by_states if is_scalar.all() else linear.by_states[is_scalar]
        hessian = _hessian(terms, linked) + scalars.T @ scalars
        # A width that follows the states informs on them. The information to expect is used, as a record that
        # happens to lie near its mean would else pull on them without any limit.
        if kept.by_peaks is not None:
            hessian = hessian + 2 * kept.by_peaks.T @ kept.by_peaks
        linear, common = along_common_moves(terms, linear, linked, curvature)
        dimension = places.design.dimension.copy()
        dimension[common] = 1
        return cls(
            places, linear, np.clip(linear.values, *limits), sparse.csr_array(hessian), pull, dimension
        )

    @property
    def log_tails(self) -> float:
        """What the cut residuals would add to the log-likelihood, with a density that falls as 1 / size²."""
        slots, is_cut = self.linear.slots, self.values != self.linear.values
        is_first = is_cut & ~np.isin(self.places.design.previous[slots], slots[is_cut])  # a run pays once
        return float(2 * np.log(self.values[is_first] / self.linear.values[is_first]).sum())

    def loadings(self, chosen: np.ndarray) -> sparse.csc_array:
        """A, for the places `chosen`. A term's offset is in its own sd, a block's on the records' scale."""
        linear, cells = self.linear, self.places.members[chosen].tocoo()
        rows, is_block = np.searchsorted(linear.slots, cells.col), chosen[cells.row] >= self.places.slots
        values = np.where(is_block, linear.by_records[rows], 1)
        loadings = sparse.csc_array((values, (rows, cells.row)), (len(linear.slots), len(chosen)))
        if linear.by_terms is None:
            return loadings
        return sparse.csc_array(loadings + linear.by_terms @ (loadings * (chosen < self.places.slots)))

    def scales(self, terms: Terms) -> np.ndarray:
        """By slot: how far the record, or the step's state, is off for each unit of |r|; or NaN."""
        design, cells, slopes = terms.problem.slots, self.linear.by_states.tocoo(), np.zeros(len(self.values))
        order = np.argsort(cells.col, kind="stable")
        slopes[cells.row[order]] = cells.data[order]
        own, scales = self.linear.slots, np.full(self.places.slots, np.nan)
        slopes = np.where(design.of_states[own], slopes, self.linear.by_records) * (
            design.dimension[own] == 1
        )
        scales[own] = np.sign(self.values) / np.where(slopes == 0, np.nan, slopes)
        return scales

    def alone(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The misfit and the variance of the offset in each of the blocks `chosen`, if it is the only one."""
        loadings, design = self.loadings(chosen), self.places.design
        couplings = sparse.csc_array(self.linear.by_states.T @ loadings)
        colours = np.unique(
            design.group[chosen] * _APART + design.time[chosen] % _APART, return_inverse=True
        )[1]
        pooled = couplings @ sparse.csr_array((np.ones(len(chosen)), (np.arange(len(chosen)), colours)))
        response, cells = self._solved(np.column_stack([pooled.toarray(), self.pull])), couplings.tocoo()
        absorbed = np.bincount(cells.col, cells.data * response[cells.row, colours[cells.col]], len(chosen))
        information = np.maximum((loadings**2).sum(axis=0) - absorbed, 1e-300)
        return (
            loadings.T @ self.values + couplings.T @ response[:, -1]
        ) ** 2 / information / 2, 1 / information

    def with_scatter(self, blocks: np.ndarray, sd: np.ndarray) -> Approximation:
        """With an offset of this `sd` in each of `blocks`, as a state after the last that it reads."""
        added, size = -self.loadings(blocks) * sd, len(self.pull)
        couplings = sparse.coo_array(self.linear.by_states.T @ added)
        last = np.zeros(len(blocks))
        np.maximum.at(last, couplings.col, couplings.row)
        order = np.argsort(np.r_[np.arange(size), last], kind="stable")
        own = added.T @ added + sparse.eye_array(len(blocks))
        hessian = sparse.block_array([[self.hessian, couplings], [couplings.T, own]], format="csr")
        linear = replace(
            self.linear, by_states=sparse.hstack([self.linear.by_states, added], format="csr")[:, order]
        )
        pull = np.r_[self.pull, -(added.T @ self.values)][order]
        return replace(self, linear=linear, hessian=hessian[order][:, order], pull=pull)

    def beam(self, chosen: np.ndarray, units: np.ndarray, events: int) -> tuple[Beam, np.ndarray] | None:
        """With `chosen` in the order in which it takes them. None if the approximation has no peak."""
        design, sd, loadings = self.places.design, units[chosen, None] * SIZES, self.loadings(chosen)
        gram, couplings = (loadings.T @ loadings).tocoo(), loadings.T @ self.linear.by_states
        gram.data += (gram.row == gram.col) / sd[gram.row, -1] ** 2
        parts = couplings, gram, loadings.T @ self.values
        # Within a time, a block comes before its records.
        times = 2 * design.time[chosen] - (chosen >= self.places.slots)
        for ridge in _RIDGES:
            raised = ridge and self.hessian + sparse.diags_array(ridge * np.abs(self.hessian.diagonal()))
            local = replace(self, hessian=sparse.csr_array(raised)) if ridge else self
            sequence = local._interleaved if self._is_narrow(len(chosen), events) else local._without_states
            try:
                precision, pull, offsets = sequence(*parts, times)
                order, number = np.argsort(offsets), np.full(len(design.group) + 1, -1)
                number[chosen[order]] = np.arange(len(chosen))
                previous = number[design.previous[chosen[order]]]
                previous[previous > np.arange(len(chosen))] = -1
                return Beam(precision, pull, offsets[order], previous, sd[order]), chosen[order]
            except np.linalg.LinAlgError:
                continue
        return None

    def _is_narrow(self, candidates: int, events: int) -> bool:
        """Whether a hypothesis is smaller with the present states in it than with all past events."""
        size, cells = len(self.pull), self.hessian.tocoo()
        reach = np.arange(size)
        np.maximum.at(reach, cells.col, cells.row)
        present = (reach - np.arange(size)).sum() / max(size, 1)
        return bool(
            size and (size + candidates) * present**2 < candidates * ((events + 5) ** 2 / 3 + candidates)
        )

    def _interleaved(
        self, couplings: sparse.csr_array, own: sparse.coo_array, pull: np.ndarray, times: np.ndarray
    ) -> Normal:
        """Each offset comes after the last state that it reads."""
        size, cells, last = len(self.pull), couplings.tocoo(), np.zeros(len(pull), int)
        np.maximum.at(last, cells.row, cells.col)
        places = np.argsort(np.lexsort((np.r_[np.full(size, -2), times], np.r_[np.arange(size), last])))
        states, offsets = self.hessian.tocoo(), places[size:]
        rows = np.r_[places[states.row], offsets[own.row], offsets[cells.row]]
        columns = np.r_[places[states.col], offsets[own.col], places[cells.col]]
        values, is_lower = np.r_[states.data, own.data, -cells.data], rows >= columns
        precision = rows[is_lower], columns[is_lower], values[is_lower]
        return precision, np.r_[self.pull, pull][np.argsort(places)], offsets

    def _without_states(
        self, couplings: sparse.csr_array, own: sparse.coo_array, pull: np.ndarray, times: np.ndarray
    ) -> Normal:
        response, order = self._solved(couplings.T.toarray()), np.argsort(times, kind="stable")
        precision = (own.toarray() - couplings @ response)[np.ix_(order, order)]
        lower = np.tril_indices(len(pull))
        return (*lower, precision[lower]), (pull + self.pull @ response)[order], np.argsort(order)

    def _solved(self, columns: np.ndarray) -> np.ndarray:
        return self._factor.solve(columns) if columns.size else columns

    @cached_property
    def _factor(self) -> SuperLU:
        try:
            return splu(
                self.hessian.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
            )
        except RuntimeError:  # SuperLU's word for singular
            raise np.linalg.LinAlgError from None


def _tamed(linear: Residuals, cut: np.ndarray, places: Places, is_gross: np.ndarray) -> Residuals:
    """A count that is far off has steep slopes, by which a small move of the states would seem to undo it.

    So has a record whose variance follows the states. Such a term gets the usual slopes of its track,
    and its residual, which overstates its distance, counts no further than where it is `cut`.
    """
    count, sizes = len(places.track), np.sqrt((linear.by_states**2).sum(axis=1))
    is_usual = np.bincount(linear.slots, ~is_gross & (sizes > 0), count) > 0
    usual = places.medians(np.bincount(linear.slots, sizes, count), is_usual, np.inf)[linear.slots]
    if not (is_steep := is_gross & (sizes > _STEEP * usual)).any():
        return linear
    factors = np.where(is_steep, usual / np.maximum(sizes, 1e-300), 1)
    by_states = sparse.csr_array(sparse.diags_array(factors) @ linear.by_states)
    return replace(linear, values=np.where(is_steep, cut, linear.values), by_states=by_states)


def _hessian(terms: Terms, weights: np.ndarray) -> sparse.csr_array:
    rows, columns, values = terms.engine.state_hessian(terms.theta, terms.problem.y, terms.states, weights)
    values = np.where(rows == columns, 0.5, 1) * np.where(np.abs(values) > 1e-150, values, 0)
    cells = np.r_[rows, columns], np.r_[columns, rows]
    return sparse.csr_array((np.tile(values, 2), cells), shape=(len(terms.states),) * 2)
