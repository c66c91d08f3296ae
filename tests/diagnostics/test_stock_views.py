"""What the report shows of a stock besides SSB and F."""

import html
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.fisheries import views
from robssm.fitted_stock import as_fit
from robssm.report import stock as sections
from robssm.report import stock_inputs


def with_data(fit, **fields):
    return replace(fit._result, data=replace(fit.data, **fields))


def test_the_observed_catch_is_the_sum_of_products(small_stock):
    stock = small_stock.data
    numbers = stock.catch.values
    products = (numbers * stock.catch_weight).sum(axis=1)
    np.testing.assert_allclose(views.observed_catch(small_stock._result), products)

    gap = numbers.copy()
    gap.loc[2000, [2, 3]] = np.nan
    observed = views.observed_catch(with_data(small_stock, catch=replace(stock.catch, values=gap)))
    assert list(observed.index[observed.isna()]) == [2000]
    # A sum of fleets fills the gap, and counts no cell twice.
    summed = rs.Fleet("sum", numbers.loc[1999:2001], sum_of=(1,))
    config = replace(stock.config, plus_group=np.append(stock.config.plus_group, True))
    filled = with_data(
        small_stock, catch=replace(stock.catch, values=gap), catch_sums=(summed,), config=config
    )
    np.testing.assert_allclose(views.observed_catch(filled), products)


def test_recruits_meet_the_ssb_that_spawned_them(small_stock):
    pairs, table = views.year_classes(small_stock._result), small_stock.stock
    assert list(pairs.loc[2000]) == [table.at[2000, "ssb"], table.at[2001, "recruits"]]
    assert pairs.index[-1] == 2014


@pytest.mark.parametrize("code", [1, 2, 61])
def test_the_curve_is_the_one_that_the_equilibrium_lies_on(small_stock, at_start, code):
    stock = replace(small_stock.data, config=replace(small_stock.data.config, recruitment=code))
    start = at_start(*rs.models.sam(stock), small_stock._result.estimate.states)._result
    estimate = replace(start.estimate, tables=small_stock._result.tables)
    result = replace(small_stock._result, problem=start.problem, estimate=estimate, data=stock)
    settled = as_fit(result).per_recruit([0.0, 0.1])
    assert (settled["recruits"] > 0).all()
    np.testing.assert_allclose(
        views.recruitment_curve(result, settled["ssb"].to_numpy()), settled["recruits"]
    )


def test_selectivity_is_f_over_fbar(small_stock):
    expected = small_stock.f_at_age.loc[2010] / small_stock.stock.at[2010, "fbar"]
    np.testing.assert_allclose(views.selectivity(small_stock._result, range(2010, 2011))["catch"], expected)


def test_years_with_the_same_inputs_share_a_row():
    table = pd.DataFrame([[0.2, 1234567], [0.2, 1234567], [np.nan, 1]], [2001, 2002, 2003], [1, 2])
    assert stock_inputs.year_by_age("", table).rows == [("2001–2002", "0.2", "1,234,567"), ("2003", "–", "1")]


def test_the_report_of_a_working_group(small_stock, tmp_path, monkeypatch):
    drawn, draw = [], sections.draw_quantity
    monkeypatch.setattr(sections, "draw_quantity", lambda *own: (drawn.append(own[1]), draw(*own)))
    small_stock.report(tmp_path / "page.html")
    page = html.unescape((tmp_path / "page.html").read_text())
    assert "could not be made" not in page and sorted(drawn) == ["fbar", "recruits", "ssb"]
    wanted = {"Stock and recruitment", "Selectivity", "Fits by fleet and age", "Configuration", "Inputs"}
    assert wanted < set(re.findall("<h2>(.*?)</h2>", page))
    for fleet in small_stock.data.fleets:
        assert f'"heading">{fleet.name}<' in page and f"Records of {fleet.name}<" in page
