"""A short text that tells one fit from any other, so that no folder mixes the results of two.

Folders and saved updates keep it, so what it is made of must not change.
"""

from __future__ import annotations

import numpy as np

from robssm.build.cache import digest
from robssm.engine.spec_problem import SpecProblem
from robssm.results.result import Result


def identity_of(result: Result) -> str:
    """The same after saving, and for the same data fitted again with the same options."""
    estimate, problem = result.estimate, result.problem
    derived = estimate.tables.derived["estimate"] if estimate.tables else []
    numbers = [
        np.nan_to_num(np.asarray(own, float)).tobytes() for own in (problem.y, estimate.states, derived)
    ]
    end = str(problem.dataset.times[-1]) if isinstance(problem, SpecProblem) else ""
    return identity_of_parameters(estimate.theta) + digest([result.method, end, *numbers])


def identity_of_parameters(theta: np.ndarray) -> str:
    """The first part of an identity: all that an update without one shows of its fit."""
    return digest([np.nan_to_num(theta).tobytes()])


def is_same_fit(one: str | None, other: str | None) -> bool:
    return bool(one and other and (one.startswith(other) or other.startswith(one)))
