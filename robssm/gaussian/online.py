"""A model linearised as the records come in, at the filter's own means: the extended Kalman filter.

model = OnlineModel(program, theta)
distribution = distribution.predict(model.transition(moment, distribution.mean))
expansion = Linearisation(program, term.arguments, theta)(model.leaf(moment, distribution.mean), shape)
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from robssm.gaussian.kalman import Step, Transition, one_time_older
from robssm.gaussian.linearise import Linearisation
from robssm.spec.degrees import LINEAR, degrees_of
from robssm.spec.evaluate import Leaf
from robssm.spec.program import Program, Term


@dataclass(frozen=True)
class Moment:
    """What is known at one time: `row` of the tables is the time `position` of the whole series."""

    position: int
    row: int
    series: np.ndarray
    covariates: np.ndarray


class OnlineModel:
    def __init__(self, program: Program, theta: np.ndarray) -> None:
        self.program, self.theta = program, theta
        self.n_states, self.width, self.degrees = (
            len(program.states),
            program.window_width,
            degrees_of(program),
        )
        densities = [density for density in program.densities if density.kind != "observation"]
        self._densities = [(density, Linearisation(program, density.samples, theta)) for density in densities]
        samples = [node for density in densities for node in density.samples]
        self.moves_linearly = all(self.degrees[node] <= LINEAR for node in samples)
        # From this time on, every transition is the same linear map.
        self._steady_from: float = math.inf
        if self.moves_linearly and not program.leaves(samples, "covariate"):
            self._steady_from = start = max([1, *(density.start for density in densities)])
            self._steady = self._linearised(Moment(start, 0, np.empty(0), np.empty(0)), np.zeros(self.width))

    def leaf(self, moment: Moment, windows: np.ndarray, believed: Any = None) -> Leaf:
        """`windows` is (..., place). `believed` (..., series) marks the records that count."""

        def leaf(op: str, column: int, lag: int) -> Any:
            if op == "state":
                return windows[..., lag * self.n_states + column]
            if op == "covariate":
                return moment.covariates[max(moment.row - lag, 0), column]
            if op == "series":
                value = moment.series[moment.row, column]
                return 1.0 if math.isnan(value) else value
            return self.theta[column] if op == "theta" else believed[..., column]

        return leaf

    def transition(self, moment: Moment, windows: np.ndarray) -> Transition:
        """To `moment` from the time before, linearised at `windows` (..., place)."""
        return self._steady if moment.position >= self._steady_from else self._linearised(moment, windows)

    def _linearised(self, moment: Moment, windows: np.ndarray) -> Transition:
        windows, steps = windows[..., one_time_older(self.n_states, self.width)], []
        for density, expand in self._densities:
            if density.holds_at(moment.position):
                sample, places = (
                    expand(self.leaf(moment, windows), windows.shape[:-1]),
                    np.array(density.columns),
                )
                offset = sample.value - (sample.by_state @ windows[..., None])[..., 0]
                steps.append(Step(places, offset, sample.by_state, sample.by_draw))
                windows[..., places] = sample.value
        return Transition.at(self.program, moment.position, steps)


def jump_covariances(transition: Transition, terms: Sequence[Term], delay: int = 0) -> np.ndarray:
    """(term, window, window): of an offset like each step's own noise, now or `delay` = 1 time earlier.

    Among rivals, it is the first one's.
    """
    n, width = transition.n_states, transition.width
    noise, covariances = np.zeros((n, n)), np.zeros((len(terms), width, width))
    if not terms:
        return covariances
    for step in transition.steps:
        root = step.noise[(0,) * (step.noise.ndim - 2)]
        noise[step.places[:, None], step.places] = root @ root.T
    responses = transition.jump_responses.reshape(-1, 2, n, width)[0, delay]
    responses = responses[:, np.arange(width) % n] if transition.is_first else responses
    for k, term in enumerate(terms):
        own = np.array(term.columns)
        covariances[k] = responses[own].T @ noise[own[:, None], own] @ responses[own]
    return covariances
