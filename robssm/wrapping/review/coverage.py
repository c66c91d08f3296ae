"""What a choice of groups protects, and what it leaves alone."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from robssm.wrapping.review.groups import Groups, chain, telling_places
from robssm.wrapping.review.inspection import Inspection
from robssm.wrapping.source.template import Template, place_of

HOW_TO_MARK = (
    'To protect a density that is written by hand, put all of it in the macro ROBSSM("name", log_density), '
    'and add #include "robssm.hpp".'
)
_JOINT_DENSITY = re.compile(r"\b(GMRF|contAR2|SEPARABLE|PROJ|N01)(?:_t)?\b")


def _records(found: Inspection, groups: Groups) -> tuple[np.ndarray, np.ndarray]:
    """The item and cell of each term of a record: those that are chosen, and the others."""
    chosen, roles = {line.key for own in groups.values() for line in own}, found.roles
    # A term whose cell is not known stands for a record of its own.
    cells = np.column_stack([roles.item, np.where(roles.item < 0, np.arange(len(roles.item)), roles.cell)])
    rows: dict[bool, list[int]] = {True: [], False: []}
    for line in (line for line in found.lines if line.kind == "observation"):
        rows[line.key in chosen] += line.rows.tolist()
    return cells[rows[True]], cells[rows[False]]


def record_counts(found: Inspection, groups: Groups) -> tuple[int, int]:
    """How many records are protected, and how many there are. One with two densities counts once."""
    chosen, others = _records(found, groups)
    protected, known = (len(np.unique(cells, axis=0)) for cells in (chosen, np.vstack([chosen, others])))
    return protected, known + sum(found.unprotected.values())


def _partly(found: Inspection, groups: Groups) -> list[str]:
    """The data items whose protected records also enter the nll in a way that is not."""
    chosen, others = (set(map(tuple, cells.tolist())) for cells in _records(found, groups))
    items, twice = found.roles.items, {item for item, _ in chosen & others}
    own = sorted({item for item, _ in chosen if item >= 0})
    return [items[k] for k in own if k in twice or items[k] in found.partly_protected]


def coverage_text(found: Inspection, groups: Groups) -> str:
    protected, records = record_counts(found, groups)
    text = f"{protected:,} of {records:,} records are protected."
    if partly := _partly(found, groups):
        text += f" But a part of the density of {', '.join(partly)} is not covered."
    return text if records else "No record was found to protect."


def coverage_warnings(found: Inspection, groups: Groups) -> tuple[str, ...]:
    (protected, records), text = record_counts(found, groups), coverage_text(found, groups)
    if 0 < protected == records and not _partly(found, groups):
        return ()
    if records:
        text = "Only " * (0 < protected < records) + text
        text += " An error in what is left alone still moves the fit. print(model) lists those parts."
    return (f"{text} {HOW_TO_MARK}" if found.has_other_terms else text,)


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
            by_hand = "no known density here; the macro ROBSSM can mark one"
            entries.append((*place, f"{joint[1]} is one joint density" if joint else by_hand))
        rest.append((0, None, "whatever else the nll holds besides the groups' log-densities"))
    rows = [
        _row(template, file, line, reason=reason) for file, line, reason in [*sorted(set(entries)), *rest]
    ]
    return pd.DataFrame(rows, columns=["file", "line", "reason", "source"]).astype({"line": "Int64"})


def _row(template: Template, file: int, line: int | None, **columns: Any) -> dict[str, Any]:
    source = "" if line is None else template.source(file, line)
    return {"file": template.files[file].name, "line": line, "source": source, **columns}
