"""What one record says of the states: exactly if it is normal and linear in them, else by quadrature.

Near a window m, a record is taken as residual = slope @ (window - m) + offset + (a standard normal). For a
count, or another record without a mean and an sd of its own, the residual is the signed root of the deviance.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from robssm.gaussian.kalman import StateDistribution
from robssm.gaussian.linearise import Linearisation
from robssm.gaussian.online import Moment, OnlineModel
from robssm.gaussian.path_filter import LOCATION_FAMILIES
from robssm.spec.degrees import CONSTANT, LINEAR
from robssm.spec.evaluate import Formulas
from robssm.spec.language.families import LOG_ROOT_TWO_PI
from robssm.spec.program import Term

_GRID = np.linspace(-7, 7, 57)
_MOST_GRIDS = 12
# The peak of a density that does not state it is sought over this many times the states' spread.
_WIDE = 30.0
_ROUNDING = 16 * np.finfo(float).eps
_TINY = 1e-300


@dataclass(frozen=True)
class Evidence:
    """Each array has a row for each explanation."""

    slope: np.ndarray
    residual: np.ndarray
    rounding: np.ndarray  # a smaller residual is lost in the last digits of a gross value
    log_height: np.ndarray  # the log-density where the residual is 0
    is_linear: bool = True
    # Unless the normal form is exact, `Record._calm` for these explanations.
    integrate: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None

    @classmethod
    def none(cls, mean: np.ndarray) -> Evidence:
        return cls(np.zeros(mean.shape), *np.zeros((3, len(mean))))


class Record:
    """One observed column."""

    def __init__(self, model: OnlineModel, term: Term) -> None:
        self._model, self.term, self.column = model, term, term.columns[0]
        program, theta = model.program, model.theta
        self._has_sd = term.family in LOCATION_FAMILIES
        self._is_linear = (
            self._has_sd
            and model.degrees[term.arguments[0]] <= LINEAR
            and model.degrees[term.arguments[1]] == CONSTANT
        )
        self.is_exact = (
            self._is_linear
            and term.family != "student"
            and all(program.nodes[share].value == 0 for share in term.arguments[2:])
        )
        # The record is taken to measure one combination of the states: the first formula that reads any.
        nodes = [*term.arguments, *([] if term.center is None else [term.center]), term.log_density]
        index = next((node for node in nodes if program.leaves([node], "state")), nodes[0])
        others = term.arguments[:2] if self._has_sd else [term.log_density]
        self._expand = Linearisation(program, [index, *others], theta)
        self._density = Formulas(program, [term.log_density], theta)
        self._peak = None if term.peak is None else Formulas(program, [term.peak], theta)
        self._center = None if term.center is None else Formulas(program, [term.center], theta)

    def expected(self, moment: Moment, window: np.ndarray, believed: np.ndarray) -> float:
        return float(self._center(self._model.leaf(moment, window, believed))[0]) if self._center else np.nan

    def evidence(self, moment: Moment, distribution: StateDistribution, believed: np.ndarray) -> Evidence:
        mean, y = distribution.mean, moment.series[moment.row, self.column]
        leaf = self._model.leaf(moment, mean, believed)
        found, slope = self._expand(leaf, mean.shape[:1]), np.zeros(mean.shape)
        slope[:, : self._model.width] = index = np.nan_to_num(found.by_state[:, 0], posinf=0, neginf=0)
        if self._has_sd:
            y, log_jacobian = (np.log(y), -np.log(y)) if self.term.family == "lognormal" else (y, 0)
            scale = 1 / found.value[:, 2]
            residual, rounding = (y - found.value[:, 1]) * scale, _ROUNDING * abs(y) * scale
            log_height = np.log(scale) + log_jacobian - LOG_ROOT_TWO_PI
        else:
            rounding = np.zeros(len(mean))
            if self._peak:
                log_height = self._peak(leaf)[0] + rounding
            else:
                cross, variance = distribution.project(slope)
                along = _WIDE * cross / np.sqrt(np.maximum(variance, _TINY))[:, None]
                log_height = self._integrate(moment, mean, along, believed)[3]
            # The log-density's slope is the residual times the record's slope.
            rise = (found.by_state[:, 1] * index).sum(axis=1) / np.maximum((index**2).sum(axis=1), _TINY)
            residual = np.copysign(np.sqrt(2 * np.maximum(log_height - found.value[:, 1], 0)), rise)
            scale = np.maximum(np.abs(rise) / np.maximum(np.abs(residual), 0.1), 1e-30)
        slope *= np.nan_to_num(scale, posinf=0)[:, None]
        integrate = None if self.is_exact else partial(self._calm, moment, mean, believed)
        return Evidence(slope, residual, rounding, log_height, self._is_linear, integrate)

    def _calm(
        self, moment: Moment, mean: np.ndarray, believed: np.ndarray, cross: np.ndarray, variance: np.ndarray
    ) -> np.ndarray:
        """For a record without an offset, whose slope has this `variance` (explanation, way) and `cross`.

        Returns its log-likelihood, and the a and b by which m ← m + a cross and P ← P - b cross cross'.
        """
        ways, sd = variance.shape[1], np.sqrt(np.maximum(variance, _TINY)).ravel()
        along = cross.reshape(len(sd), -1) / sd[:, None]
        log_likelihood, center, width, _ = self._integrate(
            moment, mean.repeat(ways, axis=0), along, believed.repeat(ways, axis=0)
        )
        return np.reshape([log_likelihood, center / sd, (1 - width**2) / sd**2], (3, -1, ways))

    def _integrate(
        self, moment: Moment, mean: np.ndarray, along: np.ndarray, believed: np.ndarray
    ) -> np.ndarray:
        """For windows mean + z along, with z standard normal, on grids that close in on z's posterior.

        Returns the log-likelihood, the mean and sd of z given the record, and the highest log-density met.
        """
        found, rows = np.full((4, len(mean)), -np.inf), np.arange(len(mean))
        center, width = np.zeros(len(mean)), np.ones(len(mean))
        for _ in range(_MOST_GRIDS):
            z, spacing = center[:, None] + width[:, None] * _GRID, width * (_GRID[1] - _GRID[0])
            density = self._log_density(moment, mean[rows], along[rows], believed[rows], z)
            joint = density - z * z / 2
            top = joint.max(axis=1)
            mass = np.exp(joint - top[:, None])
            total = mass.sum(axis=1)
            center = (mass * z).sum(axis=1) / total
            sd = np.sqrt((mass * (z - center[:, None]) ** 2).sum(axis=1) / total)
            least = np.maximum(sd, spacing / 2)
            highest = np.maximum(found[3, rows], density.max(axis=1))
            found[:, rows] = top + np.log(total * spacing) - LOG_ROOT_TWO_PI, center, least, highest
            is_cut_off = np.maximum(mass[:, 0], mass[:, -1]) > 1e-3
            again = is_cut_off | (sd < spacing)
            if not again.any():
                break
            rows, center, width = rows[again], center[again], np.where(is_cut_off, 2 * width, least)[again]
        return found

    def _log_density(
        self, moment: Moment, mean: np.ndarray, along: np.ndarray, believed: np.ndarray, z: np.ndarray
    ) -> np.ndarray:
        at_mean, per_z = (self._model.leaf(moment, own[:, None], believed[:, None]) for own in (mean, along))

        def leaf(op: str, column: int, lag: int) -> Any:
            value = at_mean(op, column, lag)
            return value + z * per_z(op, column, lag) if op == "state" else value

        return np.fmax(self._density(leaf)[0] + np.zeros(z.shape), -1e300)
