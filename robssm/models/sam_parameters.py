"""SAM's parameters on their natural scale, with the starting values, map and bounds of a saved fit."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from robssm.errors import InputError
from robssm.readers.sam.saved_fit import SavedFit, SavedParameter
from robssm.spec.constraints import Constraint, positive
from robssm.spec.language.expr import Expr, as_expr
from robssm.spec.language.model import Model

# From SAM's scale to the natural one.
Link = Callable[[Any], Any]
# A parameter starts this far inside a bound of the saved fit, on SAM's scale.
_INSIDE = 1e-7
# SAM may have left a parameter at a limit, such as an sd of 1e-6, from which no search returns. One that lies
# too far from our own first guess, on the unconstrained scale, starts nearer to it.
_TOO_FAR, _NEARER = 5.0, 3.0
_SIZES = ("logFpar", "rec_pars")


class Parameters:
    """Each is made at its first use. One that the map fixes or ties to another is a derived quantity."""

    def __init__(self, model: Model, saved_fit: SavedFit | None, keeps_limits: bool) -> None:
        self._model, self._saved_fit, self._keeps_limits = model, saved_fit, keeps_limits
        self._by_name: dict[str, Expr] = {}
        self._by_level: dict[tuple[str, int], Expr] = {}

    def get(
        self,
        name: str,
        in_sam: tuple[str, int],
        start: float,
        constraint: Constraint = positive,
        link: Link = np.exp,
    ) -> Expr:
        """`in_sam` is the name of SAM's vector, and the position in it."""
        if name not in self._by_name:
            saved = self._saved_fit.parameter(*in_sam) if self._saved_fit else None
            if saved is None:
                self._by_name[name] = self._model.parameter(name, constraint, start=start)
            else:
                with np.errstate(over="ignore"):
                    self._by_name[name] = self._as_saved(name, in_sam[0], saved, start, constraint, link)
        return self._by_name[name]

    def keyed(self, name: str, vector: str, key: int, start: float, **scale: Any) -> Expr:
        """The parameter of a key in model.cfg."""
        return self.get(f"{name}_{key}", (vector, key), start, **scale)

    def offset(self, fleet_name: str) -> int:
        return self._saved_fit.offsets.get(fleet_name, 0) if self._saved_fit else 0

    def _as_saved(
        self, name: str, vector: str, saved: SavedParameter, guess: float, whole: Constraint, link: Link
    ) -> Expr:
        if saved.level < 0:
            return self._model.derive(name, as_expr(float(link(saved.value))))
        if (vector, saved.level) in self._by_level:
            return self._model.derive(name, self._by_level[vector, saved.level])
        lower, upper = sorted(float(link(end)) for end in (saved.lower, saved.upper))
        constraint = Constraint(max(lower, whole.lower), min(upper, whole.upper))
        if not constraint.lower < constraint.upper:
            raise InputError(f"The saved fit's bounds on {vector} leave no value for {name}.")
        start = float(link(np.clip(saved.value, saved.lower + _INSIDE, saved.upper - _INSIDE)))
        start = min(
            max(start, math.nextafter(constraint.lower, math.inf)),
            math.nextafter(constraint.upper, -math.inf),
        )
        # The guess of a catchability or of recruitment may be far off, and neither has a limit to run to.
        may_be_at_limit = vector not in _SIZES or constraint != whole
        if may_be_at_limit and constraint.is_bounded and not self._keeps_limits:
            centre = constraint.unconstrained(guess) if constraint.contains(guess) else 0.0
            if abs(away := constraint.unconstrained(start) - centre) > _TOO_FAR:
                start = float(constraint.natural(centre + math.copysign(_NEARER, away)))
        self._by_level[vector, saved.level] = self._model.parameter(name, constraint, start=start)
        return self._by_level[vector, saved.level]


def unchanged(value: Any) -> Any:
    return value


def expit(value: Any) -> Any:
    return np.exp(-np.logaddexp(0, -value))
