"""The findings that follow from a finished fit, and for a stock all findings in an analyst's words."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from robssm.estimators.estimate import Estimate
from robssm.findings import Finding, spans, warning
from robssm.fisheries.stock_result import StockResult
from robssm.models.sam_fleets import series_name
from robssm.results.doubts import one_sided, outside_ml
from robssm.results.events import PROBABLE, Event
from robssm.results.result import Result

AnyResult = TypeVar("AnyResult", bound=Result)


def _noisy_in_words(
    fleet: str, ages: list[int], sizes: list[float], row: int | None, keys: list[int] | None, **_: object
) -> str:
    times = " to ".join(dict.fromkeys(f"{size:.1f}" for size in (min(sizes), max(sizes))))
    text = (
        f"The records of {fleet} at age{'s' * (len(ages) > 1)} {spans(ages)} are {times} times as noisy as "
        "the model says, in all years, and the fit counts them for less."
    )
    if keys is None:
        return text
    return (
        f"{text} To say so in the model, give {'each' if len(ages) > 1 else 'it'} a variance of its own: "
        f"set row {row} of keyVarObs to ({' '.join(map(str, keys))})."
    )


NOISY_AGES = warning("noisy_ages", _noisy_in_words)


def reviewed(result: AnyResult) -> AnyResult:
    """Call it once, on a new result."""
    estimate = result.estimate
    if result.converged and result.method == "robust":
        noisy = noisy_ages(result) if isinstance(result, StockResult) else ()
        estimate = estimate.with_findings(*outside_ml(result), *noisy, *one_sided(result))
    if isinstance(result, StockResult):
        estimate = _reworded(estimate, _with_fleets_and_ages(result))
    return replace(result, estimate=estimate)


def noisy_ages(result: StockResult) -> Iterator[Finding]:
    """One for each fleet. New keys go on from fleet to fleet, so that all the changes can be made at once."""
    by_series: dict[str, list[Event]] = {}
    for event in result.notable_events:
        if event.is_throughout and event.probability > PROBABLE and isinstance(event.index, int | np.integer):
            by_series.setdefault(event.name, []).append(event)
    stock, keys = result.data, result.data.config.key_var_obs.copy()
    rows = {series_name(x): row for row, x in enumerate(stock.fleets) if x.has_ages and not x.is_component}
    for name in (name for name in rows if name in by_series):
        events, row = sorted(by_series[name], key=lambda event: event.index), rows[name]
        for column in (event.index - stock.config.min_age for event in events):
            # The last age that has a key keeps it, since SAM allows no gap among the keys.
            if keys[row, column] >= 0 and np.sum(keys == keys[row, column]) > 1:
                keys[row, column] = keys.max() + 1
        is_changed = (keys[row] != stock.config.key_var_obs[row]).any()
        yield NOISY_AGES(
            fleet=name,
            ages=[int(event.index) for event in events],
            sizes=[float(event.size) for event in events],
            probabilities=[float(event.probability) for event in events],
            row=row + 1 if is_changed else None,
            keys=keys[row].tolist() if is_changed else None,
        )


def _with_fleets_and_ages(result: StockResult) -> Callable[[str], str]:
    """The estimators know nothing of SAM, and so name q_7 or catch[3]. An analyst's words are put in."""
    words = {name: f"{name} ({meaning})" for name, meaning in result.parameter_meanings.items()}
    periods = {series_name(fleet) for fleet in result.data.fleets if fleet.is_component}
    words |= {f"at {year}": f"in {year}" for year in result.data.years}
    terms, states = result.tables.weights, result.tables.states
    for names, ages in (
        (terms["group"], terms["index"]),
        *((x["name"], x["index"]) for x in (terms, states)),
    ):
        for name, age in set(zip(names, ages, strict=True)):
            if isinstance(age, int | np.integer) and name not in periods:
                words[f"{name}[{age}]"] = f"{name} at age {age}"
    choices = "|".join(map(re.escape, sorted(words, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![\w/\\])(?:{choices})(?![\w@=])")
    return lambda text: pattern.sub(lambda match: words[match[0]], text)


def _reworded(estimate: Estimate, reword: Callable[[str], str]) -> Estimate:
    return replace(
        estimate,
        findings=tuple(replace(finding, text=reword(finding.text)) for finding in estimate.findings),
        fault=estimate.fault and reword(estimate.fault),
        ml=estimate.ml and _reworded(estimate.ml, reword),
    )
