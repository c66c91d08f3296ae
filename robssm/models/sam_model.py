"""The state space assessment model of Nielsen and Berg (2014), as a stock's model.cfg describes it.

A parameter is named after the key that it has in model.cfg: `sigma_obs_2` is key 2 of keyVarObs.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.models.catch_at_age import cohort_start, fleet_columns
from robssm.models.sam_fleets import observe_fleet
from robssm.models.sam_population import Population
from robssm.readers import Stock
from robssm.spec.constraints import interval, positive
from robssm.spec.distributions import Flat
from robssm.spec.expr import Vector
from robssm.spec.families import Normal
from robssm.spec.functions import exp, log, logaddexp, minimum
from robssm.spec.model import Model
from robssm.spec.multivariate import MarkovNormal, MultivariateNormal

RANDOM_WALK, RICKER, BEVERTON_HOLT, CONSTANT, HOCKEY_STICK = 0, 1, 2, 3, 61
INDEPENDENT, COMPOUND_SYMMETRY, AUTOREGRESSIVE, SEPARABLE = range(4)


def sam(stock: Stock) -> tuple[Model, pd.DataFrame]:
    """The model, and the data frame that it reads."""
    for table, file in (("maturity", "mo.dat"), ("stock_weight", "sw.dat")):
        if getattr(stock, table) is None:
            raise InputError(
                f"{stock.name} has no {table.replace('_', ' ')} ({file}), which the model sam needs."
            )
    years, ages = pd.Index(stock.years, name="year"), range(stock.config.min_age, stock.config.max_age + 1)
    mortality = stock.natural_mortality.reindex(index=years, columns=ages)
    population = Population(stock, *cohort_start(fleet_columns(stock.catch, years), mortality))
    _fishing(population)
    _abundance(population)
    for row in range(len(stock.fleets)):
        observe_fleet(population, row)
    _missing_cells(population)
    population.report()
    return population.model, population.frame()


def _missing_cells(p: Population) -> None:
    """Take the Laplace approximation as SAM does where a missing cell's variance depends on the states.

    SAM makes missing cells random effects, whose log sd then pulls on the state mode. One state a year
    with the product of those sds pulls the same way. It integrates to 1, so the model is unchanged.
    """
    if p.log_sd_of_gaps:
        errors = p.model.state(".missing_errors", start=0.0)
        p.model.transition(errors, Normal(0, exp(sum(p.log_sd_of_gaps))), group="survival")


def _fishing(p: Population) -> None:
    config, log_f = p.config, p.log_f_states
    if config.cor_flag == SEPARABLE:
        return _separable_fishing(p)
    sd = [p.shared("sigma_F", config.key_var_f[0, age - p.ages[0]], positive, 0.25) for age in log_f.index]
    size, mix = len(log_f), config.frac_mix_f
    if config.cor_flag == INDEPENDENT or size == 1:
        step: Any = Normal(log_f.lag(1), sd, t_fraction=mix)
    elif config.cor_flag == AUTOREGRESSIVE:
        step = MarkovNormal(
            log_f.lag(1), sd, p.model.parameter("rho_F", interval(-1, 1), start=0.6), t_fraction=mix
        )
    else:
        rho = p.model.parameter("rho_F", interval(-1 / (size - 1), 1), start=0.6)
        covariance = [[sd[i] * sd[j] * (1 if i == j else rho) for j in range(size)] for i in range(size)]
        step = MultivariateNormal(log_f.lag(1), covariance, t_fraction=mix)
    return p.model.transition(log_f, step, group="F")


def _separable_fishing(p: Population) -> None:
    """log F = V + U by age, where the U sum to zero, and V and all U but the last are AR(1) processes."""
    m, log_f, start = p.model, p.log_f_states, p.log_f_start
    size = len(log_f)
    if size < 2:
        raise InputError("corFlag 3 needs at least two F states in keyLogFsta.")
    phi_age, phi_year = (m.parameter(f"phi_F_{part}", interval(-1, 1), start=0.7) for part in ("age", "year"))
    sd_age, sd_year = (m.parameter(f"sigma_F_{part}", positive, start=0.25) for part in ("age", "year"))
    level = float(start.mean())
    drift_age = [
        m.parameter(f"alpha_F_{k}", start=0.3 * (float(start[:, k].mean()) - level)) for k in range(size - 1)
    ]
    drift_year = m.parameter("alpha_F_year", start=-0.3 * level)
    year = log_f.lag(1).sum() / size
    pattern = [phi_age * (own - year) + drift for own, drift in zip(log_f.lag(1), drift_age, strict=False)]
    mean = Vector([*pattern, -sum(pattern)]) + (phi_year * year - drift_year)
    loadings = np.vstack([np.eye(size - 1), -np.ones(size - 1)])
    covariance = [
        [sd_year**2 + sd_age**2 * entry for entry in row] for row in (loadings @ loadings.T).tolist()
    ]
    m.transition(log_f, MultivariateNormal(mean, covariance), group="F")
    # SAM counts the Jacobian of this change of variables for the first year too.
    m.initial(log_f, Flat(-math.log(size)))


def _abundance(p: Population) -> None:
    config, ages = p.config, p.ages
    sd = Vector(
        [p.shared("sigma_N", key, positive, 0.25 if k else 0.6) for k, key in enumerate(config.key_var_n)],
        ages,
    )
    mix = Vector(config.frac_mix_n, ages)
    recruits = Normal(_log_recruits(p), sd[ages[0]], t_fraction=mix[ages[0]])
    p.model.transition(p.log_n[ages[0]], recruits, group="recruitment", start=1)
    survivors = (p.log_n - p.z).lag(1)
    mean = list(survivors[ages[:-1]])
    if config.plus_group[0]:
        mean[-1] = logaddexp(mean[-1], survivors[ages[-1]])
    p.model.transition(
        p.log_n[ages[1:]], Normal(mean, sd[ages[1:]], t_fraction=mix[ages[1:]]), group="survival"
    )


def _log_recruits(p: Population) -> Any:
    m, code, youngest = p.model, p.config.recruitment, p.ages[0]
    level = float(p.log_n_start[youngest].median())
    if code == RANDOM_WALK:
        return p.log_n[youngest].lag(1)
    if code == CONSTANT:
        period = np.searchsorted(p.config.recruitment_breaks, p.years, side="left")
        levels = {
            k: log(m.parameter(f"recruits_{k}", positive, start=math.exp(level))) for k in np.unique(period)
        }
        return sum(own * p.covariate(f"in_period_{k}", period == k) for k, own in levels.items())

    spawning = p.table("maturity") * p.table("stock_weight")
    if youngest == 0 and spawning[0].any():
        raise InputError("Recruitment at age 0 cannot depend on SSB while age 0 is mature: see mo.dat.")
    log_ssb = log(p.spawners[[age for age in p.ages if age > 0]].sum()).lag(youngest)
    typical = float((np.exp(p.log_n_start) * spawning).sum(axis=1).median())
    per_spawner = math.exp(level) / typical
    if code == HOCKEY_STICK:
        plateau = log(m.parameter("recruits_plateau", positive, start=math.exp(level)))
        return plateau + minimum(log_ssb - log(m.parameter("ssb_break", positive, start=0.7 * typical)), 0)
    log_a = log(m.parameter("recruits_a", positive, start=per_spawner * (math.e if code == RICKER else 2)))
    crowding = log(m.parameter("recruits_b", positive, start=1 / typical)) + log_ssb
    return log_a + log_ssb - (exp(crowding) if code == RICKER else logaddexp(0, crowding))
