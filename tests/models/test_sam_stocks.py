"""The model sam on real stocks, against SAM's own results."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import robssm as rs

STOCKS = """cod_7ek_2020 cod_gom cod_nea_2022 cod_ns cod_ns_nocfg had_7bk_2020 had_nea_predvar her_ns
her_nss_2024 pok_nea_2020 pok_ns_2018 sol_7fg_2020 whb_2025""".split()  # noqa: SIM905


@pytest.mark.parametrize("name", STOCKS)
def test_ml_is_sams(reference_data, ml_stock, name):
    fit, folder = ml_stock(name), reference_data / "stocks" / name
    expected = json.loads((folder / "expected.json").read_text())
    assert len(fit.params) == expected["n_parameters"]
    assert (fit.weights["kind"] == "observation").sum() == expected["n_observations"]
    assert fit.nll == pytest.approx(expected["nll"], abs=0.01)
    table = pd.read_csv(folder / "expected_stock.csv", index_col="year")
    for column in table:
        assert dict(fit.stock[column]) == pytest.approx(
            dict(table[column]), rel=0.02 if "sd_" in column else 0.001
        )
    assert list(fit.numbers_at_age.iloc[:, 0]) == pytest.approx(list(table["recruits"]), rel=0.001)
    first, last = fit.data.config.fbar_range
    assert list(fit.f_at_age.loc[:, first:last].mean(axis=1)) == pytest.approx(list(table["fbar"]), rel=0.001)


@pytest.mark.parametrize("name", ["had_7bk_2020", "whb_2025"])
def test_one_bad_catch_does_no_more_than_a_missing_one(reference_data, name):
    stock = rs.read_stock(reference_data / "stocks" / name)
    year, age = stock.catch.values.index[-1] - 2, stock.config.min_age + 2

    def fit_with(factor):
        catch = stock.catch.values.copy()
        catch.loc[year, age] *= factor
        return rs.fit(replace(stock, catch=replace(stock.catch, values=catch)), jobs=1)

    bad, missing = fit_with(np.exp(-4)), fit_with(np.nan)
    assert list(bad.outliers().loc[0, ["group", "index", "time"]]) == ["catch", age, year]
    assert len(bad.outliers().query("group == 'catch' and time == @year")) == 1
    assert (bad.stock["ssb"] / missing.stock["ssb"] - 1).abs().max() < 0.02
    assert (bad.ml.stock["ssb"] / missing.ml.stock["ssb"] - 1).abs().max() > 0.1
