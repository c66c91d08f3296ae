"""Events in plain words, which the summary, the report, the findings and the forecast share."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from robssm.engine.interface import DISTRUSTED
from robssm.engine.spec_problem import SpecProblem
from robssm.findings import number, spans
from robssm.results.events import OF_STEPS, Event
from robssm.results.result import Result
from robssm.spec.program import Program

MOST_EVENTS = 8
NO_EVENTS = "No error or jump is probable."
# Records of these families may be off by a sum or by a factor, and the table of events does not say which.
_EITHER = ("gamma", "beta", "poisson", "negative_binomial", "binomial", "custom")


def events_in_words(result: Result) -> str:
    """The leading events, one on each line."""
    events = result.notable_events
    if not events:
        return NO_EVENTS
    shown = f", the first {MOST_EVENTS} of {len(events)}" * (len(events) > MOST_EVENTS)
    lines = [f"  {event_in_words(result, event)}" for event in events[:MOST_EVENTS]]
    return "\n".join([f"Events that matter{shown}:", *lines])


def event_in_words(result: Result, event: Event) -> str:
    """As in "IBTS in 2017, all ages: 3.1 times too high (probability 0.94); if not, SSB would be ..."."""
    chance = "over 0.99" if event.probability >= 0.995 else f"{event.probability:.2f}"
    perhaps = "" if event.is_probable else "perhaps "
    text = f"{place_of(result, event)}: {perhaps}{_what(result, event)} (probability {chance})"
    return text + _consequence(result, event)


def unexplained(result: Result) -> pd.DataFrame:
    """The distrusted terms that no probable event covers, lowest first."""
    weights = result.tables.weights
    is_left = (weights["weight"] < DISTRUSTED).to_numpy(copy=True)
    for event in result.notable_events:
        is_left[event.rows] &= not event.is_probable or event.is_throughout
    return weights[is_left].sort_values("weight", kind="stable", ignore_index=True)


def place_of(result: Result, event: Event) -> str:
    terms = result.tables.weights.iloc[event.rows]
    if "label" in terms:
        ends = " to ".join(dict.fromkeys(terms["label"].iloc[[0, -1]]))
        return ends if len(terms) == 1 else f"the {len(terms)} terms from {ends}"
    first, last = times_in_words([event.first, event.last], result.tables.weights["time"])
    index, time = result.axis_names
    when = f"{'in' if time == 'Year' else 'at'} {first}" if first == last else f"from {first} to {last}"
    when = "throughout" if event.is_throughout else when
    # A stock's reader knows survival and recruitment, and not logN.
    what = event.group if event.kind in OF_STEPS and index == "Age" else event.name
    if not pd.isna(event.index):
        return f"{what} {when}, {indexes_in_words(result, [event.index])}"
    every = ", all ages" if index == "Age" else ", all elements"
    return f"{what} {when}{every if terms['index'].notna().any() else ''}"


def indexes_in_words(result: Result, indexes: list[Any]) -> str:
    is_age = result.axis_names[0] == "Age" and all(isinstance(x, int | np.integer) for x in indexes)
    return f"{'age' if is_age else 'element'}{'s' * (len(indexes) > 1)} {spans(indexes)}"


def times_in_words(times: list[Any], among: pd.Series) -> list[str]:
    """Dates have their hour only if some of those `among` which they lie have one."""
    ends = [*times, *among.iloc[:2]]
    if all(isinstance(time, pd.Timestamp) and time == time.normalize() for time in ends):
        return [str(time.date()) for time in times]
    return [f"{time:.10g}" if isinstance(time, float) else str(time) for time in times]


def _what(result: Result, event: Event) -> str:
    size, is_step = event.size, event.kind in OF_STEPS
    if event.kind == "noisy":
        return f"{_rounded(size)} times as noisy as the model says"
    steps = "a jump" if event.kind == "jump" else "large steps"
    if not np.isfinite(size):
        return steps if is_step else "an error"
    scale = _scale(result.problem, event.name, is_step)
    if is_step:
        amount = _factor(size, "by a factor of {}", "by {}") if scale == "log" else f"by {_rounded(size, 3)}"
        return f"{steps}{',' * (event.kind != 'jump')} {'up' if size > 0 else 'down'} {amount}"
    side = "too high" if size > 0 else "too low"
    if scale is not None:
        return f"{_factor(size, '{} times', '{}') if scale == 'log' else _rounded(size, 3)} {side}"
    term = result.tables.weights.iloc[event.rows[0]]
    if len(event.rows) > 1 or term[["observed", "expected"]].isna().any():
        return side
    return f"{side}, {number(term['observed'])} for an expected {number(term['expected'])}"


def _consequence(result: Result, event: Event) -> str:
    if (answer := result.estimate.answer) is None or not event.moves_headline:
        return ""
    if answer.is_relative:
        shift = np.log1p(event.change) * (-1 if event.is_probable else 1)
        amount = f"{abs(np.expm1(shift)):.0%}"
    else:
        shift = event.change * answer.se * (-1 if event.is_probable else 1)
        amount = _rounded(shift, 3)
    case = "if not" if event.is_probable else "if so"
    return f"; {case}, {answer.name} would be {amount} {'higher' if shift > 0 else 'lower'}"


def _factor(log_ratio: float, large: str, small: str) -> str:
    """From a factor of 2 on as that factor, and below as a percentage."""
    if abs(log_ratio) >= np.log(2):
        return large.format(_rounded(np.exp(min(abs(log_ratio), 700))))
    return small.format(f"{_rounded(100 * np.expm1(log_ratio))}%")


def _rounded(value: float, digits: int = 2) -> str:
    return number(abs(float(f"{value:.{digits}g}")))


def _scale(problem: Any, name: str, is_step: bool) -> str | None:
    """Whether an event's size is a "log" ratio or a "plain" difference; None if that is not known."""
    if not isinstance(problem, SpecProblem):
        return "plain" if is_step else None
    program = problem.program
    for density, term in program.terms:
        if density.kind != "observation":
            continue
        series = program.series[term.columns[0]]
        if is_step and series.logged and name in _summands(program, term.center):
            return "log"
        if not is_step and name in (series.name, term.group):
            is_log = series.logged or term.family == "lognormal"
            return "log" if is_log else None if term.family in _EITHER else "plain"
    return "plain"


def _summands(program: Program, root: int | None) -> set[str]:
    """The states that a formula adds as they are, and which so share its scale."""
    names, pending = set(), [] if root is None else [root]
    while pending:
        node = program.nodes[pending.pop()]
        names |= {program.states[node.value[0]].name} if node.op == "state" else set()
        pending += {"add": node.args, "sub": node.args[:1]}.get(node.op, ())
    return names
