"""What one record says of the states: exactly if it is normal and linear in them, else by quadrature.

A record is taken to measure one combination of the states, its *index*: slope @ (window - its mean).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robssm.gaussian.kalman import StateDistribution
from robssm.gaussian.linearise import Linearisation
from robssm.gaussian.online import Moment, OnlineModel
from robssm.spec.degrees import CONSTANT, LINEAR
from robssm.spec.evaluate import Formulas
from robssm.spec.language.families import LOG_ROOT_TWO_PI
from robssm.spec.program import Term

_GRID = np.linspace(-7, 7, 57)
_MOST_GRIDS = 12
# After a jump, the index has this many times its usual spread.
_AFTER_A_JUMP = 30.0
_TINY = 1e-300


@dataclass(frozen=True)
class Evidence:
    """Each member has a row for each window."""

    slope: np.ndarray
    cross: np.ndarray  # the covariance of the window with the index
    variance: np.ndarray  # of the index, before the record
    log_likelihood: np.ndarray
    best: np.ndarray  # the log-likelihood of a record that came as predicted
    after: np.ndarray  # the index's mean and variance, given the record
    alone: np.ndarray  # the same, given nothing but the record


class Record:
    """One observed column."""

    def __init__(self, model: OnlineModel, term: Term) -> None:
        self._model, self.term, self.column = model, term, term.columns[0]
        program, theta = model.program, model.theta
        nodes = [*term.arguments, *([] if term.center is None else [term.center]), term.log_density]
        index = next((node for node in nodes if program.leaves([node], "state")), nodes[0])
        self.is_exact = (
            term.family in ("normal", "lognormal")
            and model.degrees[term.arguments[0]] <= LINEAR
            and model.degrees[term.arguments[1]] == CONSTANT
            and all(program.nodes[share].value == 0 for share in term.arguments[2:])
        )
        self._index = Linearisation(program, term.arguments[:2] if self.is_exact else [index], theta)
        self._density = Formulas(program, [term.log_density], theta)
        self._peak = None if term.peak is None else Formulas(program, [term.peak], theta)
        self._center = None if term.center is None else Formulas(program, [term.center], theta)

    def expected(self, moment: Moment, window: np.ndarray, believed: np.ndarray) -> float:
        return float(self._center(self._model.leaf(moment, window, believed))[0]) if self._center else np.nan

    def evidence(self, moment: Moment, distribution: StateDistribution, believed: np.ndarray) -> Evidence:
        mean = distribution.mean
        index = self._index(self._model.leaf(moment, mean, believed), mean.shape[:1])
        slope = index.by_state[:, 0]
        cross, variance = distribution.project(slope)
        variance = np.maximum(variance, _TINY)
        if self.is_exact:
            y = moment.series[moment.row, self.column]
            error = (np.log(y) if self.term.family == "lognormal" else y) - index.value[:, 0]
            noise = index.value[:, 1] ** 2
            total = variance + noise
            best = -LOG_ROOT_TWO_PI - np.log(total) / 2
            alone = np.array([error, noise]).T
            after = alone * (variance / total)[:, None]
            return Evidence(slope, cross, variance, best - error**2 / total / 2, best, after, alone)
        # The second half of the rows integrates over the far wider spread after a jump.
        spread = np.sqrt(variance)
        along = np.tile(cross / spread[:, None], (2, 1)) * np.repeat([1, _AFTER_A_JUMP], len(mean))[:, None]
        log_likelihood, center, width, highest = self._integrate(
            moment, np.tile(mean, (2, 1)), along, np.tile(believed, (2, 1))
        ).reshape(4, 2, -1)
        peak = self._peak(self._model.leaf(moment, mean, believed))[0] if self._peak else highest[1]
        scales = spread * np.array([[1], [_AFTER_A_JUMP]])
        after, alone = np.stack([center * scales, (width * scales) ** 2], axis=2)
        return Evidence(slope, cross, variance, log_likelihood[0], peak + np.log(width[0]), after, alone)

    def _integrate(
        self, moment: Moment, mean: np.ndarray, along: np.ndarray, believed: np.ndarray
    ) -> np.ndarray:
        """For windows mean + z along, with z standard normal, on grids that close in on z's posterior.

        Returns the log-likelihood, the mean and sd of z given the record, and the highest log-density met.
        """
        center, width, highest = np.zeros(len(mean)), np.ones(len(mean)), np.full(len(mean), -np.inf)
        for _ in range(_MOST_GRIDS):
            z, spacing = center[:, None] + width[:, None] * _GRID, width * (_GRID[1] - _GRID[0])
            leaf = self._model.leaf(moment, mean[:, None] + z[:, :, None] * along[:, None], believed[:, None])
            density = np.fmax(self._density(leaf)[0] + np.zeros(z.shape), -1e300)
            highest, joint = np.maximum(highest, density.max(axis=1)), density - z * z / 2
            top = joint.max(axis=1)
            mass = np.exp(joint - top[:, None])
            total = mass.sum(axis=1)
            found = (mass * z).sum(axis=1) / total
            sd = np.sqrt((mass * (z - found[:, None]) ** 2).sum(axis=1) / total)
            is_cut_off = np.maximum(mass[:, 0], mass[:, -1]) > 1e-3
            if not (is_cut_off | (sd < spacing)).any():
                break
            center, width = found, np.where(is_cut_off, 2 * width, np.maximum(sd, spacing / 2))
        return np.array(
            [top + np.log(total * spacing) - LOG_ROOT_TWO_PI, found, np.maximum(sd, spacing / 2), highest]
        )
