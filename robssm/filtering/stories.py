"""In plain words, the two explanations of the last records where these disagree about the result."""

from __future__ import annotations

import numpy as np

from robssm.filtering.from_fit import settings_of, tracker_of
from robssm.filtering.robust_filter import MEMORY
from robssm.filtering.tracker import Tracker, problem_at
from robssm.results.result import DISTRUSTED, Result

# An explanation is told if it has this probability, and moves the result by this many standard errors.
PLAUSIBLE, APART = 0.01, 2.0


def two_explanations_of(result: Result) -> list[str]:
    """At the end of a fit's own records."""
    settings = settings_of(result)
    is_open = settings.is_judged.any() and settings.program.states
    return two_explanations(tracker_of(result, settings)) if is_open else []


def two_explanations(tracker: Tracker) -> list[str]:
    """Lines on whether the most doubtful of the last records is right; none if that hardly matters."""
    beam, program, length = tracker.beam, tracker.settings.program, len(tracker.recent.times)
    is_record = np.array([density.kind == "observation" for density, _ in program.terms])
    # Missing records at the end settle nothing.
    back = length - 1 - max(np.flatnonzero(tracker.recent.observed.any(axis=1)), default=-MEMORY)
    if back >= MEMORY:
        return []
    is_right, shares = beam.weights[:, -1 - back, is_record] >= DISTRUSTED, beam.shown_shares
    doubtful = is_right[:, np.abs(shares @ is_right - 0.5).argmin()]
    sides = sorted((shares * doubtful, shares * ~doubtful), key=np.sum, reverse=True)
    if sides[1].sum() < PLAUSIBLE:
        return []
    means = [side[side > 0] @ beam.mean[side > 0] / side.sum() for side in sides]
    theta = tracker.settings.theta
    problems = [problem_at(program, theta, tracker.recent, mean) for mean in means]
    first, second = (problem.describer.headline(theta, problem.state_start) for problem in problems)
    if first is None or second is None:
        return []
    slope = first.by_state.reshape(length, -1)[::-1].ravel()[: program.window_width]
    own = slice(len(slope))
    variance = slope @ beam.covariance[sides[0].argmax(), own, own] @ slope
    if (slope @ (means[0] - means[1])[own]) ** 2 < APART**2 * variance:
        return []
    is_low = [beam.weights[side.argmax(), -length:] < DISTRUSTED for side in sides]
    return ["The last records have two explanations, and the next ones will tell them apart:"] + [
        f"- {side.sum():.0%}: {_events(tracker, ours & ~theirs)}. Then {result.name} is {result.value:,.5g}."
        for side, ours, theirs, result in zip(sides, is_low, is_low[::-1], (first, second), strict=True)
    ]


def _events(tracker: Tracker, is_low: np.ndarray) -> str:
    """`is_low` is (last times, term)."""
    program, parts = tracker.settings.program, []
    for (density, term), own in zip(program.terms, is_low.T, strict=True):
        if len(rows := np.flatnonzero(own) - len(own)):
            variable = program.variables(density)[term.columns[0]]
            name = str(variable) if len(term.columns) == 1 else variable.name
            first, last = (str(tracker.recent.times[row]).removesuffix(" 00:00:00") for row in rows[[0, -1]])
            when = f"at {first}" if len(rows) == 1 else f"{len(rows)} times, from {first} to {last}"
            parts.append(f"{name} {'is wrong' if density.kind == 'observation' else 'jumped'} {when}")
    return ", and ".join(parts) or "the records are right, and nothing unusual happened"
