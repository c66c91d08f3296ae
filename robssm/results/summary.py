"""A fit in a few lines of text."""

from __future__ import annotations

import pandas as pd

from robssm.results.influence import answer_in_words, change_in_words, gap_in_words
from robssm.results.result import Result

MOST_RECORDS, MOST_INFLUENTIAL = 10, 5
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
    lines = [
        f"{kind_of(result)} of {result.model_name}: {status}",
        *(f"WARNING: {warning}" for warning in result.warnings),
        *filter(None, (answer_in_words(result), gap_in_words(result))),
        f"nll {result.estimate.nll:.4f}, largest gradient {result.estimate.max_gradient:.1e}",
    ]
    if is_robust:
        scale = "tuned c" if result.options.c is None else "c"
        lines.append(f"{scale}: " + ", ".join(f"{group} {c:.3g}" for group, c in result.c.items()))
    if result.corrected:
        lines.append(
            f"Correction from {result.estimate.replicates} replicates, "
            f"of which {result.estimate.failed_replicates} failed"
        )
    if result.at_boundary:
        lines.append(f"On a boundary, and held there: {', '.join(result.at_boundary)}")
    columns = ["estimate", "se", "lower", "upper"] + (["ml", "ml_se", "efficiency"] if is_robust else [])
    table = result.parameters[columns].rename_axis(None)
    lines += [*result.notes, "", table.to_string(float_format="{:.4g}".format, na_rep="-")]
    if is_robust:
        lines += ["", _distrusted(result)]
    if (answer := result.estimate.answer) is not None:
        top = result.influential().head(MOST_INFLUENTIAL)
        top = top.assign(change=[change_in_words(answer, change) for change in top["change"]])
        lines += [
            "",
            f"Most influential: the change in {answer.name} without each record",
            _table(top, "change"),
        ]
    return Summary("\n".join(lines))


def _distrusted(result: Result) -> str:
    records = result.outliers()
    if records.empty:
        return "No record has a weight under 0.5." if result.converged else NO_VERDICT
    shown = f", the lowest {MOST_RECORDS}" if len(records) > MOST_RECORDS else ""
    table = _table(records.head(MOST_RECORDS), "weight")
    return f"Distrusted (weight under 0.5): {len(records)}{shown}\n{table}"


def _table(records: pd.DataFrame, figure: str) -> str:
    where = ["label"] if "label" in records else ["index", "time"]
    shown = records[["group", *where, figure, "observed", "expected"]].fillna({"index": ""})
    return shown.to_string(index=False, float_format="{:.4g}".format, na_rep="-")
