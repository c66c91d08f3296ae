"""The plain Laplace likelihood of a problem at given parameters."""

from __future__ import annotations

import numpy as np

from robssm.engine.interface import Problem, Search

_SEARCH = Search(0, 200, 1e-9)


def log_likelihood_at(
    problem: Problem, theta: np.ndarray, kind: str = "tmb"
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood (NaN without a mode), its gradient, and the states. Call it in a worker only."""
    engine, loss, y = problem.engine(kind), problem.unweighted(), problem.y[None]
    modes = engine.descend(theta[None], y, problem.state_start[None], loss, _SEARCH)
    value, score = engine.laplace(theta[None], y, modes.states, loss)
    return float(value[0]) if modes.converged[0] else np.nan, score[0], modes.states[0]
