"""What SAM's catches and surveys at age expect to see of the population."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from robssm.models.catch_at_age import fleet_columns, log_catch
from robssm.models.sam_errors import base_sd, covariance, error_sd, errors, with_given_correlations
from robssm.models.sam_population import Population
from robssm.models.sam_states import PROCESS_STATES
from robssm.readers import Fleet
from robssm.spec.language.distributions import Distribution
from robssm.spec.language.expr import Vector
from robssm.spec.language.families import Normal
from robssm.spec.language.functions import log, logaddexp, sqrt
from robssm.spec.language.multivariate import MultivariateNormal

_TAKEN_NAMES = {
    *("F", "N", "logF", "logN", "logP", "ssb", "tsb", "fbar", "recruits", "total_catch"),
    *("recruitment", "survival", "tags", "components", "share", *PROCESS_STATES, *PROCESS_STATES.values()),
}


def series_name(fleet: Fleet) -> str:
    """The name of the fleet's records and of their group."""
    return f"{fleet.name} survey" if fleet.name in _TAKEN_NAMES else fleet.name


def observe_at_age(p: Population, row: int) -> None:
    """A catch fleet, a sum of them, or a survey."""
    fleet = p.stock.fleets[row]
    values, ages = fleet_columns(fleet, p.years), _modelled_ages(p, row)
    if fleet.sum_of:
        distribution, sd = _sum_of_catches(p, row, ages)
    else:
        means = [
            _catch(p, row, age) if row in p.catch_rows else _survey(p, row, age, values[age]) for age in ages
        ]
        expected = Vector(means, ages)
        sd = Vector([error_sd(p, row, age, expected[age]) for age in ages], ages)
        distribution = errors(p, row, expected, sd)
    p.add_columns(series_name(fleet), values[ages])
    p.model.observe(series_name(fleet), distribution, index=ages, log=True)
    for age in ages:
        is_gap = values[age].isna() & p.years.isin(fleet.values.index)
        if p.config.key_pred_var[row, age - p.ages[0]] >= 0 or (fleet.sum_of and is_gap.any()):
            p.log_sd_of_gaps.append(p.covariate(f"gap_{row}_{age}", is_gap) * log(sd[age]))


def log_alive(p: Population, row: int) -> Vector:
    """The log numbers at age when the survey is taken."""
    return p.log_n - p.z * p.covariate(f"timing_{row}", p.stock.fleets[row].timing)


def log_catchability(p: Population, row: int, column: int, ratios: pd.Series) -> Any:
    """`ratios` are the observations over a guess of what they measure, from which q starts."""
    key, start = p.config.key_q[row, column], float(ratios.median()) if ratios.notna().any() else 1.0
    return log(p.parameters.keyed("q", "logFpar", key, start)) if key >= 0 else 0


def power(p: Population, row: int, column: int) -> Any:
    key = p.config.key_q_power[row, column]
    return p.parameters.keyed("q_power", "logQpow", key, 1.0) if key >= 0 else 1


def _modelled_ages(p: Population, row: int) -> list[int]:
    """An age that has no variance key or no F was never observed."""
    fleet = p.stock.fleets[row]
    if fleet.sum_of:
        return [age for age in fleet.values.columns if any(age in p.fished_ages(k - 1) for k in fleet.sum_of)]
    ages = [age for age in fleet.values.columns if p.config.key_var_obs[row, age - p.ages[0]] >= 0]
    return [age for age in ages if row not in p.catch_rows or age in p.fished_ages(row)]


def _catch(p: Population, row: int, age: int) -> Any:
    expected = p.log_catch(row)[age]
    keys = p.config.key_scale[:, age - p.ages[0]] if len(p.config.scaled_years) else np.empty(0, int)
    for key in np.unique(keys[keys >= 0]):
        years = [year for year, own in zip(p.config.scaled_years, keys, strict=True) if own == key]
        applies = p.covariate(f"scaled_in_{'_'.join(map(str, years))}", p.years.isin(years))
        expected -= applies * log(p.parameters.keyed("catch_scale", "logScale", key, 1.0))
    return expected


def _survey(p: Population, row: int, age: int, values: pd.Series) -> Any:
    is_plus_group = p.config.plus_group[row] and age == p.stock.fleets[row].values.columns[-1]
    own, column = [a for a in p.ages if a >= age] if is_plus_group else [age], age - p.ages[0]
    guess = np.exp(p.log_n_start[own]).sum(axis=1)
    log_size = reduce(logaddexp, log_alive(p, row)[own]) * power(p, row, column)
    return log_size + log_catchability(p, row, column, values / guess)


def _sum_of_catches(p: Population, row: int, ages: list[int]) -> tuple[Distribution, Vector]:
    """The errors are those of the fleets, each times its share of the catch at that age."""
    fleet, every = p.stock.fleets[row], range(len(ages))
    parts = [number - 1 for number in fleet.sum_of]
    f = Vector([sum(p.fleet_f[part][age] for part in parts) for age in ages], ages)
    summed: list[list[Any]] = [[0] * len(ages) for _ in ages]
    for part in parts:
        own = [
            age
            for age in ages
            if age in p.fished_ages(part) and p.config.key_var_obs[part, age - p.ages[0]] >= 0
        ]
        sd = Vector([base_sd(p, part, age - p.ages[0]) * (p.fleet_f[part][age] / f[age]) for age in own], own)
        for old, cells in zip(own, covariance(p, part, sd), strict=True):
            for young, cell in zip(own, cells, strict=True):
                summed[ages.index(old)][ages.index(young)] += cell
    expected = log_catch(p.log_n[ages], log(f), p.z[ages])
    base = [sqrt(summed[i][i]) for i in every]
    sd = Vector(
        [error_sd(p, row, age, expected[age], own) for age, own in zip(ages, base, strict=True)], ages
    )
    scale = [1 if own is plain else own / plain for own, plain in zip(sd, base, strict=True)]
    summed = [[scale[i] * scale[j] * summed[i][j] for j in every] for i in every]
    if fleet.correlations:
        return MultivariateNormal(expected, with_given_correlations(p, row, sd, summed)), sd
    if all(p.config.obs_correlation[part] == "ID" for part in parts):
        return Normal(expected, sd), sd
    return MultivariateNormal(expected, summed), sd
