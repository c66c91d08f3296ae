"""How a fit's table was read, so that later records are read in the same way."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

import pandas as pd

from robssm.errors import InputError
from robssm.readers.series.frames import SeriesTable, table_of
from robssm.readers.series.layout import Layout, NoSuchColumn
from robssm.readers.series.table import read_table
from robssm.readers.series.time_formats import NUMBER

_NO_TIME, _ROW_NUMBERS = ("none",), "time"


@dataclass(frozen=True)
class Reading:
    layout: Layout = field(default_factory=Layout)
    series: str | None = None  # its label, for one of the many series of a long table
    columns: tuple[str, ...] | None = None  # of a file without times

    @classmethod
    def of(cls, table: SeriesTable, series: str | None = None) -> Reading:
        columns = None if table.has_times else _columns(table)
        return cls(replace(table.layout, by=table.by), series, columns)

    def with_codes(self, missing: tuple[str, ...]) -> Reading:
        codes = tuple(dict.fromkeys([*self.layout.missing, *missing]))
        return replace(self, layout=replace(self.layout, missing=codes))

    def read(self, records: Any, given: Layout, column: str | None = None) -> tuple[pd.DataFrame, bool]:
        """The records of a file, a DataFrame or a Series, and whether they have times. `given` prevails.

        `column` picks a series of a long table by its label.
        """
        try:
            table = self._table(records, given)
        except InputError as error:
            # After years written 99 or 1999/00, the next may be a plain 2000.
            try:
                table = self._table(records, replace(given, time_format=given.time_format or NUMBER))
            except InputError:
                raise error from None
        # The results call the rows' numbers "time", so a later file may do so too.
        adds_numbers = self.columns is not None and _ROW_NUMBERS in {*_columns(table)} - {*self.columns}
        if adds_numbers and not (table.has_times or given.time):
            table = self._table(records, replace(given, time=(_ROW_NUMBERS,)))
        has_times = table.has_times and table.layout.time != _NO_TIME
        if self.series is None or not table.by:
            return table.only(column), has_times
        if self.series not in table.frames:
            raise InputError(f"The new records have no row of this fit's series, {self.series!r}.")
        return table.frames[self.series], has_times

    def _table(self, records: Any, given: Layout) -> SeriesTable:
        """The columns of the fit's times and labels are used if the new table has them."""
        own = self.with_codes(given.missing).layout
        if is_file := isinstance(records, str | PathLike):
            own = replace(own, dayfirst=own.dayfirst if given.dayfirst is None else given.dayfirst)
        else:
            has_own_times = self.columns is not None and not records.index.equals(pd.RangeIndex(len(records)))
            own = replace(own, dayfirst=given.dayfirst, time=() if has_own_times else own.time)
        own = replace(own, time=given.time or own.time, time_format=given.time_format or own.time_format)
        read = read_table if is_file else table_of
        for layout in dict.fromkeys([own, replace(own, by=()), replace(own, time=given.time)]):
            with contextlib.suppress(NoSuchColumn):
                return read(records, layout)
        return read(records, replace(own, time=given.time, by=()))


def _columns(table: SeriesTable) -> tuple[str, ...]:
    return tuple(next(iter(table.frames.values())).columns)
