"""The contract of `robssm fit`, and the commands beside it."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
TWINS = """
import robssm as rs

model = rs.Model("twins")
a, b = model.parameter("a", rs.positive, start=6), model.parameter("b", rs.positive, start=5)
level = model.state("level")
model.transition(level, rs.Normal(level.lag(1), a * b))
model.observe("y", rs.Normal(level, model.parameter("noise", rs.positive)))
"""


def read_summary(out):
    return json.loads((out / "summary.json").read_text())


def test_the_demo_finds_its_bad_record(run_robssm, tmp_path):
    subprocess.run([sys.executable, EXAMPLES / "simulate_pollock.py", tmp_path / "a stock"], check=True)
    out = tmp_path / "the results"
    done = run_robssm("fit", tmp_path / "a stock", "--model", "pollock", "--c", "paper", "--out", out)
    assert done.returncode == 0, done.stderr
    summary = read_summary(out)
    assert summary["converged"] and summary["max_gradient"] < 1e-3 and summary["laplace"] == "reweighted"
    assert summary["c"] == [1.2, 2.3, 1.0, 1.3, 1.3, 2.9]
    assert summary["replicates"] > summary["failed_replicates"]
    assert list(summary["seconds"]) == ["build", "ml", "tuning", "step1", "correction"]
    for name, columns in {
        "parameters": "name estimate se uncorrected mc_se ml ml_se",
        "states": "name index time estimate se",
        "weights": "group index time weight",
    }.items():
        assert " ".join(pd.read_csv(out / f"{name}.csv").columns).startswith(columns)
    worst = pd.read_csv(out / "weights.csv").sort_values("weight").iloc[0]
    assert (worst["group"], worst["index"], worst["time"]) == ("catch", 3, 2000) and worst["weight"] < 0.05


def test_a_folder_is_fitted_with_sam(run_robssm, reference_data, tmp_path):
    folder = reference_data / "stocks" / "cod_7ek_2020"
    assert run_robssm("fit", folder, "--method", "ml", "--out", tmp_path).returncode == 0
    expected = pd.read_csv(folder / "expected_stock.csv")
    columns = ["year", "ssb", "sd_log_ssb", "fbar", "sd_log_fbar", "recruits", "sd_log_recruits"]
    ours = pd.read_csv(tmp_path / "stock.csv").iloc[:, :7]
    pd.testing.assert_frame_equal(ours, expected[columns], rtol=0.001)


def test_a_csv_gives_the_result_of_rs_fit(run_robssm, nile_csv, robust_nile, tmp_path):
    assert run_robssm("fit", nile_csv, "--out", tmp_path / "out").returncode == 0
    table = pd.read_csv(tmp_path / "out" / "parameters.csv", index_col="name")
    assert dict(table["estimate"]) == pytest.approx(dict(robust_nile.params), rel=1e-9)


def test_a_fit_that_fails_is_written_and_marked(run_robssm, nile_csv, tmp_path):
    (tmp_path / "twins.py").write_text(TWINS)
    arguments = [
        "fit",
        nile_csv,
        "--model",
        tmp_path / "twins.py",
        "--method",
        "ml",
        "--out",
        tmp_path / "out",
    ]
    done = run_robssm(*arguments)
    assert done.returncode == 1 and "NOT CONVERGED" in done.stdout
    assert read_summary(tmp_path / "out")["converged"] is False
    assert run_robssm(*arguments, "--fixed", "b=1").returncode == 0
    table = pd.read_csv(tmp_path / "out" / "parameters.csv", index_col="name")
    assert table.loc["a", "estimate"] ** 2 == pytest.approx(1469.1, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--c 1,2,3", "c has 3 numbers, but the model has 2 groups"),
        ("--c paper", "The paper gives c for pollock"),
        ("--rho huber", "rho must be ssh or loglogistic"),
        ("--replicates 1000000000", "replicates must be a whole number from 2 to 1,000,000"),
        ("--model sam", "needs a folder of Lowestoft files"),
        ("--model absent.py", "absent.py: there is no such file"),
        ("--fixed sigma=1", "sigma"),
    ],
)
def test_a_bad_option_is_one_message(run_robssm, nile_csv, tmp_path, options, cause):
    done = run_robssm("fit", nile_csv, "--out", tmp_path / "out", *options.split())
    assert done.returncode == 2 and cause in done.stderr and done.stderr.count("\n") == 1


def test_a_mistake_in_a_model_file_has_its_line(run_robssm, nile_csv, tmp_path):
    (tmp_path / "typo.py").write_text(TWINS.replace("level.lag(1)", "levle.lag(1)"))
    done = run_robssm("fit", nile_csv, "--model", tmp_path / "typo.py", "--out", tmp_path / "out")
    assert done.returncode == 2 and "typo.py, line 7: NameError" in done.stderr


def test_a_template_runs_in_plain_r(run_robssm, nile_flows, robust_nile, tmp_path):
    nile_flows.rename('"); stop("*/ #error \\').to_csv(tmp_path / "nile.csv")
    assert run_robssm("template", tmp_path / "nile.csv", "--out", tmp_path).returncode == 0
    done = subprocess.run(["Rscript", "fit.R", "7"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    exact = ["--c", "7", "--laplace", "exact", "--correction", "none", "--out", tmp_path / "out"]
    assert run_robssm("fit", tmp_path / "nile.csv", *exact).returncode == 0
    ours = [robust_nile.ml.nll, read_summary(tmp_path / "out")["nll"]]
    assert list(map(float, re.findall(r"nll ([\d.]+)", done.stdout))) == pytest.approx(ours, abs=1e-5)


@pytest.mark.parametrize("arguments", [["-c", "import robssm"], ["-m", "robssm", "--help"]])
def test_starting_imports_nothing_heavy(arguments):
    done = subprocess.run([sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "robssm" in imported
    assert not imported & {"rpy2", "numpy", "pandas", "scipy", "matplotlib"}
