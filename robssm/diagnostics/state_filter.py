"""A fit's states and weights, as the Kalman filter takes them."""

from __future__ import annotations

import numpy as np

from robssm.engine.interface import GROSS_WEIGHT
from robssm.engine.spec_problem import SpecProblem
from robssm.gaussian.linearise import StatePath
from robssm.results.result import Result


def fitted_path(result: Result, theta: np.ndarray) -> tuple[StatePath, np.ndarray]:
    """A fit's states at `theta`, and the weights (time, term) that it used."""
    problem, weights = result.problem, result.estimate.used_weights
    assert isinstance(problem, SpecProblem)
    gross = (weights < GROSS_WEIGHT) & problem.slots.active & ~problem.slots.of_states
    path = problem.unlinking(gross).path(theta, result.estimate.states)
    return path, weights.reshape(path.length, -1)
