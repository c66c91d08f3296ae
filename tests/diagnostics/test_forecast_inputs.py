"""Given recruits and values at age, and the variants of the advice rule, against a calculation by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import robssm as rs
from robssm.fitted_stock import as_fit

_ = None
AGES = [1, 2, 3, 4]


def with_data(fit, **tables):
    return as_fit(replace(fit._result, data=replace(fit.data, **tables)))


class ByHand:
    """The small stock from 2015 on, with the biology of 2015 and `recruits` in each later year."""

    def __init__(self, fit, recruits, prop_f=0.0):
        names = ("natural_mortality", "stock_weight", "maturity", "catch_weight")
        self.m, self.weight, self.mature, self.caught = (
            getattr(fit.data, n).loc[2015].to_numpy() for n in names
        )
        self.n, self.f = fit.numbers_at_age.loc[2015].to_numpy(), fit.f_at_age.loc[2015].to_numpy()
        self.pattern = self.f / fit.stock.at[2015, "fbar"]
        self.recruits, self.prop_f = recruits, prop_f

    def older(self, n, f):
        left = n * np.exp(-f - self.m)
        return np.array([self.recruits, left[0], left[1], left[2] + left[3]])

    def ssb(self, n, f):
        return (n * np.exp(-self.prop_f * f) * self.mature * self.weight).sum()

    def catch(self, n, f):
        return (n * f / (f + self.m) * (1 - np.exp(-f - self.m)) * self.caught).sum()


@pytest.fixture(scope="module")
def autumn(small_stock):
    """A stock that is fished before it spawns: its advice for 2016, and the same by hand."""
    like = small_stock.data.maturity * 0
    fit = with_data(small_stock.ml, prop_f=like + 0.67, prop_m=like)
    recruits = fit.stock["recruits"].median()

    def advised(target="advice_rule", value=0.4, year=2016, **options):
        table = pd.DataFrame([["a", year, target, value]], columns=["scenario", "year", "target", "value"])
        given = dict.fromkeys([2016, year + 1], recruits)
        return fit.advice(table, deterministic=True, average_years=[2015], recruits=given, **options)

    return fit, advised, ByHand(fit, recruits, 0.67)


def test_the_rule_can_compare_the_ssb_of_the_year_before(autumn):
    fit, advised, hand = autumn
    before, n = hand.ssb(hand.n, hand.f), hand.older(hand.n, hand.f)
    btrigger = 3 * before
    row = advised(btrigger=btrigger, btrigger_year="before").iloc[-1]
    assert row["fbar"] == pytest.approx(0.4 / 3)
    assert row["catch"] == pytest.approx(hand.catch(n, 0.4 / 3 * hand.pattern))
    usual = brentq(lambda f: f - 0.4 * hand.ssb(n, f * hand.pattern) / btrigger, 0, 1)
    assert advised(btrigger=btrigger).iloc[-1]["fbar"] == pytest.approx(usual) != row["fbar"]
    assert advised(btrigger=0.99 * before, btrigger_year="before").iloc[-1]["fbar"] == pytest.approx(0.4)
    in_base_year = advised(year=2015, btrigger=btrigger, btrigger_year="before").iloc[-1]
    assert in_base_year["fbar"] == pytest.approx(0.4 * fit.stock.at[2014, "ssb"] / btrigger)


def test_the_rule_can_aim_blim_at_the_advice_years_own_ssb(autumn):
    fit, advised, hand = autumn
    n = hand.older(hand.n, hand.f)
    blim, unfished = hand.ssb(n, 0.1 * hand.pattern), hand.ssb(n, 0)
    points = {"btrigger": 1.1 * unfished, "blim_year": "advice"}
    options = advised(blim=blim, **points)
    assert options.iloc[-1]["fbar"] == pytest.approx(0.1)
    assert options.iloc[-1]["catch"] == pytest.approx(hand.catch(n, 0.1 * hand.pattern))
    assert advised(blim=1.001 * unfished, **points).iloc[-1]["catch"] == 0
    sheet = fit.advice_sheet(options)
    change = 100 * (blim / hand.ssb(hand.n, hand.f) - 1)
    assert sheet.scenarios.at[0, "ssb_change_percent"] == pytest.approx(change, rel=0.025)
    years = sheet.assumptions.set_index("variable")["year"]
    assert (sheet.scenarios.at[0, "ssb_year"], years["blim"], years["btrigger"]) == (2016, 2016, 2016)
    other = fit.advice_sheet(advised(blim=blim, btrigger=unfished, btrigger_year="before"))
    assert list(other.assumptions["year"].iloc[-2:]) == [2015, 2017]


def test_a_target_for_the_years_own_ssb(autumn, small_stock):
    _, advised, hand = autumn
    ssb = hand.ssb(hand.older(hand.n, hand.f), 0.23 * hand.pattern)
    assert advised("ssb", ssb).iloc[-1]["fbar"] == pytest.approx(0.23)
    with pytest.raises(rs.InputError, match="even without fishing, the SSB of 2016"):
        advised("ssb", 5 * ssb)
    with pytest.raises(rs.InputError, match="spawns before it is fished.*next_ssb"):
        with_data(small_stock, prop_f=None).forecast(ssb=[ssb], draws=20)


def test_given_recruits_change_nothing_else(small_stock):
    usual = small_stock.forecast(3, by="age", draws=200)["numbers"].unstack()
    number = usual.at[2015, 1] / 2
    given = small_stock.forecast(3, by="age", draws=200, recruits={2015: number, 2017: 3 * number})
    ours = given["numbers"].unstack()
    assert [ours.at[2015, 1], given.at[(2017, 1), "numbers_upper"]] == pytest.approx([number, 3 * number])
    for year, age in [(2015, 2), (2016, 1), (2017, 2), (2018, 1), (2017, 4)]:
        assert ours.at[year, age] == usual.at[year, age]
    assert ours.at[2016, 2] == pytest.approx(usual.at[2016, 2] / 2, rel=0.05)


def test_a_geometric_mean_can_replace_the_last_estimate(small_stock):
    estimates = small_stock.stock["recruits"]
    mean = (estimates[2001] * estimates[2005]) ** 0.5
    options = {"recruit_years": [2001, 2005], "geometric_mean": True}
    kept = small_stock.forecast(1, deterministic=True, **options)
    assert list(kept["recruits"]) == pytest.approx([estimates[2015], mean])
    replaced = small_stock.forecast(1, replace_recruits=True, draws=50, **options)
    np.testing.assert_allclose(replaced[["recruits_lower", "recruits_upper"]], mean)
    resampled = small_stock.forecast(0, replace_recruits=True, recruit_years=[2001, 2005], draws=200)
    ends = resampled.loc[2015, ["recruits_lower", "recruits_upper"]]
    assert list(ends) == pytest.approx(sorted(estimates[[2001, 2005]]))


def test_own_values_at_age(small_stock, tmp_path):
    fit = with_data(small_stock.ml, prop_f=None, prop_m=None, landing_weight=small_stock.data.catch_weight)
    (tmp_path / "own.csv").write_text(
        "Age;Year;Stock weight;catch_weight;maturity;selectivity\n1;;0,3;0,4;0;1\n2;;0,8;0,9;0,5;3\n"
        "3;;1,5;1,6;NA;8\n4+;;2,5;2,6;1;2\n2;2017;1,1;;;\n"
    )
    hand = ByHand(fit, fit.stock["recruits"].median())
    options = {"average_years": [2015], "recruits": dict.fromkeys([2016, 2017], hand.recruits)}
    table = fit.forecast(
        2, f_scale=[1], f=[_, 0.3], at_age=tmp_path / "own.csv", deterministic=True, **options
    )
    assert table.at[2015, "catch"] == pytest.approx(hand.catch(hand.n, hand.f))

    hand.weight, hand.caught = np.array([0.3, 0.8, 1.5, 2.5]), np.array([0.4, 0.9, 1.6, 2.6])
    hand.mature, pattern = np.array([0, 0.5, hand.mature[2], 1]), pd.Series([1, 3, 8, 2], AGES)
    f = 0.3 * pattern.to_numpy() / pattern.loc[slice(*fit.data.config.fbar_range)].mean()
    n = hand.older(hand.n, hand.f)
    expected = [hand.ssb(n, f), hand.catch(n, f), 0]
    assert list(table.loc[2016, ["ssb", "catch", "discards"]]) == pytest.approx(expected, abs=1e-6)
    hand.weight[1] = 1.1
    assert list(table.loc[2017, ["ssb", "fbar"]]) == pytest.approx([hand.ssb(hand.older(n, f), f), 0.3])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age,maturty\n1,0\n", "line 1: the column 'maturty' is unknown. Do you mean maturity"),
        ("age,year\n1,2016\n", "gives none of"),
        ("age,maturity\n1,50\n", "line 2: the maturity '50' must be a share"),
        ("age,stock_weight\n1,-1\n", "line 2: the stock_weight '-1'"),
        ("age,maturity\n1,0\n0,0\n", "line 3: the age 0 is not one of the stock's"),
        ("age,maturity\n1-2,0\n", "line 2: the age '1-2'"),
        ("age,maturity\n1,0\n1,1\n", "line 3: this is a second maturity for age 1"),
        ("age,year,maturity\n1,2014,0\n", "line 2: the year 2014 is before the forecast"),
        ("age,selectivity\n1,1\n2,1\n4,1\n", "lacks age 3"),
        ("age,selectivity\n1,0\n2,0\n3,0\n4,0\n", "0 at all the ages of Fbar"),
    ],
)
def test_a_mistake_at_age_is_named(small_stock, tmp_path, content, message):
    (tmp_path / "own.csv").write_text(content)
    with pytest.raises(rs.InputError, match=f"own.csv.*{message}"):
        small_stock.forecast(1, at_age=tmp_path / "own.csv", draws=20)


@pytest.mark.parametrize(
    ("recruits", "message"),
    [
        ({2014: 1000}, "starts in 2015.*--base-year 2014"),
        ({2016: 0}, "above 0"),
        ({2016: np.nan}, "above 0"),
        ({"2016": 1000}, "not a year"),
        ([1000], "numbers by year"),
    ],
)
def test_bad_recruits(small_stock, recruits, message):
    with pytest.raises(rs.InputError, match=message):
        small_stock.forecast(1, recruits=recruits, draws=20)


def test_other_units_and_unused_years_get_a_warning(small_stock):
    typical = small_stock.stock["recruits"].median()
    for options, message in [
        ({"recruits": {2016: 1000 * typical}}, "recruits in 2016.*same units"),
        ({"at_age": pd.DataFrame({"age": [2], "stock_weight": [800]})}, "stock_weight at age 2.*same units"),
        ({"recruits": {2061: typical}}, "does not use the recruits given for 2061"),
    ]:
        with pytest.warns(UserWarning, match=message):
            small_stock.forecast(1, draws=20, **options)
