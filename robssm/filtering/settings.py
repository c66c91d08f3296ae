"""All that the filter takes from a fit, and what stands in where a fit has learnt no rates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robssm.estimators.mixture.rates import CALM, Rates
from robssm.gaussian.kalman import StateDistribution
from robssm.gaussian.linearise import StatePath
from robssm.gaussian.online import jump_covariances
from robssm.gaussian.path_filter import ObservedSeries, PathFilter
from robssm.spec.program import Program

# Without learnt rates, a lone record with this misfit, z² / 2, is as likely wrong as not.
USUAL_C = 5.0


@dataclass(frozen=True, eq=False)
class Settings:
    program: Program
    theta: np.ndarray
    chances: np.ndarray  # (term, regime, move): see `Rates.transitions`
    units: np.ndarray  # of each term's offsets, in its own sd

    @cached_property
    def is_judged(self) -> np.ndarray:
        """For each term, whether it may be disturbed."""
        return self.chances[:, CALM, CALM] < 1


def usual_settings(path: StatePath, counts: np.ndarray, is_judged: np.ndarray) -> Settings:
    """The prior's own rates for the terms `is_judged`. `counts` (time, term) marks the records to go by."""
    of_states = np.array([density.kind != "observation" for density, _ in path.program.terms])
    rates = Rates.prior(np.where(is_judged, USUAL_C, np.inf), of_states)
    units = _units(path, np.where(of_states, 1.0, counts)) if is_judged.any() else np.ones(len(is_judged))
    return Settings(path.program, path.theta, rates.transitions, units)


def _units(path: StatePath, weights: np.ndarray) -> np.ndarray:
    """For each term, the usual offset that moves the first records to see it by their predictive sd."""
    calm, terms = PathFilter(path, weights), [term for _, term in path.program.terms]
    steps = [term for density, term in path.program.terms if density.kind != "observation"]
    # The squared move, in predictive sd, for an offset of one own sd that came now or one time earlier.
    moves = np.zeros((2, path.length, len(terms)))
    jumps: dict[int, np.ndarray] = {}

    def note(record: ObservedSeries, time: int, distribution: StateDistribution) -> None:
        roots = record.roots[time]
        if record.weight[time] > 0 and not distribution.is_flat_along(roots):
            if time not in jumps:
                transition = calm.transition(time)
                jumps.clear()
                jumps[time] = np.array([jump_covariances(transition, steps, delay) for delay in (0, 1)])
            total = 1 + np.sum(roots @ distribution.covariance * roots)
            moves[0, time, terms.index(record.term)] = 1 / total
            moves[:, time, : len(steps)] += np.sum(roots @ jumps[time] * roots, axis=(2, 3)) / total

    with np.errstate(all="ignore"):
        calm.run(note)
    units = np.ones(len(terms))
    for k, (now, later) in enumerate(moves.transpose(2, 0, 1)):
        seen = now[now > 0] if (now > 0).any() else later[later > 0]
        if len(seen):
            units[k] = max(np.sqrt(len(terms[k].columns) / np.median(seen)), 1)
    return units
