"""The normal approximation of all of a fit's states together, given all its records. It needs no R."""

from __future__ import annotations

import numpy as np

from robssm.diagnostics.state_filter import fitted_path
from robssm.errors import InputError
from robssm.results.result import Result


class StatePosterior:
    """In a robust fit, each record and each step of the states counts with its weight."""

    def __init__(self, result: Result) -> None:
        from scipy.linalg import cholesky_banded

        self.path, weights = fitted_path(result, result.estimate.theta)
        self._theta_covariance = result.estimate.covariance
        by_states, by_theta = self.path.joint_curvature(weights)
        length, count, width = self.path.length, self.path.n_states, self.path.width
        lags, columns = np.divmod(np.arange(width), count)
        positions = np.maximum(np.arange(length)[:, None] - lags, 0) * count + columns
        time, first, second = np.nonzero((by_states != 0) & (positions[:, :, None] <= positions[:, None, :]))
        rows, others = positions[time, first], positions[time, second]
        upper_bands = np.zeros((width, length * count))
        np.add.at(upper_bands, (width - 1 + rows - others, others), -by_states[time, first, second])
        self._pull = np.zeros((length * count, by_theta.shape[-1]))
        np.add.at(self._pull, positions, by_theta)
        try:
            self._root = cholesky_banded(upper_bands)
        except (np.linalg.LinAlgError, ValueError):
            raise InputError(f"The fit's states have no standard errors. {result.message}") from None

    def covariance(self, time: int) -> np.ndarray:
        """Of the states at the position `time`, including what the parameters' error moves them by."""
        from scipy.linalg import cho_solve_banded

        count = self.path.n_states
        own = np.eye(len(self._pull), count, -time * count)
        columns = cho_solve_banded((self._root, False), own)
        movement = columns.T @ self._pull
        return own.T @ columns + movement @ self._theta_covariance @ movement.T

    def sample(self, generator: np.random.Generator) -> np.ndarray:
        """One path of states (time, column), at the estimated parameters."""
        from scipy.linalg import solve_banded

        states = self.path.tables["state"]
        errors = solve_banded((0, len(self._root) - 1), self._root, generator.standard_normal(states.size))
        return states + errors.reshape(states.shape)
