"""What a stock forecast assumes: each year's target, and how the stock gets from one year to the next."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from robssm.errors import InputError
from robssm.fisheries.advice.own_inputs import AtAge, checked_at_age, checked_recruits
from robssm.fisheries.biology import AVERAGED_YEARS, chosen_years
from robssm.fisheries.stock_result import StockResult
from robssm.fitting.options import check_count
from robssm.limits import MAX_REPLICATES, MAX_YEARS
from robssm.readers.named_columns import TableSource

RECRUIT_YEARS = 10

Years = Iterable[int] | None
BlimYear = Literal["after", "advice"]
BtriggerYear = Literal["advice", "before"]


class Target(NamedTuple):
    kind: str  # one of readers.scenarios.TARGETS
    value: float


KEEP_F = Target("f_scale", 1.0)


@dataclass(frozen=True)
class Management:
    """The reference points, the years of the advice rule, and what held before. See `StockFit.advice`."""

    blim: float | None = None
    btrigger: float | None = None
    blim_year: str = "after"
    btrigger_year: str = "advice"
    last_tac: float | None = None
    last_advice: float | None = None

    def __post_init__(self) -> None:
        for name, biomass in (("blim", self.blim), ("btrigger", self.btrigger)):
            if biomass is not None and not (isinstance(biomass, numbers.Real) and 0 < biomass < np.inf):
                raise InputError(f"{name} must be a biomass above 0, not {biomass!r}.")
        if self.blim is not None and self.btrigger is not None and self.btrigger < self.blim:
            raise InputError(f"btrigger ({self.btrigger:.10g}) cannot lie below blim ({self.blim:.10g}).")
        for name, catch in (("last_tac", self.last_tac), ("last_advice", self.last_advice)):
            if catch is not None and not (isinstance(catch, numbers.Real) and 0 <= catch < np.inf):
                raise InputError(f"{name} must be a catch of 0 or more, not {catch!r}.")
        for name, choices in (("blim_year", BlimYear), ("btrigger_year", BtriggerYear)):
            if (choice := getattr(self, name)) not in get_args(choices):
                raise InputError(f"{name} must be {' or '.join(get_args(choices))}, not {choice!r}.")


@dataclass(frozen=True)
class Assumptions:
    """`StockFit.forecast` explains the fields."""

    base_year: int
    average_years: list[int]
    recruit_years: list[int]
    selectivity_years: list[int] | None
    recruits: dict[int, float]
    geometric_mean: bool
    replace_recruits: bool
    at_age: AtAge
    f_noise: bool
    deterministic: bool
    draws: int
    seed: int
    management: Management

    @classmethod
    def checked(
        cls,
        result: StockResult,
        management: Management,
        *,
        base_year: int | None,
        average_years: Years,
        recruit_years: Years,
        selectivity_years: Years,
        recruits: Mapping[int, float] | None,
        geometric_mean: bool,
        replace_recruits: bool,
        at_age: TableSource | None,
        f_noise: bool,
        deterministic: bool,
        draws: int,
        seed: int,
    ) -> Assumptions:
        stock, years = result.data, result.data.years
        if base_year is not None and (not isinstance(base_year, numbers.Real) or base_year not in years):
            raise InputError(f"base_year must be a year from {years[0]} to {years[-1]}, not {base_year!r}.")
        check_count("draws", draws, 2, MAX_REPLICATES)
        check_count("seed", seed, 0, 2**63 - 1)
        base, selected = years[-1] if base_year is None else int(base_year), None
        if selectivity_years is not None:
            selected = chosen_years("selectivity_years", selectivity_years, stock, 0)
        own = checked_at_age(at_age, result, base)
        return cls(
            base_year=base,
            average_years=chosen_years("average_years", average_years, stock, AVERAGED_YEARS),
            recruit_years=chosen_years("recruit_years", recruit_years, stock, RECRUIT_YEARS),
            selectivity_years=selected,
            recruits=checked_recruits(recruits, result, base),
            geometric_mean=bool(geometric_mean),
            replace_recruits=bool(replace_recruits),
            at_age=own,
            f_noise=bool(f_noise) and not deterministic and selected is None and "selectivity" not in own,
            deterministic=bool(deterministic),
            draws=1 if deterministic else draws,
            seed=seed,
            management=management,
        )

    def warn_of_unused(self, last_year: int) -> None:
        """A year beyond the forecast may be mistyped."""
        given: dict[str, Iterable[int]] = {"recruits": self.recruits, **self.at_age}
        for name, by_year in given.items():
            if late := [year for year in by_year if year > last_year]:
                warnings.warn(
                    f"The forecast ends in {last_year}, so it does not use the {name} given for {late[0]}.",
                    stacklevel=2,
                )


def targets_by_year(first_year: int, steps: int | None, **lists: Any) -> dict[int, Target]:
    """Each list starts at `first_year`. After their end, up to `steps` years on, F is left alone."""
    given = {kind: _values(kind, values) for kind, values in lists.items() if values is not None}
    length = max(map(len, given.values()), default=0)
    if steps is None and length == 0:
        raise InputError(
            f"A forecast needs a number of years, or a target such as f for each year from {first_year}."
        )
    steps = length - 1 if steps is None else steps
    check_count("steps", steps, 0, MAX_YEARS)
    if length > steps + 1:
        raise InputError(
            f"The targets run to {first_year + length - 1}, but the forecast to {first_year + steps}."
        )
    targets = dict.fromkeys(range(first_year, first_year + steps + 1), KEEP_F)
    for k in range(length):
        own = [Target(kind, x[k]) for kind, x in given.items() if k < len(x) and not np.isnan(x[k])]
        if len(own) != 1:
            raise InputError(
                f"Each year needs exactly one of {', '.join(lists)}, but {first_year + k} has "
                f"{' and '.join(target.kind for target in own) or 'none'}."
            )
        targets[first_year + k] = own[0]
    return targets


def _values(kind: str, values: Any) -> np.ndarray:
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        array = np.empty(())
    if array.ndim != 1 or (array < 0).any() or np.isinf(array).any():
        raise InputError(
            f"{kind} must be a list with a number of 0 or more, or None, for each year: {values!r}."
        )
    return array
