"""A model as files that run in plain R with TMB."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np

from robssm.build.templates import render
from robssm.build.tmb_source import tmb_source
from robssm.engine.spec_problem import SpecProblem


def plain_r_files(problem: SpecProblem) -> dict[str, str]:
    data, parameters = problem.tmb_inputs()
    numbers = {"fixed": problem.fixed, "group_of_slot": problem.slots.group + 1}
    context = {
        "problem": problem,
        "data": {name: _numbers(values) for name, values in data.items()},
        "parameters": {name: _numbers(values) for name, values in parameters.items()},
        "names": _vector(_text(parameter.name) for parameter in problem.parameters),
        "groups": _vector(map(_text, problem.groups)),
        **{name: _numbers(values) for name, values in numbers.items()},
    }
    scripts = {name: render(f"{name}.j2", **context) for name in ("fit.R", "inputs.R")}
    return {"model.cpp": tmb_source(problem.program, with_priors=True), **scripts}


def _numbers(values: Any) -> str:
    cells = np.asarray(values, float).ravel().tolist()
    return _vector(repr(cell).removesuffix(".0") for cell in cells) if cells else "numeric(0)"


def _text(text: str) -> str:
    """An R string in which every unusual character is an escape."""
    return (
        '"'
        + "".join(c if c.isascii() and (c.isalnum() or c in "_.") else f"\\U{{{ord(c):x}}}" for c in text)
        + '"'
    )


def _vector(items: Iterable[str]) -> str:
    body = textwrap.fill(
        ", ".join(items), 100, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )
    return f"c({body})"
