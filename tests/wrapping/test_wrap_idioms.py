"""Common ways to write a model: the small templates of the reference data."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import robssm as rs
from robssm.build.toolchain import find_r
from robssm.engine.interface import EVALUATE, Loss
from robssm.spec.rho import rho
from robssm.wrapping.model import problem_of

PLAIN, WEIGHTED, VOLATILITY, SKEW = 0, 2, 3, 4


@pytest.fixture(scope="module")
def wrap_idiom(reference_data):
    generator = np.random.default_rng(1)
    y = generator.normal(generator.normal(0, 0.5, 60).cumsum(), 1) + 15 * (np.arange(60) == 30)

    def wrap(mode, log_so=0.0, **options):
        parameters = {"log_sp": 0, "log_so": log_so, "x": np.zeros(60)}
        path = reference_data / "templates" / "idioms.cpp"
        return rs.wrap(path, {"y": y, "mode": mode}, parameters, random="x", **options)

    return wrap


def codes(fit):
    return {finding.code for finding in fit.findings}


def test_a_weight_of_a_half_is_judged_as_twice_the_variance(wrap_idiom):
    held = {"map": {"log_so": [None]}}
    model = wrap_idiom(WEIGHTED, **held)
    assert model.coverage == (60, 60) and model.left_alone.empty
    weighted, plain = (
        rs.fit(own, correction="none") for own in (model, wrap_idiom(PLAIN, np.log(2) / 2, **held))
    )
    assert weighted.outliers()["label"].tolist() == ["y[30]"] and not weighted.warnings
    np.testing.assert_allclose(weighted.weights["weight"], plain.weights["weight"], atol=0.01)
    np.testing.assert_allclose(weighted.states["estimate"], plain.states["estimate"], atol=0.01)


def test_a_weighted_fit_estimates_the_sd_without_the_error(wrap_idiom, tmp_path):
    fit = rs.fit(wrap_idiom(WEIGHTED))
    assert fit.corrected and abs(fit.params["log_so"]) < 0.3 < 0.6 < fit.ml.params["log_so"]
    fit.save(tmp_path / "fit")
    assert set(rs.load(tmp_path / "fit")._result.problem.parts.roles.factor) == {0.5, 1}


def robust_density(problem):
    ones, at = problem.unweighted().weight, (problem.start[None], problem.y[None], problem.state_start[None])
    return problem.engine("tmb").descend(*at, Loss(ones, "ssh", ones, 0 * ones), EVALUATE).value[0]


def test_rho_sees_the_weighted_term(wrap_idiom, in_worker):
    problem = problem_of(wrap_idiom(WEIGHTED))
    terms = np.append(stats.norm.logpdf(np.zeros(59)), 0.5 * stats.norm.logpdf(problem.y))
    assert in_worker(robust_density, problem) == pytest.approx(rho("ssh", terms, np.array(1.0)).sum())


def test_a_density_that_is_known_in_part(wrap_idiom):
    model = wrap_idiom(SKEW)
    assert model.coverage == (60, 60) and "a part of the density of y is not covered" in repr(model)
    (warning,) = (own for own in problem_of(model).findings if own.severity == "warning")
    assert warning.code == "unprotected_records" and "ROBSSM(" in warning.text


def test_a_summary_without_protected_records_has_no_empty_table(wrap_idiom):
    assert "DataFrame" not in rs.fit(wrap_idiom(PLAIN, groups=[12]), method="ml").summary()


def test_a_record_has_the_time_of_the_state_in_its_spread(wrap_idiom):
    slots = problem_of(wrap_idiom(VOLATILITY)).slots
    np.testing.assert_array_equal(slots.time[~slots.of_states], np.arange(60))


@pytest.fixture(scope="module")
def wrap_population(reference_data, tmp_path_factory):
    folder, templates = tmp_path_factory.mktemp("pop"), reference_data / "templates"
    subprocess.run([find_r().home / "bin" / "Rscript", templates / "pop_inputs.R"], cwd=folder, check=True)
    return lambda name: rs.wrap(templates / "pop.cpp", folder / f"{name}.rds")


def test_ml_leaves_a_boundary_for_the_optimum_of_nlminb(wrap_population):
    fit = rs.fit(wrap_population("ar1"), method="ml")
    assert fit.converged and not fit.at_boundary and fit.nll == pytest.approx(22.5994, abs=1e-4)


def simulated(problem, rows):
    return problem.simulate(problem.start, problem.state_start, (1, 0), rows)


def test_replicates_of_a_collapsing_stock_follow_its_equations(wrap_population, in_worker):
    problem = problem_of(wrap_population("production"))
    problem = replace(problem, start=np.array([7, 0, -3, -2.0]))
    states, _ = in_worker(simulated, problem, range(48))
    biomass, u = np.exp(states[:, :40]), states[:, 40:]
    left = biomass[:, :-1] / (1 + np.exp(u))
    errors = (biomass[:, 1:] / (left + 0.5 * left * (1 - left / np.exp(7))) - 1) / np.exp(-3)
    assert biomass.min() < 1e-6
    for standard in (errors, np.diff(u)):
        assert stats.kstest(standard.ravel(), "norm").pvalue > 0.001


def test_the_production_model_is_corrected(wrap_population):
    fit = rs.fit(wrap_population("production"))
    assert fit.converged and fit.corrected and "local_replicates" not in codes(fit)
