"""Values that equal the one before, which a continuous density can fit by letting its spread collapse."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from robssm.spec.data.dataset import Dataset
from robssm.spec.program import Program

_FEWEST_RECORDS = 10


class TiedSeries(NamedTuple):
    name: str
    share: float  # of its values that equal the one before
    parameters: list[int]  # of its own density, and of those of the states that lead to it


def most_tied(program: Program, dataset: Dataset) -> TiedSeries | None:
    """Among the continuous series. One that is censored, or has extra zeros, is meant to have ties."""
    custom = {t.columns[0] for d, t in program.terms if d.kind == "observation" and t.family == "custom"}
    shares = {
        k: float(np.mean(np.diff(dataset.series[observed, k]) == 0))
        for k, observed in enumerate(dataset.observed.T)
        if program.series[k].support != "count" and k not in custom and observed.sum() >= _FEWEST_RECORDS
    }
    if not shares:
        return None
    column = max(shares, key=shares.__getitem__)
    return TiedSeries(str(program.series[column]), shares[column], _parameters_behind(program, column))


def _parameters_behind(program: Program, column: int) -> list[int]:
    states = set[int]()
    nodes = [t.log_density for d, t in program.terms if d.kind == "observation" and column in t.columns]
    while new := {state for state, _ in program.leaves(nodes, "state")} - states:
        states |= new
        nodes += [t.log_density for d, t in program.terms if d.kind != "observation" and new & set(t.columns)]
    return [position for position, _ in program.leaves(nodes, "theta")]
