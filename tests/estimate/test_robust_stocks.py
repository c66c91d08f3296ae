"""The default robust fit on real stocks."""

from dataclasses import replace

import numpy as np
import pytest

import robssm as rs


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
