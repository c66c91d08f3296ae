"""Reasons to doubt a robust fit that show only in its finished tables."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from robssm.engine.interface import DISTRUSTED
from robssm.engine.spec_tables import NORMAL_975
from robssm.findings import Finding, number, warning
from robssm.inference.influence import CAUSES
from robssm.results.event_words import event_in_words, indexes_in_words
from robssm.results.influence import SMALLEST_SHARE, distrusted_causes
from robssm.results.result import Result

FEWEST_ON_ONE_SIDE = 4


def _one_side_in_words(series: str, where: str, side: str, counts: list[int], **_: object) -> str:
    return (
        f"The distrusted records of {series}{where and ', '}{where}{where and ','} are all too {side} "
        f"({', '.join(map(str, counts))} of them). Errors would lie on both sides: check for a change in how "
        "they were measured, or for skewed noise. Without them the fit expects "
        f"{'less' if side == 'high' else 'more'} of that series. If they are right, trust them (trust=)."
    )


def _outside_in_words(
    headline: str, answer: float, ml_answer: float, ml_lower: float, ml_upper: float, causes: list[str]
) -> str:
    why = (
        f"The main causes: {'. '.join(causes)}."
        if causes
        else "No single event or record explains this: compare the parameters of the two fits."
    )
    return (
        f"The robust {headline} is {number(answer)}, outside the 95% interval of maximum likelihood, which "
        f"gives {number(ml_answer)} ({number(ml_lower)} to {number(ml_upper)}). {why} Report both answers, "
        "unless you know which records to believe."
    )


ONE_SIDED = warning("one_sided", _one_side_in_words)
OUTSIDE_ML = warning("outside_ml_interval", _outside_in_words)


def one_sided(result: Result) -> Iterator[Finding]:
    """A lone series often has spikes on one side, so only a series among others is judged."""
    records = result.records.dropna(subset="expected")
    if records["name"].nunique() < 2 and records["index"].nunique() < 2:
        return
    low = records[records["weight"] < DISTRUSTED]
    tracks: dict[tuple[str, str], dict[object, int]] = {}
    for _, own in low.groupby([low["name"], low["index"].map(str)], sort=False):
        sides = np.sign(own["observed"] - own["expected"])
        if len(own) >= FEWEST_ON_ONE_SIDE and abs(sides.sum()) == len(own):
            key = own["name"].iloc[0], "high" if sides.sum() > 0 else "low"
            tracks.setdefault(key, {})[own["index"].tolist()[0]] = len(own)
    for (series, side), counts in tracks.items():
        indexes = [index for index in counts if index is not None]
        where = indexes_in_words(result, indexes) if indexes else ""
        yield ONE_SIDED(series=series, indexes=indexes, where=where, side=side, counts=list(counts.values()))


def outside_ml(result: Result) -> Iterator[Finding]:
    """For a model whose headline is its last SSB."""
    ours, theirs = result.estimate.answer, result.ml.estimate.answer
    if ours is None or theirs is None or not (ours.is_relative and theirs.is_relative):
        return
    gap, reach = np.log(ours.value / theirs.value), NORMAL_975 * theirs.se
    if not abs(gap) > reach:
        return
    shares = {event: event.probability * np.log1p(event.change) / gap for event in result.notable_events}
    events = sorted((x for x in shares if shares[x] > SMALLEST_SHARE), key=shares.__getitem__, reverse=True)
    causes = [event_in_words(result, event) for event in events[:CAUSES]]
    yield OUTSIDE_ML(
        headline=ours.name,
        answer=ours.value,
        ml_answer=theirs.value,
        ml_lower=theirs.value * np.exp(-reach),
        ml_upper=theirs.value * np.exp(reach),
        causes=causes or distrusted_causes(result),
    )
