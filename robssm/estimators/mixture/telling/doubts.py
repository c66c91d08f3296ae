"""Reasons to doubt the default fit, or to look twice at the data."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from robssm.engine.interface import DISTRUSTED, Problem
from robssm.estimators.mixture.rule import MixtureStep1
from robssm.estimators.mixture.telling.events import LEAST_PROBABLE
from robssm.estimators.mixture.telling.stories import Story
from robssm.estimators.other_answer import difference, difference_in_words, distances
from robssm.findings import Finding, number, warning
from robssm.gaussian.pooling import PLAUSIBLE
from robssm.inference.influence import Leverage

# Two answers differ if log SSB does by this, or else the headline or a parameter by so many standard errors.
OTHER_SSB, OTHER_ERRORS = 0.1, 3.0
# With this share of a group's records distrusted, the model is as likely at fault as they are.
MANY_DISTRUSTED = 0.15
# So many pairs of stories are spelt out.
MOST_STORIES = 3

SECOND_FIT = warning(
    "second_robust_fit",
    lambda probability, **values: (
        f"Distrusting other records gives a second robust fit, with a probability of {probability:.0%}. "
        f"{difference_in_words(values)} The intervals allow for it. To choose, hold that parameter (fixed=)."
    ),
)
MANY = warning(
    "many_left_out",
    "{count} of the {records} records of {group} are distrusted. With so many, check that they are errors, "
    "and not something that the model lacks.",
)
_KINDS = {
    "error": "is an error in",
    "shared_error": "is one error shared by",
    "noisy": "is more noise than the model allows in",
    "jump": "is a jump in",
    "large_steps": "are large steps in",
}


def _stories_in_words(
    kind: str, terms: list[str], probability: float, rivals: list[str], **values: Any
) -> str:
    other = f"the fault lies with {_span(rivals)}" if rivals else "that did not happen"
    return (
        f"The data allow two stories. With probability {probability:.0%} there {_KINDS[kind]} "
        f"{_span(terms)}, and {values['headline']} is about {number(values['answer'])}. "
        f"With {1 - probability:.0%} {other}, and it is about {number(values['other_answer'])}. "
        "The estimates and intervals average over both. If you know which is true, make the wrong records "
        "missing, or trust the right ones (trust=)."
    )


def _span(labels: list[str]) -> str:
    return " to ".join(labels)


TWO_STORIES = warning("two_stories", _stories_in_words)


def second_fit(step1: MixtureStep1) -> Iterator[Finding]:
    problem, best = step1.problem, step1.solution
    ours = problem.describer.headline(best.point.theta, best.point.states)
    for point, probability in step1.others:
        if ours and ours.is_relative and (theirs := problem.describer.headline(point.theta, point.states)):
            differs = abs(np.log(theirs.value / ours.value)) > OTHER_SSB
        else:
            differs = distances(best, point).max(initial=0) > OTHER_ERRORS
        if probability > LEAST_PROBABLE and differs:
            yield SECOND_FIT(probability=probability, **difference(problem, best, point))
            return


def many_distrusted(problem: Problem, weights: np.ndarray) -> Iterator[Finding]:
    slots = problem.slots
    for number_, group in enumerate(problem.groups):
        own = weights[slots.active & ~slots.of_states & (slots.group == number_)]
        if (count := np.sum(own < DISTRUSTED)) > max(MANY_DISTRUSTED * len(own), 2):
            yield MANY(group=group, count=count, records=len(own))


def two_stories(
    problem: Problem, stories: list[Story], leverage: Leverage, leading: float, se: float
) -> Iterator[Finding]:
    """Events that may or may not have happened, and decide the headline.

    `leading` is its value under the leading explanation, and `se` its standard error under one story.
    """
    headline, told = leverage.headline, set[int]()
    least = OTHER_SSB if headline.is_relative else OTHER_ERRORS * se
    open_ = [
        own
        for own in stories
        if own.event.probability < 1 - PLAUSIBLE and abs(own.if_certain - own.if_not) > least
    ]

    def doubt(story: Story) -> float:
        return abs(story.if_certain - story.if_not) * story.event.probability

    def labels(slots: np.ndarray) -> list[str]:
        slots = slots[np.argsort(problem.slots.time[slots], kind="stable")]
        return list(dict.fromkeys(map(problem.describer.slot_label, slots[[0, -1]]))) if len(slots) else []

    count = 0
    for story in sorted(open_, key=doubt, reverse=True):
        event, shifts = story.event, np.array([story.if_certain, story.if_not])
        if told.isdisjoint(event.slots) and (count := count + 1) <= MOST_STORIES:
            answer, other = leading * np.exp(shifts) if headline.is_relative else leading + shifts
            yield TWO_STORIES(
                kind=event.kind,
                terms=labels(event.slots),
                probability=event.probability,
                rivals=labels(event.if_not),
                headline=headline.name,
                answer=answer,
                other_answer=other,
            )
        told.update(event.if_certain, event.if_not)
