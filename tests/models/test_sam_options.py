"""The options that no reference stock uses, against densities written out here with SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import robssm as rs
from robssm.api import prepare
from robssm.spec.evaluate import Formulas, table_leaf

YEARS, AGES, NOW = range(2000, 2008), [1, 2, 3, 4], 5
M, TIMING = 0.2, 0.4
WEIGHT, MATURE = np.array([0.5, 1, 2, 3]), np.array([0.1, 0.5, 1, 1])


class Case:
    """A small stock at its starting values, in the year 2005."""

    def __init__(self, weights=None, **config):
        def table(values):
            return pd.DataFrame(np.broadcast_to(values, (len(YEARS), len(AGES))), YEARS, AGES)

        generator = np.random.default_rng(0)
        self.catch, index = (table(generator.uniform(50, 150, (8, 4))) for _ in range(2))
        biomass = rs.Fleet("biomass", index[[1]].set_axis([-1], axis=1), TIMING)
        stock = rs.Stock.from_frames(
            rs.Fleet("catch", self.catch, weights=None if weights is None else table(weights)),
            [rs.Fleet("trawl", index, TIMING), biomass],
            table(M),
            maturity=table(MATURE),
            stock_weight=table(WEIGHT),
            catch_weight=table(2 * WEIGHT),
            landing_fraction=table(0.8),
            config=config,
        )
        self.problem = problem = prepare("sam", stock)[0]
        self.theta = problem.start + generator.normal(0, 0.2, len(problem.start))
        self.p = {
            p.name: p.constraint.natural(x) for p, x in zip(problem.parameters, self.theta, strict=True)
        }
        self.states = problem.state_start.reshape(problem.shape) + generator.normal(0, 0.1, problem.shape)
        self.log_f, self.log_n = self.states[:, :3], self.states[:, 3:7]
        self.f, self.n = np.exp(self.log_f[NOW, [0, 1, 2, 2]]), np.exp(self.log_n[NOW])
        self.caught = self.n * self.f / (self.f + M) * (1 - np.exp(-self.f - M))

    def values(self, group, pick):
        problem, dataset = self.problem, self.problem.dataset
        tables = {
            "series": dataset.series,
            "covariate": dataset.covariates,
            "observed": dataset.observed * 1.0,
        }
        nodes = [pick(term) for _, term in problem.program.terms if term.group == group]
        return Formulas(problem.program, nodes)(table_leaf(self.theta, NOW, state=self.states, **tables))

    def mean(self, group):
        return self.values(group, lambda term: term.center)

    def sd(self, group):
        return self.values(group, lambda term: term.arguments[1])

    def log_density(self, group):
        return self.values(group, lambda term: term.log_density)


@pytest.mark.parametrize(
    ("config", "recruits"),
    [
        (
            {"stockRecruitmentModelCode": 1},
            lambda p, ssb: p["recruits_a"] * ssb * np.exp(-p["recruits_b"] * ssb),
        ),
        (
            {"stockRecruitmentModelCode": 61},
            lambda p, ssb: p["recruits_plateau"] * min(ssb / p["ssb_break"], 1),
        ),
        ({"stockRecruitmentModelCode": 3, "constRecBreaks": [2002, 2005]}, lambda p, ssb: p["recruits_1"]),
        ({"stockRecruitmentModelCode": 3, "constRecBreaks": [2002, 2004]}, lambda p, ssb: p["recruits_2"]),
    ],
)
def test_recruitment(config, recruits):
    case = Case(**config)
    ssb = np.exp(case.log_n[NOW - 1]) @ (WEIGHT * MATURE)
    assert np.exp(case.mean("recruitment")) == pytest.approx([recruits(case.p, ssb)])


@pytest.mark.parametrize(
    ("kind", "size"),
    [
        (1, lambda case: case.p["q_3"] * case.caught @ (2 * WEIGHT)),
        (3, lambda case: case.caught @ (2 * WEIGHT)),
        (4, lambda case: 0.8 * case.caught @ (2 * WEIGHT)),
        (5, lambda case: case.p["q_3"] * case.n * np.exp(-(case.f + M) * TIMING) @ WEIGHT),
        (6, lambda case: case.p["q_3"] * case.n @ np.exp(-(case.f + M) * TIMING)),
        (10, lambda case: case.p["q_3"] * case.f[1:3].mean()),
    ],
)
def test_biomass_indices(kind, size):
    case = Case(keyBiomassTreat=[-1, -1, kind], fbarRange=[2, 3])
    assert np.exp(case.mean("biomass")) == pytest.approx([size(case)])


def test_weights_come_before_extra_sd():
    weights, extra = [4, np.nan, np.nan, np.nan], [[1, 2005, 1, 0], [1, 2005, 2, 0], [1, 2004, 3, 0]]
    case = Case(weights, keyXtraSd=extra)
    assert case.sd("catch") == pytest.approx(
        case.p["sigma_obs_0"] * np.array([0.5, case.p["extra_sd_0"], 1, 1])
    )
    case = Case(weights, fixVarToWeight=1)
    assert case.sd("catch") == pytest.approx([2] + [case.p["sigma_obs_0"]] * 3)


def mixture(errors, covariance, share):
    factor = np.linalg.cholesky(covariance)
    z = np.linalg.solve(factor, errors)
    return np.log(((1 - share) * stats.norm.pdf(z) + share * stats.t.pdf(z, 3)) / np.diag(factor))


def test_t_mixtures():
    case = Case(fracMixF=0.1, fracMixN=[0.2, 0, 0, 0], fracMixObs=[0.3, 0, 0])
    p, lags = case.p, np.abs(np.subtract.outer(range(3), range(3)))
    step = mixture(case.log_f[NOW] - case.log_f[NOW - 1], p["sigma_F_0"] ** 2 * p["rho_F"] ** lags, 0.1)
    assert case.log_density("F") == pytest.approx([step.sum()])
    change = np.diff(case.log_n[NOW - 1 : NOW + 1, 0])
    assert case.log_density("recruitment") == pytest.approx(mixture(change, [[p["sigma_N_0"] ** 2]], 0.2))
    errors = np.log(case.catch.loc[2005].to_numpy() / case.caught)
    assert case.log_density("catch") == pytest.approx(mixture(errors, p["sigma_obs_0"] ** 2 * np.eye(4), 0.3))


@pytest.mark.parametrize("newer", [{}, {"keyCompRisk": None}])
def test_extra_sd_replaces_the_link_and_in_newer_sam_multiplies_it(newer):
    links = [[0, 0, 0, 0], [-1] * 4, [-1] * 4]
    case = Case(predVarObsLink=links, keyXtraSd=[[1, 2005, 2, 0]], **newer)
    p = case.p
    expected = np.sqrt(np.log1p(p["sigma_obs_0"] * case.caught ** (p["variance_link_0"] - 1)))
    expected[1] = p["extra_sd_0"] * (expected[1] if newer else p["sigma_obs_0"])
    assert case.sd("catch") == pytest.approx(expected)
