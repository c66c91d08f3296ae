"""One series of observations: the catch or a survey."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real

import pandas as pd

from robssm.readers.tables import BIOMASS_AGE, first_cell, tidy_table
from robssm.readers.text import Place

CATCH_NAME = "catch"


@dataclass(frozen=True, eq=False)
class Fleet:
    """Observations by year (index) and age (columns), with NaN for missing.

    A survey's values are per unit of effort, and a biomass index has the single column -1.
    `timing` is the fraction of the year that has passed at the middle of the survey.
    `weights` are SAM's observation weights, in the shape of `values`, with NaN for none.
    """

    name: str
    values: pd.DataFrame
    timing: float = 0.0
    weights: pd.DataFrame | None = None

    @property
    def is_biomass(self) -> bool:
        return bool(self.values.columns[0] == BIOMASS_AGE)

    @property
    def n_missing(self) -> int:
        return int(self.values.isna().to_numpy().sum())


def checked_fleet(fleet: Fleet, place: Place, *, is_survey: bool) -> Fleet:
    """Copy a fleet with tidy tables, in which values of zero or less are missing."""
    values = tidy_table(fleet.values, place, allow_biomass=is_survey)
    values = values.where(values > 0)
    if values.isna().to_numpy().all():
        raise place.error(f"{fleet.name!r} has no value above zero.")
    if not isinstance(fleet.timing, Real) or not 0 <= fleet.timing <= 1:
        raise place.error(f"the timing is {fleet.timing!r}, but must be a fraction of the year from 0 to 1.")
    checked = Fleet(fleet.name, values, float(fleet.timing))
    return checked if fleet.weights is None else with_weights(checked, fleet.weights, place)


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


def unique_survey_names(names: Iterable[str]) -> list[str]:
    """Number the names that repeat, or that would be taken for the catch."""
    taken = [CATCH_NAME]
    for name in names:
        stem = candidate = str(name).strip() or "survey"
        copy = 1
        while candidate in taken:
            copy += 1
            candidate = f"{stem} ({copy})"
        taken.append(candidate)
    return taken[1:]
