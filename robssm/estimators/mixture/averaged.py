"""An engine whose likelihood and score are means over drawn explanations of the data."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robssm.engine.interface import Anchor, Engine, Loss, Problem, take
from robssm.engine.modes import nearest_modes, score_at
from robssm.estimators.mixture.posterior import FAINT
from robssm.estimators.mixture.terms import Terms
from robssm.solve.boundaries import FLAT_CURVATURE
from robssm.solve.surface import Point, Surface


@dataclass(frozen=True, eq=False)
class Draws:
    """Distinct explanations, a row for each."""

    leading: np.ndarray  # the weights of the likeliest
    weights: np.ndarray
    shares: np.ndarray  # their probabilities
    shifts: np.ndarray  # from the leading one's state mode to their own
    tilt: np.ndarray  # is added to the mean score

    @classmethod
    def of(cls, terms: Terms, weights: np.ndarray) -> Draws:
        """Of those rows of `weights` whose states have a mode. `terms` are under the leading explanation."""
        leading, at = (
            terms.explanation.weights,
            (terms.theta[None], terms.problem.y[None], terms.modes.states),
        )
        _, first, counts = np.unique([zlib.crc32(row.tobytes()) for row in weights], True, return_counts=True)
        modes = nearest_modes(terms.engine, *at, Loss(weights[first]))
        if (found := modes.converged).any():
            weights, counts, shifts = weights[first[found]], counts[found], modes.states[found] - terms.states
        else:
            weights, counts, shifts = leading[None], np.ones(1, int), 0 * terms.modes.states
        shares = counts / counts.sum()
        return cls(
            leading, weights, shares, shifts, shares @ unweighted_slopes(terms.problem, terms.anchor, weights)
        )

    def surface(self, problem: Problem, engine: Engine) -> Surface:
        averaged: Any = Averaged(engine, self)
        return Surface(problem, averaged, Loss(self.leading[None]))

    def to_first_order(self, problem: Problem, engine: Engine, point: Point) -> Draws:
        """The leading explanation alone, tilted so that its score is that of the mean at `point`."""
        alone = Draws(self.leading, self.leading[None], np.ones(1), 0 * self.shifts[:1], 0 * self.tilt)
        tilt = point.score - alone.surface(problem, engine).at(point.theta, point.states).score
        # The slightest tilt would push a parameter on its limit ever further.
        return replace(alone, tilt=np.where(np.abs(tilt) > FLAT_CURVATURE, tilt, 0))


class Averaged:
    """In all but `laplace`, it is the plain engine. That is called with the leading weights."""

    def __init__(self, engine: Engine, draws: Draws) -> None:
        self._engine, self._draws = engine, draws

    def __getattr__(self, name: str) -> Any:
        return getattr(self._engine, name)

    def each(self, theta: np.ndarray, y: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log-likelihood and score of each explanation, for one sample."""
        loss = Loss(self._draws.weights)
        modes = nearest_modes(self._engine, theta, y, states + self._draws.shifts, loss)
        return score_at(self._engine, theta, y, modes, loss, True)

    def laplace(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss
    ) -> tuple[np.ndarray, np.ndarray]:
        shares, tilt = self._draws.shares, self._draws.tilt
        each = [self.each(theta[[k]], y, take(states, [k])) for k in range(len(theta))]
        values, scores = (np.array([shares @ own[part] for own in each]) for part in (0, 1))
        return values + theta @ tilt, scores + tilt


def unweighted_slopes(problem: Problem, anchor: Anchor, weights: np.ndarray) -> np.ndarray:
    """(row, parameter): what the engine's score lacks under `weights` (row, slot).

    A weight w stands for a variance 1 / w times as large, so it should not scale the density's peak. And a
    term with a faint weight should lose its scale, as one with none does.
    """
    widened, is_faint = np.where(weights > FAINT, 1 - weights, 0), (weights > 0) & (weights < FAINT)
    slopes = np.zeros((len(weights), len(anchor.theta)))
    if not (widened.any() or (is_faint @ problem.log_scales(anchor.theta)).any()):
        return slopes

    free, steps = ~problem.fixed, 1e-6 * np.maximum(np.abs(anchor.theta), 1)
    thetas = np.vstack([anchor.theta, anchor.theta + np.diag(steps)[free]])
    peaks, scales = problem.peaks_at(anchor, thetas), np.array([problem.log_scales(own) for own in thetas])
    rises = widened @ (peaks[1:] - peaks[0]).T - is_faint @ (scales[1:] - scales[0]).T
    slopes[:, free] = rises / steps[free]
    return slopes
