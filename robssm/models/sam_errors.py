"""How the errors of SAM's fleets vary, and how they correlate between ages."""

from __future__ import annotations

import operator
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from robssm.models.sam_parameters import unchanged
from robssm.models.sam_population import Population
from robssm.spec.constraints import interval, real
from robssm.spec.language.distributions import Distribution
from robssm.spec.language.expr import Vector
from robssm.spec.language.families import Normal
from robssm.spec.language.functions import log, logaddexp, sqrt
from robssm.spec.language.multivariate import MarkovNormal, MultivariateNormal

Matrix = list[list[Any]]


def base_sd(p: Population, row: int, column: int, start: float | None = None) -> Any:
    start = start or (0.3 if row in p.catch_rows else 0.5)
    return p.parameters.keyed("sigma_obs", "logSdLogObs", p.config.key_var_obs[row, column], start)


def error_sd(p: Population, row: int, age: int, expected: Any, base: Any = None) -> Any:
    """A given weight comes before keyXtraSd, which replaces or multiplies the link to the prediction."""
    config, column = p.config, age - p.ages[0]
    link_key = config.key_pred_var[row, column]
    base = sd = base_sd(p, row, column, 0.2 if link_key >= 0 else None) if base is None else base
    if link_key >= 0:
        # The variance of the observation itself is proportional to a power of its mean.
        exponent = p.parameters.keyed("variance_link", "predVarObs", link_key, 1.0) - 1
        sd = sqrt(logaddexp(0, log(base) + exponent * expected))
    extra = config.key_extra_sd[(config.key_extra_sd[:, 0] == row + 1) & (config.key_extra_sd[:, 2] == age)]
    usual = sd if config.extra_sd_multiplies else base
    for key in np.unique(extra[:, 3])[::-1]:
        wider = usual * p.parameters.keyed("extra_sd", "logXtraSd", key, 1.5)
        sd = _where(
            p.covariate(f"extra_sd_{key}_{row}_{age}", p.years.isin(extra[extra[:, 3] == key, 1])), wider, sd
        )
    return weighted_sd(p, row, age, base, sd)


def weighted_sd(p: Population, row: int, label: int, base: Any, unweighted: Any) -> Any:
    """A weight is a relative precision, or with fixVarToWeight a variance."""
    weights = p.stock.fleets[row].weights
    if weights is None:
        return unweighted
    given, is_variance = weights[label].reindex(p.years), p.config.fix_var_to_weight[row]
    factor = p.covariate(f"given_sd_{row}_{label}", given.fillna(1) ** (0.5 if is_variance else -0.5))
    has_weight = p.covariate(f"has_weight_{row}_{label}", given.notna())
    return _where(has_weight, factor if is_variance else base * factor, unweighted)


def errors(p: Population, row: int, expected: Vector, sd: Vector) -> Distribution:
    structure, mix = _structure(p, row, len(sd)), float(p.config.frac_mix_obs[row])
    if p.stock.fleets[row].correlations:
        return MultivariateNormal(expected, with_given_correlations(p, row, sd, None), t_fraction=mix)
    if structure == "AR":
        return MarkovNormal(expected, sd, _links(p, row, list(sd.index)), t_fraction=mix)
    if structure == "US":
        return MultivariateNormal(expected, covariance(p, row, sd), t_fraction=mix)
    return Normal(expected, sd, t_fraction=mix)


def covariance(p: Population, row: int, sd: Vector) -> Matrix:
    """That of the fleet's obsCorStruct, between the ages of `sd`."""
    ages: list[Any] = list(sd.index)
    structure, scale, every = _structure(p, row, len(sd)), list(sd), range(len(sd))
    inner: Matrix = np.eye(len(sd)).tolist()
    if structure == "AR":
        links = _links(p, row, ages)
        inner = [[reduce(operator.mul, links[min(i, j) : max(i, j)], 1) for j in every] for i in every]
    elif structure == "US":
        # Rows of a unit triangular matrix, scaled to length 1, give any correlation matrix.
        rows = [[_unstructured(p, row, old, young) for young in ages[:i]] + [1] for i, old in enumerate(ages)]
        scale = [own / sqrt(sum(x * x for x in entries)) for own, entries in zip(sd, rows, strict=True)]
        inner = [[sum(x * y for x, y in zip(a, b, strict=False)) for b in rows] for a in rows]
    return [[scale[i] * scale[j] * inner[i][j] for j in every] for i in every]


def with_given_correlations(p: Population, row: int, sd: Vector, otherwise: Matrix | None) -> Matrix:
    """The covariance, with the fleet's own structure or `otherwise` in the years without a given matrix."""
    fleet, ages = p.stock.fleets[row], list(sd.index)
    places = fleet.values.columns.get_indexer(pd.Index(ages))
    given = np.array([fleet.correlations.get(year, np.eye(fleet.values.shape[1])) for year in p.years])

    def cell(i: int, j: int) -> Any:
        known = given[:, places[i], places[j]]
        is_one = i == j and np.allclose(known, 1, rtol=0, atol=1e-12)
        return sd.items[i] * sd.items[j] * (1 if is_one else p.covariate(f"correlation_{row}_{i}_{j}", known))

    matrix = [[cell(max(i, j), min(i, j)) for j in range(len(ages))] for i in range(len(ages))]
    if set(fleet.values.dropna(how="all").index) <= set(fleet.correlations):
        return matrix
    is_given = p.covariate(f"has_correlation_{row}", p.years.isin(list(fleet.correlations)))
    rows = zip(matrix, otherwise or covariance(p, row, sd), strict=True)
    return [[_where(is_given, a, b) for a, b in zip(*pair, strict=True)] for pair in rows]


def _where(applies: Any, value: Any, otherwise: Any) -> Any:
    return applies * value + (1 - applies) * otherwise


def _structure(p: Population, row: int, n_ages: int) -> str:
    structure = p.config.obs_correlation[row]
    return "ID" if n_ages == 1 or (structure == "AR" and (p.config.key_cor_obs[row] < 0).all()) else structure


def _links(p: Population, row: int, ages: list[Any]) -> list[Any]:
    """The correlations of neighbours. SAM estimates a distance d between them, and takes 0.5^d."""
    keys, scale = (
        p.config.key_cor_obs[row],
        {"constraint": interval(0, 1), "link": lambda x: 0.5 ** np.exp(x)},
    )
    gaps = [keys[young - p.ages[0] : old - p.ages[0]] for young, old in zip(ages, ages[1:], strict=False)]
    return [
        reduce(operator.mul, (p.parameters.keyed("rho_obs", "transfIRARdist", k, 0.5, **scale) for k in gap))
        for gap in gaps
    ]


def _unstructured(p: Population, row: int, old: int, young: int) -> Any:
    fleet = p.stock.fleets[row]
    i, j = (int(age - fleet.values.columns[0]) for age in (old, young))
    position = p.parameters.offset(fleet.name) + i * (i - 1) // 2 + j
    return p.parameters.get(
        f"unstructured_{row}_{old}_{young}", ("sigmaObsParUS", position), 0.0, real, unchanged
    )
