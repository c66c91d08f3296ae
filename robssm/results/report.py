"""A fit as HTML: the self-contained report, and the few lines that a notebook shows."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from robssm.engine.spec_problem import SpecProblem
from robssm.results import report_answer
from robssm.results.report_blocks import Block, Section, guarded, labels
from robssm.results.summary import kind_of

if TYPE_CHECKING:
    from robssm.results.fit import Fit

_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def report_page(fit: Fit) -> bytes:
    from robssm.results import report_sections

    parts: dict[str, Callable[[Fit], list[Block]]] = {
        "Distrusted records": report_answer.distrusted,
        "Distance from maximum likelihood": _distance,
        "Stock": lambda fit: fit._stock_blocks(),
        "States": report_sections.states,
        "Observed and expected": report_sections.observations,
        "Derived quantities": lambda fit: fit._derived_blocks(),
        "Weights": report_sections.weights,
        "Residuals": report_sections.residuals,
        "Parameters": report_sections.parameters,
        "How the fit was made": report_answer.settings,
    }
    sections = [Section(title, guarded("This section", partial(make, fit))) for title, make in parts.items()]
    page = _render("report.html.j2", fit, sections=[section for section in sections if section.blocks])
    return page.encode(errors="replace")


def notebook_view(fit: Fit) -> str:
    blocks: list[Block] = [report_answer.parameter_table(fit, in_full=False)]
    if fit.method == "robust":
        blocks += report_answer.distrusted(fit, most=report_answer.FIRST_RECORDS)
    return _render("report_notebook.html.j2", fit, blocks=blocks)


def _distance(fit: Fit) -> list[Block]:
    return report_answer.distance_from_ml(fit) + fit._stock_answer() if fit.method == "robust" else []


def _render(template: str, fit: Fit, **context: Any) -> str:
    return _ENVIRONMENT.get_template(template).render(
        title=f"{kind_of(fit)} of {fit._subject}",
        extent=_extent(fit),
        fault=None if fit.converged else fit.message,
        cautions=report_answer.cautions(fit),
        **context,
    )


def _extent(fit: Fit) -> str:
    weights = fit._tables.weights
    records = weights[weights["kind"] == "observation"]
    parts = [f"Parameters: {len(fit.params)}"]
    if len(records) and isinstance(fit._problem, SpecProblem):
        first, last = labels([records["time"].min(), records["time"].max()])
        parts.insert(0, f"Observations: {len(records):,}, from {first} to {last}")
    elif len(records):
        parts.insert(0, f"Observations: {len(records):,}")
    return " · ".join(parts)
