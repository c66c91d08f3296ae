"""Replicates from a template's densities alone, without a SIMULATE block.

Each term gets a uniform draw, and the state or data cell that it owns is solved for so that the term's value
is that quantile of its density. States that no term owns, such as flat first ones, keep their values.
"""

from __future__ import annotations

import graphlib
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu
from scipy.special import ndtri

from robssm.wrapping.evaluation.arguments import TOLERANCE, ArgumentTape
from robssm.wrapping.evaluation.calls import Calls
from robssm.wrapping.evaluation.session import Session
from robssm.wrapping.source.densities import NORMAL
from robssm.wrapping.source.quantiles import COUNTS, QUANTILES
from robssm.wrapping.terms.kinds import RECORD, STATE, UNSEEN
from robssm.wrapping.terms.roles import Roles

_ROUNDING = 1e-11  # of a variable, relative
_STEPS, _STEPS_OF_ONE_LEVEL, _HALVINGS = 12, 40, 30
# Up to so many levels times terms, solving in turn costs less than a few steps for all terms at once.
_SHORT = 100_000


def drawn_rows(roles: Roles) -> np.ndarray:
    return np.flatnonzero(np.isin(roles.kind, (RECORD, STATE, UNSEEN)))


class Sampler:
    """The session must observe the cell of every record."""

    def __init__(self, session: Session, calls: Calls, roles: Roles) -> None:
        rows, self._y = drawn_rows(roles), session.inputs.y
        self.tape = tape = ArgumentTape(session, calls, rows)
        self.owned, self._is_logged = roles.variables(session.inputs)[rows], roles.is_logged[rows]
        self.is_count, self._is_normal = np.isin(tape.functions, COUNTS), tape.functions == NORMAL
        self._factors = roles.factor[rows]
        owner = np.full(tape.shape[1], -1)
        owner[self.owned] = np.arange(tape.size)
        self._links = np.flatnonzero(owner[tape.columns] >= 0)
        self._child, self._parent = tape.rows[self._links], owner[tape.columns[self._links]]
        # An integer is a constant on the tape.
        self._is_off_tape = ~np.isin(self.owned, tape.columns)
        is_state = roles.kind[rows] == STATE
        self._records = np.flatnonzero(~is_state)
        has_feedback = (is_state[self._child] & ~is_state[self._parent]).any()
        self._stages = (
            [np.arange(tape.size)] if has_feedback else [np.flatnonzero(x) for x in (is_state, ~is_state)]
        )

    def draw(
        self,
        theta: np.ndarray,
        states: np.ndarray,
        generator: np.random.Generator,
        holds_states: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The states and y of one replicate; NaN if the model runs away."""
        stages = [stage for stage in ([self._records] if holds_states else self._stages) if len(stage)]
        chances = generator.uniform(1e-15, 1 - 1e-15, self.tape.size)
        variables = np.concatenate([self._y, states])
        with np.errstate(all="ignore"):
            if not all(self._solve(theta, variables, chances, stage) for stage in stages):
                variables[:] = np.nan
        counts = self.owned[self.is_count]
        whole = np.round(variables[counts])
        variables[counts] = np.where(np.abs(variables[counts] - whole) < 1e-6, whole, variables[counts])
        return variables[len(self._y) :], variables[: len(self._y)]

    def _solve(
        self, theta: np.ndarray, variables: np.ndarray, chances: np.ndarray, terms: np.ndarray
    ) -> bool:
        """All of `terms` at once, as mild dynamics allow; else in turn; else the earlier half first."""
        levels = self._levels[terms]
        if levels.min() == levels.max():
            return any(
                self._newton(theta, variables, chances, terms, x) for x in (_STEPS, _STEPS_OF_ONE_LEVEL)
            )
        is_in_turn = self._is_normal[terms].all() and not self._is_tied[terms].any()
        is_short = is_in_turn and np.ptp(levels) * self.tape.size <= _SHORT
        if self._newton(theta, variables, chances, terms, 1 if is_short else _STEPS):
            return True
        if is_in_turn:
            point, owned, errors = variables.copy(), self.owned[terms], ndtri(chances[terms])
            found = self.tape.solved_in_turn(
                theta, point, terms, owned, self._is_logged[terms], errors, levels
            )
            if found is not None:
                point[owned] = found
                if np.isnan(found).any():
                    return False
                if self._newton(theta, point, chances, terms, _STEPS):
                    variables[:] = point
                    return True
        is_early = levels <= (levels.min() + levels.max()) // 2
        return all(
            self._solve(theta, variables, chances, part) for part in (terms[is_early], terms[~is_early])
        )

    @cached_property
    def _levels(self) -> np.ndarray:
        """A term depends only on those of its own level that depend on it, and on lower levels."""
        graph = sparse.csr_matrix(
            (np.ones(len(self._child)), (self._child, self._parent)), (self.tape.size,) * 2
        )
        count, part = connected_components(graph, connection="strong")
        order: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter(dict.fromkeys(range(count), ()))
        for child, parent in set(zip(part[self._child].tolist(), part[self._parent].tolist(), strict=True)):
            if child != parent:
                order.add(child, parent)
        order.prepare()
        levels, level = np.zeros(count, int), 0
        while ready := order.get_ready():
            levels[list(ready)], level = level, level + 1
            order.done(*ready)
        return levels[part]

    @cached_property
    def _is_tied(self) -> np.ndarray:
        """Whether each term depends on another of its own level."""
        is_level = (self._levels[self._child] == self._levels[self._parent]) & (self._child != self._parent)
        return np.bincount(self._child[is_level], minlength=self.tape.size) > 0

    def _newton(
        self, theta: np.ndarray, variables: np.ndarray, chances: np.ndarray, terms: np.ndarray, steps: int
    ) -> bool:
        """On success, `variables` holds the solution."""
        point, owned, is_logged = variables.copy(), self.owned[terms], self._is_logged[terms]
        errors, factors, is_solved = self._equations(theta, point, chances, terms)
        for _ in range(steps):
            if is_solved.all() or not np.isfinite(errors).all():
                break
            before = point[owned]
            try:
                matrix = self._matrix(theta, point, terms, factors, np.where(is_logged, before, 1))
                step = -splu(matrix).solve(errors)
            except RuntimeError:
                return False
            # A narrow density of a large value cannot be met to the tolerance.
            if (
                is_solved := is_solved | (np.abs(step) <= _ROUNDING * np.where(is_logged, 1, np.abs(before)))
            ).all():
                break
            for _ in range(_HALVINGS if steps == _STEPS_OF_ONE_LEVEL else 1):
                point[owned] = np.where(is_logged, before * np.exp(step), before + step)
                errors, factors, is_solved = self._equations(theta, point, chances, terms)
                if np.isfinite(errors).all():
                    break
                step[~np.isfinite(errors)] /= 2
        if is_solved.all():
            variables[:] = point
        return bool(is_solved.all())

    def _equations(
        self, theta: np.ndarray, point: np.ndarray, chances: np.ndarray, terms: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each value less its quantile, the derivatives of that in the arguments, and whether it is 0."""
        value, first, second = self.tape.values(theta, point)[terms].T
        value = np.where(self._is_off_tape[terms], point[self.owned[terms]], value)
        functions, chances = self.tape.functions[terms], chances[terms]
        wanted, factors = np.empty(len(terms)), np.zeros((len(terms), 3))
        factors[:, 0] = 1
        for code in np.unique(functions):
            own = functions == code
            p, a, b = chances[own], first[own], second[own]
            wanted[own] = at = QUANTILES[code](p, a, b)
            if code == NORMAL:
                factors[own, 1], factors[own, 2] = -1, -ndtri(p)
            elif code not in COUNTS:
                da, db = (1e-7 * np.where(x == 0, 1, np.abs(x)) for x in (a, b))
                factors[own, 1] = (at - QUANTILES[code](p, a + da, b)) / da
                factors[own, 2] = np.nan_to_num((at - QUANTILES[code](p, a, b + db)) / db)
        scale = np.where(self._is_normal[terms], np.abs(second), np.abs(wanted) + 1e-3 * self.is_count[terms])
        errors = value - wanted
        is_solved = np.isfinite(errors) & (np.abs(errors) <= TOLERANCE * scale + 1e-13 * np.abs(wanted))
        return errors, factors, is_solved

    def _matrix(
        self, theta: np.ndarray, point: np.ndarray, terms: np.ndarray, factors: np.ndarray, units: np.ndarray
    ) -> sparse.csc_matrix:
        place = np.full(self.tape.size, -1)
        place[terms] = np.arange(len(terms))
        rows, columns = place[self._child], place[self._parent]
        own = (rows >= 0) & (columns >= 0)
        links, rows, columns = self._links[own], rows[own], columns[own]
        factor = factors[rows, self.tape.positions[links]]
        cells = np.where(factor == 0, 0, factor * self.tape.entries(theta, point)[links] * units[columns])
        direct = np.flatnonzero(self._is_off_tape[terms])
        places = (np.append(rows, direct), np.append(columns, direct))
        return sparse.csc_matrix((np.append(cells, np.ones(len(direct))), places), (len(terms),) * 2)

    def log_jacobian(self, theta: np.ndarray, variables: np.ndarray) -> float:
        """What the terms lack of the density of the variables that they own, if they are standardised."""
        terms = np.arange(self.tape.size)
        try:
            matrix = self._matrix(theta, variables, terms, self.tape.residual, np.ones(len(terms)))
            weighted = self._factors != 1
            excess = (self._factors[weighted] - 1) @ np.log(np.abs(matrix.diagonal()[weighted]))
            return float(np.log(np.abs(splu(matrix).U.diagonal())).sum() + excess)
        except RuntimeError:
            return np.nan
