"""Terms such as dnorm(residual / sd, 0, 1), whose log sd the template adds to the nll elsewhere.

A term that is left out must take that part with it, or each one would pull its sd down. The part is the
logarithm of the residual's slope in the value that the term is of.
"""

from __future__ import annotations

import numpy as np

from robssm.wrapping.evaluation.arguments import at_columns
from robssm.wrapping.evaluation.calls import Calls
from robssm.wrapping.replicates.sampler import Sampler, drawn_rows
from robssm.wrapping.terms.roles import Roles


class Scales:
    """The slopes must depend on theta alone, which is on the template's scale here."""

    def __init__(self, sampler: Sampler, calls: Calls, roles: Roles, size: int) -> None:
        self._tape, self._owned, self._size = sampler.tape, sampler.owned, size
        rows, inputs = drawn_rows(roles), sampler.tape.inputs
        # A user's density that adds to the call inside it has its log sd already.
        is_bare = (calls.rows["value"] == calls.rows["inner_value"])[rows] & ~sampler.is_count
        self._slots, self._is_logged = np.where(is_bare, roles.slot[rows], -1), roles.is_logged[rows]
        self._factors = roles.factor[rows]
        self._point = np.concatenate([inputs.y, inputs.states])

    def log_slopes(self, theta: np.ndarray) -> np.ndarray:
        """What each slot's log-density lacks."""
        tape, own = self._tape, self._slots >= 0
        slopes = at_columns(tape.combined(tape.entries(theta, self._point), tape.residual), self._owned)
        slopes *= np.where(self._is_logged, self._point[self._owned], 1)
        with np.errstate(all="ignore"):
            return np.bincount(self._slots[own], self._factors[own] * np.log(np.abs(slopes[own])), self._size)

    def total(self, theta: np.ndarray, chosen: np.ndarray) -> tuple[float, np.ndarray]:
        """The sum of `log_slopes` over the slots `chosen`, and its gradient in theta."""
        tape, gradient = self._tape, np.zeros(len(theta))
        factors, base = tape.residual, tape.values(theta, self._point)
        at_base = np.zeros(factors.shape)
        # A residual is linear in its own value, or in its logarithm, so any difference gives the slope.
        for row in np.flatnonzero(chosen[self._slots] & (self._slots >= 0)):
            moved, cell, weights = self._point.copy(), self._owned[row], np.zeros(factors.shape)
            moved[cell] += 1 + abs(moved[cell])
            used = factors[row] != 0
            weights[row] = factors[row] / (factors[row, used] @ (tape.values(theta, moved) - base)[row, used])
            weights[row] *= self._factors[row]
            gradient += tape.gradient(theta, moved, weights)
            at_base += weights
        gradient -= tape.gradient(theta, self._point, at_base)
        return float(self.log_slopes(theta)[chosen].sum()), gradient
