"""The remainder of the nll: what is left when its terms are taken out. It is never made robust."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robssm.wrapping.data.inputs import Inputs
from robssm.wrapping.evaluation.calls import Calls
from robssm.wrapping.evaluation.session import Session, jittered
from robssm.wrapping.replicates.sampler import Sampler
from robssm.wrapping.source.quantiles import COUNTS
from robssm.wrapping.terms.dependence import Dependence, changes
from robssm.wrapping.terms.kinds import FEW, RECORD
from robssm.wrapping.terms.roles import Roles


@dataclass(frozen=True)
class Reach:
    """What the remainder depends on."""

    states: np.ndarray
    cells: np.ndarray  # of y. Only those count whose effect changes with the fit, which a Jacobian's does not


def reach_of(
    session: Session, calls: Calls, terms: np.ndarray, theta: np.ndarray, states: np.ndarray
) -> Reach:
    generator, inputs = np.random.default_rng(1), session.inputs
    points = [(theta, states), (jittered(theta, 1e-2, generator), jittered(states, 1e-2, generator))]
    (by_y, by_par), (moved, _) = session.remainder_slopes(calls, terms, points)
    return Reach(np.nan_to_num(by_par[inputs.is_state]) != 0, changes(by_y, moved, 1e-3))


def unprotected_records(
    inputs: Inputs, calls: Calls, is_other: np.ndarray, roles: Roles, found: Dependence, reach: Reach
) -> tuple[dict[str, int], list[str]]:
    """By data item, the records in the remainder alone; and the items with records in a term as well.

    `inputs` observes every real cell.

    Nothing tells a record from a covariate there, so of the items that no term uses only the largest counts.
    """
    is_record = np.zeros(len(found.used), bool)
    is_record[(owned := roles.variables(inputs)[roles.kind == RECORD])[owned >= 0]] = True
    ends = np.cumsum([len(cells) for cells in inputs.observed.values()], dtype=int)

    def in_remainder(among: np.ndarray) -> dict[str, int]:
        parts = np.split(reach.cells & among[: found.cells], ends)
        return {name: int(own.sum()) for name, own in zip(inputs.observed, parts, strict=False)}

    counts, shared = in_remainder(~is_record & ~found.used), in_remainder(is_record)
    series = roles.cells_of_records()
    others = {name: count for name, count in counts.items() if name not in series and count > FEW}
    result = {name: count for name, count in counts.items() if name in series and count}
    if (more := max(others.values(), default=0) - sum(result.values()) - sum(shared.values())) > 0:
        result[" or ".join(others)] = more
    # Counts can be integers, which no derivative reaches.
    discrete = is_other & np.isin(calls.rows["function"], COUNTS)
    count = int(np.bincount(calls.rows["site"][discrete].astype(int)).max(initial=0))
    if count > sum(result.values()) + sum(shared.values()):
        result = {"counts": count}
    return result, [name for name, own in shared.items() if own]


class Remainder:
    def __init__(
        self, session: Session, terms: np.ndarray, factors: np.ndarray, theta: np.ndarray, states: np.ndarray
    ) -> None:
        self._factors = factors
        self._session, self._terms, self._theta, self._states = session, terms, theta, states
        self._base = session.calls(theta, session.inputs.y, states)
        self.additions = self._base.additions

    def scales_move(self, states: np.ndarray, sampler: Sampler | None) -> bool:
        """Whether the log sd that a density of standardised residuals lacks depends on the states."""
        if sampler is None:
            return False
        y = self._session.inputs.y
        first, second = (sampler.log_jacobian(self._theta, np.append(y, u)) for u in (self._states, states))
        return not abs(second - first) <= 1e-9 * (1 + abs(first))

    def moves(
        self, theta: np.ndarray, states: np.ndarray, sampler: Sampler | None, column: str = "value"
    ) -> bool:
        """Whether it is another there, beyond the log sd that a density of standardised residuals lacks."""
        y = self._session.inputs.y
        moved = self._session.calls(theta, y, states)
        if len(moved.rows) != len(self._base.rows) or self._terms.max(initial=-1) >= len(moved.rows):
            return True

        def change(column: str) -> float:
            first, second = (
                calls.nll + calls.rows[column][self._terms] @ self._factors for calls in (self._base, moved)
            )
            return second - first

        noise = 1e-11 * (1 + np.nansum(np.abs(self._base.rows["value"]))) * self._factors.max(initial=1)
        if abs(change(column)) <= noise:
            return False
        if sampler is None:
            return True
        points = ((self._theta, self._states), (theta, states))
        first, second = (sampler.log_jacobian(at, np.concatenate([y, u])) for at, u in points)
        return not abs(change("inner_value") + second - first) <= noise + 1e-6 * abs(second - first)
