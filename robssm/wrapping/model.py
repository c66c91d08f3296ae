"""The model that `rs.wrap` returns."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robssm.findings import texts
from robssm.wrapping.evaluation.calls import Site, lay_out
from robssm.wrapping.fitting.problem import WrappedProblem
from robssm.wrapping.fitting.saved import Parts
from robssm.wrapping.review.coverage import (
    coverage_text,
    coverage_warnings,
    group_table,
    left_alone_table,
    record_counts,
)
from robssm.wrapping.review.groups import Groups
from robssm.wrapping.review.inspection import Inspection

_WIDEST_SOURCE = 100


class WrappedModel:
    """A TMB template with its data, for `rs.fit`. Print it to see what is made robust and what is not.

    Example:
        model = rs.wrap("level.cpp", "inputs.rds")
        print(model.coverage, model.groups, model.left_alone)
    """

    def __init__(
        self, parts: Parts, start: np.ndarray, found: Inspection, groups: Groups, by_line: Groups
    ) -> None:
        self._found, self._groups, self._by_line = found, groups, by_line
        self._problem = WrappedProblem.from_parts(_with_groups(parts, found, groups), start)

    @property
    def coverage(self) -> tuple[int, int]:
        """How many records are protected by ρ, and how many the template has."""
        return record_counts(self._found, self._groups)

    @property
    def groups(self) -> pd.DataFrame:
        """A row for each line that is made robust: group, file, line, kind, terms (how many) and source."""
        return group_table(self._problem.parts.template, self._found, self._groups)

    @property
    def left_alone(self) -> pd.DataFrame:
        """A row for each line that adds to the nll and is not made robust: file, line, reason and source."""
        return left_alone_table(self._problem.parts.template, self._found, self._groups)

    def _sections(self) -> list[tuple[str, pd.DataFrame | None]]:
        problem, groups, left_alone = self._problem, self.groups, self.left_alone
        simulator = problem.parts.simulator
        origin = "the Python function" if simulator.function else "the SIMULATE blocks"
        simulation = (
            f"Replicates come from {'the densities' if simulator.by_densities else origin}, "
            f"for {', '.join(problem.parts.inputs.observed)}."
        )
        if simulator.obstacle:
            simulation = f"No replicates can be made, so a robust fit is uncorrected. {simulator.obstacle}"
        sizes = f"{len(problem.parameters)} parameters, {len(problem.state_start)} random effects"
        return [
            (f"{coverage_text(self._found, self._groups)}\nTMB template {problem.name}: {sizes}", None),
            ("Groups:", groups) if len(groups) else ("Groups: none.", None),
            ("Left alone:", left_alone) if len(left_alone) else ("Left alone: nothing.", None),
            (" ".join([simulation, *texts(problem.findings, "note")]), None),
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


def as_named(model: WrappedModel, c: Any, trust: Sequence[str]) -> tuple[WrappedModel, tuple[str, ...]]:
    """The model with the groups that `c` and `trust` speak of, and what remains of `trust`.

    They may name the line that calls a density, where the model's groups are by the calls that lead to it,
    or name a prior, which is in no group. A list of c may have a number for each such line.
    """
    own, by_line = model._groups, model._by_line
    priors = {name for name, lines in by_line.items() if all(line.kind == "prior" for line in lines)}
    trust = tuple(name for name in trust if name in own or name not in priors)
    names = {
        *(name for name in trust if name in own or name in by_line),
        *(c if isinstance(c, Mapping) else ()),
    }
    is_list = isinstance(c, str | Sequence | np.ndarray)
    count = len(c.split(",") if isinstance(c, str) else c) if is_list else 1
    if count > 1 and count != len(own):
        # A list may also leave out the joint densities that are split over time, and the weighted lines.
        unsplit = {name: lines for name, lines in by_line.items() if not any(x.is_ar for x in lines)}
        plain = [
            {name: lines for name, lines in choice.items() if not all(x.is_weighted for x in lines)}
            for choice in (own, by_line, unsplit)
        ]
        groups = next((choice for choice in (by_line, unsplit, *plain) if len(choice) == count), own)
    elif names <= set(own) or not names <= set(by_line):
        return model, trust
    else:
        groups = {name: lines for name, lines in by_line.items() if name in names or name not in priors}
    problem = model._problem
    return WrappedModel(problem.parts, problem.start, model._found, groups, by_line), trust


def _with_groups(parts: Parts, found: Inspection, groups: Groups) -> Parts:
    calls, lines = found.calls, [(k, line) for k, own in enumerate(groups.values()) for line in own]
    is_chosen, sites = np.zeros(len(calls.rows), bool), []
    for group, line in lines:
        is_chosen[line.rows] = True
        is_joint = len(np.unique(calls.rows["call"][line.rows])) < len(line.rows)
        is_correlated = bool(
            line.unit == "element" and is_joint and (calls.rows["step"][line.rows] >= 0).all()
        )
        sites.append(
            Site(line.key, group, line.kind, line.dimension, line.capacity, line.unit, is_correlated)
        )
    return replace(
        parts,
        groups=tuple(groups),
        sites=tuple(sites),
        roles=replace(found.roles, slot=calls.slots(lay_out(sites, calls, is_chosen) or {})),
        warnings=coverage_warnings(found, groups),
    )


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    cells = table.astype(object).where(table.notna(), "").astype(str)
    return cells.assign(
        source=[x if len(x) <= _WIDEST_SOURCE else f"{x[:_WIDEST_SOURCE]}..." for x in cells["source"]]
    )


def _as_text(table: pd.DataFrame) -> str:
    rows = [list(table.columns), *_cells(table).to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
