"""The normal approximation of all of a fit's states together, given all its records. It needs no R."""

from __future__ import annotations

import numpy as np

from robssm.diagnostics.state_filter import fitted_path
from robssm.errors import InputError
from robssm.results.result import Result


class StatePosterior:
    """In a robust fit, each record and each step of the states counts with its weight."""

    def __init__(self, result: Result) -> None:
        self.path, weights = fitted_path(result, result.estimate.theta)
        self._theta_covariance = result.estimate.covariance
        self._given_theta, self._pull = self.path.posterior(weights)
        if not self._given_theta.is_regular:
            raise InputError(f"The fit's states have no standard errors. {result.message}")

    def covariance(self, time: int) -> np.ndarray:
        """Of the states at the position `time`, including what the parameters' error moves them by."""
        own = time * self.path.n_states + np.arange(self.path.n_states)
        movement = self._given_theta.times(self._pull)[own]
        return self._given_theta.among(own) + movement @ self._theta_covariance @ movement.T

    def sample(self, generator: np.random.Generator) -> np.ndarray:
        """One path of states (time, column), at the estimated parameters."""
        states = self.path.tables["state"]
        return states + self._given_theta.errors(generator.standard_normal(states.size)).reshape(states.shape)
