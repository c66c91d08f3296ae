"""ML through the wrapper against MakeADFun, nlminb and sdreport on the unwrapped template."""

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.build.toolchain import find_tmb
from robssm.shipped import CPP_TEMPLATES


def assert_same_optimum(fit, optimum):
    assert fit.converged
    assert fit.nll == pytest.approx(optimum["nll"][0], abs=1e-6, rel=0)
    assert (np.abs(fit.params.to_numpy() - optimum["estimate"]) < 0.01 * fit.bse.to_numpy()).all()


def assert_same_report(fit, folder):
    np.testing.assert_allclose(fit.bse, pd.read_csv(folder / "fixed.csv")["Std. Error"], rtol=2e-3)
    for table, name in ((fit.states, "random"), (fit.derived, "report")):
        theirs = pd.read_csv(folder / f"{name}.csv", index_col=0)
        assert list(table["name"]) == list(theirs.index)
        np.testing.assert_allclose(table["estimate"], theirs["Estimate"], atol=1e-3)
        np.testing.assert_allclose(table["se"], theirs["Std. Error"], rtol=2e-3)


@pytest.mark.parametrize("name", ["simple", "randomregression", "linreg_parallel", "ar1xar1"])
def test_examples_that_tmb_ships(name, plain_r):
    examples = find_tmb().packages["TMB"][1] / "examples"
    folder, optimum = plain_r(examples / f"{name}.cpp", (examples / f"{name}.R").read_text())
    fit = rs.fit(rs.wrap(examples / f"{name}.cpp", folder / "inputs.rds"), method="ml")
    assert_same_optimum(fit, optimum)


def test_level_from_python_values(templates, plain_r, wrap_level, series):
    script = f"""
    y <- c({", ".join(map(repr, series.tolist())).replace("nan", "NA")})
    obj <- MakeADFun(list(y = y), list(log_sd_level = 0, log_sd_obs = 0, level = rep(0, 40)),
                     random = "level")
    opt <- nlminb(obj$par, obj$fn, obj$gr)
    report <- sdreport(obj)
    starts <- rbind(c(-12, 0), c(9, -12), c(12, 12), c(-4, 5), c(5, -4))
    ends <- apply(starts, 1, function(start) stats::nlminb(start, obj$fn, obj$gr)$objective)
    write.csv(cbind(starts, ends), "far.csv", row.names = FALSE)
    """
    folder, optimum = plain_r(templates / "level.cpp", script)
    fit = rs.fit(wrap_level(), method="ml")
    assert_same_optimum(fit, optimum)
    assert_same_report(fit, folder)
    assert set(fit.reported) == {"sd_obs", "signal"}
    np.testing.assert_allclose(fit.reported["signal"] * fit.reported["sd_obs"], fit.states["estimate"])
    # Far down a log sd the nll is flat, and a search that gets there may take it for the optimum.
    for level, flow, theirs in pd.read_csv(folder / "far.csv").to_numpy():
        parameters = {"level": np.zeros(40), "log_sd_level": level, "log_sd_obs": flow}
        far = rs.fit(wrap_level(parameters=parameters), method="ml")
        assert far.converged and far.nll < theirs + 1e-4


def test_bounds_map_factors_integers_and_includes(templates, survey_in_r):
    folder, optimum = survey_in_r
    fit = rs.fit(rs.wrap(templates / "survey.cpp", folder / "inputs.rds"), method="ml")
    assert list(fit.params.index) == ["power[3]", "power[1]", "mu", "decay", "sd_state", "sd_haul", "empty"]
    assert_same_optimum(fit, optimum)
    assert_same_report(fit, folder)


def test_a_marked_template_needs_only_the_header(templates, plain_r):
    script = """
    set.seed(1)
    obj <- MakeADFun(list(x = 1:30, y = 2 * (1:30) + rnorm(30)), list(slope = 0, log_sd = 0))
    opt <- nlminb(obj$par, obj$fn, obj$gr)
    """
    folder, optimum = plain_r(templates / "marked.cpp", script, flags=[f"-I{CPP_TEMPLATES / 'wrap'}"])
    assert_same_optimum(
        rs.fit(rs.wrap(templates / "marked.cpp", folder / "inputs.rds"), method="ml"), optimum
    )
