"""What the age-structured models share: the catch equation, and starting values from the catches."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from robssm.readers import Fleet
from robssm.spec.language.functions import expm1, log

STARTING_F = 0.3


def log_catch(log_n: Any, log_f: Any, z: Any) -> Any:
    """Baranov's equation, in a form that holds for any size of the total mortality z."""
    return log_n + log_f + log(-expm1(-z) / z)


def fleet_columns(fleet: Fleet, years: pd.Index) -> pd.DataFrame:
    return fleet.values.reindex(years).rename(columns=int)


def cohort_start(catch: pd.DataFrame, mortality: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Rough log N and log F by year and age, from adding each cohort's catches backwards in time."""
    catch = catch.reindex(columns=mortality.columns)
    filled = np.log(catch).interpolate(limit_direction="both").interpolate(axis=1, limit_direction="both")
    catches, natural = np.exp(filled.to_numpy(float)), mortality.ffill().bfill().fillna(0.2).to_numpy(float)
    z = STARTING_F + natural
    n = catches * z / (STARTING_F * -np.expm1(-z))
    for year in range(len(n) - 2, -1, -1):
        half = np.exp(natural[year, :-2] / 2)
        n[year, :-2] = (n[year + 1, 1:-1] * half + catches[year, :-2]) * half
    f = -np.log1p(-np.clip(catches * np.exp(natural / 2) / n, 1e-4, 0.8))
    log_n, log_f = (pd.DataFrame(np.log(x), catch.index, catch.columns) for x in (n, f))
    return log_n, log_f.rolling(5, center=True, min_periods=1).median()
