"""The events that matter, each with the terms that it covers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robssm.estimators.estimate import EVENT_COLUMNS, Answer

PROBABLE = 0.5
# An event moves the headline from this change on: as a share of it, or in its standard errors.
RELATIVE_MOVE, MOVE_IN_SE = 0.05, 1.0
OF_STEPS = ("jump", "large_steps")


@dataclass(frozen=True, eq=False)
class Event:
    """A row of the table of events."""

    kind: str
    group: str
    index: Any
    first: Any
    last: Any
    size: float
    probability: float
    change: float
    rows: np.ndarray  # its terms, as positions in the table of weights, in the order of time
    name: str  # of their series or state
    is_throughout: bool  # it covers every time of its series
    moves_headline: bool

    @property
    def is_probable(self) -> bool:
        return self.probability >= PROBABLE


def no_events(weights: pd.DataFrame) -> pd.DataFrame:
    times = dict.fromkeys(["first", "last"], weights["time"].dtype)
    return pd.DataFrame(columns=EVENT_COLUMNS, dtype=object).astype(
        dict.fromkeys(EVENT_COLUMNS[-3:], float) | times
    )


def notable(table: pd.DataFrame, weights: pd.DataFrame, answer: Answer | None) -> list[Event]:
    """The probable events, and those that would move the headline.

    Those that move it come first, by what they are expected to do to it. Then come the most probable.
    """
    is_relative = answer is not None and answer.is_relative
    moves = table["change"].abs() >= (RELATIVE_MOVE if is_relative else MOVE_IN_SE)
    effect = (np.log1p(table["change"]) if is_relative else table["change"]).abs() * table["probability"]
    ranks = pd.DataFrame(
        {"effect": effect.where(moves, 0), "sure": table["probability"].round(2), "size": table["size"].abs()}
    )[moves | (table["probability"] >= PROBABLE)]
    if ranks.empty:
        return []
    order = ranks.sort_values(list(ranks), ascending=False, kind="stable").index
    terms = _Terms(weights)
    return [
        terms.located({name: table.at[row, name] for name in EVENT_COLUMNS}, bool(moves[row]))
        for row in order
    ]


class _Terms:
    """The table of weights, sorted so that a long series' many events are found quickly."""

    def __init__(self, weights: pd.DataFrame) -> None:
        self._ranks, times = pd.factorize(weights["time"], sort=True)
        self._times, self._weights = pd.Index(times), weights["weight"].to_numpy()
        self._names, self._indexes = weights["name"].to_numpy(), weights["index"].to_numpy()
        is_record = weights["kind"] == "observation"
        self._groups = {}
        for key, rows in weights.groupby([weights["group"], is_record]).indices.items():
            rows = np.asarray(rows)[np.argsort(self._ranks[rows], kind="stable")]
            self._groups[key] = rows, self._ranks[rows]

    def located(self, event: dict[Any, Any], moves_headline: bool) -> Event:
        group, is_record = event["group"], event["kind"] not in OF_STEPS
        rows, ranks = self._groups.get((group, is_record)) or self._groups[group, not is_record]
        first, last = sorted(self._rank(event[end]) for end in ("first", "last"))
        if not pd.isna(event["index"]):
            is_own = self._indexes[rows] == event["index"]
            rows, ranks = rows[is_own], ranks[is_own]
        inside = rows[np.searchsorted(ranks, first) : np.searchsorted(ranks, last, "right")]
        name = self._names[inside[np.argmin(self._weights[inside])]]
        # Of a group's several series, only a block of one time takes in more than one.
        if event["kind"] != "shared_error" or first < last:
            inside = inside[self._names[inside] == name]
        is_throughout = event["kind"] == "noisy" and len(inside) == np.sum(self._names[rows] == name)
        name = name if (self._names[inside] == name).all() else group
        return Event(
            **event, rows=inside, name=name, is_throughout=is_throughout, moves_headline=moves_headline
        )

    def _rank(self, time: Any) -> Any:
        return -1 if pd.isna(time) else self._times.get_loc(time)
