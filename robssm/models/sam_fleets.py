"""How SAM's fleets observe the population: what each expects, and how its errors vary and correlate."""

from __future__ import annotations

import operator
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from robssm.models.catch_at_age import fleet_columns
from robssm.models.sam_population import Population
from robssm.spec.constraints import interval, positive, real
from robssm.spec.distributions import Distribution
from robssm.spec.expr import Vector
from robssm.spec.families import Normal
from robssm.spec.functions import exp, log, logaddexp, sqrt
from robssm.spec.multivariate import MarkovNormal, MultivariateNormal

SSB, CATCH, FISHABLE, TOTAL_CATCH, TOTAL_LANDINGS, BIOMASS, NUMBERS, FBAR = 0, 1, 2, 3, 4, 5, 6, 10
_TAKEN_NAMES = (
    "F",
    "N",
    "logF",
    "logN",
    "ssb",
    "tsb",
    "fbar",
    "recruits",
    "total_catch",
    "recruitment",
    "survival",
)


def observe_fleet(p: Population, row: int) -> None:
    """`row` is the fleet's row in the key matrices; the catch is row 0."""
    fleet = p.stock.fleets[row]
    name = f"{fleet.name} survey" if fleet.name in _TAKEN_NAMES else fleet.name
    values = fleet_columns(fleet, p.years)
    if fleet.is_biomass:
        p.add_columns(name, values[-1])
        p.model.observe(name, _biomass_index(p, row, values[-1]), log=True)
        return
    # An age that has no variance key was never observed.
    ages = [
        age for age in values.columns if age in p.ages and p.config.key_var_obs[row, age - p.ages[0]] >= 0
    ]
    ages = [age for age in ages if row > 0 or age in p.fished_ages]
    expected = Vector([_survey(p, row, age, values[age]) if row else _catch(p, age) for age in ages], ages)
    sd = Vector([_error_sd(p, row, age, expected[age]) for age in ages], ages)
    p.add_columns(name, values[ages])
    p.model.observe(name, _errors(p, row, expected, sd), index=ages, log=True)
    for age in ages:
        if p.config.key_pred_var[row, age - p.ages[0]] >= 0:
            is_gap = values[age].isna() & p.years.isin(fleet.values.index)
            p.log_sd_of_gaps.append(p.covariate(f"gap_{row}_{age}", is_gap) * log(sd[age]))


def _catch(p: Population, age: int) -> Any:
    expected = p.log_catch[age]
    keys = p.config.key_scale[:, age - p.ages[0]] if len(p.config.scaled_years) else np.empty(0, int)
    for key in np.unique(keys[keys >= 0]):
        years = [year for year, own in zip(p.config.scaled_years, keys, strict=True) if own == key]
        applies = p.covariate(f"scaled_in_{'_'.join(map(str, years))}", p.years.isin(years))
        expected -= applies * log(p.shared("catch_scale", key, positive, 1.0))
    return expected


def _log_alive(p: Population, row: int) -> Vector:
    """The log numbers at age when the survey is taken."""
    return p.log_n - p.z * p.covariate(f"timing_{row}", p.stock.fleets[row].timing)


def _survey(p: Population, row: int, age: int, values: pd.Series) -> Any:
    is_plus_group = p.config.plus_group[row] and age == p.stock.fleets[row].values.columns[-1]
    own = [a for a in p.ages if a >= age] if is_plus_group else [age]
    guess = np.exp(p.log_n_start[own]).sum(axis=1)
    return _with_catchability(
        p, row, age - p.ages[0], reduce(logaddexp, _log_alive(p, row)[own]), values / guess
    )


def _with_catchability(
    p: Population, row: int, column: int, log_size: Any, ratios: pd.Series, power: bool = True
) -> Any:
    """`ratios` are the observations over a guess of what they measure, from which q starts."""
    power_key, key = p.config.key_q_power[row, column], p.config.key_q[row, column]
    if power and power_key >= 0:
        log_size = log_size * p.shared("q_power", power_key, positive, 1.0)
    start = float(ratios.median()) if ratios.notna().any() else 1.0
    return log_size + log(p.shared("q", key, positive, start)) if key >= 0 else log_size


def _biomass_index(p: Population, row: int, values: pd.Series) -> Distribution:
    kind = p.config.biomass_treatment[row]
    if kind in (TOTAL_CATCH, TOTAL_LANDINGS):
        # The total has the variance that the errors of the catches at age would give it.
        parts = p.catch_weights if kind == TOTAL_CATCH else p.landing_weights
        sd = Vector([_base_sd(p, 0, age - p.ages[0]) for age in p.fished_ages])
        return Normal(log(parts.sum()), sqrt(((parts * sd) ** 2).sum()) / parts.sum())
    numbers = np.exp(p.log_n_start)
    biomass = (numbers * p.table("stock_weight")).sum(axis=1)
    if kind == SSB:
        size, guess = p.spawners.sum(), (numbers * p.table("stock_weight") * p.table("maturity")).sum(axis=1)
    elif kind == CATCH:
        size, guess = p.catch_weights.sum(), 0.2 * biomass
    elif kind == FISHABLE:
        at_midyear = exp(p.log_n - p.z / 2) * p.biology("catch_weight")
        size, guess = (p.f * at_midyear).sum() / p.f.sum(), biomass / len(p.ages)
    elif kind == BIOMASS:
        size, guess = (exp(_log_alive(p, row)) * p.biology("stock_weight")).sum(), biomass
    elif kind == NUMBERS:
        size, guess = exp(_log_alive(p, row)).sum(), numbers.sum(axis=1)
    else:
        size, guess = p.fbar, np.exp(p.log_f_start.mean())
    return Normal(_with_catchability(p, row, 0, log(size), values / guess, kind == SSB), _base_sd(p, row, 0))


def _base_sd(p: Population, row: int, column: int, start: float | None = None) -> Any:
    return p.shared("sigma_obs", p.config.key_var_obs[row, column], positive, start or (0.5 if row else 0.3))


def _error_sd(p: Population, row: int, age: int, expected: Any) -> Any:
    """A given weight comes before keyXtraSd, and that before the link to the prediction."""
    config, column = p.config, age - p.ages[0]
    link_key = config.key_pred_var[row, column]
    base = sd = _base_sd(p, row, column, 0.2 if link_key >= 0 else None)
    if link_key >= 0:
        # The variance of the observation itself is proportional to a power of its mean.
        exponent = p.shared("variance_link", link_key, positive, 1.0) - 1
        sd = sqrt(logaddexp(0, log(base) + exponent * expected))

    def replaced(name: str, where: Any, other: Any) -> Any:
        applies = p.covariate(f"{name}_{row}_{age}", where)
        return applies * other + (1 - applies) * sd

    extra = config.key_extra_sd[(config.key_extra_sd[:, 0] == row + 1) & (config.key_extra_sd[:, 2] == age)]
    for key in np.unique(extra[:, 3])[::-1]:
        where = p.years.isin(extra[extra[:, 3] == key, 1])
        sd = replaced(f"extra_sd_{key}", where, base * p.shared("extra_sd", key, positive, 1.5))
    weights = p.stock.fleets[row].weights
    if weights is not None:
        given = weights[age].reindex(p.years)
        is_variance = config.fix_var_to_weight[row]
        factor = p.covariate(f"given_sd_{row}_{age}", given.fillna(1) ** (0.5 if is_variance else -0.5))
        sd = replaced("has_weight", given.notna(), factor if is_variance else base * factor)
    return sd


def _errors(p: Population, row: int, expected: Vector, sd: Vector) -> Distribution:
    structure, mix = p.config.obs_correlation[row], float(p.config.frac_mix_obs[row])
    ages: list[Any] = list(expected.index)
    keys = p.config.key_cor_obs[row]
    if structure == "AR" and (keys >= 0).any() and len(ages) > 1:
        # SAM estimates a distance d between neighbouring ages, whose correlation is 0.5^d.
        gaps = [keys[young - p.ages[0] : old - p.ages[0]] for young, old in zip(ages, ages[1:], strict=False)]
        links = [
            reduce(operator.mul, (p.shared("rho_obs", k, interval(0, 1), 0.5) for k in gap)) for gap in gaps
        ]
        return MarkovNormal(expected, sd, links, t_fraction=mix)
    if structure == "US" and len(ages) > 1:
        # Rows of a unit triangular matrix, scaled to length 1, give any correlation matrix.
        rows = [
            [p.model.parameter(f"unstructured_{row}_{old}_{young}", real, start=0.0) for young in ages[:i]]
            + [1]
            for i, old in enumerate(ages)
        ]
        scale = [own / sqrt(sum(x * x for x in entries)) for own, entries in zip(sd, rows, strict=True)]
        inner = [[sum(x * y for x, y in zip(a, b, strict=False)) for b in rows] for a in rows]
        covariance = [[scale[i] * scale[j] * inner[i][j] for j in range(len(ages))] for i in range(len(ages))]
        return MultivariateNormal(expected, covariance, t_fraction=mix)
    return Normal(expected, sd, t_fraction=mix)
