"""One series of observations: the catch or a survey."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from robssm.limits import MAX_FLEETS
from robssm.readers.biology import BIOLOGY
from robssm.readers.tables import BIOMASS_AGE, first_cell, table_from_dict, table_to_dict, tidy_table
from robssm.readers.text import Place

CATCH_NAME = "catch"


@dataclass(frozen=True, eq=False)
class Fleet:
    """Observations by year (index) and age (columns), with NaN for missing.

    A survey's values are per unit of effort, and a biomass index has the single column -1.
    `timing` is the fraction of the year that has passed at the middle of the survey.
    `weights` are SAM's observation weights, in the shape of `values`, with NaN for none.
    `correlations` are known correlation matrices between the ages, by year.
    `is_component` marks an index of one part of the spawning stock, with its periods 0, 1, ... as columns.
    `sum_of` numbers, from 1, the catch fleets whose sum these catches are.
    `tables` are those in which a further catch fleet differs from the first, such as "catch_weight".

    Example:
        survey = rs.Fleet("Spring trawl", index, timing=0.375)
    """

    name: str
    values: pd.DataFrame
    timing: float = 0.0
    weights: pd.DataFrame | None = None
    correlations: Mapping[int, np.ndarray] = field(default_factory=dict)
    is_component: bool = False
    sum_of: tuple[int, ...] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def is_biomass(self) -> bool:
        """Whether this is one value a year, without ages."""
        return bool(self.values.columns[0] == BIOMASS_AGE)

    @property
    def has_ages(self) -> bool:
        """Whether the columns are ages."""
        return not (self.is_biomass or self.is_component)

    @property
    def n_missing(self) -> int:
        """The number of cells without a value."""
        return int(self.values.isna().to_numpy().sum())


def checked_fleet(fleet: Fleet, place: Place, *, is_survey: bool) -> Fleet:
    """Copy a fleet with tidy tables, in which values of zero or less are missing."""
    values = tidy_table(fleet.values, place, allow_biomass=is_survey)
    values = values.where(values > 0)
    if values.isna().to_numpy().all():
        raise place.error(f"{fleet.name!r} has no value above zero.")
    if not isinstance(fleet.timing, Real) or not 0 <= fleet.timing <= 1:
        raise place.error(f"the timing is {fleet.timing!r}, but must be a fraction of the year from 0 to 1.")
    if fleet.is_component and (not is_survey or values.columns[0] != 0):
        raise place.error("a component index is a survey whose columns are its periods, counted from 0.")
    if not all(isinstance(number, Real) and number in range(1, MAX_FLEETS) for number in fleet.sum_of):
        raise place.error(f"sum_of must hold the numbers of catch fleets, from 1, not {fleet.sum_of!r}.")
    if unknown := [name for name in fleet.tables if name not in BIOLOGY or not BIOLOGY[name].is_by_fleet]:
        raise place.error(f"a fleet has no table {unknown[0]!r} of its own.")
    checked = replace(
        fleet,
        values=values,
        timing=float(fleet.timing),
        weights=None,
        is_component=bool(fleet.is_component),
        sum_of=tuple(sorted({int(number) for number in fleet.sum_of})),
        tables={name: tidy_table(table, place) for name, table in fleet.tables.items()},
    )
    matrices = {
        int(year): _correlation(matrix, year, checked, place) for year, matrix in fleet.correlations.items()
    }
    checked = replace(checked, correlations=matrices)
    return checked if fleet.weights is None else with_weights(checked, fleet.weights, place)


def _correlation(given: Any, year: int, fleet: Fleet, place: Place) -> np.ndarray:
    matrix, size = np.array(given, dtype=float), fleet.values.shape[1]
    if not fleet.has_ages or year not in fleet.values.index or matrix.shape != (size, size):
        raise place.error(
            f"the correlation matrix of {year} needs a year of the fleet, and a row for each age."
        )
    is_valid = np.isfinite(matrix).all() and np.allclose(matrix, matrix.T, atol=1e-6)
    if not is_valid or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise place.error(f"the correlation matrix of {year} is not symmetric and positive definite.")
    return matrix


def with_weights(fleet: Fleet, weights: pd.DataFrame, place: Place) -> Fleet:
    weights = tidy_table(weights, place, allow_biomass=True)
    values = fleet.values
    if not (weights.index.equals(values.index) and weights.columns.equals(values.columns)):
        raise place.error(
            f"the weights of {fleet.name!r} must have the years ({values.index[0]}-{values.index[-1]}) "
            f"and ages ({values.columns[0]} to {values.columns[-1]}) of its values."
        )
    if cell := first_cell((weights == 0) & values.notna()):
        raise place.error(
            f"the weight of {fleet.name!r} for {cell} is 0. To leave an observation out, make its value NA."
        )
    return replace(fleet, weights=weights.where(weights > 0))


def within_the_stock(
    surveys: Sequence[Fleet], table: pd.DataFrame, notes: list[str], warnings: list[str]
) -> list[Fleet]:
    """The surveys at the years and ages of `table`. Those of a VPA or of FLR are often kept uncut."""
    kept = []
    for survey in surveys:
        values, oldest = survey.values, table.columns[-1]
        years, ages = values.index.intersection(table.index), values.columns
        if survey.has_ages:
            # The stock's oldest age holds the older fish too, which such a survey counts apart.
            ages = ages[ages.isin(table.columns) & ((ages < oldest) | (ages[-1] == oldest))]
        if not values.loc[years, ages].notna().to_numpy().any():
            warnings.append(f"{survey.name} has no value at the stock's years and ages, and is left out.")
            continue
        if len(ages) < values.shape[1]:
            notes.append(f"{survey.name}: only ages {ages[0]}-{ages[-1]} are used, which the stock has too.")
        if lost := values.drop(index=years).dropna(how="all").index.tolist():
            warnings.append(
                f"{survey.name}: {len(lost)} of its years are not used, from {lost[0]}. Extend the stock's "
                f"mortality, maturity and weights beyond {table.index[0]}-{table.index[-1]} to use them."
            )
        weights = None if survey.weights is None else survey.weights.loc[years, ages]
        kept.append(replace(survey, values=values.loc[years, ages], weights=weights))
    return kept


def unique_survey_names(names: Iterable[str], catches: Sequence[str] = (CATCH_NAME,)) -> list[str]:
    """Number the names that repeat, or that would be taken for the catch."""
    taken = list(catches)
    for name in names:
        stem = candidate = str(name).strip() or "survey"
        copy = 1
        while candidate in taken:
            copy += 1
            candidate = f"{stem} ({copy})"
        taken.append(candidate)
    return taken[len(catches) :]


def named_fleets(fleets: Sequence[Fleet], n_catches: int) -> list[Fleet]:
    """The catch fleets become "catch", "catch 2", ..., their sums "catch 1+2", and no name repeats."""
    names = [CATCH_NAME, *(f"{CATCH_NAME} {k}" for k in range(2, n_catches + 1))]
    others = [
        f"{CATCH_NAME} {'+'.join(map(str, f.sum_of))}" if f.sum_of else f.name for f in fleets[n_catches:]
    ]
    names += unique_survey_names(others, names)
    return [replace(fleet, name=name) for fleet, name in zip(fleets, names, strict=True)]


def fleet_to_dict(fleet: Fleet) -> dict[str, Any]:
    further = {
        "correlations": [[year, matrix.tolist()] for year, matrix in fleet.correlations.items()],
        "is_component": fleet.is_component,
        "sum_of": list(fleet.sum_of),
        "tables": {name: table_to_dict(table) for name, table in fleet.tables.items()},
    }
    return {
        "name": fleet.name,
        "values": table_to_dict(fleet.values),
        "timing": fleet.timing,
        "weights": table_to_dict(fleet.weights),
    } | {key: value for key, value in further.items() if value}


def fleet_from_dict(saved: Mapping[str, Any]) -> Fleet:
    return Fleet(
        saved["name"],
        table_from_dict(saved["values"]),
        saved["timing"],
        table_from_dict(saved["weights"]),
        {int(year): np.array(matrix, dtype=float) for year, matrix in saved.get("correlations", ())},
        saved.get("is_component", False),
        tuple(saved.get("sum_of", ())),
        {name: table_from_dict(table) for name, table in dict(saved.get("tables", {})).items()},
    )
