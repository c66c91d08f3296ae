"""A fit in a few lines of text."""

from __future__ import annotations

import pandas as pd

from robssm.results.constants import c_in_words, trust_in_words
from robssm.results.doubts import OUTSIDE_ML
from robssm.results.event_words import events_in_words, unexplained
from robssm.results.influence import answer_in_words, gap_in_words, held_weights, largest_influences
from robssm.results.result import Result

MOST_RECORDS = 10
NO_VERDICT = "The fit did not converge, so it cannot tell which records are wrong."


class Summary(str):
    """Text that a prompt or a notebook shows as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


def kind_of(result: Result) -> str:
    if result.method == "ml":
        return "Maximum likelihood fit"
    return "Robust fit" if result.corrected else "Uncorrected robust fit"


def status_of(result: Result) -> str:
    if not result.converged:
        return "NOT CONVERGED"
    count = len(result.warnings)
    return f"converged, with {count} WARNING{'S' * (count > 1)}" if count else "converged"


def summarise(result: Result) -> Summary:
    is_robust = result.method == "robust"
    status = status_of(result) + ("" if result.converged else f".\n{result.message}")
    is_explained = any(finding.code == OUTSIDE_ML.code for finding in result.estimate.findings)
    lines = [
        f"{kind_of(result)} of {result.model_name}: {status}",
        *(f"WARNING: {warning}" for warning in result.warnings),
        *filter(None, (answer_in_words(result), None if is_explained else gap_in_words(result))),
        f"nll {result.estimate.nll:.4f}, largest gradient {result.estimate.max_gradient:.1e}",
    ]
    if is_robust:
        lines.append(c_in_words(result))
    if is_robust and (trusted := trust_in_words(result)):
        lines.append(f"Trusted: {trusted}")
    if result.corrected:
        lines.append(
            f"Correction from {result.estimate.replicates} replicates, "
            f"of which {result.estimate.failed_replicates} failed"
        )
    if result.at_boundary:
        lines.append(
            f"On a boundary, and held there: {', '.join(map(result.parameter_label, result.at_boundary))}"
        )
    lines += [*result.notes, "", *_parameters(result)]
    if result.weighs_events:
        lines += ["", events_in_words(result)]
        if len(records := unexplained(result)):
            lines += [
                "",
                _distrusted(result, records, "Also distrusted" if result.notable_events else "Distrusted"),
            ]
    elif is_robust:
        lines += ["", _distrusted(result, result.outliers(), "Distrusted")]
    answer = result.estimate.answer
    if answer is not None and len(largest := largest_influences(result, "record")):
        lines += [
            "",
            f"Most influential: the change in {answer.name} without each record{held_weights(result)}",
            _table(result, largest, "change"),
        ]
    if len(blocks := largest_influences(result, "time")):
        time = "year" if result.axis_names[1] == "Year" else "time"
        table = blocks.drop(columns="confirmed").rename(columns={"time": time})
        lines += [
            "",
            f"The same without all of a group's records of one {time}",
            table.to_string(index=False),
        ]
    return Summary("\n".join(lines))


def _parameters(result: Result) -> list[str]:
    beside = ["ml", "ml_se", "efficiency"] if result.method == "robust" else []
    table = result.parameters[["estimate", "se", "lower", "upper", *beside]].rename_axis(None)
    lines = table.to_string(float_format="{:.4g}".format, na_rep="-").split("\n")
    if not (meanings := result.parameter_meanings):
        return lines
    texts = ["applies to", *(meanings.get(name, "") for name in table.index)]
    return [f"{line}  {text}".rstrip() for line, text in zip(lines, texts, strict=True)]


def _distrusted(result: Result, records: pd.DataFrame, title: str) -> str:
    if records.empty:
        return "No record has a weight under 0.5." if result.converged else NO_VERDICT
    shown = f", the lowest {MOST_RECORDS}" if len(records) > MOST_RECORDS else ""
    table = _table(result, records.head(MOST_RECORDS), "weight")
    return f"{title} (weight under 0.5): {len(records)}{shown}\n{table}"


def _table(result: Result, records: pd.DataFrame, figure: str) -> str:
    where = ["label"] if "label" in records else ["index", "time"]
    shown = records[["group", *where, figure, "observed", "expected"]].fillna({"index": ""})
    if result.axis_names[0] == "Age":
        shown = shown.rename(columns={"index": "age", "time": result.axis_names[1].lower()})
    return shown.to_string(index=False, float_format="{:.4g}".format, na_rep="-")
