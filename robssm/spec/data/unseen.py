"""Seasons that the data never show. The model pins their effects, so no table may give them as estimates."""

from __future__ import annotations

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.spec.data.dataset import Dataset
from robssm.spec.program import Program

_ESTIMATES = ["estimate", "se", "median", "lower", "upper", "observed", "expected"]


def unseen_times(program: Program, times: pd.Index, first: int = 0) -> pd.Index:
    """Those of `times` in such a season. `first` is the position of times[0] in the whole series."""
    if (unseen := program.unseen) is None:
        return times[:0]
    return times[np.isin((first + np.arange(len(times))) % unseen.period, unseen.places)]


def without_unseen(table: pd.DataFrame, program: Program, times: pd.Index, first: int = 0) -> pd.DataFrame:
    """`table`, whose rows have a name and one of `times`, with NaN for what has no estimate."""
    if program.unseen is None:
        return table
    rows = table["name"].isin(program.unseen.names) & table["time"].isin(unseen_times(program, times, first))
    return table.assign(**{name: table[name].mask(rows) for name in _ESTIMATES if name in table})


def check_still_unseen(program: Program, dataset: Dataset, first: int) -> None:
    recorded = dataset.times[dataset.observed.any(axis=1)]
    if len(new := recorded.intersection(unseen_times(program, dataset.times, first))):
        raise InputError(
            f"The record at {new[0]} is of a season that the fitted data never show, so an update has "
            "nothing to compare it with. Fit again with this record, or leave it out."
        )
