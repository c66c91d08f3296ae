"""The records that a fit and its updates have taken, against which new ones are checked."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.spec.data.dataset import Dataset
from robssm.spec.data.gaps import GAP
from robssm.spec.program import Program


@dataclass(frozen=True, eq=False)
class History:
    records: pd.DataFrame  # a row for each time, with the model's columns in the data's units
    is_whole: bool = True  # an update saved by an early release kept only its last times
    last_rows: int = 0  # how many of the last times were in the latest table

    def with_rows(self, rows: pd.DataFrame, repeated: int) -> History:
        """`rows` are later ones, from a table that also repeated so many known times."""
        return replace(self, records=pd.concat([self.records, rows]), last_rows=repeated + len(rows))

    def check_repeated(self, table: pd.DataFrame, series: list[str]) -> None:
        """A table may repeat known records, but can neither change one nor add an earlier one."""
        first, last = self.records.index[[0, -1]]
        again = table[(table.index <= last) & (self.is_whole | (table.index >= first))]
        known = self.records.reindex(again.index)
        # A table of many columns may leave some empty. A covariate counts only where the fit had one.
        is_given = again.notna()
        is_given.loc[again[series].isna().all(axis=1), series] = True
        is_compared = is_given.to_numpy() & (known.notna().to_numpy() | known.columns.isin(series))
        if (differs := is_compared & ~agree(again.to_numpy(), known.to_numpy())).any():
            row, column = np.argwhere(differs)[0]
            was, now = (_shown(own.iloc[row, column]) for own in (known, again))
            raise InputError(
                f"{known.columns[column]} at {again.index[row]} is not what it was: {was} has become {now}. "
                f"An update takes only records after {last}: to change or add an earlier one, fit again."
            )

    def is_part_of(self, other: History) -> bool:
        """Whether `other` has every one of these records, as far back as it goes."""
        own = self.records[self.records.index >= other.records.index[0]]
        return bool(
            (agree(own.to_numpy(), other.records.reindex(own.index).to_numpy()) | own.isna()).all(axis=None)
        )

    def completed_by(self, earlier: History) -> History:
        """With the start that it lacks, if `earlier` reaches that far."""
        first = self.records.index[0]
        if self.is_whole or earlier.records.index[-1] < first:
            return self
        start = earlier.records[earlier.records.index < first]
        return replace(self, records=pd.concat([start, self.records]), is_whole=earlier.is_whole)


def records_of(program: Program, dataset: Dataset, *, with_gaps: bool = False) -> pd.DataFrame:
    """The table from which `dataset` was bound."""
    columns = zip(
        (*program.series, *program.covariates), [*dataset.series.T, *dataset.covariates.T], strict=True
    )
    values = {v.column: np.exp(x) if v.logged else x for v, x in columns if with_gaps or v != GAP}
    return pd.DataFrame(values, dataset.times)


def agree(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Apart from rounding, as by a program that saves single precision."""
    return np.isclose(one, other, rtol=1e-6, atol=0, equal_nan=True)


def _shown(value: float) -> str:
    return "no record" if np.isnan(value) else f"{value:.12g}"
