"""Reasons to doubt a fit that converged, in words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from robssm.engine.interface import Problem, Solved
from robssm.engine.spec_tables import NORMAL_975
from robssm.estimators.trimming.explanations import Explanations, Judge
from robssm.estimators.trimming.search import rivals, suspect_steps
from robssm.fitting.estimate import Estimate
from robssm.inference.influence import Leverage, leverage_on
from robssm.inference.step1 import Step1
from robssm.solve.constants import (
    CLOSE_OPTIMUM,
    CLOSE_RIVAL,
    COLLAPSED,
    FALSE_ALARMS,
    FEWEST_RECORDS,
    HIDDEN_ERROR,
    MANY_LEFT_OUT,
    MANY_TIES,
    MOST_RIVALS,
    OTHER_PARAMETER,
    OTHER_SSB,
    RECORDS_PER_JUMP,
    SMALLEST_DEPARTURES,
)
from robssm.solve.solution import Solution
from robssm.solve.surface import Point, Surface


def other_optimum(problem: Problem, optima: Sequence[Solution]) -> Iterator[str]:
    best, *others = optima
    for other in others:
        # Two searches can stop at different places on their way to one boundary.
        is_same = best.boundary.any() and (other.boundary == best.boundary).all()
        is_same = is_same and (_distances(best, other.point)[best.free] < 1).all()
        if not is_same and (gap := other.point.nll - best.point.nll) < CLOSE_OPTIMUM:
            yield (
                f"Maximum likelihood has a second optimum that fits nearly as well "
                f"(nll higher by {gap:.2f}). "
                f"{_difference(problem, best, other.point)} The data do not choose between them; fixed= does."
            )
            return


def other_fit(step1: Step1) -> Iterator[str]:
    """A search from another start that distrusted other terms, and came to another answer."""
    problem, best = step1.problem, step1.solution
    ours = problem.headline(best.point.theta, best.point.states)
    for point, gap in step1.others:
        if ours and ours.is_relative and (theirs := problem.headline(point.theta, point.states)):
            differs = abs(np.log(theirs.value / ours.value)) > OTHER_SSB
        else:
            differs = _distances(best, point).max() > OTHER_PARAMETER
        if gap < CLOSE_RIVAL * step1.rule.c.min() and differs:
            yield (
                f"Distrusting other records gives a second robust fit that is nearly as good (by "
                f"{gap:.2f} in log-likelihood). {_difference(problem, best, point)} To choose, hold that "
                "parameter (fixed=)."
            )
            return


def _distances(best: Solution, other: Point) -> np.ndarray:
    """In standard errors. On a log scale, a value near 0 lies far from all others, so 1 is the most."""
    scale = np.sqrt(np.diag(best.inverse()))
    return np.minimum(np.abs(other.theta - best.point.theta), np.maximum(1, scale)) / scale


def _difference(problem: Problem, best: Solution, other: Point) -> str:
    k = np.argmax(_distances(best, other))
    parameter = problem.parameters[k]
    values = [parameter.constraint.natural(point.theta[k]) for point in (other, best.point)]
    text = f"There {parameter.name} is {values[0]:.3g} instead of {values[1]:.3g}"
    ours, theirs = (problem.headline(point.theta, point.states) for point in (best.point, other))
    if ours and theirs:
        text += f", and {ours.name} is {number(theirs.value)} instead of {number(ours.value)}"
    return f"{text}."


def held_on_boundary(surface: Surface, solved: Solved, fit: Estimate, leverage: Leverage) -> Iterator[str]:
    """The states' errors take a parameter on a boundary as known, though the data may allow far more."""
    problem, headline = surface.problem, leverage.headline
    for k in np.flatnonzero(fit.boundary):
        ends, theta = fit.intervals(NORMAL_975)[k], fit.theta.copy()
        if not np.isfinite(ends).any():
            continue
        theta[k] = ends[np.isfinite(ends)][0]
        point = surface.at(theta, fit.states)
        moved = replace(solved, theta=theta, states=point.states)
        there = point.is_regular and leverage_on(problem, moved, problem.state_covariance(moved))
        if there and there.se > HIDDEN_ERROR * leverage.se:
            name, natural = problem.parameters[k].name, problem.parameters[k].constraint.natural
            yield (
                f"{name} is held at its limit, but the data allow values as far as {natural(theta[k]):.3g}. "
                f"There the {'CV' if headline.is_relative else 'SE'} of {headline.name} would be "
                f"{there.se:.2g} instead of {leverage.se:.2g}, so the states' intervals are too narrow. "
                f"If you know {name} from elsewhere, hold it there (fixed=)."
            )


def ties(problem: Problem, found: Solution, ml: Solution) -> Iterator[str]:
    if (tied := problem.ties()) is None or tied[1] < MANY_TIES:
        return
    usual = np.maximum(ml.point.theta, problem.start) if ml.converged else problem.start
    bounded = np.array([parameter.constraint.is_bounded for parameter in problem.parameters], bool)
    if not found.converged or (bounded & (found.point.theta < usual - COLLAPSED))[tied[2]].any():
        yield (
            f"{tied[1]:.0%} of the values of {tied[0]} equal the one before. Such ties pull a standard "
            "deviation towards 0, and make the other values look like errors or jumps. Use a model for "
            'counts or rounded values, hold the standard deviations (fixed=), or use method="ml".'
        )


def many_left_out(judge: Judge, found: Explanations) -> Iterator[str]:
    for own in judge.prices.records:
        group = judge.problem.groups[judge.problem.slots.group[own[0]]]
        if (count := found.left_out[0, own].sum()) > max(MANY_LEFT_OUT * len(own), 2):
            yield (
                f"{count} of the {len(own)} records of {group} are left out. With so many, check that they "
                "are errors, and not something that the model lacks."
            )


def odd_residuals(problem: Problem, ours: np.ndarray, simulated: np.ndarray) -> Iterator[str]:
    """Both are from `residual_shape`: of the real data, and of the replicates."""
    groups = np.flatnonzero(np.isfinite(ours).all(axis=1))
    limits = np.array([-NormalDist().inv_cdf(chance / max(len(groups), 1)) for chance in FALSE_ALARMS])
    found: list[list[str]] = [[], [], []]
    for group in groups:
        usual = simulated[np.isfinite(simulated[:, group]).all(axis=1), group]
        if len(usual) < FEWEST_RECORDS:
            continue
        (tails, correlation), spread = ours[group] - usual.mean(axis=0), usual.std(axis=0)[[0, 0, 1]]
        departures = np.array([-tails, tails, abs(correlation)])
        for kind in np.flatnonzero(departures > np.maximum(limits * spread, SMALLEST_DEPARTURES)):
            found[kind].append(problem.groups[group])
    heavy, light, correlated = (", ".join(names) for names in found)
    if heavy:
        yield (
            f"The residuals of the trusted records of {heavy} have heavier tails than the model allows. "
            "Errors too small to single out may remain, and then inflate the standard deviations."
        )
    if light:
        yield (
            f"The residuals of the trusted records of {light} are far from normal: too few lie near 0. The "
            "records may be of two kinds, or many may be wrong."
        )
    if correlated:
        yield (
            f"The residuals of the trusted records of {correlated} are autocorrelated: they depend on those "
            "just before. The model misses a pattern, such as a season or a trend, so do not rely "
            "on its intervals."
        )


def contradictions(judge: Judge, found: Explanations, misfits: np.ndarray) -> Iterator[str]:
    """Records that are left out only because another contradicts them, where the choice decides the SSB."""
    problem, theta = judge.problem, judge.theta[0]
    ours = problem.headline(theta, found.modes.states[0])
    doubtful = found.left_out & (misfits < judge.prices.each(found.left_out)) & ~problem.slots.of_states
    if not (ours and ours.is_relative and doubtful.any()):
        return
    rows, slots = np.nonzero(doubtful)
    states = np.concatenate([part.modes.states for part in judge.flipped(found, rows, slots)])
    values = np.array([(problem.headline(theta, own) or ours).value for own in states])
    if (shifts := np.abs(np.log(values / ours.value))).max() > OTHER_SSB:
        yield (
            f"The record {problem.slot_label(slots[shifts.argmax()])} is left out because another record "
            f"contradicts it, and either may be the error. If it is right, {ours.name} would be about "
            f"{number(values[shifts.argmax()])} instead of {number(ours.value)}. Check the distrusted "
            "records of that year, and make the wrong one missing."
        )


def rival_explanations(judge: Judge, best: Explanations, misfits: np.ndarray) -> Iterator[str]:
    """Places where a jump in the states and a run of errors explain the data about equally well."""
    slots, price = judge.problem.slots, judge.prices.c.min()
    close = []
    for rival in rivals(judge, best, suspect_steps(judge, best, misfits)[0]):
        changes = (rival.left_out != best.left_out)[0]
        gained, lost = changes & rival.left_out[0], changes & best.left_out[0]
        is_swap = (gained & slots.of_states).any() != (lost & slots.of_states).any()
        records = np.flatnonzero(changes & ~slots.of_states)
        if not (is_swap and len(records)):
            continue
        # At the end no later record can speak against a jump, so only its price does.
        at_end = slots.time[records].max() == slots.time[slots.active & ~slots.of_states].max()
        if rival.value[0] > best.value[0] - price * (RECORDS_PER_JUMP if at_end else CLOSE_RIVAL):
            close.append((not at_end, -rival.value[0], set(slots.time[records]), rival))
    named: list[set[int]] = []
    for _, _, times, rival in sorted(close, key=lambda item: item[:2]):
        if not any(times & other for other in named):
            named.append(times)
            if len(named) <= MOST_RIVALS:
                yield _rival_in_words(judge, best, rival)
    if more := named[MOST_RIVALS:]:
        places = [
            judge.problem.slot_label(int(np.argmax(slots.active & (slots.time == min(times)))))
            for times in more
        ]
        yield f"A jump and a run of errors are also about equally likely near {'; '.join(places)}."


def _rival_in_words(judge: Judge, best: Explanations, rival: Explanations) -> str:
    problem, slots = judge.problem, judge.problem.slots
    changes = (rival.left_out != best.left_out)[0]
    records, steps = (np.flatnonzero(changes & own) for own in (~slots.of_states, slots.of_states))
    first, last = (problem.slot_label(slot) for slot in records[np.argsort(slots.time[records])][[0, -1]])
    which = f"The record {first} is" if len(records) == 1 else f"The records from {first} to {last} are"
    errors = "an error" if len(records) == 1 else "errors"
    jump = f"a jump in {problem.slot_label(steps[0])}"
    if rival.left_out[0, steps[0]]:
        text, group = (
            f"{which} taken as {errors}, but {jump} would explain the data nearly as well",
            records[0],
        )
    else:
        text, group = f"{which} taken as {jump}, but may nearly as well be {errors}", steps[0]
    both = best.modes.states[0], rival.modes.states[0]
    ours, theirs = (problem.headline(judge.theta[0], states) for states in both)
    if not (ours and theirs and ours.is_relative):
        ours, theirs = (
            problem.state_headline(states, int(np.abs(both[0] - both[1]).argmax())) for states in both
        )
    return (
        f"{text}. Then {ours.name} would be {number(theirs.value)} instead of {number(ours.value)}. "
        f"To choose that, trust the group {problem.groups[slots.group[group]]} (trust=)."
    )


def number(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"
