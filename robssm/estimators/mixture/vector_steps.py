"""Which way a vector of states would jump, such as F at all ages.

The approximation gives a step one offset. A closure moves all ages alike, which is one number. Any other
direction must pay for each of its dimensions, so it is taken only where the step still fits better for it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from robssm.engine.interface import EVALUATE, Loss
from robssm.estimators.mixture.rates import SIZES
from robssm.estimators.mixture.residuals import Residuals
from robssm.estimators.mixture.terms import Terms

# In standard deviations of a state given all others. Closely correlated states must be moved much further
# before a common move bends the density by more than rounding does.
_NUDGES, _LEAST_BEND = 0.1 * 10.0 ** np.arange(8), 1e-3


def along_common_moves(
    terms: Terms, linear: Residuals, weights: np.ndarray, curvature: np.ndarray
) -> tuple[Residuals, np.ndarray]:
    """With the part of each vector step's residual that all its states share, and the slots that got it."""
    problem, slots, design = terms.problem, linear.slots, terms.problem.slots
    is_common = design.of_states[slots] & (design.dimension[slots] > 1)
    if not is_common.any():
        return linear, slots[is_common]
    # A step's own states are the last that it reads. Moved up and down in turn, they change every step.
    shift, reads = np.zeros(len(terms.states)), linear.by_states.sorted_indices()
    for row in np.flatnonzero(is_common):
        own = reads.indices[reads.indptr[row] : reads.indptr[row + 1]][-design.dimension[slots[row]] :]
        shift[own] = (-1) ** design.time[slots[row]]
    shift /= np.sqrt(np.median(np.abs(curvature[shift != 0])) or 1)
    for nudge in _NUDGES:
        moved = terms.states + np.outer([nudge, 0, -nudge], shift)
        at = terms.theta[None], problem.y[None], moved, Loss(weights[None]), EVALUATE
        up, here, down = terms.engine.descend(*at).log_density[:, slots]
        if np.median((2 * here - up - down)[is_common]) > _LEAST_BEND:
            break
    with np.errstate(all="ignore"):
        scale = 0.5 / np.sqrt(2 * here - up - down)
        values = (down - up) * scale
    others = (linear.values**2 - values**2) / 2
    is_common &= others < (design.dimension[slots] - 1) * np.log(SIZES[0])

    def slopes(states: np.ndarray) -> sparse.csr_array:
        rows, columns, cells = terms.engine.slopes(terms.theta, problem.y, states, weights, slots[is_common])
        rows = np.searchsorted(slots, rows)
        return sparse.csr_array((cells * scale[rows], (rows, columns)), reads.shape)

    if not is_common.any():
        return linear, slots[is_common]
    by_states = sparse.diags_array(1.0 * ~is_common) @ reads + slopes(moved[2]) - slopes(moved[0])
    values = np.where(is_common, values, linear.values)
    return replace(linear, values=values, by_states=sparse.csr_array(by_states)), slots[is_common]
