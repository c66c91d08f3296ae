from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import robssm as rs
from robssm.cli import app
from robssm.diagnostics.state_posterior import StatePosterior
from robssm.fisheries import checks, reruns
from robssm.fitted_stock import as_fit


def test_process_residuals_equal_a_hand_calculation(small_stock):
    fit, result = small_stock.ml, small_stock.ml._result
    states = StatePosterior(result).sample(np.random.default_rng(5))
    ours = fit.process_residuals(seed=5).set_index(["name", "index"])["residual"].sort_index()
    log_n, log_f, p = states[:, result.n_columns], states[:, result.f_columns[0]], fit.params
    z = np.exp(log_f) + fit.data.natural_mortality.to_numpy()
    np.testing.assert_allclose(ours["logN", 1], np.diff(log_n[:, 0]) / p["sigma_N_0"])
    np.testing.assert_allclose(ours["logN", 3], (log_n[1:, 2] - (log_n - z)[:-1, 1]) / p["sigma_N_1"], 1e-5)
    steps, rho = np.diff(log_f, axis=0) / p["sigma_F_0"], p.get("rho_F", 0)
    np.testing.assert_allclose(ours["logF", 2], (steps[:, 1] - rho * steps[:, 0]) / np.sqrt(1 - rho**2), 1e-5)


def test_drawn_paths_have_the_states_errors(small_stock):
    result = small_stock.ml._result
    known = replace(result, estimate=replace(result.estimate, covariance=0 * result.estimate.covariance))
    posterior, generator = StatePosterior(known), np.random.default_rng(0)
    drawn = np.array([posterior.sample(generator)[12] for _ in range(3000)])
    np.testing.assert_allclose(drawn.std(axis=0), np.sqrt(np.diag(posterior.covariance(12))), 0.05)


def test_process_residuals_have_unit_variance_at_the_ml_fit(ml_stock):
    """That is what the score equations of the process variances say."""
    residuals = pd.concat(ml_stock("cod_7ek_2020").process_residuals(seed=seed) for seed in range(20))
    squares = (residuals["residual"] ** 2).groupby(residuals["group"]).mean()
    assert squares.to_dict() == pytest.approx({"F": 1, "recruitment": 1, "survival": 1}, abs=0.06)


def test_the_self_test_refits_records_drawn_around_the_fit(ml_stock, monkeypatch):
    fit, seen = ml_stock("cod_7ek_2020"), []
    run = reruns.run_tasks
    monkeypatch.setattr(reruns, "run_tasks", lambda *arguments: seen.extend(arguments[3]) or run(*arguments))
    table = fit.self_test(2, jobs=1)
    observed = fit._result.problem.dataset.observed
    assert (seen[0].dataset.series != seen[1].dataset.series)[observed].all()
    np.testing.assert_array_equal(np.isfinite(seen[0].dataset.series), observed)
    first = table.query("sample == 1").set_index("year")
    direct = rs.fit(rs.models.sam(fit.data)[0], seen[0].describer.as_data(seen[0].y), method="ml", jobs=1)
    np.testing.assert_allclose(first["ssb"], direct.derived.query("name == 'ssb'")["estimate"], 1e-3)
    np.testing.assert_allclose(first["ssb_error"], first["ssb"] / fit.stock["ssb"] - 1, atol=1e-9)
    assert 0.01 < table["ssb_error"].std() < 0.15


def test_jitter_finds_a_better_optimum_than_a_poor_fit(ml_stock):
    result = ml_stock("cod_7ek_2020")._result
    poor = replace(result.estimate, nll=result.estimate.nll + 3, states=result.estimate.states - 0.1)
    table = as_fit(replace(result, estimate=poor)).jitter(2, jobs=1)
    np.testing.assert_allclose(table["nll_change"], -3, atol=1e-4)
    np.testing.assert_allclose(table["ssb_change"], np.expm1(0.1), 1e-3)
    finding, doubt = checks._of_jitter(table.reset_index())
    assert doubt and "2 end at another, of which 2 fit better" in finding


def test_findings_raise_doubt_only_with_cause():
    noise = np.random.default_rng(0).normal(size=401)
    rows = pd.DataFrame({"group": "F", "name": "logF", "index": 1}, range(400))
    for values, cause in (
        (noise[1:], None),
        (noise[1:] + 0.3, "mean"),
        (noise[1:] + noise[:-1], "correlation"),
    ):
        finding, doubt = checks._of_residuals(checks.residual_statistics(rows.assign(residual=values)))
        assert doubt == bool(cause) and (not cause or f"a {cause} of" in finding)
    refits = pd.DataFrame(
        {"sample": range(20), "year": 2000, "ssb_error": 0.1 * noise[:20], "converged": True}
    )
    assert not checks._of_self_test(refits)[1]
    assert checks._of_self_test(refits.assign(ssb_error=refits["ssb_error"] + 0.2))[1]
    assert checks._of_self_test(refits.assign(converged=refits["sample"] > 0))[1]


def test_check_and_advice_share_the_report_until_the_fit_changes(ml_stock, tmp_path):
    def page_after(*arguments):
        assert CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).exit_code == 0
        return (tmp_path / "report.html").read_text()

    fit = ml_stock("cod_7ek_2020")
    fit.save(tmp_path / "fit.robssm")
    (tmp_path / "s.csv").write_text("scenario,year,target,value\na,2020,f,0.2\n")
    advice = ("advice", tmp_path, tmp_path / "s.csv", "--out", tmp_path, "--draws", 50)
    page_after("check", tmp_path, "--peels", 1, "--lag", 2, "--samples", 1, "--starts", 1, "--jobs", 1)
    page = page_after(*advice)
    titles = ["Retrospective", "Rivals", "Leave-out", "Process residuals", "Self-test", "Jitter"]
    assert list(pd.read_csv(tmp_path / "checks.csv")["check"]) == titles
    assert all(f"<h2>{title}" in page for title in ["Catch options", *titles])
    assert "could not be made" not in page
    ssb = pd.read_csv(tmp_path / "retro.csv").query("year == 2016").set_index("peel")["ssb"]
    assert f"rho is {ssb[1] / ssb[0] - 1:+.3f} for SSB" in page
    other = replace(fit._result.estimate, states=fit._result.estimate.states + 0.01)
    as_fit(replace(fit._result, estimate=other)).save(tmp_path / "fit.robssm")
    assert "<h2>Retrospective" not in page_after(*advice)


def test_a_bad_lag_is_refused_before_any_run(small_stock):
    with pytest.raises(rs.InputError, match="lag must be a whole number from 0 to 19, not 20"):
        small_stock.retro(lag=20)
