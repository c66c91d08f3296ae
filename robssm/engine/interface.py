"""The one interface between a model and the estimator.

A *slot* is one log-density at one time. Arrays have a row for each sample, or one row for all:
theta (., p) unconstrained, y (., m), states (., n), and weights and log-densities (., slots).
"""

from __future__ import annotations

import abc
from collections import OrderedDict
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

import numpy as np

from robssm.findings import Finding
from robssm.spec import rho
from robssm.spec.program import Parameter

if TYPE_CHECKING:
    import pandas as pd

    from robssm.gaussian.state_covariance import StateCovariance
    from robssm.readers.series.reading import Reading

ENGINES_KEPT = 6
# Replicates are seeded in blocks of this size, so they do not depend on how the work is divided.
BLOCK = 256
# With a tuned c this is an error of 6 standard deviations or more, which the model itself never makes.
GROSS_WEIGHT = 0.05
# A term with a lower weight is distrusted. The default fit leaves it out.
DISTRUSTED = 0.5

Triplets = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows, columns and values


def take(rows: np.ndarray, which: Any) -> np.ndarray:
    return rows if len(rows) == 1 else rows[which]


@dataclass(frozen=True)
class Loss:
    """The joint density is the sum of weight * (ρ_c(log-density - offset) + offset) over the slots."""

    weight: np.ndarray
    rho: str | None = None  # None is the identity, and needs no c or offset
    c: np.ndarray = field(default_factory=lambda: np.empty((1, 0)))
    offset: np.ndarray = field(default_factory=lambda: np.empty((1, 0)))

    def take(self, which: Any) -> Loss:
        return Loss(take(self.weight, which), self.rho, take(self.c, which), take(self.offset, which))

    def without_each(self, slots: np.ndarray) -> Loss:
        """One sample's loss, as a row for each of `slots` in which that slot does not count."""
        weight = np.tile(self.weight, (len(slots), 1))
        weight[np.arange(len(slots)), slots] = 0
        return replace(self, weight=weight)

    def weights(self, log_density: np.ndarray) -> np.ndarray:
        if self.rho is None:
            return np.broadcast_to(self.weight, log_density.shape)
        # A weight of exactly 0 would make a record missing to its correlated neighbours too.
        return self.weight * np.maximum(rho.weight(self.rho, log_density - self.offset, self.c), 1e-300)

    def excess_over_weighted(self, log_density: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """For each sample, its joint density less the sum of weights * log-density."""
        robust = rho.rho(str(self.rho), log_density - self.offset, self.c) + self.offset
        return (self.weight * robust - weights * log_density).sum(axis=1)


@dataclass
class Modes:
    states: np.ndarray
    log_density: np.ndarray
    value: np.ndarray  # of the joint density
    converged: np.ndarray

    def take(self, rows: Any) -> Modes:
        return Modes(self.states[rows], self.log_density[rows], self.value[rows], self.converged[rows])

    def put(self, rows: np.ndarray, other: Modes, which: np.ndarray) -> None:
        """Take the samples `which` of `other` as our `rows[which]`."""
        for name in ("states", "log_density", "value", "converged"):
            getattr(self, name)[rows[which]] = getattr(other, name)[which]


class Search(NamedTuple):
    reweighted_steps: int  # these come first, and leave ρ'' out of the Hessian
    steps: int  # in all; 0 only evaluates
    tolerance: float  # for the squared length of the last Newton step, in posterior standard deviations


EVALUATE = Search(0, 0, 0)


class Engine(Protocol):
    def descend(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss, search: Search
    ) -> Modes:
        """Climb the joint density from `states`."""

    def laplace(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss
    ) -> tuple[np.ndarray, np.ndarray]:
        """The Laplace log-likelihood and its gradient, where `states` is a mode; NaN if it is none."""

    def leverage(self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, loss: Loss) -> np.ndarray:
        """-tr(S ℓ'') of each log-density ℓ, where S is the states' covariance at the mode. `loss` has no ρ.

        For a normal record of weight 1, it is the share of a change in the record that its fit follows.
        """

    def state_hessian(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, weights: np.ndarray
    ) -> Triplets:
        """One triangle of the weighted nll's Hessian in the states, for one sample."""

    def slopes(
        self, theta: np.ndarray, y: np.ndarray, states: np.ndarray, weights: np.ndarray, slots: np.ndarray
    ) -> Triplets:
        """Slot, state and slope of the log-densities of `slots`, for one sample. Equal cells add up."""


class TapedEngine(Engine, Protocol):
    """An engine of the kind "tmb"."""

    def record(self, rho: str | None) -> None:
        """Record its tapes now, and not at their first use."""


@dataclass(frozen=True)
class Slots:
    group: np.ndarray  # a position in Problem.groups
    active: np.ndarray
    of_states: np.ndarray
    dimension: np.ndarray
    times: np.ndarray | None = None  # counted from 0, where the model knows them
    is_correlated: np.ndarray | None = None  # an element of a vector of records, each given those before it

    @cached_property
    def time(self) -> np.ndarray:
        """`times`, or failing those each slot's place in its group, on the scale of the shortest states."""
        if self.times is not None:
            return self.times
        sizes = np.bincount(self.group)
        length = min((size for size in sizes[self.group[self.of_states]] if size > 2), default=sizes.max())
        time = np.zeros(len(self.group), int)
        for group, size in enumerate(sizes):
            time[self.group == group] = length - 1 - np.arange(size)[::-1] * length // max(size, 1)
        return time

    @cached_property
    def correlated(self) -> np.ndarray:
        return self.active & (False if self.is_correlated is None else self.is_correlated)

    @cached_property
    def shares_with_next(self) -> np.ndarray:
        """For all slots but the last, whether the next is the following element of the same vector."""
        linked = self.correlated
        return linked[:-1] & linked[1:] & (np.diff(self.group) == 0) & (np.diff(self.time) == 0)

    @cached_property
    def place(self) -> np.ndarray:
        """Among the slots of its group and time."""
        keys = self.group * (self.time.max() + 1) + self.time
        order = np.argsort(keys, kind="stable")
        place = np.empty(len(keys), int)
        place[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
        return place

    @cached_property
    def previous(self) -> np.ndarray:
        """The slot of the same group and place one time earlier, or -1."""
        order = np.lexsort((self.time, self.place, self.group))
        follows = (np.diff(self.time[order]) == 1) & (np.diff(self.place[order]) == 0)
        follows &= np.diff(self.group[order]) == 0
        previous = np.full(len(order), -1)
        previous[order[1:][follows]] = order[:-1][follows]
        return previous


@dataclass(frozen=True)
class Anchor:
    """A fit whose typical log-densities serve as offsets, which makes c free of the data's units."""

    theta: np.ndarray
    states: np.ndarray  # a row for each sample, or one for all
    offset: np.ndarray  # for each slot, from its group's fitted log-densities


@dataclass(frozen=True)
class Headline:
    """A result and its slopes. If `is_relative`, they are the slopes of its logarithm."""

    name: str
    value: float
    is_relative: bool
    by_state: np.ndarray
    by_theta: np.ndarray


@dataclass(frozen=True)
class Solved:
    """A fit as arrays, from which a problem makes its tables."""

    theta: np.ndarray
    covariance: np.ndarray
    states: np.ndarray
    movement: np.ndarray  # (n, p): the derivative of the mode in theta
    weights: np.ndarray  # by which each slot counts
    engine: str
    doubt: np.ndarray  # (n, .): times its transpose, the states' covariance between rival explanations


@dataclass(frozen=True)
class Tables:
    states: pd.DataFrame  # name, index, time, estimate, se
    derived: pd.DataFrame  # name, index, time, estimate, se, lower, upper
    weights: pd.DataFrame  # group, index, time, weight, name, kind, observed, expected
    last_covariance: np.ndarray | None = None  # of the last states, as many times as the longest lag
    last_doubt: np.ndarray | None = None  # the last rows of `Solved.doubt`
    reported: dict[str, np.ndarray] = field(default_factory=dict)
    slots: np.ndarray | None = None  # the slot of each row of `weights`
    changes: np.ndarray | None = None  # of the headline result, without the term of each row of `weights`
    confirmed: np.ndarray | None = None  # which of `changes` come from a refit


class Describer(abc.ABC):
    """Puts a problem's arrays in the user's terms. The search for an estimate needs none of this."""

    @abc.abstractmethod
    def headline(self, theta: np.ndarray, states: np.ndarray) -> Headline | None:
        """The one result by which influence is measured."""

    def state_headline(self, theta: np.ndarray, states: np.ndarray, position: int) -> Headline:
        by_state = np.zeros(len(states))
        by_state[position] = 1
        return Headline(self.state_label(position), states[position], False, by_state, np.zeros(len(theta)))

    @abc.abstractmethod
    def state_label(self, position: int) -> str: ...

    @abc.abstractmethod
    def slot_label(self, slot: int) -> str: ...

    @abc.abstractmethod
    def terms(self) -> pd.DataFrame:
        """By slot: group, name, index, time and is_record. A template adds its data's `item` and `cell`."""

    def offsets(
        self, theta: np.ndarray, states: np.ndarray, aside: np.ndarray, slots: np.ndarray
    ) -> np.ndarray | None:
        """Each of the records `slots` less its expected value, judged without those `aside`; or None."""
        return None

    @abc.abstractmethod
    def as_data(self, y: np.ndarray) -> Any:
        """A sample in the form in which a user gives data."""

    @abc.abstractmethod
    def tables(self, solved: Solved, given_theta: StateCovariance) -> Tables: ...


_engines: OrderedDict[tuple[str, str], Engine] = OrderedDict()


class EngineMaker(abc.ABC):
    key: str

    def engine(self, kind: str) -> Engine:
        """The engine "tmb" or "kernel", kept for this process. Call it in a worker only."""
        key = (self.key, kind)
        if key not in _engines:
            _engines[key] = self.make_engine(kind)
            if len(_engines) > ENGINES_KEPT:
                _engines.popitem(last=False)
        _engines.move_to_end(key)
        return _engines[key]

    @abc.abstractmethod
    def make_engine(self, kind: str) -> Engine: ...


@dataclass(frozen=True, eq=False)
class Problem(EngineMaker):
    """A model with its data. It is sent to workers, and makes its engines there."""

    name: str
    key: str  # equal for problems that differ only in y and starting values
    parameters: tuple[Parameter, ...]
    start: np.ndarray
    fixed: np.ndarray
    groups: tuple[str, ...]
    slots: Slots
    y: np.ndarray
    state_start: np.ndarray
    left_out: np.ndarray | None = field(default=None, kw_only=True)  # slots that count as missing
    trusted: np.ndarray | None = field(default=None, kw_only=True)  # slots that the user vouches for
    findings: tuple[Finding, ...] = field(default=(), kw_only=True)  # which hold for every fit of it
    has_kernel: bool = field(default=False, kw_only=True)
    cannot_simulate: str | None = field(default=None, kw_only=True)  # what to add so that it can
    reading: Reading | None = field(default=None, kw_only=True)  # how to read more of its data

    @property
    @abc.abstractmethod
    def describer(self) -> Describer: ...

    @property
    def for_tmb(self) -> EngineMaker:
        """As little as a worker needs to make the TMB engine."""
        return self

    def with_y(self, y: np.ndarray) -> Self:
        """The same design with other observations."""
        return replace(self, y=y)

    def unweighted(self) -> Loss:
        counted = self.slots.active if self.left_out is None else self.slots.active & ~self.left_out
        return Loss(counted[None] * 1.0)

    @property
    def is_trusted(self) -> np.ndarray:
        return self.slots.active & (False if self.trusted is None else self.trusted)

    def leaving_out(self, slots: np.ndarray) -> Self:
        return replace(self, left_out=slots if self.left_out is None else slots | self.left_out)

    def unlinking(self, slots: np.ndarray, only_first: bool = False) -> Self:
        """The problem in which no other observation is judged given those of `slots`.

        `only_first` passes over a slot that follows another in its correlated vector, and may be its victim.
        """
        return self

    def anchor(self, theta: np.ndarray, states: np.ndarray, log_density: np.ndarray) -> Anchor:
        # The upper quartile is close to the density's peak, and the mean lies half a unit a dimension below.
        offset = np.zeros(len(log_density))
        for group in np.unique(self.slots.group[self.slots.active]):
            own = self.slots.active & (self.slots.group == group)
            offset[own] = np.quantile(log_density[own], 0.75) - self.slots.dimension[own] / 2
        return Anchor(theta, states[None], offset)

    @abc.abstractmethod
    def peaks(self, anchor: Anchor, y: np.ndarray) -> np.ndarray:
        """The log-density that each slot of the samples `y` would have if it fitted perfectly."""

    def peaks_at(self, anchor: Anchor, thetas: np.ndarray) -> np.ndarray:
        """(row, slot): the data's peaks at each row of `thetas`."""
        return np.array([self.peaks(replace(anchor, theta=own), self.y[None])[0] for own in thetas])

    def log_scales(self, theta: np.ndarray) -> np.ndarray:
        """What the likelihood loses with each slot besides its log-density, if that is a standardised one."""
        return np.zeros(len(self.slots.group))

    @abc.abstractmethod
    def simulate(
        self, theta: np.ndarray, states: np.ndarray, seed: tuple[int, ...], rows: range, local: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """States and y of the replicates `rows`, which lie in one block. Flat first states keep `states`.

        With `local`, all states do so if the model allows it, so that no sample runs away.
        """

    @abc.abstractmethod
    def state_covariance(self, solved: Solved) -> StateCovariance:
        """Given theta. Call it in a worker only."""
