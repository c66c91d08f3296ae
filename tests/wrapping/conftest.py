import subprocess
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.build.tmb_library import build_template
from robssm.build.toolchain import find_r
from robssm.parallel.executor import local_executor

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def templates():
    return HERE / "templates"


@pytest.fixture(scope="module")
def in_worker(request):
    # Workers cannot import a test module.
    cloudpickle.register_pickle_by_value(request.module)
    return lambda function, *args: local_executor().call(function, *args)


@pytest.fixture(scope="session")
def plain_r(tmp_path_factory):
    """Run an R script on the unwrapped template; see plain_fit.R. Gives the folder and the optimum."""

    def run(template, script, flags=(), folder=None):
        includes = [path.read_text() for path in sorted(template.parent.rglob("*.hpp"))]
        flags = [*flags, f"-I{template.parent}"] if includes else flags
        # With TMB.hpp first, the precompiled header is used.
        code = "#include <TMB.hpp>\n" + template.read_text().replace("#include <TMB.hpp>", "")
        library = build_template(code, atomics=True, flags=flags, depends=includes)
        folder = folder or tmp_path_factory.mktemp("plain")
        (folder / "script.R").write_text(script)
        command = [find_r().home / "bin" / "Rscript", HERE / "plain_fit.R", library, "script.R", folder]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return folder, pd.read_csv(folder / "optimum.csv")

    return run


@pytest.fixture(scope="session")
def series():
    generator = np.random.default_rng(1)
    y = np.cumsum(generator.normal(0, 1.5, 40)) + generator.normal(0, 1, 40)
    y[[5, 9]] = np.nan
    y[30] += 14
    return y


@pytest.fixture(scope="session")
def wrap_level(templates, series):
    def wrap(**changes):
        parameters = {"level": np.zeros(len(series)), "log_sd_level": 0, "log_sd_obs": 0}
        arguments = {"data": {"y": series}, "parameters": parameters, "random": ["level"]}
        return rs.wrap(templates / "level.cpp", **arguments | changes)

    return wrap


@pytest.fixture(scope="session")
def line_of(templates):
    def find(name, text):
        (number,) = (
            k for k, line in enumerate((templates / name).read_text().split("\n"), 1) if text in line
        )
        return number

    return find


@pytest.fixture(scope="session")
def survey_in_r(templates, plain_r):
    script = """
    set.seed(3)
    n <- 60
    x <- 2.5 + as.numeric(arima.sim(list(ar = 0.7), n, sd = 0.5))
    vessel <- factor(rep(c("b", "a", "d", "c"), length.out = n))
    data <- list(count = rpois(n, exp(x)), haul = rbinom(n, 1, 0.7) * exp(rnorm(n, x + (vessel == "d"), 0.4)),
                 dt = runif(n, 0.5, 1.5), vessel = vessel)
    parameters <- list(power = rep(0, 4), mu = 2, decay = 0.3, sd_state = 0.5, sd_haul = 0.5, empty = 0.5,
                       x = rep(2, n))
    obj <- MakeADFun(data, parameters, map = list(power = factor(c(NA, 7, 7, 2))), random = "x")
    opt <- nlminb(obj$par, obj$fn, obj$gr, lower = c(rep(-Inf, 3), 0, 0.01, 0.01, 0),
                  upper = c(rep(Inf, 6), 1))
    report <- sdreport(obj)
    """
    return plain_r(templates / "survey.cpp", script)
