"""Inputs in their several forms, errors, and the command."""

import subprocess

import numpy as np
import pandas as pd
import pytest
import typer
from scipy import sparse
from typer.testing import CliRunner

import robssm as rs
from robssm.build.templates import source
from robssm.build.toolchain import find_r
from robssm.cli.wrap import wrap as wrap_command
from robssm.wrapping.data.values import to_node, to_python


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"data": {}}, "level.cpp, line 10: DATA_VECTOR reads 'y', which is not in the data"),
        ({"data": {"y": "text"}}, "line 10: DATA_VECTOR cannot read 'y'"),
        ({"data": {"y": {1, 2}}}, "cannot be given to TMB"),
        ({"data": {"y": np.full(40, np.inf)}}, "line 21: the nll is inf"),
        ({"data": "absent.rds"}, "absent.rds: the file cannot be read"),
        ({"data": "table.csv"}, ".rds and .RData files only"),
        ({"parameters": None}, "There are no parameters"),
        ({"parameters": {"level": [0], "log_sd_level": 0}}, "line 12: PARAMETER reads 'log_sd_obs'"),
        (
            {"parameters": {"level": np.full(40, np.nan), "log_sd_level": 0, "log_sd_obs": 0}},
            "must be finite",
        ),
        ({"random": ["levels"]}, "random names 'levels'"),
        ({"map": {"level": [1, 2]}}, "one label for each of its 40 cells"),
        ({"lower": {"level": 0}}, "lower names 'level'"),
        ({"lower": [0, 0, 0]}, "one number for each of log_sd_level, log_sd_obs"),
        ({"lower": {"log_sd_obs": 1}}, "outside its bounds"),
        ({"lower": 0, "upper": 0}, "leave no room"),
    ],
)
def test_bad_input(wrap_level, changes, words):
    with pytest.raises(rs.InputError, match=words):
        wrap_level(**changes)


def test_a_crash_is_an_exception_and_the_next_fit_works(wrap_level):
    with pytest.raises(rs.EngineError, match="(?s)level.cpp crashed.*out of bounds.*Eigen"):
        wrap_level(data={"y": np.zeros(41)})
    assert rs.fit(wrap_level(), method="ml").converged


def test_a_compile_error_is_at_the_users_line(templates, tmp_path):
    folder = tmp_path / 'a "folder'
    folder.mkdir()
    (folder / "my helpers.hpp").write_text("// A comment\n\ndouble one() { return undeclared; }\n")
    text = (templates / "marked.cpp").read_text().replace("robssm.hpp", "my helpers.hpp")
    (folder / "model.cpp").write_text(text)
    with pytest.raises(rs.CompileError, match=r"my helpers.hpp:3:23: error: .undeclared.") as caught:
        rs.wrap(folder / "model.cpp", {}, {"slope": 0})
    assert "robssm::" not in str(caught.value)


def test_a_map_and_a_bound_that_binds(wrap_level):
    held = rs.fit(wrap_level(map={"log_sd_obs": [None]}), method="ml")
    bounded = rs.fit(wrap_level(upper={"log_sd_obs": 0}), method="ml")
    assert list(held.params.index) == ["log_sd_level"] and bounded.at_boundary == ["log_sd_obs"]
    assert bounded.nll == pytest.approx(held.nll, abs=1e-5)


def test_python_values_keep_their_shape():
    matrix = np.arange(6.0).reshape(2, 3)
    np.testing.assert_array_equal(to_node(matrix.tolist(), "x")["cells"], [0, 3, 1, 4, 2, 5])
    given = {
        "m": pd.DataFrame(matrix),
        "s": sparse.csr_array(matrix),
        "f": ["b", "a", None],
        "l": [matrix, [1, None]],
    }
    back = to_python(to_node(given, "data"))
    for value in (back["m"], back["s"].toarray(), back["l"][0]):
        np.testing.assert_array_equal(value, matrix)
    np.testing.assert_array_equal(back["l"][1], [1, np.nan])
    assert list(back["f"].codes) == [1, 0, -1]


def test_the_command(templates, tmp_path):
    script = """
    set.seed(1)
    dat <- list(y = cumsum(rnorm(40)) + rnorm(40) + 12 * (1:40 == 21))
    pars <- list(log_sd_level = 0, log_sd_obs = 0, level = rep(0, 40))
    helper <- function() NULL
    save.image("work.RData")
    """
    subprocess.run(
        [find_r().home / "bin" / "Rscript", "-"], input=script, text=True, cwd=tmp_path, check=True
    )
    app = typer.Typer()
    app.command()(wrap_command)

    def run(*arguments):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == 0
        return result.stdout

    assert run("--header") == source("wrap/robssm.hpp")
    arguments = (templates / "level.cpp", tmp_path / "work.RData", "--random", "level")
    assert "line17" in run(*arguments)
    run(*arguments, "--group", "flow=21", "--c", 3, "--replicates", 32, "--out", tmp_path / "out", "--quiet")
    assert (tmp_path / "out" / "fit.rds").exists()
    weights = pd.read_csv(tmp_path / "out" / "weights.csv")
    assert set(weights["group"]) == {"flow"} and weights["time"][weights["weight"].idxmin()] == 20
