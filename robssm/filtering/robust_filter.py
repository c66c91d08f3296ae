"""A switching Kalman filter under the prior of `robssm.estimators.mixture.rates`.

A step makes its move when the first record that it affects comes in. That is exact, since the earlier records
of its time are independent of it, and it keeps the branches few where a model has many steps.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import combinations, product

import numpy as np

from robssm.estimators.mixture.rates import CALM, SHARED, SIZES
from robssm.filtering.beam import Beam, Branches
from robssm.filtering.evidence import Evidence, Record
from robssm.filtering.settings import Settings
from robssm.gaussian.kalman import Step, Transition
from robssm.gaussian.online import Moment, OnlineModel, jump_covariances
from robssm.gaussian.pooling import mixture_moments
from robssm.spec.data.dataset import Dataset
from robssm.spec.program import Program

# For this many times, later records can change the verdict on a record.
MEMORY = 12
# Of a record's branches only the likeliest are followed, and none whose log-probability lies further behind.
MOST_BRANCHES, REACH = 256, 21.0
# An offset of the largest size explains any residual beyond twice its sd as well as one of twice its sd. So
# that a step that a record hardly sees cannot do so, the limit is at least this many sd of all the rest.
_LOWEST_LIMIT = 10.0
# Among up to this many steps that move at one record, two may be disturbed together; among more, one.
_FEW_STEPS = 8
_MOVES = np.arange(SHARED + 1)
_SIZE_OF_MOVE = np.array([0, *SIZES, 0])
_LARGEST = len(SIZES)


@dataclass(frozen=True)
class FirstStates:
    """Stands in for flat densities: so wide that the first records decide."""

    mean: np.ndarray  # (time, state)
    sd: np.ndarray
    determined: np.ndarray  # a state whose sd has fallen below this no longer rests on them


@dataclass(frozen=True)
class Pass:
    """A row for each time. The weights are the last verdicts, and start `MEMORY` times earlier."""

    beam: Beam
    mean: np.ndarray
    sd: np.ndarray
    expected: np.ndarray
    weights: np.ndarray


def first_beam(program: Program, mean: np.ndarray, covariance: np.ndarray) -> Beam:
    """One explanation, in which all has been calm."""
    weights = np.ones((1, MEMORY, len(program.terms)))
    return Beam.calm(np.ones(1), mean[None], covariance[None], weights, len(program.series))


@lru_cache(maxsize=4)
def filter_of(settings: Settings) -> RobustFilter:
    """Differentiating the model takes longer than filtering a record, so a chain of updates does it once."""
    return RobustFilter(settings)


class RobustFilter:
    def __init__(self, settings: Settings) -> None:
        program, self._units = settings.program, settings.units
        self.model = OnlineModel(program, settings.theta)
        terms = list(enumerate(program.terms))
        self._records = {k: Record(self.model, t) for k, (d, t) in terms if d.kind == "observation"}
        self._steps = {k: own for k, own in terms if k not in self._records and settings.is_judged[k]}
        with np.errstate(divide="ignore"):
            self._log_chances = np.log(settings.chances)
        self._size = self.model.width + len(program.series)
        self._last_jumps: tuple[Transition | None, np.ndarray] = None, np.empty(0)

    @property
    def is_linear(self) -> bool:
        return self.model.moves_linearly and all(record.is_exact for record in self._records.values())

    def run(
        self, beam: Beam, dataset: Dataset, rows: range, offset: int = 0, first: FirstStates | None = None
    ) -> Pass:
        """Take the `rows` of `dataset`, whose row 0 is the time `offset` of the whole series."""
        n = self.model.n_states
        mean, sd = np.empty((2, len(rows), n))
        expected = np.full(dataset.series[rows].shape, np.nan)
        weights = np.ones((MEMORY + len(rows), len(self._units)))
        with np.errstate(all="ignore"):
            for k, row in enumerate(rows):
                weights[k] = beam.shares @ beam.weights[:, 0]
                moment = Moment(offset + row, row, dataset.series, dataset.covariates)
                # While states are unknown, their variances hide how explanations differ.
                apart = first is not None and k > 0 and bool((sd[k - 1] > first.determined).any())
                beam = self._one_time(beam, moment, first, apart, expected[k])
                variances = beam.covariance.diagonal(0, 1, 2)
                mean[k], sd[k] = mixture_moments(beam.shown_shares, beam.mean[:, :n], variances[:, :n])
        weights[len(rows) :] = np.tensordot(beam.shares, beam.weights, 1)
        return Pass(beam, mean, sd, expected, np.clip(weights, 0, 1))

    def _one_time(
        self, beam: Beam, moment: Moment, first: FirstStates | None, apart: bool, expected: np.ndarray
    ) -> Beam:
        """Fills `expected` with each record's prediction."""
        is_there = ~np.isnan(moment.series[moment.row])
        present = [term for term, record in self._records.items() if is_there[record.column]]
        holds = np.array([density.holds_at(moment.position) for density, _ in self._steps.values()], bool)
        steps, width = np.array(list(self._steps), int), self.model.width
        transition = self.model.transition(moment, beam.mean[:, :width])
        beam, jumps = self._advanced(beam, moment, transition, first), self._jumps(transition)
        is_going_on = np.zeros(len(self._units), bool)
        is_going_on[present] = is_going_on[steps[holds]] = True
        beam.regimes, ended = beam.regimes * is_going_on, width + np.flatnonzero(~is_there)
        beam.mean[:, ended] = beam.covariance[:, ended] = beam.covariance[:, :, ended] = 0
        waiting = holds
        for term in present:
            record = self._records[term]
            believed = (beam.regimes[:, list(self._records)] == CALM) * is_there * 1.0
            evidence = record.evidence(moment, beam.distribution, believed)
            expected[record.column] = record.expected(moment, beam.mean[0], believed[0])
            is_seen = (jumps @ evidence.slope[0]).any(axis=1)
            now, waiting = waiting & (is_seen | (term == present[-1])), waiting & ~is_seen
            branches = self._branches(beam, term, evidence, steps[now], jumps[now])
            beam = branches.merged(beam, [term, *steps[now]], apart)
        if not present and waiting.any():
            branches = self._branches(beam, next(iter(self._records)), None, steps[waiting], jumps[waiting])
            beam = branches.merged(beam, list(steps[waiting]), apart)
        return beam

    def _advanced(
        self, beam: Beam, moment: Moment, transition: Transition, first: FirstStates | None
    ) -> Beam:
        """With calm steps. The variance of a jump is added when its step makes that move."""
        if first is not None and len(flat := np.array(transition.flat, int)):
            unrelated = np.zeros((len(flat), self.model.width))
            wide = Step(flat, first.mean[moment.position, flat], unrelated, np.diag(first.sd[flat]))
            transition = replace(transition, steps=[*transition.steps, wide], flat=())
        predicted = beam.distribution.predict(transition)
        weights = np.concatenate([beam.weights[:, 1:], np.ones_like(beam.weights[:, :1])], axis=1)
        return replace(beam, mean=predicted.mean, covariance=predicted.covariance, weights=weights)

    def _jumps(self, transition: Transition) -> np.ndarray:
        """(step, variable, variable): the covariance of an offset as large as each step's own noise."""
        last, jumps = self._last_jumps
        if transition is not last:
            own = jump_covariances(transition, [term for _, term in self._steps.values()])
            jumps = np.zeros((len(own), self._size, self._size))
            jumps[:, : self.model.width, : self.model.width] = own
            self._last_jumps = transition, jumps
        return jumps

    def _branches(
        self, beam: Beam, term: int, given: Evidence | None, steps: np.ndarray, jumps: np.ndarray
    ) -> Branches:
        """Over the moves of the record `term`, which is missing without evidence, and of `steps`.

        Arrays of three axes are by parent, by the moves of the steps, and by the move of the record.
        """
        evidence, place = given or Evidence.none(beam.mean), self.model.width + self._records[term].column
        moves = _moves_of_steps(len(steps))
        log_prior = self._log_chances[term, beam.regimes[:, term]][:, None]
        log_prior = log_prior if given else np.where(_MOVES == CALM, 0 * beam.shares[:, None, None], -np.inf)
        for step, own in zip(steps, moves.T, strict=True):
            log_prior = log_prior + self._log_chances[step, beam.regimes[:, step]][:, own, None]
        of_steps, of_record = (
            (_SIZE_OF_MOVE[moves] * self._units[steps]) ** 2,
            (_SIZE_OF_MOVE * self._units[term]) ** 2,
        )
        huge_steps, huge_record = of_steps * (moves == _LARGEST), of_record * (_MOVES == _LARGEST)

        # The record's prediction in each branch, in its own sd.
        cross, variance = beam.distribution.project(evidence.slope)
        jump_cross = (jumps @ evidence.slope.T).transpose(2, 0, 1)
        jump_variance = (jump_cross @ evidence.slope[:, :, None])[:, :, 0]
        of_states = np.maximum(variance[:, None] + jump_variance @ of_steps.T, 0)
        is_shared = _MOVES == SHARED
        of_shared = np.outer(2 * cross[:, place] + beam.covariance[:, place, place], is_shared)
        total = np.maximum(of_states[:, :, None] + (of_record + of_shared)[:, None], 0) + 1
        error = evidence.residual[:, None] - np.where(is_shared, beam.mean[:, place, None], 0)
        error = np.where(np.abs(error) < evidence.rounding[:, None], 0, error)[:, None]
        # A slope's jump shows a time late, when it is already most of the parent's variance.
        is_late = beam.unseen & ((beam.regimes[:, steps] == _LARGEST) & (jump_variance == 0)).any(axis=1)
        late_cross, late_variance = cross * is_late[:, None], variance * is_late
        huge = (late_variance[:, None] + jump_variance @ huge_steps.T)[:, :, None] + huge_record
        limit = np.sqrt(np.where(huge > 0, np.maximum(4 * huge, _LOWEST_LIMIT**2 * (total - huge)), np.inf))
        counted = np.clip(error, -limit, limit)
        excess, pull, shrinkage = error - counted, counted / total, 1 / total
        score = evidence.log_height[:, None, None] - (counted * pull + np.log(total)) / 2
        if evidence.integrate:
            found = evidence.integrate(cross[:, None] + of_steps @ jump_cross, of_states)
            stays = evidence.is_linear & (excess[:, :, CALM] != 0)
            for own, exact in zip((score, pull, shrinkage, excess), (*found, 0), strict=True):
                own[:, :, CALM] = np.where(stays, own[:, :, CALM], exact)

        log_mass = np.log(beam.shares)[:, None, None] + log_prior + np.fmax(score, -1e300)
        best = _likeliest(log_mass.ravel())
        parent, way, move = chosen = np.unravel_index(best, log_mass.shape)
        keeps = move == SHARED

        def with_offsets(by_step: np.ndarray, by_move: np.ndarray) -> np.ndarray:
            """The covariance of the variables with the record that new offsets of these variances add."""
            added = (by_step[way, None] @ jump_cross[parent])[:, 0]
            added[:, place] = by_move[move]
            return added

        mean, cross = beam.mean[parent], cross[parent] + keeps[:, None] * beam.covariance[parent, place]
        mean[~keeps, place] = cross[~keeps, place] = 0
        cross += with_offsets(of_steps, of_record)
        mean += cross * np.nan_to_num(pull[chosen])[:, None]
        if (beyond := np.nan_to_num(excess[chosen])).any():
            # What did not count belongs wholly to the largest offsets, so that they are followed at once.
            direction = with_offsets(huge_steps, huge_record)
            direction[:, : self.model.width] += late_cross[parent, : self.model.width]
            mean += direction * (beyond / np.maximum(huge[chosen], 1e-300))[:, None]
        regimes = beam.regimes[parent]
        regimes[:, steps], regimes[:, term] = moves[way], np.where(keeps, regimes[:, term], move)
        bears_out = (keeps | (move == CALM)) & (given is not None)
        is_hidden = (moves[way] != CALM) & ~(bears_out[:, None] & (jump_variance[parent] > 0))
        alone = np.zeros((1, self._size, self._size))
        alone[0, place, place] = 1
        return Branches(
            log_mass[chosen],
            parent,
            regimes,
            (beam.unseen[parent] & ~bears_out) | is_hidden.any(axis=1),
            mean,
            place,
            keeps,
            np.column_stack([of_steps[way], of_record[move]]),
            np.concatenate([jumps, alone]),
            np.nan_to_num(shrinkage[chosen]),
            cross,
        )


@cache
def _moves_of_steps(count: int) -> np.ndarray:
    """(way, step): the ways in which so many steps may move together."""
    ways = []
    for disturbed in range(3 if count <= _FEW_STEPS else 2):
        for steps in combinations(range(count), disturbed):
            for sizes in product(range(1, SHARED), repeat=disturbed):
                ways.append(np.bincount(np.array(steps, int), sizes, count))
    return np.array(ways, np.int64)


def _likeliest(log_mass: np.ndarray) -> np.ndarray:
    near = np.flatnonzero(log_mass >= log_mass.max() - REACH)
    return near[np.argsort(-log_mass[near], kind="stable")[:MOST_BRANCHES]]
