"""The arguments of a template's densities as functions of its data and states, with sparse derivatives."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from robssm.engine import r_session
from robssm.wrapping.evaluation.calls import Calls
from robssm.wrapping.evaluation.session import Session
from robssm.wrapping.source.densities import NORMAL

TOLERANCE = 1e-7  # of a term's equation, in its standard deviations
_STEPS = 30


class ArgumentValues:
    """For the rows `which` of `calls`. Its *variables* are the session's y, and then the states."""

    def __init__(self, session: Session, calls: Calls, which: np.ndarray) -> None:
        self.inputs, self.size = session.inputs, len(which)
        self.functions = calls.rows["function"][which].astype(int)
        slots = np.full(len(calls.rows), -1)
        slots[which] = np.arange(len(which))
        self._tapes = session.argument_tapes(calls.layout(slots), len(which))

    def _play(self, which: str, theta: np.ndarray, variables: np.ndarray) -> np.ndarray:
        return r_session.numbers(_call("play", self._tapes, which, self._point(theta, variables)))

    def _point(self, theta: np.ndarray, variables: np.ndarray) -> np.ndarray:
        cells = len(self.inputs.y)
        return np.concatenate([variables[:cells], self.inputs.par(theta, variables[cells:])])

    def values(self, theta: np.ndarray, variables: np.ndarray) -> np.ndarray:
        """The first three arguments of each row."""
        return self._play("values", theta, variables).reshape(-1, 3)[: self.size]


class ArgumentTape(ArgumentValues):
    """With the derivatives, which take far longer to record."""

    def __init__(self, session: Session, calls: Calls, which: np.ndarray) -> None:
        super().__init__(session, calls, which)
        self._is_variable = np.append(np.ones(len(self.inputs.y)), self.inputs.is_state)
        cells = r_session.numbers(_call("differentiate", self._tapes, self._is_variable))
        outputs, self.columns = cells.astype(int).reshape(2, -1)
        self.rows, self.positions = np.divmod(outputs, 3)
        self.shape = (self.size, len(self.inputs.y) + len(self.inputs.states))

    def solved_in_turn(
        self,
        theta: np.ndarray,
        variables: np.ndarray,
        rows: np.ndarray,
        owned: np.ndarray,
        is_logged: np.ndarray,
        errors: np.ndarray,
        levels: np.ndarray,
    ) -> np.ndarray | None:
        """The variables `owned` at which the normal `rows` have these standardised errors, level by level.

        They are NaN if the model has run away. None says that this search cannot tell.
        """
        own = np.full(self.size, -1)
        own[rows] = owned
        cells = self.entries(theta, variables) * self.residual[self.rows, self.positions]
        is_own = (self.columns == own[self.rows]) & (self.positions < 2)
        slopes = np.bincount(self.rows[is_own], cells[is_own], self.size)[rows]
        slopes *= np.where(is_logged, variables[owned], 1)
        places = np.flatnonzero(self._is_variable)[owned]
        terms = rows, places, is_logged, slopes, errors, levels
        found = _call("solve_in_turn", self._tapes, self._point(theta, variables), *terms, TOLERANCE, _STEPS)
        return values if len(values := r_session.numbers(found)) else None

    def entries(self, theta: np.ndarray, variables: np.ndarray) -> np.ndarray:
        """The derivative of the argument at `positions` of `rows` in the variable at `columns`."""
        return self._play("slopes", theta, variables) if len(self.rows) else np.empty(0)

    def gradient(self, theta: np.ndarray, variables: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """In theta, of the sum of `values` times `weights`."""
        found = r_session.numbers(_call("pull_back", self._tapes, self._point(theta, variables), weights))
        return found[len(self.inputs.y) :][~self.inputs.is_state]

    def combined(self, entries: np.ndarray, factors: np.ndarray) -> sparse.csr_array:
        """The Jacobian of each row's sum of arguments times `factors`, which is (3,) or (rows, 3)."""
        own = np.broadcast_to(factors, (self.size, 3))[self.rows, self.positions]
        used = own != 0
        places = (self.rows[used], self.columns[used])
        return sparse.coo_array((own[used] * entries[used], places), self.shape).tocsr()

    @property
    def residual(self) -> np.ndarray:
        """The factors of what each density is of: for a normal one, the difference of value and mean."""
        return np.where((self.functions == NORMAL)[:, None], [1.0, -1.0, 0.0], [1.0, 0.0, 0.0])


def at_columns(matrix: sparse.csr_array, columns: np.ndarray) -> np.ndarray:
    """One entry of each row, or NaN where its column is -1."""
    cells, found = matrix.tocoo(), np.where(columns < 0, np.nan, 0.0)
    own = cells.col == columns[cells.row]
    found[cells.row[own]] = cells.data[own]
    return found


def _call(function: str, *args: object) -> object:
    return r_session.call("wrap", function, *args)
