from dataclasses import replace

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import robssm as rs
from robssm.cli.forecast import forecast
from robssm.cli.leaveout import leaveout
from robssm.cli.retro import retro
from robssm.cli.tune import tune
from robssm.fisheries import retro as stock_runs

pytestmark = pytest.mark.filterwarnings("ignore::robssm.ConvergenceWarning")


def run(command, *arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, [*map(str, arguments), "--quiet", "--jobs", "1"], catch_exceptions=False)


@pytest.fixture
def nile_folder(robust_nile, tmp_path):
    robust_nile.save(tmp_path / "fit.robssm")
    return tmp_path


@pytest.fixture
def cod(reference_data, tmp_path):
    return reference_data / "stocks/cod_7ek_2020", "--method", "ml", "--out", tmp_path


def test_forecast_of_a_csv(robust_nile, nile_flows, tmp_path):
    nile_flows.to_csv(tmp_path / "nile.csv")
    result = run(forecast, tmp_path / "nile.csv", "--out", tmp_path / "a/b", "--method", "ml", "--horizon", 2)
    assert result.exit_code == 0
    table = pd.read_csv(tmp_path / "a/b/forecast.csv")
    assert list(table["upper"]) == pytest.approx(list(robust_nile.ml.forecast(2)["upper"]))


def test_tables_join_a_fits_files(robust_nile, nile_folder):
    assert run(forecast, nile_folder, "--out", nile_folder).exit_code == 0
    assert run(tune, nile_folder, "--out", nile_folder, "--samples", 4).exit_code == 0
    assert {path.name for path in nile_folder.glob("[!.]*")} == {
        "fit.robssm",
        "forecast.csv",
        "efficiency.csv",
        "c.csv",
    }
    expected = rs.efficiency(robust_nile, 4, jobs=1)["efficiency"]
    assert list(pd.read_csv(nile_folder / "efficiency.csv")["efficiency"]) == pytest.approx(list(expected))
    assert list(pd.read_csv(nile_folder / "c.csv")["c"]) == pytest.approx(list(robust_nile.c))


def test_an_unconverged_fit_is_marked_and_exits_with_1(robust_nile, tmp_path):
    stuck = replace(robust_nile._result.estimate, fault="Stuck.")
    rs.Fit(robust_nile._result.problem, robust_nile._result.options, stuck).save(tmp_path / "fit.robssm")
    result = run(forecast, tmp_path, "--out", tmp_path)
    assert result.exit_code == 1 and "NOT CONVERGED" in result.output
    assert not pd.read_csv(tmp_path / "forecast.csv")["converged"].any()


@pytest.mark.parametrize(
    ("command", "arguments", "message"),
    [
        (forecast, ["--method", "ml"], "already fitted"),
        (forecast, ["--f", "0.2"], "--f does not apply"),
        (forecast, ["--catch", "1,x"], "numbers or NA"),
        (forecast, ["--average-years", "last"], "FIRST-LAST"),
        (retro, [], "needs a stock"),
        (leaveout, [], "needs a stock"),
    ],
)
def test_bad_input(nile_folder, command, arguments, message):
    with pytest.raises(rs.InputError, match=message):
        run(command, nile_folder, "--out", nile_folder, *arguments)


def test_stock_forecast(ml_stock, cod, tmp_path):
    scenario = ["--f-scale", "1", "--f", ",0", "--catch", "NA,NA,900", "--recruit-years", "2000-2010"]
    assert run(forecast, *cod, *scenario, "--seed", 3).exit_code == 0
    targets = {"f_scale": [1], "f": [None, 0], "catch": [None, None, 900]}
    expected = ml_stock("cod_7ek_2020").forecast(**targets, recruit_years=range(2000, 2011), seed=3)
    table = pd.read_csv(tmp_path / "forecast.csv", index_col="year").drop(columns="converged")
    pd.testing.assert_frame_equal(table, expected)


def test_retro_of_a_folder(cod, tmp_path):
    assert run(retro, *cod, "--peels", 1).exit_code == 0
    ssb = pd.read_csv(tmp_path / "retro.csv").query("year == 2018").set_index("peel")["ssb"]
    assert pd.read_csv(tmp_path / "mohn.csv", index_col="name")["rho"]["ssb"] == pytest.approx(
        ssb[1] / ssb[0] - 1
    )


def test_a_failed_run_is_marked_and_exits_with_1(ml_stock, cod, tmp_path, monkeypatch):
    fit = ml_stock("cod_7ek_2020")
    monkeypatch.setattr(
        stock_runs,
        "run_tasks",
        lambda *_: [fit._result.estimate, replace(fit._result.estimate, fault="Stuck.")],
    )
    result = run(leaveout, *cod)
    failed = fit.data.surveys[1].name
    assert result.exit_code == 1 and f"NOT CONVERGED. Without {failed}: Stuck." in result.output
    assert set(pd.read_csv(tmp_path / "leaveout.csv").query("not converged")["without"]) == {failed}
