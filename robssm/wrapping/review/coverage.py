"""What a choice of groups protects, and what it leaves alone."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

from robssm.wrapping.review.groups import Groups, chain, telling_places
from robssm.wrapping.review.inspection import Inspection
from robssm.wrapping.source.template import Template, place_of

_JOINT_DENSITY = re.compile(r"\b(GMRF|contAR2|SEPARABLE|PROJ|N01)(?:_t)?\b")


def record_counts(found: Inspection, groups: Groups) -> tuple[int, int]:
    """How many records are protected, and how many there are."""
    chosen = {line.key for own in groups.values() for line in own}
    records = [line for line in found.lines if line.kind == "observation"]
    protected = sum(line.terms for line in records if line.key in chosen)
    return protected, sum(line.terms for line in records) + sum(found.unprotected.values())


def coverage_text(protected: int, records: int) -> str:
    return (
        f"{protected:,} of {records:,} records are protected."
        if records
        else "No record was found to protect."
    )


def coverage_warnings(protected: int, records: int) -> tuple[str, ...]:
    if records and protected == records:
        return ()
    advice = "An error in the others moves the fit as it moves ML. print(model) lists what is left alone."
    return (f"Only {coverage_text(protected, records)} {advice}" if records else coverage_text(0, 0),)


def group_table(template: Template, found: Inspection, groups: Groups) -> pd.DataFrame:
    places = telling_places(found.lines)
    rows = [
        _row(template, *places[line.key][-1], group=name, kind=line.kind, terms=line.terms)
        for name, own in groups.items()
        for line in own
    ]
    return pd.DataFrame(rows, columns=["group", "file", "line", "kind", "terms", "source"])


def left_alone_table(template: Template, found: Inspection, groups: Groups) -> pd.DataFrame:
    """Only what ran, and what changes the nll."""
    chosen, places = {line.key for own in groups.values() for line in own}, telling_places(found.lines)
    entries: list[tuple[int, int, str]] = []
    for line in found.lines:
        place, total = places[line.key][-1], len(line.rows) + sum(line.others.values())
        if line.terms and line.key not in chosen:
            entries.append((*place, "a prior" if line.kind == "prior" else "not chosen"))
        for reason, count in line.others.items():
            entries.append((*place, reason if count == total else f"{count} of {total} calls: {reason}"))
    rest: list[tuple[int, int | None, str]] = []
    if found.has_other_terms:
        seen = {place for line in found.lines for place in chain(line.key)}
        for place in {place_of(number) for number in found.calls.additions} - seen:
            joint = _JOINT_DENSITY.search(template.source(*place))
            entries.append((*place, f"{joint[1]} is one joint density" if joint else "no known density here"))
        rest.append((0, None, "whatever else the nll holds besides the groups' log-densities"))
    rows = [
        _row(template, file, line, reason=reason) for file, line, reason in [*sorted(set(entries)), *rest]
    ]
    return pd.DataFrame(rows, columns=["file", "line", "reason", "source"]).astype({"line": "Int64"})


def _row(template: Template, file: int, line: int | None, **columns: Any) -> dict[str, Any]:
    source = "" if line is None else template.source(file, line)
    return {"file": template.files[file].name, "line": line, "source": source, **columns}
