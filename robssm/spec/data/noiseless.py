"""A noise that is held at 0.

No density exists there, so a stand-in takes its place: small enough not to matter, and large enough to leave
the engines their digits. The parameter's range is moved down by as much, so that it is reported as 0.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from robssm.spec.constraints import Constraint, positive
from robssm.spec.data.dataset import Dataset, active_terms
from robssm.spec.evaluate import Formulas, stacked, table_leaf
from robssm.spec.program import Parameter, Program

# Of the noise's starting value. A hundred times less spoils the score by rounding.
STAND_IN = 1e-3
# An unconstrained value at which a positive parameter that is no noise is 0 for every purpose.
_VANISHED = -60.0


def zeros_among(parameters: tuple[Parameter, ...], fixed: Mapping[str, Any]) -> list[int]:
    """The positions of the positive parameters that `fixed` holds at 0."""
    is_zero = {
        name for name, value in fixed.items() if isinstance(value, int | float | np.number) and value == 0
    }
    return [k for k, own in enumerate(parameters) if own.name in is_zero and own.constraint == positive]


def noise_powers(
    program: Program, dataset: Dataset, theta: np.ndarray, states: np.ndarray, k: int
) -> np.ndarray:
    """For each term, the power of parameter `k` with which its spread vanishes: 1 for an sd, or else 0."""
    thetas = np.tile(theta, (2, 1, 1))
    thetas[:, 0, k] = _VANISHED, _VANISHED + 1
    tables = {"series": np.nan_to_num(dataset.series, nan=1.0), "observed": dataset.observed * 1.0}
    leaf = table_leaf(thetas, np.arange(len(states)), state=states, covariate=dataset.covariates, **tables)
    peaks = [term.log_density if term.peak is None else term.peak for _, term in program.terms]
    low, high = stacked(Formulas(program, peaks)(leaf), (2, len(states)))
    with np.errstate(invalid="ignore"):
        powers = np.where(active_terms(program, dataset), np.nan_to_num(low - high), 0).max(axis=0)
    return np.where(powers > 0.1, np.minimum(powers, 1), 0)


def stand_in(start: float, power: float, share: float = STAND_IN) -> float:
    """The unconstrained value at which the noise is `share` of that at `start`."""
    return start + math.log(share) / power if power else _VANISHED


def reported_as_zero(program: Program, k: int, value: float) -> Program:
    parameters = list(program.parameters)
    parameters[k] = replace(parameters[k], constraint=Constraint(-float(positive.natural(value))))
    return replace(program, parameters=tuple(parameters))
