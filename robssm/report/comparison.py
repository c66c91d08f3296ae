"""The report of a comparison of two assessments."""

from __future__ import annotations

from functools import partial

import pandas as pd

from robssm.fisheries.comparison import words
from robssm.fisheries.comparison.bridge import QUANTITIES
from robssm.fisheries.comparison.changes import REVISIONS
from robssm.fisheries.comparison.evidence import CLEAR_ODDS
from robssm.fisheries.comparison.result import ComparisonResult
from robssm.plots.bridge import ROW_INCHES, draw_both, draw_bridge, step_names
from robssm.report.blocks import (
    MOST_ROWS,
    NOTHING,
    Block,
    Section,
    Table,
    Text,
    counted,
    decimals,
    guarded,
    labels,
    numbers,
)
from robssm.report.figures import grid, picture, side_by_side
from robssm.report.page import rendered

_HEADINGS = {"ssb": "SSB", "fbar": "Fbar", "recruits": "Recruits"}
_UNFOLDED_ROWS = 20


def comparison_page(comparison: ComparisonResult) -> bytes:
    old, new = comparison.old.data, comparison.new.data
    parts = {
        "From the old assessment to the new": _bridge,
        "What changed": _overview,
        "Which values the data favour": _revisions,
        "Both assessments": _both,
    }
    sections = [
        Section(title, guarded("This section", partial(make, comparison))) for title, make in parts.items()
    ]
    cautions: list[Block] = [Text(text, "warning") for text in words.cautions(comparison)]
    page = rendered(
        "page.html.j2",
        title=f"{new.name} compared with {old.name}",
        extent=" · ".join(
            f"{end}: {own.years[0]}–{own.years[-1]}" for end, own in (("Old", old), ("New", new))
        ),
        subject="Every fit",
        fault=" ".join(comparison.faults),
        is_doubted=bool(cautions),
        cautions=[],
        opening=[Text(text, "lead") for text in words.headlines(comparison)],
        sections=sections + [Section("Reasons for doubt", cautions)] * bool(cautions),
    )
    return page.encode(errors="replace")


def _bridge(comparison: ComparisonResult) -> list[Block]:
    names, panels = step_names(comparison), [partial(draw_bridge, comparison, name) for name in QUANTITIES]
    left = 0.3 + 0.068 * max(map(len, names))
    blocks = picture(
        "Each step makes one more change to the input, and fits again. Its bar is a share of the old value.",
        lambda figure: side_by_side(figure, panels, ROW_INCHES * len(names), left),
    )
    for method, rows in comparison.bridge.groupby("method", sort=False):
        steps = [step + " (NOT CONVERGED)" * (not ok) for step, ok in rows[["step", "converged"]].to_numpy()]
        columns = {words.METHODS[str(method)]: steps, "Year": labels(rows["year"])}
        for name, heading in _HEADINGS.items():
            columns[heading] = numbers(rows[name])
            columns[f"Δ {heading}"] = decimals(rows[f"{name}_change"], "+.1%")
        blocks.append(Table("", columns))
    about = "The steps add up to the last row. A step's size can depend on those before it."
    return [*blocks, Text(about, "aside")]


def _overview(comparison: ComparisonResult) -> list[Block]:
    if comparison.changes.empty:
        return [Text("The two have the same input.", "lead")]
    table = words.overview(comparison.changes)
    columns = {name.capitalize(): labels(table[name]) for name in table}
    return [Table(f"changes.csv has all {counted(len(comparison.changes), 'cell')}.", columns, labels=5)]


def _revisions(comparison: ComparisonResult) -> list[Block]:
    changes = comparison.changes
    rows = changes[changes["kind"].isin(REVISIONS)]
    said = [Text(text) for text in words.verdicts(comparison.revisions)[:_UNFOLDED_ROWS]]
    if rows.empty:
        return [*said, Text("No value was revised.")]
    columns = {
        name.capitalize(): labels(rows[name][:MOST_ROWS]) for name in ("table", "fleet", "year", "age")
    }
    rows = rows[:MOST_ROWS]
    columns |= {name.capitalize(): [_value(own) for own in rows[name]] for name in ("before", "after")}
    columns |= {"Change": decimals(rows["change"], "+.1%"), "Expected": numbers(rows["expected"])}
    columns["Favoured"] = list(rows["favoured"].fillna(NOTHING))
    about = (
        "Expected is what the new data predict without any of the revised records. A value is favoured if it "
        f"is {CLEAR_ODDS:g} times as likely as the other. If none is expected, its step is judged."
    )
    caption = f"{counted(len(rows), 'revised cell')}; changes.csv has all."
    return [*said, Table(caption, columns, 2, len(rows) > _UNFOLDED_ROWS), Text(about, "aside")]


def _value(value: float | str) -> str:
    return value if isinstance(value, str) else NOTHING if pd.isna(value) else f"{value:,.8g}"


def _both(comparison: ComparisonResult) -> list[Block]:
    panels = [partial(draw_both, comparison, name) for name in QUANTITIES]
    caption = "The old assessment is dashed. The band is the new one's 95% interval."
    return picture(caption, lambda figure: grid(figure, panels, 1, 2.0))
