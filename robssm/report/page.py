"""A fit as HTML: the self-contained report, and the few lines that a notebook shows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jinja2

from robssm.engine.spec_problem import SpecProblem
from robssm.fisheries.stock_result import StockResult
from robssm.parallel.executor import Executor, InlineExecutor
from robssm.report import answer
from robssm.report.blocks import Block, Section, guarded, labels
from robssm.report.events import what_happened
from robssm.results.result import Result
from robssm.results.summary import kind_of

# These are drawn first, so that the workers finish together.
_SLOWEST = ("Fits by fleet and age", "States", "Residuals", "Weights", "Parameters", "Stock")
_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def report_page(
    result: Result,
    executor: Executor | None = None,
    /,
    advice: Sequence[Section] = (),
    checks: Sequence[Section] = (),
) -> bytes:
    """A stock's `advice` and the first of its `checks` follow the answer; the other checks come late."""
    # These import matplotlib, which a notebook's view does without.
    from robssm.report import sections, stock, stock_inputs

    def distance(_: Result) -> list[Block]:
        return answer.distance_from_ml(result) if result.method == "robust" else []

    def of_stocks(make: Callable[[StockResult], list[Block]]) -> Callable[[Result], list[Block]]:
        return lambda own: make(own) if isinstance(own, StockResult) else []

    def of_others(make: Callable[[Result], list[Block]]) -> Callable[[Result], list[Block]]:
        return lambda own: [] if isinstance(own, StockResult) else make(own)

    parts: dict[str, Callable[[Result], list[Block]]] = {
        "The answer": of_stocks(stock.answer),
        "What happened": what_happened,
        "Distrusted records": answer.distrusted,
        "What the answer rests on": answer.influential,
        "Distance from maximum likelihood": distance,
        "Stock": of_stocks(stock.by_year),
        "Stock and recruitment": of_stocks(stock.recruitment),
        "Selectivity": of_stocks(stock.selectivity),
        "Fits by fleet and age": of_stocks(stock.fits_by_fleet),
        "States": sections.states,
        "Observed and expected": of_others(sections.observations),
        "Derived quantities": of_others(sections.derived),
        "Weights": sections.weights,
        "Residuals": sections.residuals,
        "Parameters": sections.parameters,
        "Configuration": of_stocks(stock_inputs.configuration),
        "Inputs": of_stocks(stock_inputs.inputs),
        "How the fit was made": answer.settings,
    }

    titles = list(dict.fromkeys([*_SLOWEST, *parts]))
    drawn = (executor or InlineExecutor()).map(_section, (result, parts), titles)
    blocks = dict(zip(titles, drawn, strict=True))
    made = [Section(title, blocks[title]) for title in parts]
    opening, late = made[0], list(parts).index("Parameters")
    others = [
        section
        for section in (*advice, *checks[:1], *made[1:late], *checks[1:], *made[late:])
        if section.blocks
    ]
    page = _render("page.html.j2", result, opening=opening.blocks, sections=others)
    return page.encode(errors="replace")


def _section(shared: tuple[Result, dict[str, Callable[[Result], list[Block]]]], title: str) -> list[Block]:
    result, parts = shared
    return guarded("This section", partial(parts[title], result))


def notebook_view(result: Result) -> str:
    blocks: list[Block] = [answer.parameter_table(result, in_full=False)]
    blocks += what_happened(result, most=0)
    if result.method == "robust":
        blocks += answer.distrusted(result, most=answer.FIRST_RECORDS)
    return _render("notebook.html.j2", result, blocks=blocks)


def rendered(template: str, **context: Any) -> str:
    return _ENVIRONMENT.get_template(template).render(**context)


def _render(template: str, result: Result, **context: Any) -> str:
    return rendered(
        template,
        subject="The fit",
        title=f"{kind_of(result)} of {result.subject}",
        extent=_extent(result),
        fault=None if result.converged else result.message,
        is_doubted=bool(result.warnings),
        cautions=answer.cautions(result),
        **context,
    )


def _extent(result: Result) -> str:
    weights = result.tables.weights
    records = weights[weights["kind"] == "observation"]
    parts = [f"Parameters: {len(result.params)}"]
    if len(records) and isinstance(result.problem, SpecProblem):
        first, last = labels([records["time"].min(), records["time"].max()])
        parts.insert(0, f"Observations: {len(records):,}, from {first} to {last}")
    elif len(records):
        parts.insert(0, f"Observations: {len(records):,}")
    return " · ".join(parts)
