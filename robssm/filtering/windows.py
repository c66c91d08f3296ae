"""A program's formulas on many windows of states at once, and the windows' move to the next time.

A *window* holds the states of one time and then the earlier ones, back to the longest lag.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from robssm.engine.spec_tables import longest_lag
from robssm.spec.degrees import LINEAR, degrees_of
from robssm.spec.evaluate import OPERATIONS, Formulas, Leaf
from robssm.spec.program import Density, Program

_RELATIVE_STEP = 1e-5


@dataclass(frozen=True)
class Moment:
    """What is known at one time: `row` of the tables is the time `position` of the whole series."""

    position: int
    row: int
    series: np.ndarray
    covariates: np.ndarray


@dataclass(frozen=True)
class Step:
    """Windows at the next time are mean + slopes @ (error of the last window) + noise @ (normals)."""

    mean: np.ndarray  # (window, place)
    slopes: np.ndarray  # (window, place, place)
    noise: np.ndarray  # (window, place, draw)
    kicks: np.ndarray  # (window, place, state): what a jump of 1 in each state does


class Windows:
    def __init__(self, program: Program, theta: np.ndarray) -> None:
        self.program, self.theta, self.n_states = program, theta, len(program.states)
        self.width = (longest_lag(program) + 1) * self.n_states
        self.degrees = degrees_of(program)
        self._densities = [
            (density, Formulas(program, density.samples, theta))
            for density in program.densities
            if density.kind != "observation"
        ]
        self._samples = [node for density, _ in self._densities for node in density.samples]
        self._n_draws = sum(
            program.nodes[i].op.startswith("draw_")
            for density, _ in self._densities
            for i in program.needed(density.samples)
        )
        places = np.arange(self.width)
        self.older = np.where(places < self.n_states, places, places - self.n_states)

    @cached_property
    def moves_linearly(self) -> bool:
        return all(self.degrees[node] <= LINEAR for node in self._samples)

    @cached_property
    def _always_alike(self) -> int | float:
        """The time from which every step is the same linear map."""
        if not self.moves_linearly or self.program.leaves(self._samples, "covariate"):
            return math.inf
        return max(1, *(density.start for density, _ in self._densities))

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

    def step_sizes(self, mean: np.ndarray, covariance: np.ndarray, is_linear: bool) -> np.ndarray:
        """For finite differences. A linear formula has no error but rounding, which long steps avoid."""
        size = np.abs(mean) + np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2))) + 1e-300
        return np.broadcast_to(size.max() + 1, size.shape) if is_linear else _RELATIVE_STEP * size

    def step(self, moment: Moment, mean: np.ndarray, covariance: np.ndarray) -> Step:
        if moment.position < self._always_alike:
            return self._differenced(moment, mean, self.step_sizes(mean, covariance, self.moves_linearly))
        same = self._same_step
        return Step(same.mean + mean @ same.slopes[0].T, same.slopes, same.noise, same.kicks)

    def flat_states(self, position: int) -> list[int]:
        """Those that have no density at this time."""
        held = {column for d, _ in self._densities if d.holds_at(position) for column in d.columns}
        return [column for column in range(self.n_states) if column not in held]

    @cached_property
    def _same_step(self) -> Step:
        moment = Moment(int(self._always_alike), 0, np.empty(0), np.empty(0))
        zero = np.zeros((1, self.width))
        rough = self._differenced(moment, zero, zero + 1)
        return self._differenced(moment, zero, zero + 1 + np.abs(rough.mean).max())

    def _differenced(self, moment: Moment, mean: np.ndarray, sizes: np.ndarray) -> Step:
        """Central differences in the last window, in each random number, and in a jump of each state."""
        count, width, n = len(mean), self.width, self.n_states
        sizes = np.hstack(
            [sizes, np.full((count, self._n_draws), 1 if self.moves_linearly else 1e-3), sizes[:, :n]]
        )
        inputs = sizes.shape[1]
        shifts = sizes[:, None] * np.vstack([np.eye(inputs), -np.eye(inputs), np.zeros(inputs)])
        windows = (mean[:, None] + shifts[:, :, :width])[:, :, self.older]
        draws = iter(shifts[:, :, width:-n].transpose(2, 0, 1))
        leaf, operations = self.leaf(moment, windows), _with_normal_draws(lambda: next(draws))
        for density, samples in self._holding(moment.position):
            for column, value in zip(density.columns, samples(leaf, operations), strict=True):
                windows[:, :, column] = value + shifts[:, :, column - n]
        slopes = ((windows[:, :inputs] - windows[:, inputs:-1]) / (2 * sizes[:, :, None])).swapaxes(1, 2)
        return Step(windows[:, -1], slopes[:, :, :width], slopes[:, :, width:-n], slopes[:, :, -n:])

    def _holding(self, position: int) -> list[tuple[Density, Formulas]]:
        return [pair for pair in self._densities if pair[0].holds_at(position)]


def _with_normal_draws(normal: Callable[[], Any]) -> dict[str, Callable[..., Any]]:
    """Each kind of random number as the normal one that is like it."""
    return OPERATIONS | {
        "draw_normal": normal,
        "draw_uniform": lambda: 0.5 + normal() / math.sqrt(2 * math.pi),
        "draw_gamma": lambda shape: shape + np.sqrt(shape) * normal(),
        "draw_poisson": lambda mean: mean + np.sqrt(mean) * normal(),
        "draw_binomial": lambda n, p: n * p + np.sqrt(n * p * (1 - p)) * normal(),
    }
