"""Year-by-age tables: their one shape in memory, their limits, and their form in JSON."""

from typing import Any

import numpy as np
import pandas as pd

from robssm.limits import MAX_AGES, MAX_YEARS
from robssm.readers.text import Place

BIOMASS_AGE = -1


def year_range(first: int, last: int, place: Place) -> range:
    if not 0 <= first <= last:
        raise place.error(f"the years run from {first} to {last}. They must be 0 or more, and in order.")
    if last - first >= MAX_YEARS:
        raise place.error(f"years {first}-{last} are more than the limit of {MAX_YEARS:,} years.")
    return range(first, last + 1)


def age_range(first: int, last: int, place: Place) -> range:
    if not 0 <= first <= last:
        raise place.error(f"the ages run from {first} to {last}. They must be 0 or more, and in order.")
    if last >= MAX_AGES:
        raise place.error(f"age {last} is beyond the limit of {MAX_AGES} ages, counted from 0.")
    return range(first, last + 1)


def year_by_age(values: Any, years: range, ages: range) -> pd.DataFrame:
    return pd.DataFrame(
        np.array(values, dtype=float),
        index=pd.Index(list(years), dtype="int64", name="year"),
        columns=pd.Index(list(ages), dtype="int64", name="age"),
    )


def tidy_table(frame: pd.DataFrame, place: Place, *, allow_biomass: bool = False) -> pd.DataFrame:
    """Copy a user's frame, with consecutive years and ages in order. Gaps become NaN."""
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise place.error("expected a DataFrame with a row for each year and a column for each age.")
    row_years, column_ages = _labels(frame.index, "year", place), _labels(frame.columns, "age", place)
    years = year_range(min(row_years), max(row_years), place)
    if allow_biomass and column_ages == [BIOMASS_AGE]:
        ages = range(BIOMASS_AGE, BIOMASS_AGE + 1)
    else:
        ages = age_range(min(column_ages), max(column_ages), place)
    try:
        given = frame.astype("Float64").to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise place.error(f"the table holds a value that is not a number ({error}).") from error
    values = np.full((len(years), len(ages)), np.nan)
    values[np.ix_(np.subtract(row_years, years[0]), np.subtract(column_ages, ages[0]))] = given
    table = year_by_age(values, years, ages)
    if cell := first_cell(np.isinf(table)):
        raise place.error(f"the value for {cell} is infinite.")
    return table


def first_cell(flags: pd.DataFrame) -> str | None:
    """Name the first flagged cell, if there is one."""
    rows, columns = np.nonzero(flags.to_numpy())
    if not len(rows):
        return None
    year, age = flags.index[rows[0]], flags.columns[columns[0]]
    return f"year {year}" if age == BIOMASS_AGE else f"year {year}, age {age}"


def table_to_dict(table: pd.DataFrame | None) -> dict[str, Any] | None:
    if table is None:
        return None
    values = np.where(table.isna(), np.array(None), table.to_numpy()).tolist()
    return {"years": table.index.tolist(), "ages": table.columns.tolist(), "values": values}


def table_from_dict(saved: dict[str, Any] | None) -> pd.DataFrame | None:
    if saved is None:
        return None
    return pd.DataFrame(np.array(saved["values"], dtype=float), index=saved["years"], columns=saved["ages"])


def _labels(labels: pd.Index, meaning: str, place: Place) -> list[int]:
    numbers = []
    for label in labels:
        try:
            number = float(getattr(label, "year", label))
        except (TypeError, ValueError):
            number = np.nan
        if not number.is_integer():
            raise place.error(f"the {meaning} {label!r} is not a whole number.")
        numbers.append(int(number))
    repeated = pd.Index(numbers).duplicated()
    if repeated.any():
        raise place.error(f"the {meaning} {numbers[repeated.argmax()]} appears twice.")
    return numbers
