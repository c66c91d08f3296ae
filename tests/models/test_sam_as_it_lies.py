"""Saved fits from newer versions of SAM, and those that someone changed afterwards."""

import subprocess

import numpy as np
import pytest

import robssm as rs
from robssm.readers.stock import input_digest


@pytest.fixture(scope="module")
def handover(reference_data):
    return lambda name: reference_data / "handover" / f"{name}.RData"


@pytest.fixture
def edited(reference_data, tmp_path):
    def read(name, code):
        script = f'load(commandArgs(TRUE))\n{code}\nsaveRDS(fit, "fit.rds")\n'
        (tmp_path / "edit.R").write_text(script)
        source = reference_data / "sam_fits" / name / "model.RData"
        subprocess.run(["Rscript", "edit.R", source], cwd=tmp_path, check=True)
        return rs.read_stock(tmp_path / "fit.rds")

    return read


def test_ssb_is_taken_at_the_time_of_recruitment(handover):
    fit = rs.fit(handover("recruitment_time"), method="ml", jobs=1)
    stock = fit.data
    alive = fit.numbers_at_age * np.exp(-0.5 * (fit.f_at_age + stock.natural_mortality))
    assert list(fit.stock["ssb"]) == pytest.approx(
        list((alive * stock.maturity * stock.stock_weight).sum(axis=1))
    )


def test_the_time_of_recruitment_counts_by_year_and_for_each_fleet(edited):
    code = "fit$data$propF[] <- 0.1; fit$data$propM[] <- 0.2\n"
    code += "fit$data$recruitmentTimeOfYear <- c(-1, 0, 2, 0.75)"
    stock = edited("her_wbss_fleets", code)
    assert list(stock.prop_m[3][:5]) == [0.2, 0, 0.2, 0.75, 0.75]
    for row in range(4):
        assert list(stock.table_of("prop_f", row)[3][:5]) == [0.1, 0, 0.1, 0.75, 0.75]


@pytest.mark.parametrize(
    ("name", "original"),
    [("mortality_mean_structure", "cod_ns_biology"), ("conf_edited_after_fit", "pok_ns_2025")],
)
def test_it_is_the_assessment_that_sam_fitted(handover, reference_data, name, original):
    stock, same = rs.read_stock(handover(name)), rs.read_stock(reference_data / "sam_fits" / original)
    assert input_digest(stock) == input_digest(same) and not stock.warnings
    assert any("stockWeightModel" in note for note in stock.notes) == (original == "pok_ns_2025")


def test_a_process_that_was_switched_off_after_the_fit_is_kept(edited):
    stock = edited("cod_ns_2021", "fit$conf$matureModel <- 0")
    assert stock.config.processes["maturity"].model == 1 and any("matureModel" in n for n in stock.notes)


def test_a_negative_landing_weight_counts_as_zero(handover):
    fit = rs.fit(handover("negative_landing_weight"), method="ml", jobs=1)
    assert fit.taf_tables()["summary"].loc[2017, "Landings"] == pytest.approx(11_219, abs=1)
    assert any("2017, age 2" in text for text in fit.warnings)


def test_no_unknown_field_passes_in_silence(edited):
    code = """
    fit$data$dataOn <- 0.5; fit$data$dataList <- list(a = list(1)); fit$data$dataZero <- c(0, 0)
    fit$conf$confOn <- 2; fit$conf$confList <- list(a = list(1)); fit$conf$keyFirst <- 0
    fit$conf$confOff <- -1; fit$data$TAC <- matrix(5, 3, 1); fit$data$dataEmpty <- list()
    """
    stock = edited("whg_7bk_2020", code)
    for names, texts in (
        (["dataOn", "dataList", "confOn", "confList", "keyFirst"], stock.warnings),
        (["dataZero", "confOff", "TAC"], stock.notes),
    ):
        assert all(any(name in text for text in texts) for name in names)
    assert len(stock.warnings) == 5


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("fit$pl$Mbeta <- matrix(0.1)", "Mcovariate"),
        ("fit$conf$keyCompRisk <- matrix(0, 1, 8)", "keyCompRisk"),
        ("fit$conf$mortalityModelMeanStructure <- 3", "mortalityModelMeanStructure"),
    ],
)
def test_newer_parts_of_sam_are_refused_by_name(edited, code, message):
    with pytest.raises(rs.InputError, match=message):
        edited("whg_7bk_2020", code)
