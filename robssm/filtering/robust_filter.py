"""The robust filter: a beam of accounts, carried through the records one time after another."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from robssm.filtering.beam import Beam
from robssm.filtering.evidence import Record
from robssm.gaussian.kalman import Step
from robssm.gaussian.online import Moment, OnlineModel
from robssm.spec.data.dataset import Dataset
from robssm.spec.program import Program

# A jump in the states costs as much as this many errors.
RECORDS_PER_JUMP = 3.3
# For this many times, later records can change the verdict on a record.
MEMORY = 12
# A prediction that is this much wider than another account's, in logarithms, rests on no record.
_FIRST_SIGHT = 3.0
# The kinds of branch besides a jump, which is known by its term, delay and state.
_RIGHT, _ERROR = (-1, 0, 0), (-2, 0, 0)


@dataclass(frozen=True)
class Settings:
    """All that the filter takes from a fit."""

    program: Program
    theta: np.ndarray
    prices: np.ndarray  # for each term, the log-likelihood that an error costs; infinite if it is trusted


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


class RobustFilter:
    def __init__(self, settings: Settings) -> None:
        program, self._prices = settings.program, settings.prices
        self.model = OnlineModel(program, settings.theta)
        terms = list(enumerate(program.terms))
        self._records = {k: Record(self.model, t) for k, (d, t) in terms if d.kind == "observation"}
        self._record_terms = list(self._records)
        self._jumping = [
            (k, column, density.start)
            for k, (density, term) in terms
            if density.kind == "transition" and math.isfinite(self._prices[k])
            for column in term.columns
        ]
        finite = self._prices[np.isfinite(self._prices)]
        # An account that is two jumps behind can still win: a run of errors looks like a jump until it ends.
        self._reach = 2 * RECORDS_PER_JUMP * finite.max(initial=0)
        self._lifetime = MEMORY + 2 * self.model.width // self.model.n_states

    @property
    def is_linear(self) -> bool:
        return self.model.moves_linearly and all(record.is_exact for record in self._records.values())

    def start(self, mean: np.ndarray, covariance: np.ndarray) -> Beam:
        return Beam.of(mean, covariance, MEMORY, len(self._prices))

    def run(
        self, beam: Beam, dataset: Dataset, rows: range, offset: int = 0, first: FirstStates | None = None
    ) -> Pass:
        """Take the `rows` of `dataset`, whose row 0 is the time `offset` of the whole series."""
        n = self.model.n_states
        mean, sd, expected = (
            np.empty((len(rows), n)),
            np.empty((len(rows), n)),
            np.empty(dataset.series[rows].shape),
        )
        weights = np.ones((MEMORY + len(rows), len(self._prices)))
        with np.errstate(all="ignore"):
            for k, row in enumerate(rows):
                moment = Moment(offset + row, row, dataset.series, dataset.covariates)
                weights[k] = beam.shares @ beam.weights[:, 0]
                beam, jumps = self._advanced(beam, moment, first)
                for term, record in self._records.items():
                    believed = (beam.weights[:, -1, self._record_terms] > 0.5) & ~np.isnan(
                        dataset.series[row]
                    )
                    expected[k, record.column] = record.expected(moment, beam.mean[0], believed[0] * 1.0)
                    if not np.isnan(dataset.series[row, record.column]):
                        beam = self._observed(beam, moment, term, believed * 1.0, jumps)
                window, covariance = beam.moments()
                mean[k], sd[k] = window[:n], np.sqrt(np.abs(covariance.diagonal()[:n]))
        weights[len(rows) :] = np.tensordot(beam.shares, beam.weights, 1)
        return Pass(beam, mean, sd, expected, np.clip(weights, 0, 1))

    def _advanced(self, beam: Beam, moment: Moment, first: FirstStates | None) -> tuple[Beam, np.ndarray]:
        """Also what a jump of each state does to the window: one now, and one a time earlier."""
        transition = self.model.transition(moment, beam.mean)
        jumps, flat = transition.jump_responses, np.array(transition.flat, int)
        if first is not None and len(flat):
            unrelated = np.zeros((len(flat), self.model.width))
            wide = Step(flat, first.mean[moment.position, flat], unrelated, np.diag(first.sd[flat]))
            transition = replace(transition, steps=[*transition.steps, wide], flat=())
        predicted = beam.distribution.predict(transition)
        weights = np.concatenate([beam.weights[:, 1:], np.ones_like(beam.weights[:, :1])], axis=1)
        event = beam.event * (beam.event[:, :1] > moment.position - self._lifetime)
        moved = replace(
            beam, mean=predicted.mean, covariance=predicted.covariance, weights=weights, event=event
        )
        return moved, jumps.reshape(-1, *jumps.shape[-3:])[0]

    def _observed(
        self, beam: Beam, moment: Moment, term: int, believed: np.ndarray, jumps: np.ndarray
    ) -> Beam:
        evidence = self._records[term].evidence(moment, beam.distribution, believed)
        everyone, price = np.arange(len(beam.mean)), self._prices[term]
        gain = evidence.cross / evidence.variance[:, None]
        branches = [(everyone, gain, evidence.after, evidence.log_likelihood, _RIGHT)]
        if math.isfinite(price):
            branches.append(
                (everyone, 0 * gain, np.zeros_like(evidence.after), evidence.best - price, _ERROR)
            )
        for kind, cost, direction in self._visible_jumps(moment, evidence.slope[0], jumps):
            rows = np.flatnonzero(evidence.log_likelihood < evidence.best - cost / RECORDS_PER_JUMP / 2)
            if len(rows):
                gain = direction / (evidence.slope[rows] @ direction)[:, None]
                branches.append((rows, gain, evidence.alone[rows], evidence.best[rows] - cost, kind))
        rows, gain, index, score = (np.concatenate([branch[k] for branch in branches]) for k in range(4))
        if moment.position < self._lifetime:
            # An account that left out a first record fixes its state later, and must not pay twice for that.
            lost = evidence.best.max() - evidence.best
            score += np.where(lost > _FIRST_SIGHT, lost, 0)[rows]
        grown, end = beam.after(evidence, rows, gain, index), 0
        grown.log_mass += np.where(np.isfinite(grown.mean).all(axis=1), np.fmax(score, -1e300), -np.inf)
        grown.errors <<= 1
        for own, *_, kind in branches:
            start, end = end, end + len(own)
            if kind == _ERROR:
                grown.errors[start:end] += 1
                grown.weights[start:end, -1, term] = 0
                # An error among the records that fix the first states shows only a whole cycle later.
                if moment.position < self.model.width:
                    grown.event[start:end] = moment.position, -1 - term
            elif kind != _RIGHT:
                grown.weights[start:end, -1 - kind[1], kind[0]] = 0
                grown.event[start:end] = moment.position, 1 + kind[2]
        return grown.merged(self._reach)

    def _visible_jumps(
        self, moment: Moment, slope: np.ndarray, jumps: np.ndarray
    ) -> Iterator[tuple[tuple[int, int, int], float, np.ndarray]]:
        """Each one's term, delay and state, its price and its direction. A slope's shows a time late."""
        shows = jumps @ slope != 0
        for term, state, start in self._jumping:
            delay = 0 if shows[0, state] else 1
            if shows[delay, state] and moment.position - delay >= start:
                yield (term, delay, state), RECORDS_PER_JUMP * self._prices[term], jumps[delay, state]
