"""What a stock forecast assumes: each year's target, the biology, and the recruitment."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.estimate.options import check_count
from robssm.limits import MAX_YEARS
from robssm.readers import Stock

_TABLES = ("natural_mortality", "maturity", "stock_weight", "catch_weight", "prop_f", "prop_m")


class Target(NamedTuple):
    kind: str  # f_scale, f or catch
    value: float


def targets_by_year(first_year: int, steps: int | None, **lists: Any) -> dict[int, Target]:
    """Each list starts at `first_year`. After their end, up to `steps` years on, F is left alone."""
    given = {kind: _values(kind, values) for kind, values in lists.items() if values is not None}
    length = max(map(len, given.values()), default=0)
    if steps is None and length == 0:
        raise InputError(
            f"A forecast needs a number of years, or f_scale, f or catch for each year from {first_year}."
        )
    steps = length - 1 if steps is None else steps
    check_count("steps", steps, 0, MAX_YEARS)
    if length > steps + 1:
        raise InputError(
            f"The targets run to {first_year + length - 1}, but the forecast to {first_year + steps}."
        )
    targets = dict.fromkeys(range(first_year, first_year + steps + 1), Target("f_scale", 1.0))
    for k in range(length):
        own = [Target(kind, x[k]) for kind, x in given.items() if k < len(x) and not np.isnan(x[k])]
        if len(own) != 1:
            raise InputError(
                f"Each year needs exactly one of f_scale, f and catch, but {first_year + k} has "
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


def chosen_years(name: str, years: Iterable[int] | None, stock: Stock, default_count: int) -> list[int]:
    """By default the last ones of the assessment."""
    if years is None:
        return list(stock.years[-default_count:])
    chosen = list(years) if isinstance(years, Iterable) and not isinstance(years, str | Mapping) else []
    if not chosen or not all(isinstance(year, numbers.Real) and year in stock.years for year in chosen):
        raise InputError(
            f"{name} must be a list of years from {stock.years[0]} to {stock.years[-1]}: {years!r}."
        )
    return sorted({int(year) for year in chosen})


def biology(stock: Stock, average_years: list[int]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tables (age, quantity) for the assessment's last year, and for the years after it."""
    ages = range(stock.config.min_age, stock.config.max_age + 1)
    is_fished = stock.config.key_f_state[0] >= 0
    last, average = pd.DataFrame(index=ages), pd.DataFrame(index=ages)
    for name in _TABLES:
        table = getattr(stock, name)
        if table is None:
            last[name] = average[name] = np.nan if name == "catch_weight" else 0.0
            continue
        table = table.reindex(index=stock.years, columns=ages)
        if name == "catch_weight":
            table.loc[:, ~is_fished] = 0.0
        average[name] = table.loc[average_years].mean()
        if average[name].isna().any():
            raise InputError(
                f"The {name.replace('_', ' ')} at age {average[name].isna().idxmax()} is not known in any of "
                f"the years to average, {average_years[0]} to {average_years[-1]}."
            )
        last[name] = table.iloc[-1].fillna(average[name])
    return last, average
