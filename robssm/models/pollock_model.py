"""The two North Sea pollock models of Aeberhard et al. (2020): section 4.1 and Appendix S3.

Ages and years come from the data. The two oldest ages share one fishing mortality, and the oldest is a
plus group.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.models.catch_at_age import cohort_start, fleet_columns, log_catch
from robssm.models.pollock_moments import stationary_abundance
from robssm.readers import Stock
from robssm.spec.constraints import interval, positive
from robssm.spec.language.expr import Vector
from robssm.spec.language.families import Normal
from robssm.spec.language.functions import exp, log, logaddexp, sqrt
from robssm.spec.language.model import Model
from robssm.spec.language.multivariate import MarkovNormal

# For the groups F, recruitment, survival, plus_group, catch and survey (section 4.2).
PAPER_C = {"pollock": (1.2, 2.3, 1.0, 1.3, 1.3, 2.9), "pollock-stationary": (2.0, 2.2, 1.5, 1.5, 1.2, 2.9)}
_CORRELATION = interval(-1, 1)
_DAMPED = interval(-0.95, 0.95)  # the range that Table S1 gives for phi_F, phi_R and phi_P


def pollock(stock: Stock, stationary: bool = False) -> tuple[Model, pd.DataFrame]:
    """The paper's model of North Sea pollock, or with `stationary` its stationary form.

    Returns:
        The `Model`, and the data frame that it reads.

    Example:
        fit = rs.fit(*rs.models.pollock(stock))
    """
    if stock.other_catches or stock.catch_sums or stock.tags is not None:
        raise InputError(
            f"The pollock models have one catch fleet and no tags, unlike {stock.name}. Use sam."
        )
    ages, survey_ages = _checked_ages(stock)
    first, last = ages[0], ages[-1]
    years = pd.Index(stock.years, name="year")
    mortality = stock.natural_mortality.reindex(index=years, columns=ages)
    frame = pd.concat(
        {
            "catch": fleet_columns(stock.catch, years),
            "survey": fleet_columns(stock.surveys[0], years),
            "M": mortality,
            "survey_time": pd.DataFrame({"": stock.surveys[0].timing}, index=years),
        },
        axis=1,
    )
    log_n_start, log_f_start = cohort_start(frame["catch"], mortality)
    q_start = np.exp((np.log(frame["survey"]) - log_n_start[survey_ages]).median().fillna(0))

    m = Model("pollock-stationary" if stationary else "pollock")
    p: dict[str, Any] = {}

    def add(name: str, *constraint: Any, start: float) -> Any:
        p[name] = m.parameter(name, *constraint, start=start)
        return p[name]

    def add_if_stationary(name: str, *constraint: Any, start: float, otherwise: float) -> Any:
        return add(name, *constraint, start=start) if stationary else otherwise

    mean_f = Vector([add_if_stationary(f"lambda{a}", start=-1.0, otherwise=0) for a in ages[:-1]], ages[:-1])
    phi_f = add_if_stationary("phi_F", _DAMPED, start=0.5, otherwise=1)
    sd_young, sd_old = (add(f"sigma_F{age}", positive, start=0.3) for age in ages[:2])
    sd_f = Vector([sd_young] + [sd_old] * (len(ages) - 2), ages[:-1])
    rho = add("rho", _CORRELATION, start=0.5)
    gamma = add_if_stationary("gamma", start=float(log_n_start[first].mean()), otherwise=0)
    phi_r = add_if_stationary("phi_R", _DAMPED, start=0.4, otherwise=1)
    sigma_r = add("sigma_R", positive, start=0.5)
    phi_n = add_if_stationary("phi_N", _CORRELATION, start=0.98, otherwise=1)
    sigma_n = add("sigma_N", positive, start=0.3)
    phi_p = add_if_stationary("phi_P", _DAMPED, start=0.1, otherwise=1)
    sigma_p = add("sigma_P", positive, start=0.3)
    sigma_c = add("sigma_C", positive, start=0.3)
    q = Vector([add(f"q{age}", positive, start=float(q_start[age])) for age in survey_ages], survey_ages)
    sigma_i = add("sigma_I", positive, start=0.5)

    log_f = m.state("logF", ages[:-1], start=log_f_start[ages[:-1]].to_numpy())
    log_n = m.state("logN", ages, start=log_n_start.to_numpy())
    natural = m.covariate("M", ages)
    log_f_at_age = Vector([*log_f, log_f[last - 1]], ages)
    z = exp(log_f_at_age) + natural
    survivors = (log_n - z).lag(1)

    m.transition(log_f, MarkovNormal((1 - phi_f) * mean_f + phi_f * log_f.lag(1), sd_f, rho), group="F")
    recruits = (1 - phi_r) * gamma + phi_r * log_n[first].lag(1)
    m.transition(log_n[first], Normal(recruits, sigma_r), group="recruitment")
    m.transition(log_n[ages[1:-1]], Normal(phi_n * survivors[ages[:-2]], sigma_n), group="survival")
    entering, staying = phi_n * survivors[last - 1], phi_p * survivors[last]
    oldest = entering + staying if stationary else logaddexp(entering, staying)
    m.transition(log_n[last], Normal(oldest, sigma_p), group="plus_group")

    m.observe("catch", Normal(log_catch(log_n, log_f_at_age, z), sigma_c), index=ages, log=True)
    index = log(q) + (log_n - z * m.covariate("survey_time"))[survey_ages]
    m.observe("survey", Normal(index, sigma_i), index=survey_ages, log=True)

    if stationary:
        m.initial(log_f, MarkovNormal(mean_f, sd_f / sqrt(1 - phi_f**2), rho), group="F")
        mean, variance = stationary_abundance(p, mean_f, sd_f, natural)
        for group, own in (("recruitment", [first]), ("survival", ages[1:-1]), ("plus_group", [last])):
            m.initial(log_n[own], Normal(mean[own], sqrt(variance[own])), group=group)
    return m, frame


def _checked_ages(stock: Stock) -> tuple[list[int], list[int]]:
    if len(stock.surveys) != 1 or stock.surveys[0].is_biomass:
        raise InputError(
            f"The pollock models take exactly one survey by age, but {stock.name} has "
            f"{[survey.name for survey in stock.surveys]}. Use the model sam for it."
        )
    ages, survey_ages = (list(map(int, fleet.values.columns)) for fleet in stock.fleets)
    if len(ages) < 3 or not set(survey_ages) <= set(ages):
        raise InputError(
            f"The pollock models need catches of at least three ages, among them the survey's, but "
            f"{stock.name} has catches of the ages {ages} and a survey of {survey_ages}."
        )
    return ages, survey_ages
