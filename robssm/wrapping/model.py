"""`rs.wrap`, and the model that it returns."""

from __future__ import annotations

import html
import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from robssm.errors import EngineError, InputError
from robssm.parallel.executor import local_executor
from robssm.parallel.worker import WorkerDied
from robssm.wrapping.bounds import bounded_parameters
from robssm.wrapping.calls import Site
from robssm.wrapping.groups import choose_groups, left_alone
from robssm.wrapping.inputs import as_nodes, read_inputs
from robssm.wrapping.inspection import inspect_template
from robssm.wrapping.problem import WrappedProblem
from robssm.wrapping.simulation import Function, packed
from robssm.wrapping.template import Template, read_template
from robssm.wrapping.trust import remember


class WrappedModel:
    """A TMB template with its data, for `rs.fit`. Print it to see what is made robust and what is not."""

    def __init__(self, problem: WrappedProblem, groups: pd.DataFrame, left_alone: pd.DataFrame) -> None:
        self._problem, self._groups, self._left_alone = problem, groups, left_alone

    @property
    def groups(self) -> pd.DataFrame:
        """group, file, line, kind, terms, source: a row for each line that is made robust."""
        return self._groups.copy()

    @property
    def left_alone(self) -> pd.DataFrame:
        """file, line, reason, source: the terms that are not made robust."""
        return self._left_alone.copy()

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        problem = self._problem
        origin = "the Python function" if problem.simulator.function else "the SIMULATE blocks"
        simulation = f"Simulation: {origin}, for {', '.join(problem.inputs.observed)}."
        if problem.cannot_simulate:
            simulation = (
                f"No simulation, so a robust fit needs c and is uncorrected. {problem.cannot_simulate}"
            )
        sizes = f"{len(problem.parameters)} parameters, {len(problem.state_start)} random effects"
        return [
            (f"TMB template {problem.name}: {sizes}", None),
            ("Groups:", self._groups) if len(self._groups) else ("Groups: none.", None),
            ("Left alone:", self._left_alone) if len(self._left_alone) else ("Left alone: nothing.", None),
            (simulation, None),
        ]

    def __repr__(self) -> str:
        return "\n\n".join(
            text if table is None else f"{text}\n{_as_text(table)}" for text, table in self._sections()
        )

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return "".join(
                f"<p>{html.escape(text)}</p>" + ("" if table is None else _cells(table).to_html(index=False))
                for text, table in self._sections()
            )


def problem_of(model: WrappedModel) -> WrappedProblem:
    return model._problem


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(object).where(table.notna(), "").astype(str)


def _as_text(table: pd.DataFrame) -> str:
    rows = [list(table.columns), *_cells(table).to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def wrap(
    path: str | PathLike[str],
    data: Any = None,
    parameters: Any = None,
    *,
    random: str | Sequence[str] | None = None,
    map: Any = None,
    lower: Any = None,
    upper: Any = None,
    groups: Mapping[str, Any] | Sequence[int | str] | None = None,
    exclude: Sequence[int | str] = (),
    simulate: Function | None = None,
) -> WrappedModel:
    """Turn a TMB template into a model for `rs.fit`. The file is compiled and tried out, and not changed.

    Args:
        path: The .cpp file.
        data: As for MakeADFun: a dict, or an .rds or .RData file. A file with the lists `data` and
            `parameters` also gives any of `random`, `map`, `lower` and `upper` that it holds.
        parameters: The starting values: a dict, or a file.
        random: The names of the random effects.
        map: For each parameter named, a label for each cell. Equal labels share a value, and NaN fixes it.
        lower: Bounds by name, or one for each estimated parameter as for nlminb.
        upper: Likewise.
        groups: The lines to make robust, as {"name": line or lines} or as a list. A line is a number, or
            "file:number" in an included file. By default each line with a density is a group.
        exclude: Lines to leave alone, such as those of priors.
        simulate: `simulate(parameters, rng)` returns a dict with new observed data, and the random effects
            behind them. It replaces the template's SIMULATE blocks.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"The first argument is the path of a .cpp file, not a {type(path).__name__}.")
    function = None if simulate is None else packed(simulate)
    template, executor = read_template(Path(path)), local_executor()
    given = {
        "data": data,
        "parameters": parameters,
        "random": random,
        "map": map,
        "lower": lower,
        "upper": upper,
    }
    nodes = as_nodes(given, executor)
    try:
        found = executor.call(inspect_template, template, read_inputs(nodes), function)
    except WorkerDied as error:
        advice = "Most often an index is out of bounds: check the sizes of the data and the parameters."
        raise EngineError(f"{template.name} crashed when it was tried out. {advice}\n{error}") from None
    remember(template)
    if found.doubt:
        warnings.warn(f"simulate may not draw from the template's model. {found.doubt}", stacklevel=2)

    chosen = choose_groups(template, found.lines, groups, exclude)
    lines = [(k, name, line) for k, (name, own) in enumerate(chosen.items()) for line in own]
    sites = tuple(Site(line.key, k, line.kind, line.dimension, line.capacity) for k, _, line in lines)
    estimated, start = bounded_parameters(found.inputs, nodes.get("lower"), nodes.get("upper"))
    problem = WrappedProblem.from_parts(
        template, found.inputs, estimated, start, tuple(chosen), sites, found.simulator
    )
    robust = [
        _row(template, *line.key[:2], group=name, kind=line.kind, terms=line.terms) for _, name, line in lines
    ]
    others = left_alone(template, found, [site.key for site in sites])
    return WrappedModel(
        problem,
        pd.DataFrame(robust, columns=["group", "file", "line", "kind", "terms", "source"]),
        pd.DataFrame(
            [_row(template, file, line, reason=reason) for file, line, reason in others],
            columns=["file", "line", "reason", "source"],
        ).astype({"line": "Int64"}),
    )


def _row(template: Template, file: int, line: int | None, **columns: Any) -> dict[str, Any]:
    source = "" if line is None else template.source(file, line)
    return {"file": template.files[file].name, "line": line, "source": source, **columns}
