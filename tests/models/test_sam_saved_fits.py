"""Saved SAM fits against SAM's own results, and the way back to SAM."""

import functools
import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.api import prepare
from robssm.engine.spec_problem import SpecProblem
from robssm.estimators.estimator import Outcome
from robssm.estimators.ml import MaximumLikelihood, all_optima, ml_optima
from robssm.fisheries.retro import leave_out
from robssm.fitted import result_of
from robssm.fitting.assemble import assembled, with_tables
from robssm.models.sam_model import at_sams_parameters
from robssm.parallel.executor import local_executor
from robssm.storage.out_folder import OutFolder
from robssm.storage.results_folder import write_results

# One for each part of the model. `make stocks` has them all, with the robust fit.
FITS = """cod_ns_2021 cod_ns_cor cod_ns_cov_weight her_ns_components her_nss_weights
her_wbss_2026 her_wbss_fleets mac_nea_tags pok_ns_2025 whg_7bk_2020""".split()  # noqa: SIM905
# Their optima take long to find, so their parameters are held where SAM left them.
HELD = ["cod_ns_biology", "her_wbss_sum"]
PARTS = ["cod_ns_2021", "cod_ns_cor", "her_ns_components", "her_wbss_2026", "her_wbss_fleets", "mac_nea_tags"]


@pytest.fixture(scope="module")
def folder_of(reference_data):
    return lambda name: reference_data / "sam_fits" / name


@pytest.fixture(scope="module")
def ml_fit(folder_of):
    @functools.cache
    def fit(name):
        stock, fixed = rs.read_stock(folder_of(name) / "model.RData"), None
        if name in HELD:
            sams = SpecProblem.from_model(*at_sams_parameters(stock))
            fixed = {
                p.name: p.constraint.natural(x) for p, x in zip(sams.parameters, sams.start, strict=True)
            }
        return rs.fit(stock, method="ml", fixed=fixed, jobs=1)

    return fit


def edited_in_r(source, code, folder):
    script = f'load(commandArgs(TRUE))\n{code}\nsaveRDS(fit, "edited.rds")\n'
    (folder / "edit.R").write_text(script)
    subprocess.run(["Rscript", "edit.R", source], cwd=folder, check=True)
    return folder / "edited.rds"


@pytest.mark.parametrize("name", FITS + HELD)
def test_ml_is_sams(folder_of, ml_fit, name, found):
    fit, expected = ml_fit(name), json.loads((folder_of(name) / "expected.json").read_text())
    table = pd.read_csv(folder_of(name) / "expected_stock.csv", index_col="year")
    assert len(fit.params) == expected["n_parameters"] and fit.nll == pytest.approx(expected["nll"], abs=1e-5)
    for column in (column for column in table if name in FITS or "sd_" not in column):
        tolerance = 1e-4 if "sd_" in column else 1e-6
        assert dict(fit.stock[column]) == pytest.approx(dict(table[column]), rel=tolerance)
    assert found(fit, "sam_reproduced") and (name in HELD or not fit.warnings)


def test_aln_is_refused_by_name(folder_of):
    with pytest.raises(rs.InputError, match=r"obsLikelihoodFlag is 'ALN'"):
        rs.read_stock(folder_of("cod_ns_aln"))


def test_a_difference_from_sam_is_a_warning(folder_of, tmp_path, found):
    path = edited_in_r(folder_of("pok_ns_2025") / "model.RData", "fit$data$natMor[] <- 0.25", tmp_path)
    fit = rs.fit(path, method="ml", jobs=1)
    assert found(fit, "sam_not_reproduced")[0]["sam"] == "SAM 0.12.0" and fit.warnings
    assert not found(fit, "sam_reproduced")


def test_bounds_hold(folder_of, ml_fit, tmp_path):
    highest = 0.8 * ml_fit("whg_7bk_2020").params["sigma_F_0"]
    code = f"fit$hig$logSdLogFsta <- log({highest})"
    fit = rs.fit(edited_in_r(folder_of("whg_7bk_2020") / "model.RData", code, tmp_path), method="ml", jobs=1)
    assert "sigma_F_0" in fit.at_boundary and fit.params["sigma_F_0"] == pytest.approx(highest, rel=1e-3)


@pytest.mark.parametrize("name", PARTS)
def test_each_part_is_saved_simulated_and_forecast(ml_fit, tmp_path, name):
    ml_fit(name).save(tmp_path / "fit.robssm")
    fit = rs.load(tmp_path / "fit.robssm")
    assert fit.data.to_dict() == ml_fit(name).data.to_dict()
    residuals = fit.residuals()["residual"]
    assert 0.9 < residuals.std() < 1.15 and residuals.isna().mean() < 0.1
    (sample,) = fit.simulate(1)
    assert np.isfinite(sample[f"catch_{fit.data.config.max_age}"]).sum() > 20
    # The forecast computes these from the states by itself.
    ahead = fit.forecast(f_scale=[1, 1], deterministic=True)
    assert list(ahead.iloc[0][["ssb", "fbar"]]) == pytest.approx(list(fit.stock.iloc[-1][["ssb", "fbar"]]))
    taf, has_catch = fit.taf_tables()["summary"], fit.stock["catch"].notna()
    assert list((taf["Landings"] + taf["Discards"])[has_catch]) == pytest.approx(
        list(fit.stock["catch"].dropna())
    )


def test_the_residuals_of_a_sum_of_fleets_are_standard(ml_fit):
    residuals = ml_fit("her_wbss_sum").residuals().query("name == 'catch 1+2+3+4'")["residual"]
    assert residuals.count() > 50 and 0.7 < residuals.std() < 1.3


def test_a_parameter_that_sam_left_at_a_limit_is_on_the_boundary(ml_fit, found):
    fit = ml_fit("ple_420_2022")
    assert fit.at_boundary == ["sigma_N_3"] and fit.nll == pytest.approx(fit.data.saved_fit.nll, abs=1e-4)
    assert found(fit, "sam_reproduced")[0]["sam"] == "SAM 0.9.0" and not fit.warnings


@pytest.mark.parametrize("name", ["her_ns_components", "her_wbss_2026"])
def test_the_robust_fit_finds_a_planted_catch(folder_of, name):
    stock = rs.read_stock(folder_of(name))
    values = stock.catch.values.copy()
    values.loc[2010, 2] *= np.exp(-4)
    fit = rs.fit(replace(stock, catch=replace(stock.catch, values=values)), correction="none", jobs=1)
    assert fit.engine == "kernel"
    assert ["catch", 2, 2010] in fit.outliers()[["group", "index", "time"]].to_numpy().tolist()


@pytest.mark.parametrize("name", ["cod_ns_2021", "her_wbss_2026"])
def test_a_peel_keeps_the_map_and_the_processes(ml_fit, name):
    retro = ml_fit(name).retro(1, jobs=1)
    assert retro.converged and list(retro.fits[1].params.index) == list(ml_fit(name).params.index)
    assert 0 < abs(retro.rho["ssb"]) < 0.2


def test_tags_are_left_out_like_a_survey(ml_fit, monkeypatch):
    # The refits are those of any leave-out, and would each need a build.
    monkeypatch.setattr("robssm.fisheries.retro._assess", lambda _, stocks, *__: stocks)
    *others, (name, stock) = leave_out(result_of(ml_fit("mac_nea_tags")), None).items()
    assert (name, len(stock.surveys)) == ("tags", len(others)) and all(s.tags is not None for _, s in others)
    names = [parameter.name for parameter in prepare(None, stock)[0].parameters]
    assert (
        set(ml_fit("mac_nea_tags").params.index) - set(names)
        == {name for name in ml_fit("mac_nea_tags").params.index if name.startswith("tag_")}
        != set()
    )


def with_weights(fit, **weights):
    """The fit, as if the last record of each series had this weight."""
    result = result_of(fit)
    table = result.tables.weights.copy()
    for name, weight in weights.items():
        table.loc[result.records.index[result.records["name"].str.startswith(name)][-1], "weight"] = weight
    return replace(result, estimate=replace(result.estimate, tables=replace(result.tables, weights=table)))


@pytest.mark.parametrize("rho", [None, "ssh"])
def test_the_manuals_r_lines_clean_a_saved_fit(folder_of, ml_fit, tmp_path, rho):
    stock = ml_fit("pok_ns_2025").data
    result = with_weights(ml_fit("pok_ns_2025"), catch=0.1, Survey=0.8, Exploit=0.6)
    used = result.estimate.used_weights * (0.9 if rho else 1)
    cleaned = replace(result, estimate=replace(result.estimate, used_weights=used))
    write_results(cleaned, OutFolder(tmp_path / "results"))
    (lines,) = re.findall(
        r"```r\n(.*?)```", (Path(__file__).parents[2] / "docs/sam-folder.md").read_text(), re.S
    )
    code = f"sam.fit <- function(data, ...) data\ndefpar <- list\n{lines}\nfit$data <- cleaned"
    cleaned = rs.read_stock(edited_in_r(folder_of("pok_ns_2025") / "model.RData", code, tmp_path))
    assert cleaned.catch.n_missing == stock.catch.n_missing + 1
    for new, old, weight in zip(cleaned.surveys, stock.surveys, (0.8, 0.6), strict=True):
        after, before = (1.0 if own.weights is None else own.weights.fillna(1) for own in (new, old))
        ratios = np.ravel(after / before)
        assert list(ratios[~np.isclose(ratios, 1)]) == pytest.approx([weight] if rho else [])


@pytest.mark.parametrize("name", ["cod_ns_cov_weight", "her_nss_weights", "her_wbss_sum", "mac_nea_tags"])
def test_the_files_for_sam_hold_the_records(ml_fit, tmp_path, name):
    stock = ml_fit(name).data
    left_out = {"tags": 0.2} if stock.tags is not None else {}
    write_results(with_weights(ml_fit(name), **left_out), OutFolder(tmp_path))
    folder = shutil.copytree(tmp_path / "for_sam", tmp_path / "again")
    (folder / "nm.dat").write_text(f"M\n1 2\n1900 2100\n0 {stock.config.max_age}\n3\n0.2\n")
    again = rs.read_stock(folder)
    for new, old in zip(again.fleets, stock.fleets, strict=True):
        assert (new.sum_of, new.timing) == (old.sum_of, pytest.approx(old.timing))
        for ours, theirs in ((new.values, old.values), (new.weights, old.weights)):
            assert ours is theirs is None or np.allclose(ours, theirs, rtol=1e-12, equal_nan=True)
    assert again.catch.correlations.keys() == stock.catch.correlations.keys()
    assert stock.tags is None or len(again.tags) == len(stock.tags) - 1


def test_a_later_fit_removes_the_earlier_files_for_sam(ml_fit, robust_nile, tmp_path):
    write_results(with_weights(ml_fit("cod_ns_2021"), maturity=0.1), OutFolder(tmp_path))
    assert (tmp_path / "for_sam" / "mo.dat").read_text().endswith(" NA\n")
    write_results(result_of(robust_nile), OutFolder(tmp_path))
    assert not (tmp_path / "for_sam").exists()


def optima_on_the_kernel(problem):
    first, ml = ml_optima(problem, "kernel", looks_further=False), MaximumLikelihood()
    found = assembled(
        ml, Outcome(problem, first, first.solution.point, None, False), "kernel", first.solution
    )
    derived = with_tables(ml, first, found, np.zeros_like(problem.slots.active)).tables.derived
    return found.nll, derived, all_optima(problem, problem.engine("kernel"), first.solution)[0].point.nll


def test_sams_optimum_for_summed_fleets_is_reproduced_and_is_not_the_best(folder_of):
    problem, stock = prepare(None, folder_of("her_wbss_sum"))
    nll, derived, best = local_executor(1).call(optima_on_the_kernel, problem)
    ssb, sams = derived.query("name == 'ssb'"), pd.read_csv(folder_of("her_wbss_sum") / "expected_stock.csv")
    assert nll == pytest.approx(stock.saved_fit.nll, abs=1e-5)
    assert list(ssb["estimate"]) == pytest.approx(list(sams["ssb"]), rel=1e-6)
    assert list(ssb["se"] / ssb["estimate"]) == pytest.approx(list(sams["sd_log_ssb"]), rel=1e-3)
    assert nll - best == pytest.approx(0.76, abs=0.005)
