"""What the answer rests on, in words that the summary and the report share."""

from __future__ import annotations

import pandas as pd

from robssm.engine.interface import DISTRUSTED
from robssm.estimators.estimate import INFLUENCE_BY_TIME, Answer
from robssm.findings import number
from robssm.inference.influence import BLOCKS, CAUSES, RECORDS
from robssm.results.result import Result

# A gap between the robust answer and ML's is explained from this size on: relative, or in standard errors.
RELATIVE_GAP, GAP_IN_SE = 0.02, 0.5
SMALLEST_SHARE = 0.05


def change_in_words(answer: Answer, change: float) -> str:
    """`change` is a share of the answer, or in its standard errors. Words give it in the answer's units."""
    if answer.is_relative:
        return f"{change:+.1%}"
    size = change * answer.se
    return f"{size:+.3g}" if abs(size) < 100 else f"{size:+,.0f}"


def influence_in_words(answer: Answer, row: pd.Series) -> str:
    return change_in_words(answer, row["change"]) + ", unconfirmed" * (not row["confirmed"])


def largest_influences(result: Result, by: str) -> pd.DataFrame:
    """As many as a fit confirms by refits, with each change in words. Empty if the fit has none."""
    answer = result.estimate.answer
    if answer is None or (by == "time" and INFLUENCE_BY_TIME not in result.estimate.extra_tables):
        return pd.DataFrame()
    top = result.influential(by).head(BLOCKS if by == "time" else RECORDS)
    return top.assign(change=[influence_in_words(answer, row) for _, row in top.iterrows()])


def held_weights(result: Result) -> str:
    return "" if result.method == "ml" else ", if the others keep their weights"


def answer_in_words(result: Result) -> str | None:
    if (answer := result.estimate.answer) is None:
        return None
    spread = f"CV {answer.se:.1%}" if answer.is_relative else f"SE {answer.se:.3g}"
    text = f"{answer.name}: {number(answer.value)} ({spread})"
    theirs = result.ml.estimate.answer
    return text if result.method == "ml" or theirs is None else f"{text}; under ML {number(theirs.value)}"


def gap_in_words(result: Result) -> str | None:
    """Which distrusted terms set the robust answer apart from ML's."""
    if (found := _gap(result)) is None:
        return None
    theirs, gap, terms = found
    text = f"The robust {theirs.name} differs from ML's by {change_in_words(theirs, gap)}."
    if len(main := _main(terms)):
        causes = "; ".join(
            f"{_term(result, row)} ({influence_in_words(theirs, row)})" for _, row in main.iterrows()
        )
        text += f" The main causes, with the change in ML's if each alone were left out: {causes}."
    if main["share"].sum() < 2 / 3 and len(terms) > len(main):
        group = terms.groupby("group")["share"].sum().idxmax()
        own = terms[terms["group"] == group]
        text += f" Of the {len(terms)} distrusted terms, the {len(own)} of {group} weigh most"
        text += f" (roughly {change_in_words(theirs, own['change'].sum())} one by one)."
        text += _parameter_shift(result)
    return text


def distrusted_causes(result: Result) -> list[str]:
    """The terms that `gap_in_words` names."""
    found = _gap(result)
    return [] if found is None else [_term(result, row) for _, row in _main(found[2]).iterrows()]


def _gap(result: Result) -> tuple[Answer, float, pd.DataFrame] | None:
    """ML's answer, the gap if it is wide, and the distrusted terms by their share of it."""
    ours, theirs, changes = result.estimate.answer, result.ml.estimate.answer, result.ml.tables.changes
    if ours is None or theirs is None or changes is None or len(changes) != len(result.tables.weights):
        return None
    gap = ours.value / theirs.value - 1 if ours.is_relative else (ours.value - theirs.value) / theirs.se
    # A fit that finds no noise in the records has a standard error near 0, by which any gap is huge.
    if abs(gap) < (RELATIVE_GAP if ours.is_relative else GAP_IN_SE * max(ours.se / theirs.se, 1)):
        return None
    confirmed = False if result.ml.tables.confirmed is None else result.ml.tables.confirmed
    terms = result.tables.weights.assign(change=changes, share=changes / gap, confirmed=confirmed)
    return (
        theirs,
        gap,
        terms[terms["weight"] < DISTRUSTED].sort_values("share", ascending=False, kind="stable"),
    )


def _main(terms: pd.DataFrame) -> pd.DataFrame:
    return terms[terms["share"] > SMALLEST_SHARE].head(CAUSES)


def _parameter_shift(result: Result) -> str:
    shifts = ((result.params - result.ml.params) / result.ml.bse).abs().dropna()
    if not (shifts > 1).any():
        return ""
    name = shifts.idxmax()
    moved = f"from {result.ml.params[name]:.3g} to {result.params[name]:.3g}"
    return f" Together they also move {result.parameter_label(str(name))} {moved}."


def _term(result: Result, row: pd.Series) -> str:
    if "label" in row:
        return str(row["label"])
    of_ages = result.axis_names == ("Age", "Year")
    index = "" if pd.isna(row["index"]) else f"{' at age' * of_ages} {row['index']}"
    time = (
        ""
        if pd.isna(row["time"])
        else f" {'in' if of_ages else 'at'} {row['time']}".removesuffix(" 00:00:00")
    )
    return f"{'a jump in ' * (row['kind'] == 'state')}{row['group']}{index}{time}"
