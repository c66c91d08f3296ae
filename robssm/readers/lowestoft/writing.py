"""Tables, surveys and tags as the text that SAM's read.ices and read.table take."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from robssm.readers.fleet import Fleet


def table_text(title: str, table: pd.DataFrame) -> str:
    return _lines(title, "1 2", _ends(table.index), _ends(table.columns), "1", *map(_row, table.to_numpy()))


def catch_text(title: str, fleet: Fleet) -> str:
    """With the blocks in which SAM keeps the weights, the correlations and the fleets of a sum."""
    blocks = {}
    if fleet.weights is not None:
        blocks["weight"] = _matrix(fleet.weights.to_numpy())
    if fleet.correlations:
        absent = np.full((fleet.values.shape[1],) * 2, np.nan)
        matrices = (_matrix(fleet.correlations.get(year, absent)) for year in fleet.values.index)
        blocks["cor"] = "list(" + ",\n".join(matrices) + ")"
    if fleet.sum_of:
        blocks["sumof"] = f"c({_row(fleet.sum_of, ', ')})"
    lines = [f"#' {line}" for name, code in blocks.items() for line in (f"@{name}", *code.splitlines())]
    return table_text(title, fleet.values) + _lines(*lines)


def surveys_text(title: str, surveys: Sequence[Fleet]) -> str:
    lines = [title, str(100 + len(surveys))]
    for survey in surveys:
        # SAM knows a name by its first letter.
        name = " ".join(survey.name.split())
        lines.append(name if re.match("[A-Za-z]", name) else f"Survey {name}")
        table = survey.values
        lines += [_ends(table.index), _row([1, 1, survey.timing, survey.timing]), _ends(table.columns)]
        lines += [_row([1, *values]) for values in table.to_numpy()]
    return _lines(*lines)


def tags_text(tags: pd.DataFrame) -> str:
    return _lines(" ".join(tags.columns), *map(_row, tags.to_numpy()))


def _matrix(values: np.ndarray) -> str:
    columns = ",\n".join(_row(column, ", ") for column in values.T)
    return f"structure(c({columns}), dim = c({_row(values.shape, ', ')}))"


def _ends(labels: pd.Index) -> str:
    return f"{labels[0]} {labels[-1]}"


def _row(values: Iterable[float], separator: str = " ") -> str:
    return separator.join("NA" if math.isnan(value) else f"{value:.14g}" for value in values)


def _lines(*lines: str) -> str:
    return "".join(f"{line}\n" for line in lines)
