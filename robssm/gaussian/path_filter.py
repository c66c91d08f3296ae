"""A Kalman filter for any spec model, expanded around a path of states such as the fitted one.

    last = PathFilter(path, weights).run()  # of how far the last window lies from the path

It is exact for linear Gaussian models. For others it filters the normal approximation on which the fit
itself rests, so it cannot run away where the first few records say little.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from robssm.gaussian.kalman import CANCELLED, StateDistribution, Step, Transition
from robssm.gaussian.linearise import StatePath, places_of
from robssm.spec.evaluate import Formulas, stacked
from robssm.spec.language.families import LOG_ROOT_TWO_PI
from robssm.spec.program import Density, Term

LOCATION_FAMILIES = ("normal", "lognormal", "student")
# A state's variance is divided by its weight, which must therefore leave some digits.
LOWEST_WEIGHT = 1e-8


@dataclass(frozen=True)
class ObservedSeries:
    """One observed column at all times. `weight` is zero where it is missing."""

    term: Term
    weight: np.ndarray
    y: np.ndarray  # logged for the log-normal
    arguments: np.ndarray  # (time, argument)
    slopes: np.ndarray  # (time, argument, window)
    roots: np.ndarray  # (time, root, window): the curvature of the weighted log-density is roots.T @ roots
    gradient: np.ndarray  # (time, window)


class PathFilter:
    def __init__(self, path: StatePath, weights: np.ndarray) -> None:
        """Each term's variance is divided by its `weights` (time, term)."""
        self.path = path
        by_term = dict(zip((term for _, term in path.program.terms), weights.T, strict=True))
        with np.errstate(all="ignore"):
            self.records = _records(path, by_term)
            self._steps = [
                _steps(path, d, by_term) for d in path.program.densities if d.kind != "observation"
            ]
        self._is_weighted = np.zeros(path.length, bool)
        for density, _, weight in self._steps:
            span = slice(density.start, density.stop)
            self._is_weighted[span] |= (weight[span] != 1).any(axis=1)

    def run(
        self,
        before_record: Callable[[ObservedSeries, int, StateDistribution], None] | None = None,
        after: tuple[int, StateDistribution] | None = None,
    ) -> StateDistribution:
        """The states' distribution at the last time. `before_record` sees each record's prediction.

        `after` is a number of times to skip, and the distribution that they left.
        """
        width = self.path.width
        first, distribution = after or (
            0,
            StateDistribution.normal(np.zeros(width), np.zeros((width, width))),
        )
        for time in range(first, self.path.length):
            if before_record and self._is_weighted[time]:
                # A jump must surprise at its own time, and only then be believed.
                self._observe(
                    distribution.predict(self.transition(time, weighted=False)), time, before_record
                )
                distribution = self._observe(distribution.predict(self.transition(time)), time, None)
            else:
                distribution = self._observe(distribution.predict(self.transition(time)), time, before_record)
        return distribution

    def transition(self, time: int, weighted: bool = True) -> Transition:
        """Of the window's distance from the path, to `time` from the time before."""
        steps = []
        for density, (places, offset, slopes, noise), weight in self._steps:
            if density.holds_at(time):
                step = Step(places, offset[time], slopes[time], noise[time])
                steps.append(
                    step.enlarged(1 / weight[time]) if weighted and self._is_weighted[time] else step
                )
        return Transition.at(self.path.program, time, steps)

    def _observe(
        self,
        distribution: StateDistribution,
        time: int,
        before_record: Callable[[ObservedSeries, int, StateDistribution], None] | None,
    ) -> StateDistribution:
        for record in self.records:
            if before_record:
                before_record(record, time, distribution)
            if record.weight[time] > 0:
                distribution.absorb(record.roots[time], record.gradient[time])
        return distribution


def _steps(
    path: StatePath, density: Density, weights: dict[Term, np.ndarray]
) -> tuple[Density, Step, np.ndarray]:
    """One density of states at all times, with its weights (time, state)."""
    sample, places = path.expand(density.samples), np.array(density.columns)
    states = path.tables["state"]
    weight = np.ones(states.shape)
    for term in density.terms:
        own = weights[term]
        if term.family in ("normal", "student"):
            arguments = stacked(Formulas(path.program, term.arguments)(path.leaf), (path.length,))
            own = own * _tail_weight(term.family, states[:, term.columns[0]], arguments)
        weight[:, term.columns] = np.maximum(own, LOWEST_WEIGHT)[:, None]
    offset = sample.value - states[:, places]
    return density, Step(places, offset, sample.by_state, sample.by_draw), weight[:, places]


def _records(path: StatePath, weights: dict[Term, np.ndarray]) -> list[ObservedSeries]:
    terms = [term for density, term in path.program.terms if density.kind == "observation"]
    expansion = path.expand([node for term in terms for node in (term.log_density, *term.arguments)])
    records, first = [], 0
    for term in terms:
        own = slice(first + 1, first + 1 + len(term.arguments))
        arguments, slopes = expansion.value[:, own], expansion.by_state[:, own]
        y, weight = path.tables["series"][:, term.columns[0]], weights[term]
        y = np.log(y) if term.family == "lognormal" else y
        by_state = expansion.by_state[:, first]
        if term.family in LOCATION_FAMILIES and _scale_follows_shares(slopes):
            slopes[:, 1] = 0
            error, scale = y - arguments[:, 0], arguments[:, 1]
            by_state = (_tail_weight(term.family, y, arguments) * error / scale**2)[:, None] * slopes[:, 0]
        if term.family in LOCATION_FAMILIES:
            roots = _location_roots(term.family, y, arguments, slopes)
        else:
            roots = _hessian_roots(path, term)
        roots = (np.sqrt(weight)[:, None, None] * roots)[:, np.nan_to_num(roots).any(axis=(0, 2))]
        gradient = weight[:, None] * by_state
        records.append(ObservedSeries(term, weight, y, arguments, slopes, roots, gradient))
        first = own.stop
    return records


def _scale_follows_shares(slopes: np.ndarray) -> bool:
    """Whether the sd moves with how the mean is made up of its states, as that of a sum of catch fleets does.

    No record tells the parts apart, so the sd's slight pull would carry them far off. It is held as fitted.
    """
    location, scale = np.nan_to_num(slopes[:, 0]), np.nan_to_num(slopes[:, 1])
    if scale[:, ~location.any(axis=0)].any():
        return False
    along, whole = (location * scale).sum(axis=1) ** 2, (location**2).sum(axis=1) * (scale**2).sum(axis=1)
    return bool((along < (1 - 1e-6) * whole).any())


def _tail_weight(family: str, y: np.ndarray, arguments: np.ndarray) -> np.ndarray:
    """A heavy tail is a normal one with a random precision: this is its mean given `y`, times scale²."""
    if family == "lognormal" or not arguments[:, 2].any():
        return np.ones(len(y))
    location, scale, shape = arguments.T
    squared = ((y - location) / scale) ** 2
    if family == "student":
        return (shape + 1) / (shape + squared)
    heavy = shape * 6 * np.sqrt(3) / (np.pi * (3 + squared) ** 2)
    light = (1 - shape) * np.exp(-squared / 2 - LOG_ROOT_TWO_PI)
    return np.where(shape > 0, (light + heavy * 4 / (3 + squared)) / (light + heavy), 1.0)


def _location_roots(family: str, y: np.ndarray, arguments: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The curvature in the location and in the log scale, without the second derivatives of either."""
    location, scale = arguments[:, 0], arguments[:, 1]
    of_location = np.sqrt(_tail_weight(family, y, arguments)) / scale
    of_scale = of_location * np.sqrt(2) * (y - location) / scale
    return np.column_stack([of_location, of_scale])[:, :, None] * slopes[:, :2]


def _hessian_roots(path: StatePath, term: Term) -> np.ndarray:
    """The size of the curvature, whatever its sign, since a record cannot take information away."""
    places = places_of(path.program, [term.log_density])
    roots = np.zeros((path.length, len(places), path.width))
    if places:
        hessian = np.nan_to_num(path.hessian(term.log_density), posinf=0, neginf=0)
        scale = np.sqrt(np.abs(np.diagonal(hessian, axis1=1, axis2=2)))
        scale[scale == 0] = 1
        values, vectors = np.linalg.eigh(hessian / (scale[:, :, None] * scale[:, None, :]))
        sizes = np.sqrt(np.abs(values) * (np.abs(values) > CANCELLED))
        roots[:, :, places] = sizes[:, :, None] * vectors.swapaxes(1, 2) * scale[:, None, :]
    return roots
