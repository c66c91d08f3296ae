"""A comparison in the words that the summary and the report share."""

from __future__ import annotations

import math

import pandas as pd

from robssm.findings import number
from robssm.fisheries.comparison.bridge import NEW, OLD
from robssm.fisheries.comparison.evidence import FAR
from robssm.fisheries.comparison.result import ComparisonResult

METHODS = {"robust": "Robust", "ml": "ML"}
_MOST_ROWS, _WIDEST = 20, 44


def headlines(comparison: ComparisonResult) -> list[str]:
    """For each method, the whole change in SSB and its largest step."""
    lines = []
    for method, rows in comparison.bridge.groupby("method", sort=False):
        old, new, steps = rows.iloc[0], rows.iloc[-1], rows.iloc[1:-1].dropna(subset="ssb_change")
        if old["converged"] and new["converged"]:
            text = f"{METHODS[str(method)]}: SSB was {number(old['ssb'])} in {old['year']}, and is now "
            text += f"{number(new['ssb'])} in {new['year']} ({new['ssb_change']:+.1%})."
            if len(steps) > 1:
                largest = steps.loc[steps["ssb_change"].abs().idxmax()]
                text += f" The largest step is '{largest['step']}' ({largest['ssb_change']:+.1%})."
            lines.append(text)
    return lines


def overview(changes: pd.DataFrame) -> pd.DataFrame:
    """A row for each table, fleet and kind of change."""
    groups = changes.fillna({"fleet": ""}).groupby(["table", "fleet", "kind"], sort=False)
    rows = [(*key, span(own["year"]), span(own["age"]), len(own)) for key, own in groups]
    return pd.DataFrame(rows, columns=["table", "fleet", "kind", "years", "ages", "cells"])


def span(values: pd.Series) -> str:
    known = values.dropna()
    return "-".join(map(str, dict.fromkeys([known.min(), known.max()]))) if len(known) else ""


def verdicts(revisions: pd.DataFrame) -> list[str]:
    """A sentence for each revision, the clearest first."""
    rows = revisions.sort_values("evidence", key=abs, ascending=False, kind="stable")
    return [_verdict(row) for _, row in rows.iterrows()]


def _verdict(row: pd.Series) -> str:
    where = ", ".join(filter(None, [row["step"], span(row[["first", "last"]])]))
    if pd.isna(row["favoured"]):
        return f"{where}: this could not be judged."
    if pd.isna(evidence := row["evidence"]):
        which = "withdrawn" if row["favoured"] == "after" or pd.isna(row["z_after"]) else "filled"
        z = row["z_before" if which == "withdrawn" else "z_after"]
        verb = "contradict" if z > FAR else "do not contradict"
        return f"{where}: the rest of the data {verb} the {which} values (the farthest is {z:.1f} sd off)."
    side = "new" if evidence > 0 else "old"
    if row["judged_by"] == "aic":
        judge, size = "the data", f"ML's AIC is {2 * abs(evidence):.1f} lower with the {side}"
        size = size if round(2 * evidence, 1) else "ML's AIC is the same"
    else:
        odds = f"{math.exp(abs(evidence)):,.1f}" if abs(evidence) < math.log(1e3) else "over 1,000"
        judge, size = "the rest of the data", f"the {side} are {odds} times as likely"
    if row["favoured"] == "neither":
        return f"{where}: {judge} cannot tell the old values from the new ({size})."
    return f"{where}: {judge} favour the {side} values ({size})."


def cautions(comparison: ComparisonResult) -> list[str]:
    ends = {OLD: comparison.old, NEW: comparison.new}
    return [f"{name}: {text}" for name, result in ends.items() for text in result.warnings]


def summary(comparison: ComparisonResult) -> str:
    lines = [f"NOT CONVERGED. {fault}" for fault in comparison.faults]
    doubts = [f"WARNING: {text}" for text in cautions(comparison)]
    lines += [*headlines(comparison), *["There are WARNINGS, at the end."] * bool(doubts), ""]
    if comparison.changes.empty:
        lines.append("The two have the same input.")
    else:
        lines.append(overview(comparison.changes).to_string(index=False, max_colwidth=_WIDEST))
    table = comparison.bridge.drop(columns="converged")
    shown = {name: "{:+.1%}".format if name.endswith("_change") else number for name in table.columns[3:]}
    lines += ["", "Each change is a share of the old value, so the steps add up to the last row."]
    lines.append(table.to_string(index=False, formatters=shown, na_rep="-", max_colwidth=_WIDEST))
    said = verdicts(comparison.revisions)
    more = [f"{len(said) - _MOST_ROWS} more revisions are in the table."] * (len(said) > _MOST_ROWS)
    return "\n".join([*lines, "", *said[:_MOST_ROWS], *more, "", *doubts]).rstrip()
