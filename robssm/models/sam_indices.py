"""SAM's indices without ages: of a biomass, and of the components of the spawning stock."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from robssm.models.catch_at_age import fleet_columns
from robssm.models.sam_errors import base_sd, weighted_sd
from robssm.models.sam_fleets import log_alive, log_catchability, power, series_name
from robssm.models.sam_parameters import unchanged
from robssm.models.sam_population import Population
from robssm.readers.tables import BIOMASS_AGE
from robssm.spec.constraints import interval
from robssm.spec.language.distributions import Distribution
from robssm.spec.language.expr import Vector
from robssm.spec.language.families import Normal
from robssm.spec.language.functions import exp, log, logaddexp, sqrt
from robssm.spec.language.multivariate import MultivariateNormal

SSB, CATCH, FISHABLE, TOTAL_CATCH, TOTAL_LANDINGS, BIOMASS, NUMBERS, FBAR = 0, 1, 2, 3, 4, 5, 6, 10


def observe_biomass(p: Population, row: int) -> None:
    fleet = p.stock.fleets[row]
    values = fleet_columns(fleet, p.years)[BIOMASS_AGE]
    p.add_columns(series_name(fleet), values)
    is_total = p.config.biomass_treatment[row] in (TOTAL_CATCH, TOTAL_LANDINGS)
    p.model.observe(series_name(fleet), _total(p, row) if is_total else _index(p, row, values), log=True)


def observe_components(p: Population, rows: list[int]) -> None:
    """Each index sees its component's share of the SSB, which is divided further between its periods."""
    for row, log_share in zip(rows, _log_shares(p, rows), strict=True):
        fleet = p.stock.fleets[row]
        values, first = fleet_columns(fleet, p.years), p.parameters.offset(fleet.name)
        # With a single component, SAM gives all periods the whole SSB.
        log_periods = Vector([0] * values.shape[1])
        if len(rows) > 1:
            ratios = [
                p.parameters.get(f"period_{fleet.name}_{k}", ("logAlphaSCB", first + k - 1), 1.0)
                for k in values.columns[1:]
            ]
            log_periods = _normalised(log(Vector(ratios)))
        log_q = log_catchability(p, row, 0, values.sum(axis=1, min_count=1) * len(rows) / _guessed_ssb(p))
        expected = (log_periods + (log(p.spawners.sum()) + log_q + log_share)) * power(p, row, 0)
        sd = [weighted_sd(p, row, k, base_sd(p, row, 0), base_sd(p, row, 0)) for k in values.columns]
        p.add_columns(series_name(fleet), values)
        p.model.observe(series_name(fleet), Normal(expected, sd), index=values.columns, log=True)


def _total(p: Population, row: int) -> Distribution:
    """The total has the variance that the errors of the catches at age would give it."""
    weigh = p.catch_weights if p.config.biomass_treatment[row] == TOTAL_CATCH else p.landing_weights
    parts = {
        (own, age): part
        for own in p.catch_rows
        for age, part in zip(p.fished_ages(own), weigh(own), strict=True)
    }
    noisy = [(own, age) for own, age in parts if p.config.key_var_obs[own, age - p.ages[0]] >= 0]
    variance = sum((parts[own, age] * base_sd(p, own, age - p.ages[0])) ** 2 for own, age in noisy)
    return Normal(log(sum(parts.values())), sqrt(variance) / sum(parts[cell] for cell in noisy))


def _index(p: Population, row: int, values: pd.Series) -> Distribution:
    kind, numbers = p.config.biomass_treatment[row], np.exp(p.log_n_start)
    biomass = (numbers * p.table("stock_weight")).sum(axis=1)
    if kind == SSB:
        size, guess = p.spawners.sum(), _guessed_ssb(p)
    elif kind == CATCH:
        size, guess = p.total_catch, 0.2 * biomass
    elif kind == FISHABLE:
        alive = exp(p.log_n - p.z / 2)
        fishable = sum(
            (f * (alive * p.biology("catch_weight", own))).sum() for own, f in enumerate(p.fleet_f)
        )
        size, guess = fishable / p.f.sum(), biomass / len(p.ages)
    elif kind == BIOMASS:
        size, guess = (exp(log_alive(p, row)) * p.biology("stock_weight")).sum(), biomass
    elif kind == NUMBERS:
        size, guess = exp(log_alive(p, row)).sum(), numbers.sum(axis=1)
    else:
        size, guess = p.fbar(p.f), sum(np.exp(start.mean()) for start in p.log_f_start.values())
    expected = log(size) * (power(p, row, 0) if kind in (SSB, FISHABLE) else 1)
    expected += log_catchability(p, row, 0, values / guess)
    return Normal(expected, weighted_sd(p, row, BIOMASS_AGE, base_sd(p, row, 0), base_sd(p, row, 0)))


def _guessed_ssb(p: Population) -> pd.Series:
    return (np.exp(p.log_n_start) * p.table("stock_weight") * p.table("maturity")).sum(axis=1)


def _normalised(log_ratios: Vector) -> Vector:
    """Log shares, from the log ratios of all parts but the first to the first."""
    parts = Vector([0, *log_ratios])
    return parts - reduce(logaddexp, parts)


def _log_shares(p: Population, rows: list[int]) -> Vector:
    """The log ratios of the components walk at random, with one correlation between all."""
    names, size = [p.stock.fleets[row].name for row in rows], len(rows) - 1
    if size == 0:
        return Vector([0])
    walk = p.model.state(
        "logP", names[1:], start=p.state_start("logP", range(size), np.zeros((len(p.years), size)))
    )
    # SAM takes the variance for the standard deviation here.
    sd = [
        p.parameters.keyed("sigma_P", "logSdLogP", k, 0.3, link=lambda x: np.exp(2 * x))
        for k in p.config.key_var_p
    ]
    rho = (
        p.parameters.get("rho_P", ("rhop", 0), 0.3, interval(-1 / (size - 1), 1), unchanged)
        if size > 1
        else 0
    )
    covariance = [[sd[i] * sd[j] * (1 if i == j else rho) for j in range(size)] for i in range(size)]
    p.model.transition(walk, MultivariateNormal(walk.lag(1), covariance), group="components")
    # If the indices end before the stock, SAM shifts the walk by that many years, but not past its start.
    surveyed = pd.concat(p.stock.fleets[row].values for row in rows).dropna(how="all").index
    shift = int(p.years[-1] - surveyed.max())
    lags = np.clip(p.years - surveyed.min(), 0, shift)
    seen: Any = walk
    if shift:
        seen = sum(walk.lag(lag) * p.covariate(f"share_lag_{lag}", lags == lag) for lag in range(shift + 1))
    log_shares = _normalised(seen)
    p.model.derive("share", Vector(exp(log_shares), names), log_scale=True)
    return log_shares
