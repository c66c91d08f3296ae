"""Terms as residuals that are linear in the states and in the offsets.

A term is its peak less r² / 2, so its slope in anything is -r times that of r. Slopes are therefore read a
little off the mode, where no r is 0.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from robssm.estimators.mixture.terms import Terms

# In standard deviations of each state given all others; and as a share of the records.
_OFF_MODE, _NUDGE = 0.01, 1e-6


@dataclass(frozen=True)
class Residuals:
    """A row for each of `slots`. A record's residual rises with the record, and a step's with its state."""

    slots: np.ndarray
    values: np.ndarray  # at the mode, in the term's own standard deviations
    by_states: sparse.csr_array
    by_records: np.ndarray  # for a change that all records share: a sum, or a factor on the log scale
    by_terms: sparse.csr_array | None  # (row, row): an offset in a correlated record moves those after it
    by_peaks: sparse.csr_array | None  # the slopes of the peaks of the terms that count, if any has one


def residuals(terms: Terms, slots: np.ndarray, weights: np.ndarray, curvature: np.ndarray) -> Residuals:
    """`slots` are sorted, and hold whole correlated vectors. `curvature` is the diagonal of the Hessian."""
    problem, size = terms.problem, len(terms.states)
    sd = np.where(curvature > 0, curvature, np.inf) ** -0.5
    shift = _OFF_MODE * sd * np.random.default_rng(0).standard_normal(size)
    states, y = terms.states + shift, problem.y
    nudges = _NUDGE * np.array([np.full(len(y), np.median(np.abs(y)) or 1), y])
    shortfalls = terms.shortfalls(y + np.vstack([0 * y, nudges, -nudges]), states, weights)[:, slots]
    values = np.sqrt(2 * np.maximum(shortfalls[0], 1e-30))
    sizes = np.array([[nudges[0, 0] if len(y) else 1], [_NUDGE]])
    by_records, is_factor = _steadier(terms, slots, (shortfalls[1:3] - shortfalls[3:]) / (2 * sizes * values))

    rows, columns, slopes = terms.engine.slopes(terms.theta, y, states, weights, slots)
    rows, columns, slopes = (own[np.isfinite(slopes) & (slopes != 0)] for own in (rows, columns, slopes))
    slopes, rows = -slopes * terms.explanation.precision[rows], np.searchsorted(slots, rows)
    slopes /= values[rows]
    signs, order = np.ones(len(slots)), np.argsort(columns, kind="stable")
    signs[rows[order]] = np.sign(slopes[order])
    signs = np.where(by_records == 0, signs, np.sign(by_records))
    # Where the width of a density depends on the states, so does its peak, and r has only the other part.
    ahead = problem.peaks(replace(terms.anchor, states=(states + _OFF_MODE * shift)[None]), y[None])[0]
    rise = (ahead - problem.peaks(replace(terms.anchor, states=states[None]), y[None])[0])[slots] / _OFF_MODE
    along = np.bincount(rows, slopes * shift[columns], len(slots)) * values
    of_peak = slopes * (rise * terms.explanation.precision[slots] / np.where(along == 0, np.inf, along))[rows]
    of_peaks = np.where(terms.aside[slots], 0, values)[rows] * of_peak
    by_peaks = sparse.csr_array((of_peaks, (rows, columns)), (len(slots), size)) if of_peaks.any() else None
    slopes += of_peak
    # Where the peak is only a guess, a slope need not vanish with r.
    excess = np.ones(len(slots))
    np.maximum.at(excess, rows, np.abs(slopes) * sd[columns] / 2)
    slopes *= (signs / np.where(terms.aside[slots] | (values > 1), 1, excess))[rows]
    by_states = sparse.csr_array((slopes, (rows, columns)), shape=(len(slots), size))
    by_terms = None
    if problem.slots.correlated[slots].any():
        nudge = nudges[int(is_factor[problem.slots.correlated[slots]].mean() > 0.5)]
        by_terms = _onto_later(terms, slots, states, weights, signs * values, nudge)
    return Residuals(
        slots, signs * values - by_states @ shift, by_states, np.abs(by_records), by_terms, by_peaks
    )


def vectors_of(terms: Terms) -> np.ndarray:
    """A number for each slot, which the elements of one correlated vector share."""
    slots = terms.problem.slots
    own = slots.group * (slots.time.max() + 1) + slots.time
    return np.where(slots.correlated, own, -1 - np.arange(len(own)))


def _steadier(terms: Terms, slots: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slopes for a sum, or in a group where they vary far less in time those for a factor; and which."""
    design, is_factor = terms.problem.slots, np.zeros(len(slots), bool)
    slopes = np.where(design.of_states[slots] | (np.abs(slopes) > 1e100), 0, slopes)
    order = np.lexsort((design.time[slots], design.place[slots], design.group[slots]))
    changes = np.abs(np.diff(np.log(np.abs(slopes[:, order]) + 1e-300), prepend=0))
    for group in np.unique(design.group[slots][slopes[1] != 0]):
        for_sum, for_factor = np.median(changes[:, design.group[slots[order]] == group], axis=1)
        is_factor[design.group[slots] == group] = for_factor < for_sum / 2 - 1e-3
    return np.where(is_factor, slopes[1], slopes[0]), is_factor


def _onto_later(
    terms: Terms,
    slots: np.ndarray,
    states: np.ndarray,
    weights: np.ndarray,
    values: np.ndarray,
    nudge: np.ndarray,
) -> sparse.csr_array:
    """Each sample moves one record of every vector. That record is the first whose residual answers."""
    design, y, vectors = terms.problem.slots, terms.problem.y, vectors_of(terms)[slots]
    longest = design.place[design.correlated].max() + 1
    nudges = nudge * (np.arange(len(y)) % longest == np.arange(longest)[:, None])
    shortfalls = terms.shortfalls(y + np.vstack([nudges, -nudges]), states, weights)[:, slots]
    slopes = (shortfalls[:longest] - shortfalls[longest:]) / values * design.correlated[slots]
    samples, rows = np.nonzero(slopes)
    _, first, vector = np.unique(vectors[rows] * longest + samples, return_index=True, return_inverse=True)
    owners = rows[first][vector]
    shares = slopes[samples, rows] / slopes[samples, owners] * (rows != owners)
    return sparse.csr_array((shares, (rows, owners)), shape=(len(slots),) * 2)
