"""The state space assessment model of Nielsen and Berg (2014), as a stock's model.cfg describes it.

A parameter is named after the key that it has in model.cfg: `sigma_obs_2` is key 2 of keyVarObs.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.models.sam_biology import add_process
from robssm.models.sam_fleets import observe_at_age
from robssm.models.sam_indices import observe_biomass, observe_components
from robssm.models.sam_parameters import unchanged
from robssm.models.sam_population import Population
from robssm.models.sam_states import f_states, of_fleet, processes
from robssm.models.sam_tags import observe_tags
from robssm.readers import Stock
from robssm.spec.constraints import interval, real
from robssm.spec.language.distributions import Flat
from robssm.spec.language.expr import Vector
from robssm.spec.language.families import Normal
from robssm.spec.language.functions import exp, log, logaddexp, minimum
from robssm.spec.language.model import Model
from robssm.spec.language.multivariate import MarkovNormal, MultivariateNormal

RANDOM_WALK, RICKER, BEVERTON_HOLT, CONSTANT, HOCKEY_STICK = 0, 1, 2, 3, 61
INDEPENDENT, COMPOUND_SYMMETRY, AUTOREGRESSIVE, SEPARABLE = range(4)


def sam(stock: Stock) -> tuple[Model, pd.DataFrame]:
    """The state space assessment model that the stock's configuration describes.

    Returns:
        The `Model`, and the data frame that it reads.

    Example:
        model, frame = rs.models.sam(rs.read_stock("cod/"))
    """
    return _assessment(stock, keeps_limits=False)


def at_sams_parameters(stock: Stock) -> tuple[Model, pd.DataFrame]:
    """The same model, starting exactly where the saved fit ended."""
    return _assessment(stock, keeps_limits=True)


def _assessment(stock: Stock, keeps_limits: bool) -> tuple[Model, pd.DataFrame]:
    for table, file in (("maturity", "mo.dat"), ("stock_weight", "sw.dat")):
        if getattr(stock, table) is None:
            raise InputError(
                f"{stock.name} has no {table.replace('_', ' ')} ({file}), which the model sam needs."
            )
    population = Population(stock, keeps_limits)
    for row in population.log_f_states:
        _fishing(population, row)
    _abundance(population)
    for row, fleet in enumerate(stock.fleets):
        if not fleet.is_component:
            (observe_at_age if fleet.has_ages else observe_biomass)(population, row)
    if components := [row for row, fleet in enumerate(stock.fleets) if fleet.is_component]:
        observe_components(population, components)
    if stock.tags is not None:
        observe_tags(population, stock.tags)
    for table, row in processes(stock):
        add_process(population, table, row)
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


def _fishing(p: Population, row: int) -> None:
    config, log_f, flag = p.config, p.log_f_states[row], p.config.cor_flags[row]
    if flag == SEPARABLE:
        return _separable_fishing(p)
    owners = f_states(config)
    keys = [key for key, (own, _) in owners.items() if own == row]
    variance_keys = [config.key_var_f[config.key_f_state == key][0] for key in keys]
    sd = [p.parameters.keyed("sigma_F", "logSdLogFsta", key, 0.25) for key in variance_keys]
    size, mix = len(log_f), config.frac_mix_f
    if flag == INDEPENDENT or size == 1:
        return p.model.transition(log_f, Normal(log_f.lag(1), sd, t_fraction=mix), group="F")
    # SAM has a correlation for each fleet that uses one.
    position = sum(
        config.cor_flags[own] != INDEPENDENT and len(p.log_f_states[own]) > 1
        for own in p.log_f_states
        if own < row
    )
    lowest = -1 if flag == AUTOREGRESSIVE else -1 / (size - 1)
    rho = p.parameters.get(
        of_fleet("rho_F", row), ("itrans_rho", position), 0.6, interval(lowest, 1), np.tanh
    )
    if flag == AUTOREGRESSIVE:
        gaps = np.diff([list(owners).index(key) for key in keys]).tolist()
        step: Any = MarkovNormal(log_f.lag(1), sd, [rho**gap for gap in gaps], t_fraction=mix)
    else:
        covariance = [[sd[i] * sd[j] * (1 if i == j else rho) for j in range(size)] for i in range(size)]
        step = MultivariateNormal(log_f.lag(1), covariance, t_fraction=mix)
    return p.model.transition(log_f, step, group="F")


def _separable_fishing(p: Population) -> None:
    """log F = V + U by age, where the U sum to zero, and V and all U but the last are AR(1) processes."""
    m, get, log_f, start = p.model, p.parameters.get, p.log_f_states[0], p.log_f_start[0]
    size, level, parts = len(log_f), float(start.mean()), list(enumerate(("age", "year")))
    if size < 2:
        raise InputError("corFlag 3 needs at least two F states in keyLogFsta.")
    phi_age, phi_year = (
        get(f"phi_F_{x}", ("sepFlogitRho", k), 0.7, interval(-1, 1), np.tanh) for k, x in parts
    )
    sd_age, sd_year = (get(f"sigma_F_{x}", ("sepFlogSd", k), 0.25) for k, x in parts)
    drift_age = [
        get(f"alpha_F_{k}", ("sepFalpha", k), 0.3 * (float(start[:, k].mean()) - level), real, unchanged)
        for k in range(size - 1)
    ]
    drift_year = get("alpha_F_year", ("sepFalpha", size - 1), -0.3 * level, real, unchanged)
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
        [
            p.parameters.keyed("sigma_N", "logSdLogN", key, 0.25 if k else 0.6)
            for k, key in enumerate(config.key_var_n)
        ],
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
    get, code, youngest = p.parameters.get, p.config.recruitment, p.ages[0]
    level = float(p.log_n_start[youngest].median())
    if code == RANDOM_WALK:
        return p.log_n[youngest].lag(1)
    if code == CONSTANT:
        period = np.searchsorted(p.config.recruitment_breaks, p.years, side="left")
        levels = {k: log(get(f"recruits_{k}", ("rec_pars", k), math.exp(level))) for k in np.unique(period)}
        return sum(own * p.covariate(f"in_period_{k}", period == k) for k, own in levels.items())

    spawning = p.table("maturity") * p.table("stock_weight")
    if youngest == 0 and (spawning[0].any() or "maturity" in p.config.processes):
        raise InputError("Recruitment at age 0 cannot depend on SSB while age 0 is mature: see mo.dat.")
    log_ssb = log(p.spawners[[age for age in p.ages if age > 0]].sum()).lag(youngest)
    typical = float((np.exp(p.log_n_start) * spawning).sum(axis=1).median())
    per_spawner = math.exp(level) / typical
    if code == HOCKEY_STICK:
        plateau = log(get("recruits_plateau", ("rec_pars", 0), math.exp(level)))
        return plateau + minimum(log_ssb - log(get("ssb_break", ("rec_pars", 1), 0.7 * typical)), 0)
    log_a = log(get("recruits_a", ("rec_pars", 0), per_spawner * (math.e if code == RICKER else 2)))
    crowding = log(get("recruits_b", ("rec_pars", 1), 1 / typical)) + log_ssb
    return log_a + log_ssb - (exp(crowding) if code == RICKER else logaddexp(0, crowding))
