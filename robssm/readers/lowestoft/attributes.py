"""The `#'@name` blocks in which SAM keeps a table's weights and correlations."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from robssm.readers.fleet import Fleet
from robssm.readers.r.literals import read_literal
from robssm.readers.r.objects import RObject
from robssm.readers.text import Place, excerpt, read_lines

_USED = ("weight", "cov", "cov-weight", "cor", "sumof")


def with_attributes(fleet: Fleet, path: Path, notes: list[str]) -> Fleet:
    """The catch fleet with what the blocks of its file add. It is not checked yet."""
    blocks = {}
    for name, (place, text) in read_blocks(path).items():
        if name in _USED:
            blocks[name] = place, read_literal(text, place)
        elif name == "time":
            if read_literal(text, place).texts() != ["0", "1"]:
                raise place.error("a fleet that fishes for a part of the year (@time) is not supported.")
        else:
            notes.append(
                f"{path.name}: the block {excerpt('@' + name)} means nothing to SAM, and is not used."
            )
    # As in SAM, a covariance comes before a correlation, and weights before the variances of a covariance.
    for name in ("sumof", "cor", "cov-weight", "cov", "weight"):
        if name in blocks:
            place, value = blocks[name]
            try:
                fleet = _with_block(fleet, name, value)
            except ValueError as error:
                years, ages = fleet.values.shape
                raise place.error(f"@{name} does not suit {years} years and {ages} ages ({error}).") from None
    return fleet


def read_blocks(path: Path) -> dict[str, tuple[Place, str]]:
    blocks: list[tuple[str, Place, list[str]]] = []
    for place, text in read_lines(path):
        if heading := re.fullmatch(r"#+'\s*@(.*)", text):
            blocks.append((heading[1], place, []))
        elif blocks and (line := re.fullmatch(r"#+'(.*)", text)):
            blocks[-1][2].append(line[1])
    return {name: (place, "\n".join(lines)) for name, place, lines in blocks}


def _with_block(fleet: Fleet, name: str, value: RObject) -> Fleet:
    values = fleet.values
    if name == "sumof":
        return replace(fleet, sum_of=tuple(value.numbers().ravel().tolist()))
    if name == "weight":
        weights = value.numbers().ravel(order="F").reshape(values.shape, order="F")
        return replace(fleet, weights=pd.DataFrame(weights, values.index, values.columns))
    matrices = [matrix.numbers() for _, matrix in value.items()]
    if len(matrices) != len(values):
        raise ValueError("it needs a list with a matrix for each year")
    given = {year: m for year, m in zip(values.index, matrices, strict=True) if not np.isnan(m).any()}
    if any(m.shape != (values.shape[1],) * 2 or (np.diag(m) <= 0).any() for m in given.values()):
        raise ValueError("each matrix must be square, with a positive diagonal")
    correlations = {year: m / np.sqrt(np.outer(np.diag(m), np.diag(m))) for year, m in given.items()}
    if name == "cor" or not given:
        return replace(fleet, correlations=correlations)
    variances = pd.DataFrame({year: np.diag(m) for year, m in given.items()}, values.columns).T.reindex_like(
        values
    )
    return replace(fleet, correlations=correlations, weights=variances if name == "cov" else 1 / variances)
