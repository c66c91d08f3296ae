"""The engine of a wrapped template: it applies the bounds, and finds the right tape for each sample."""

from __future__ import annotations

from collections import OrderedDict, deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robssm.engine.interface import Loss, Modes, Search, Triplets, take
from robssm.engine.tmb import TmbEngine
from robssm.errors import InputError
from robssm.wrapping.data.bounds import natural, slopes
from robssm.wrapping.evaluation.arguments import ArgumentValues
from robssm.wrapping.evaluation.calls import Calls, Layout, lay_out, peaks, peaks_at
from robssm.wrapping.evaluation.session import Session, SparseCovariance, jittered, tape_is_right
from robssm.wrapping.fitting.saved import Parts
from robssm.wrapping.fitting.scales import Scales
from robssm.wrapping.replicates.sampler import Sampler
from robssm.wrapping.source.densities import MULTIVARIATE_NORMAL
from robssm.wrapping.terms.kinds import UNSEEN

# The estimator goes through a batch of replicates several times, and no batch is larger than this.
SAMPLES_KEPT = 32
# A sample this close to another, as a share of its values, serves for a slope there and takes the same tape.
NUDGED = 1e-5
# Steps are fine if their leverage is usually this close to 1.
FINE_STEP = 0.02


@dataclass(frozen=True)
class Tapes:
    engine: TmbEngine
    layout: Layout
    factors: np.ndarray  # by which the template multiplies the term of each slot


class WrappedEngine:
    def __init__(self, session: Session, parts: Parts) -> None:
        self.session, self._parameters, self._roles = session, parts.parameters, parts.roles
        self._sites = sites = parts.sites
        self._by_densities, self._lacks_scales = parts.simulator.by_densities, parts.lacks_scales
        self._size = sum(site.capacity for site in sites)
        self._correlated = {site.key for site in sites if site.is_correlated}
        self._by_sample: OrderedDict[bytes, Tapes | None] = OrderedDict()
        self._followed = deque([session.inputs.y], SAMPLES_KEPT)  # those that the shared tape is right for

    @cached_property
    def _calls(self) -> Calls:
        inputs = self.session.inputs
        calls = self.session.calls(inputs.theta, inputs.y, inputs.states)
        if self._roles is not None and len(calls.rows) != len(self._roles.kind):
            raise InputError(
                "The template no longer makes the calls that it made when wrapped. Wrap it again."
            )
        return calls

    @cached_property
    def sampler(self) -> Sampler:
        assert self._roles is not None
        return Sampler(self.session, self._calls, self._roles)

    @cached_property
    def scales(self) -> Scales | None:
        if self._roles is None or not self._lacks_scales:
            return None
        return Scales(self.sampler, self._calls, self._roles, self._size)

    def _tapes(self, calls: Calls, layout: Layout, factor: np.ndarray, y: np.ndarray) -> Tapes:
        """With y as constants. `factor` has a value for each of the calls."""
        slots, factors = calls.slots(layout), np.ones(self._size)
        factors[slots[slots >= 0]] = factor[slots >= 0]
        return Tapes(self.session.engine(layout, self._correlated, factors, y, False), layout, factors)

    def _recorded_with(self, y: np.ndarray) -> Tapes | None:
        calls, coefficients = self.session.coefficients(y)
        is_term = calls.terms(coefficients)
        if self._roles is None:
            is_term &= coefficients == -1
        else:
            for key, rows in self._calls.by_key.items():
                own = calls.positions(key)
                is_term[own] &= np.isin(-coefficients[own], self._roles.factor[rows])
                if len(own) == len(rows):
                    is_term[own] &= self._roles.kind[rows] != UNSEEN
        layout = lay_out(self._sites, calls, is_term)
        return None if layout is None else self._tapes(calls, layout, -coefficients, y)

    @cached_property
    def of_data(self) -> Tapes:
        """The user's data are constants, as they are in plain TMB."""
        y = self.session.inputs.y
        if self._roles is not None:
            return self._tapes(self._calls, self._calls.layout(self._roles.slot), self._roles.factor, y)
        if (tapes := self._recorded_with(y)) is None:
            raise InputError("The template makes more calls than it made when wrapped. Wrap it again.")
        return tapes

    @cached_property
    def _shared(self) -> Tapes:
        own, y = self.of_data, self.session.inputs.y
        return replace(own, engine=self.session.engine(own.layout, self._correlated, own.factors, y, True))

    def tapes(self, theta: np.ndarray, y: np.ndarray, states: np.ndarray) -> Tapes | None:
        """None for a sample with more terms than there are slots. `theta` is on the template's scale."""
        if np.array_equal(y, self.session.inputs.y):
            return self.of_data
        if self._by_densities and not self.sampler.is_count.any():
            # Wrapping showed that the tape follows such samples. A count can still hit a rare branch.
            return self._shared
        key = y.tobytes()
        if key not in self._by_sample:
            followed = np.array(self._followed)
            if (np.abs(followed - y) <= NUDGED * (np.abs(y) + (np.median(np.abs(y)) or 1))).all(axis=1).any():
                return self._shared
            # At round values, such as a probability of one half, two branches can give one nll.
            generator = np.random.default_rng(0)
            theta, states = (jittered(values, 1e-3, generator) for values in (theta, states))
            weights = generator.uniform(0.5, 1, self._size)
            is_right = tape_is_right(self._shared.engine, theta, y, states, weights)
            self._followed.extend([y] * is_right)
            self._by_sample[key] = self._shared if is_right else self._recorded_with(y)
            if len(self._by_sample) > SAMPLES_KEPT:
                self._by_sample.popitem(last=False)
        self._by_sample.move_to_end(key)
        return self._by_sample[key]

    def offsets(self, theta: np.ndarray, y: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Each slot's peak less half a unit a dimension, or NaN. `theta` is on the template's scale."""
        if (tapes := self.tapes(theta, y, states)) is None:
            return np.full(self._size, np.nan)
        if tapes.layout is self.of_data.layout and self._taped_arguments:
            rows, slots, tape = self._taped_arguments
            found = peaks_at(rows, tape.values(theta, np.concatenate([y, states])))
        else:
            calls = self.session.calls(theta, y, states)
            slots = calls.slots(tapes.layout)
            rows, slots = calls.rows[slots >= 0], slots[slots >= 0]
            found = peaks(rows)
        return np.bincount(slots, found * tapes.factors[slots] - rows["dimension"] / 2, self._size)

    @cached_property
    def _taped_arguments(self) -> tuple[np.ndarray, np.ndarray, ArgumentValues] | None:
        """The terms' rows and slots, and a tape that gives their peaks without a slow run on doubles."""
        generator, inputs = np.random.default_rng(0), self.session.inputs
        # At a round value, a Jacobian term can be 0.
        theta, states = (jittered(x, 1e-2, generator) for x in (inputs.theta, inputs.states))
        calls = self.session.calls(theta, inputs.y, states)
        if not np.array_equal(calls.rows["site"], self._calls.rows["site"]):
            return None
        slots = calls.slots(self.of_data.layout)
        rows = calls.rows[which := np.flatnonzero(slots >= 0)]
        if (rows["function"] == MULTIVARIATE_NORMAL).any():
            return None
        tape = ArgumentValues(self.session, calls, which)
        found = peaks_at(rows, tape.values(theta, np.concatenate([inputs.y, states])))
        is_right = np.allclose(found, peaks(rows), rtol=1e-9, equal_nan=True)
        return (rows, slots[which], tape) if is_right else None

    def record(self, rho: str | None) -> None:
        if rho is not None and not self._sites:
            raise InputError(
                'The template has no group to make robust. Mark its terms with ROBSSM, or use method="ml".'
            )
        self.of_data.engine.record(rho)

    def descend(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss, search: Search
    ) -> Modes:
        count = _count(theta, y, states, loss)
        shapes = ((count, states.shape[1]), (count, self._size), count)
        found, log_density, value = (np.full(shape, np.nan) for shape in shapes)
        modes = Modes(found, log_density, value, np.zeros(count, bool))
        for rows, engine, samples in self._batches(theta, y, states, loss):
            modes.put(rows, engine.descend(*samples, search), np.arange(len(rows)))
        return modes

    def laplace(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss
    ) -> tuple[np.ndarray, np.ndarray]:
        count = _count(theta, y, states, loss)
        values, scores = np.full(count, np.nan), np.full((count, theta.shape[1]), np.nan)
        for rows, engine, samples in self._batches(theta, y, states, loss):
            values[rows], scores[rows] = engine.laplace(*samples)
        for row in range(count if self.scales else 0):
            if (left_out := loss.weight[row % len(loss.weight)] == 0).any() and self.scales:
                part, gradient = self.scales.total(
                    natural(self._parameters, theta[row % len(theta)]), left_out
                )
                values[row], scores[row] = values[row] - part, scores[row] - gradient
        return values, scores * np.array([slopes(self._parameters, own) for own in theta])

    def leverage(self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss) -> np.ndarray:
        leverage = np.full((_count(theta, y, states, loss), self._size), np.nan)
        for rows, engine, samples in self._batches(theta, y, states, loss):
            leverage[rows] = engine.leverage(*samples)
            for row in rows:
                self._steady_fine_steps(leverage[row], loss.weight[row % len(loss.weight)])
        return leverage

    def _steady_fine_steps(self, leverage: np.ndarray, weight: np.ndarray) -> None:
        """The other terms say so little of a step on a fine grid that a curved mean can cancel it by chance.

        That would make the step look like a jump, so none may fall far below the usual step of its line.
        """
        end = 0
        for site in self._sites:
            own, end = np.arange(end, end + site.capacity), end + site.capacity
            if site.kind == "state" and len(own := own[weight[own] == 1]):
                seen = np.abs(1 - leverage[own] / site.dimension)
                if (usual := np.median(seen)) < FINE_STEP:
                    leverage[own] = site.dimension * (1 - np.maximum(seen, usual / 2))

    def state_hessian(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, weights: np.ndarray
    ) -> Triplets:
        engine, theta = self._engine_for(theta, y, states)
        return engine.state_hessian(theta, y, states, weights)

    def slopes(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, weights: np.ndarray, slots: np.ndarray
    ) -> Triplets:
        engine, theta = self._engine_for(theta, y, states)
        return engine.slopes(theta, y, states, weights, slots)

    def state_covariance(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, weights: np.ndarray
    ) -> SparseCovariance:
        return SparseCovariance(*self._engine_for(theta, y, states), y, states, weights)

    def _engine_for(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray
    ) -> tuple[TmbEngine, np.ndarray]:
        """For one sample that fits in the slots; with theta on the template's scale."""
        theta = natural(self._parameters, theta)
        tapes = self.tapes(theta, y, states)
        assert tapes is not None
        return tapes.engine, theta

    def _batches(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss
    ) -> Iterator[tuple[np.ndarray, TmbEngine, tuple[np.ndarray, np.ndarray, np.ndarray, Loss]]]:
        """The rows that share a tape, its engine, and their arguments with theta on the template's scale."""
        theta = np.array([natural(self._parameters, own) for own in theta])
        tapes = [self.tapes(theta[k % len(theta)], own, states[k % len(states)]) for k, own in enumerate(y)]
        engines = [own.engine if own else None for own in tapes] * (_count(theta, y, states, loss) // len(y))
        for engine in filter(None, dict.fromkeys(engines)):
            rows = np.flatnonzero([own is engine for own in engines])
            yield rows, engine, (take(theta, rows), take(y, rows), take(states, rows), loss.take(rows))


def _count(theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss) -> int:
    return max(map(len, (theta, y, states, loss.weight, loss.c, loss.offset)))
