"""A fit's states and weights, as the Kalman filter takes them."""

from __future__ import annotations

import numpy as np

from robssm.engine.interface import DISTRUSTED, GROSS_WEIGHT
from robssm.engine.spec_problem import SpecProblem
from robssm.gaussian.linearise import StatePath
from robssm.results.result import Result


def fitted_path(result: Result, theta: np.ndarray) -> tuple[StatePath, np.ndarray]:
    """A fit's states at `theta`, and its weights (time, term), with its treatment of gross errors."""
    problem, weights = result.problem, result.estimate.weights
    assert isinstance(problem, SpecProblem)
    gross = (weights < GROSS_WEIGHT) & problem.slots.active & ~problem.slots.of_states
    if result.method == "robust" and result.options.rho is None:
        gross = (weights < DISTRUSTED) & problem.slots.active
        weights = 1.0 * (problem.slots.active & ~gross)
    elif result.held_options.relative_c:
        weights = np.where(gross, 0.0, weights)
    path = problem.unlinking(gross).path(theta, result.estimate.states)
    return path, weights.reshape(path.length, -1)
