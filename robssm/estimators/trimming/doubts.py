"""Reasons to doubt the default fit's choice of what to leave out."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from robssm.estimators.other_answer import difference, difference_in_words, distances
from robssm.estimators.trimming.constants import (
    CLOSE_RIVAL,
    MANY_LEFT_OUT,
    MOST_RIVALS,
    OTHER_PARAMETER,
    OTHER_SSB,
    RECORDS_PER_JUMP,
)
from robssm.estimators.trimming.explanations import Explanations, Judge
from robssm.estimators.trimming.rule import TrimmedStep1
from robssm.estimators.trimming.search import rivals, suspect_steps
from robssm.findings import Finding, number, warning

SECOND_FIT = warning(
    "second_robust_fit",
    lambda gap, **values: (
        f"Distrusting other records gives a second robust fit that is nearly as good (by {gap:.2f} in "
        f"log-likelihood). {difference_in_words(values)} To choose, hold that parameter (fixed=)."
    ),
)
MANY_DISTRUSTED = warning(
    "many_left_out",
    "{count} of the {records} records of {group} are left out. With so many, check that they are errors, and "
    "not something that the model lacks.",
)
CONTRADICTION = warning(
    "contradiction",
    lambda record, headline, answer, other_answer: (
        f"The record {record} is left out because another record contradicts it, and either may be the "
        f"error. If it is right, {headline} would be about {number(other_answer)} instead of "
        f"{number(answer)}. Check the distrusted records of that year, and make the wrong one missing."
    ),
)
MORE_RIVALS = warning(
    "more_jumps_or_errors",
    lambda places: f"A jump and a run of errors are also about equally likely near {'; '.join(places)}.",
)


def _rival_in_words(records: list[str], step: str, taken_as: str, trust: str, **values: Any) -> str:
    one, jump = len(records) == 1, f"a jump in {step}"
    which = f"The record {records[0]} is" if one else f"The records from {records[0]} to {records[-1]} are"
    errors = "an error" if one else "errors"
    if taken_as == "errors":
        text = f"{which} taken as {errors}, but {jump} would explain the data nearly as well"
    else:
        text = f"{which} taken as {jump}, but may nearly as well be {errors}"
    return (
        f"{text}. Then {values['headline']} would be {number(values['other_answer'])} instead of "
        f"{number(values['answer'])}. To choose that, trust the group {trust} (trust=)."
    )


JUMP_OR_ERRORS = warning("jump_or_errors", _rival_in_words)


def other_fit(step1: TrimmedStep1) -> Iterator[Finding]:
    """A search from another start that distrusted other terms, and came to another answer."""
    problem, best = step1.problem, step1.solution
    ours = problem.describer.headline(best.point.theta, best.point.states)
    for point, gap in step1.others:
        if ours and ours.is_relative and (theirs := problem.describer.headline(point.theta, point.states)):
            differs = abs(np.log(theirs.value / ours.value)) > OTHER_SSB
        else:
            differs = distances(best, point).max() > OTHER_PARAMETER
        if gap < CLOSE_RIVAL * step1.prices.c.min() and differs:
            yield SECOND_FIT(gap=gap, **difference(problem, best, point))
            return


def many_left_out(judge: Judge, found: Explanations) -> Iterator[Finding]:
    for own in judge.prices.records:
        group = judge.problem.groups[judge.problem.slots.group[own[0]]]
        if (count := found.left_out[0, own].sum()) > max(MANY_LEFT_OUT * len(own), 2):
            yield MANY_DISTRUSTED(group=group, count=count, records=len(own))


def contradictions(judge: Judge, found: Explanations, misfits: np.ndarray) -> Iterator[Finding]:
    """Records that are left out only because another contradicts them, where the choice decides the SSB."""
    problem, theta = judge.problem, judge.theta[0]
    ours = problem.describer.headline(theta, found.modes.states[0])
    doubtful = found.left_out & (misfits < judge.prices.each(found.left_out)) & ~problem.slots.of_states
    if not (ours and ours.is_relative and doubtful.any()):
        return
    rows, slots = np.nonzero(doubtful)
    states = np.concatenate([part.modes.states for part in judge.flipped(found, rows, slots)])
    values = np.array([(problem.describer.headline(theta, own) or ours).value for own in states])
    if (shifts := np.abs(np.log(values / ours.value))).max() > OTHER_SSB:
        record, other = problem.describer.slot_label(slots[shifts.argmax()]), values[shifts.argmax()]
        yield CONTRADICTION(record=record, headline=ours.name, answer=ours.value, other_answer=other)


def rival_explanations(judge: Judge, best: Explanations, misfits: np.ndarray) -> Iterator[Finding]:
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
                yield _rival(judge, best, rival)
    if more := named[MOST_RIVALS:]:
        places = [
            judge.problem.describer.slot_label(int(np.argmax(slots.active & (slots.time == min(times)))))
            for times in more
        ]
        yield MORE_RIVALS(places=places)


def _rival(judge: Judge, best: Explanations, rival: Explanations) -> Finding:
    problem, slots = judge.problem, judge.problem.slots
    changes = (rival.left_out != best.left_out)[0]
    records, steps = (np.flatnonzero(changes & own) for own in (~slots.of_states, slots.of_states))
    taken_as, distrusted = ("errors", records[0]) if rival.left_out[0, steps[0]] else ("jump", steps[0])
    both = best.modes.states[0], rival.modes.states[0]
    ours, theirs = (problem.describer.headline(judge.theta[0], states) for states in both)
    if not (ours and theirs and ours.is_relative):
        ours, theirs = (
            problem.describer.state_headline(judge.theta[0], states, int(np.abs(both[0] - both[1]).argmax()))
            for states in both
        )
    return JUMP_OR_ERRORS(
        records=[problem.describer.slot_label(slot) for slot in records[np.argsort(slots.time[records])]],
        step=problem.describer.slot_label(steps[0]),
        taken_as=taken_as,
        trust=problem.groups[slots.group[distrusted]],
        headline=ours.name,
        answer=ours.value,
        other_answer=theirs.value,
    )
