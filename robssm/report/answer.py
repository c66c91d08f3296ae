"""The words and tables of a report: what was distrusted, how far ML lies, the parameters, the settings."""

from __future__ import annotations

import numpy as np
import pandas as pd

from robssm.report.blocks import (
    MOST_ROWS,
    Block,
    Table,
    Text,
    counted,
    decimals,
    element,
    intervals,
    labels,
    number,
    numbers,
)
from robssm.results.constants import c_in_words, loss_in_words, trust_in_words
from robssm.results.influence import answer_in_words, gap_in_words, held_weights, largest_influences
from robssm.results.result import DISTRUSTED, Result
from robssm.results.summary import NO_VERDICT

FIRST_RECORDS, FIRST_SHIFTS = 10, 5
_SHIFT = "Shift in SE"


def cautions(result: Result) -> list[Block]:
    found = list(result.warnings)
    if result.method == "robust" and result.converged and not result.corrected:
        found.append("The estimates are uncorrected: downweighting biases them, most of all the variances.")
    if result.at_boundary:
        held = ", ".join(map(result.parameter_label, result.at_boundary))
        found.append(f"On a boundary, so held there without a standard error: {held}.")
    return [Text(text, "warning") for text in found]


def distrusted(result: Result, most: int = MOST_ROWS) -> list[Block]:
    if result.method != "robust":
        return [
            Text("Maximum likelihood trusts every record in full. A robust fit shows which are doubtful.")
        ]
    weights, low = result.tables.weights, result.outliers()
    if unknown := int(weights["weight"].isna().sum()):
        return [Text(f"The fit gave no weight to {unknown:,} of its {len(weights):,} terms.", "warning")]
    records, steps = (low[low["kind"] == kind] for kind in ("observation", "state"))
    if records.empty and not result.converged:
        return [Text(NO_VERDICT, "warning")]
    observed = weights.loc[weights["kind"] == "observation", "weight"]
    share = f"{len(records):,} of" if len(records) else "None of"
    lead = f"{share} {counted(len(observed), 'observation')} {'have' if len(records) > 1 else 'has'}"
    lead += f" a weight under {DISTRUSTED}."
    if records.empty and len(observed):
        lead += f" The lowest is {observed.min():.2f}."
    blocks: list[Block] = [Text(lead, "lead"), *_records(result, records, "Observed", most)]
    if len(steps):
        text = (
            f"{counted(len(steps), 'step')} of the states had such a weight: a jump beyond the usual noise."
        )
        blocks += [Text(text), *_records(result, steps, "Estimated", most)]
    return blocks


def _records(result: Result, rows: pd.DataFrame, value: str, most: int) -> list[Block]:
    def table(part: pd.DataFrame, caption: str, folded: bool) -> Table:
        series = [
            g if g == name else f"{g} ({name})" for g, name in zip(part["group"], part["name"], strict=True)
        ]
        index, time = result.axis_names
        where = {"Group": series, index: labels(part["index"]), time: labels(part["time"])}
        if "label" in part:
            where = {"Group": list(part["group"]), "Term": list(part["label"])}
        where = {name: cells for name, cells in where.items() if any(cells)}
        values = {value: numbers(part["observed"]), "Expected": numbers(part["expected"])}
        weight = ["< 0.001" if w < 0.001 else f"{w:.3f}" for w in part["weight"]]
        return Table(caption, {**where, **values, "Weight": weight}, len(where), folded)

    first, rest = rows[:FIRST_RECORDS], rows[FIRST_RECORDS:most]
    caption = f"The lowest {FIRST_RECORDS}; fit.outliers() has all." if len(first) < len(rows) else ""
    blocks: list[Block] = [table(first, "" if len(rest) else caption, False)] if len(first) else []
    if len(rest):
        caption = f"The next {len(rest)}; weights.csv has all" if len(rows) > most else f"{len(rest)} more"
        blocks.append(table(rest, caption, True))
    return blocks


def influential(result: Result) -> list[Block]:
    if result.estimate.answer is None:
        return []
    top, (index, time) = largest_influences(result, "record"), result.axis_names
    where = {"Group": list(top["group"]), index: labels(top["index"]), time: labels(top["time"])}
    where = {name: cells for name, cells in where.items() if any(cells)}
    values = {"Observed": numbers(top["observed"]), "Expected": numbers(top["expected"])}
    values["Change without it"] = list(top["change"])
    lead = f"{answer_in_words(result)}. Leaving out one of these records would change it most"
    lead += f"{held_weights(result)}."
    blocks: list[Block] = [Text(lead, "lead"), Table("influence.csv has all.", where | values, len(where))]
    if len(top := largest_influences(result, "time")):
        time = time if time == "Year" else "Time"
        columns = {"Group": list(top["group"]), time: labels(top["time"]), "Records": labels(top["records"])}
        columns["Change without them"] = list(top["change"])
        caption = f"All of a group's records of one {time.lower()}; influence_by_time.csv has the others."
        blocks.append(Table(caption, columns, 2))
    return blocks + [Text(gap) for gap in [gap_in_words(result)] if gap]


def distance_from_ml(result: Result) -> list[Block]:
    if not result.converged or not result.ml.converged:
        which = "The ML fit" if result.converged else "The robust fit"
        reason = f" {result.ml.message}" if result.converged else ""
        return [Text(f"{which} did not converge, so the two cannot be compared.{reason}", "warning")]
    table = result.parameters.assign(shift=_shifts(result)).dropna(subset="shift")
    table = table.sort_values("shift", key=np.abs, ascending=False)
    blocks: list[Block] = []
    if len(table):
        far, largest = int((table["shift"].abs() > 1).sum()), abs(table["shift"].iloc[0])
        farthest = result.parameter_label(table.index[0])
        lead = (
            f"{far or 'None'} of {counted(len(table), 'parameter')} {'lie' if far > 1 else 'lies'} more than "
            f"one standard error from ML. The farthest is {farthest} ({largest:.2f} SE)."
        )
        top = table.head(FIRST_SHIFTS)
        names = _names(top)
        columns = {**names, "Robust": numbers(top["estimate"]), "ML": numbers(top["ml"])}
        columns |= {"SE of ML": numbers(top["ml_se"], 3), _SHIFT: decimals(top["shift"], "+.2f")}
        blocks += [Text(lead + _state_shift(result), "lead"), Table("", columns, len(names))]
    if held := result.ml.at_boundary:
        blocks.append(
            Text(f"Not compared, since ML ran to a boundary: {', '.join(map(result.parameter_label, held))}.")
        )
    return blocks or [Text("No parameter was estimated." + _state_shift(result))]


def _names(parameters: pd.DataFrame) -> dict[str, list[str]]:
    meanings = {"Applies to": list(parameters["applies_to"])} if "applies_to" in parameters else {}
    return {"Parameter": list(parameters.index)} | meanings


def _shifts(result: Result) -> pd.Series:
    return (result.params - result.ml.params) / result.ml.bse


def _state_shift(result: Result) -> str:
    ours, theirs = result.tables.states, result.ml.tables.states
    se = np.maximum(ours["se"], theirs["se"])  # where ML finds no noise in the records, its own is about 0
    shifts = ((ours["estimate"] - theirs["estimate"]) / se.where(se > 0)).abs().dropna()
    if shifts.empty:
        return ""
    row = ours.loc[shifts.idxmax()]
    when = "".join(f" at {time}" for time in labels([row["time"]]) if time)
    return f" The farthest state is {element(row['name'], row['index'])}{when} ({shifts.max():.2f} SE)."


def parameter_table(result: Result, in_full: bool) -> Table:
    table = result.parameters
    held = np.where(result.estimate.boundary, "boundary", "fixed")
    columns = {
        **_names(table),
        "Estimate": numbers(table["estimate"]),
        "SE": list(np.where(result.estimate.free, numbers(table["se"], 3), held)),
        "95% interval": intervals(table["lower"], table["upper"]),
    }
    if result.corrected and in_full:
        columns |= {"Uncorrected": numbers(table["uncorrected"]), "MC error": numbers(table["mc_se"], 1)}
    if result.method == "robust":
        name = "ML" if result.ml.converged else "ML (not converged)"
        columns |= {name: numbers(table["ml"]), "SE of ML": numbers(table["ml_se"], 3)}
        columns[_SHIFT] = decimals(_shifts(result), "+.2f")
    if table["efficiency"].notna().any() and result.method == "robust":
        columns["Efficiency"] = decimals(table["efficiency"])
    return Table("", columns, len(_names(table)))


def settings(result: Result) -> list[Block]:
    options, is_robust = result.options, result.method == "robust"
    items = {
        "Negative log-likelihood": decimals([result.estimate.nll], ".4f")[0] + ", robustified" * is_robust
    }
    items["Largest gradient"] = number(result.estimate.max_gradient, 2)
    if is_robust:
        items |= loss_in_words(result) | {"Threshold": c_in_words(result)}
        items |= {"Trusted": trusted} if (trusted := trust_in_words(result)) else {}
        replicates = f"{counted(result.estimate.replicates, 'replicate')}, of which "
        replicates += f"{result.estimate.failed_replicates:,} failed"
        items["Correction"] = f"{options.correction}, from {replicates}" if result.corrected else "none"
        items["Seed"] = str(options.seed)
    items["Engine"] = result.estimate.engine
    items["Software"] = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    table = Table("", {"Item": list(items), "Value": list(items.values())}, labels=2)
    return [table, *(Text(note, "aside") for note in result.notes)]
