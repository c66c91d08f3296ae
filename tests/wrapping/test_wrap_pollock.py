"""A hand-written template of the pollock model against plain R, and against the spec model."""

import numpy as np
import pytest

import robssm as rs
from robssm.api import prepare
from robssm.fitting.options import Options
from robssm.fitting.pipeline import Wanted, estimate
from robssm.parallel.executor import local_executor

GROUPS = {
    "F": "nll += step(",
    "recruitment": "dnorm(logN(0,t)",
    "survival": "dnorm(logN(a,t)",
    "plus_group": "dnorm(logN(A-1,t)",
    "catch": "dnorm(log(catches",
    "survey": "dnorm(log(survey",
}


@pytest.fixture(scope="module")
def stock(reference_data):
    return rs.datasets.pollock(reference_data / "pollock")


@pytest.fixture(scope="module")
def in_r(stock, templates, plain_r, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pollock")
    tables = {"catches": stock.catch.values, "survey": stock.surveys[0].values, "M": stock.natural_mortality}
    for name, table in tables.items():
        table.reindex(stock.years).T.to_csv(folder / f"{name}.csv", index=False)
    script = f"""
    data <- sapply(c("catches", "survey", "M"), function(x) as.matrix(read.csv(paste0(x, ".csv"))),
                   simplify = FALSE)
    data$survey_time <- {stock.surveys[0].timing!r}
    A <- nrow(data$catches); years <- ncol(data$catches)
    parameters <- list(log_sigma_F = rep(-1, A - 1), rho = 0.5, log_sigma_R = -1, log_sigma_N = -1,
                       log_sigma_P = -1, log_sigma_C = -1, log_q = rep(-5, nrow(data$survey)),
                       log_sigma_I = -1, logF = matrix(-1, A - 1, years),
                       logN = matrix(log(4 * rowMeans(data$catches, na.rm = TRUE)), A, years))
    obj <- MakeADFun(data, parameters, map = list(log_sigma_F = factor(c(1, rep(2, A - 2)))),
                     random = c("logF", "logN"))
    opt <- nlminb(obj$par, obj$fn, obj$gr, lower = ifelse(names(obj$par) == "rho", -1, -Inf),
                  upper = ifelse(names(obj$par) == "rho", 1, Inf))
    """
    return plain_r(templates / "pollock.cpp", script, folder=folder)


@pytest.fixture(scope="module")
def model(in_r, templates, line_of):
    groups = {name: line_of("pollock.cpp", text) for name, text in GROUPS.items()}
    return rs.wrap(templates / "pollock.cpp", in_r[0] / "inputs.rds", groups=groups)


@pytest.fixture(scope="module", params=["c", "held_c"], ids=["the paper's c", "c as if tuned"])
def fits(request, model, stock):
    """Without the sandwich, whose replicates would take most of the time."""
    options = Options(
        rho="ssh", correction="none", engine="tmb", **{request.param: (1.2, 2.3, 1.0, 1.3, 1.3, 2.9)}
    )
    return [
        rs.Fit(problem, options, estimate(problem, options, local_executor(), wanted=Wanted(errors=False)))
        for problem in (prepare(model, None)[0], prepare("pollock", stock)[0])
    ]


def test_ml_equals_plain_r(fits, in_r):
    assert fits[0].ml.nll == pytest.approx(in_r[1]["nll"][0], abs=1e-6, rel=0)


def test_robust_estimates_are_the_spec_models(fits):
    wrapped, spec = fits
    natural = np.where(wrapped.params.index == "rho", wrapped.params, np.exp(wrapped.params))
    assert wrapped.converged and spec.converged
    np.testing.assert_allclose(natural, spec.params, rtol=1e-5)
    # A tuned c is measured from the peaks, which move the nll in step with the last digits of the estimates.
    assert wrapped.nll == pytest.approx(spec.nll, abs=5e-4 if spec._result.options.held_c else 1e-6)


@pytest.mark.parametrize("group", GROUPS)
def test_weights_are_the_spec_models(fits, group):
    ours, theirs = (
        fit.weights[fit.weights["group"] == group].sort_values("time", kind="stable") for fit in fits
    )
    np.testing.assert_allclose(ours["weight"], theirs["weight"], atol=1e-5)
    np.testing.assert_allclose(ours[["observed", "expected"]], theirs[["observed", "expected"]], rtol=1e-5)
    assert set(ours["kind"]) == set(theirs["kind"])
