"""Each event's size, and the headline result with it and without it: the table of events."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from robssm.engine.interface import Loss, Modes, Tables
from robssm.engine.modes import nearest_modes, score_at
from robssm.estimators.estimate import EVENT_COLUMNS
from robssm.estimators.mixture.averaged import unweighted_slopes
from robssm.estimators.mixture.posterior import FAINT, Posterior
from robssm.estimators.mixture.telling.events import Event
from robssm.estimators.mixture.terms import Terms
from robssm.inference.influence import Leverage
from robssm.inference.replicates import parts_in_memory

# The states are found afresh for so many events: the latest, which bear most on the headline.
MOST_REFITTED = 40
# One Newton step cannot follow the parameters further than so many standard errors.
LONGEST_STEP = 3.0


@dataclass(frozen=True)
class Story:
    event: Event
    size: float
    # How far the headline lies from that of the leading explanation, on its own scale or the log scale.
    if_certain: float
    if_not: float


def stories_of(
    events: list[Event], posterior: Posterior, terms: Terms, leverage: Leverage | None, covariance: np.ndarray
) -> list[Story]:
    """`terms` are under the leading explanation, and `covariance` is that of the parameters."""
    time = terms.problem.slots.time
    latest = sorted(events, key=lambda event: -time[event.slots[-1]])
    refitted = latest[:MOST_REFITTED]
    stories = [
        Story(event, _size(event, posterior, terms, terms.modes), np.nan, np.nan)
        for event in latest[MOST_REFITTED:]
    ]
    for part in parts_in_memory(len(refitted), 2 * len(time)):
        weights = np.array(
            [
                terms.explanation.weights,
                *(row for event in refitted[part] for row in _rivals(event, posterior, terms)),
            ]
        )
        weights, row = np.unique(weights, axis=0, return_inverse=True)
        at = terms.theta[None], terms.problem.y[None]
        modes = nearest_modes(terms.engine, *at, terms.modes.states, Loss(weights))
        shifts = np.full(len(weights), np.nan)
        if leverage is not None:
            scores = score_at(terms.engine, *at, modes, Loss(weights), True)[1]
            scores += unweighted_slopes(terms.problem, terms.anchor, weights)
            scores -= scores[row[0]]
            length = np.sqrt(np.sum(scores @ covariance * scores, axis=1)) / LONGEST_STEP
            shifts = (modes.states - terms.states) @ leverage.headline.by_state
            shifts += scores @ leverage.theta / np.maximum(length, 1)
        for event, certain, without in zip(refitted[part], row[1::2], row[2::2], strict=True):
            size = _size(event, posterior, terms, modes.take([certain]))
            stories.append(Story(event, size, shifts[certain], shifts[without]))
    return sorted(stories, key=lambda story: (time[story.event.slots[0]], story.event.slots[0]))


def _rivals(event: Event, posterior: Posterior, terms: Terms) -> np.ndarray:
    """The weights (2, slot) with the event and without it. All else stays as in the leading explanation."""
    aside, precision = np.tile(terms.aside, (2, 1)), np.tile(terms.explanation.precision, (2, 1))
    aside[:, event.if_certain] = aside[:, event.if_not] = False
    aside[0, event.if_certain] = aside[1, event.if_not] = True
    if not len(event.if_certain):
        precision[:, event.slots] = [[posterior.noise.precision[event.slots[0]]], [1]]
    return posterior.weights(aside, precision, FAINT * posterior.wide)


def _size(event: Event, posterior: Posterior, terms: Terms, modes: Modes) -> float:
    """The mean offset of records and the sum of steps; for noise, its sd over the model's."""
    if not len(event.if_certain):
        return float(posterior.noise.precision[event.slots[0]] ** -0.5)
    residuals = np.sqrt(2 * np.maximum((terms.peak - modes.log_density[0])[event.slots], 0))
    if event.kind == "noisy":
        return float(np.sqrt(np.mean(residuals**2)))
    offsets = residuals * (np.sqrt(terms.explanation.precision) * posterior.scales)[event.slots]
    if terms.problem.slots.correlated[event.slots].any():  # their sds depend on which others count
        aside = _rivals(event, posterior, terms)[0] < FAINT
        exact = terms.problem.describer.offsets(terms.theta, modes.states[0], aside, event.slots)
        offsets = offsets if exact is None else exact
    return float(offsets.sum() if event.kind in ("jump", "large_steps") else offsets.mean())


def event_table(stories: list[Story], tables: Tables, leverage: Leverage | None) -> pd.DataFrame:
    """Steps of a state that the tables do not show are not listed either."""
    assert tables.slots is not None
    terms, rows = tables.weights.set_index(tables.slots), []
    for story in stories:
        if not np.isin(story.event.slots, tables.slots).all():
            continue
        own, shift = terms.loc[story.event.slots], np.array(story.if_certain - story.if_not)
        index = own["index"].iloc[0] if own["index"].nunique() == 1 else None
        where = own["group"].iloc[0], index, own["time"].iloc[0], own["time"].iloc[-1]
        change = np.nan if leverage is None else float(leverage.change(shift))
        rows.append((story.event.kind, *where, story.size, story.event.probability, change))
    table = pd.DataFrame(rows, columns=EVENT_COLUMNS, dtype=object)
    times = dict.fromkeys(["first", "last"], terms["time"].dtype)
    return table.astype(dict.fromkeys(EVENT_COLUMNS[-3:], float) | times)
