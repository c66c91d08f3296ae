from dataclasses import replace

import numpy as np
import pytest

import robssm as rs
from robssm.fitted_stock import as_fit


def with_recruitment(fit, at_start, code, **values):
    """The fit's states, in a model with this stock-recruit curve."""
    stock = replace(fit.data, config=replace(fit.data.config, recruitment=code))
    plain = at_start("sam", stock, fit._result.estimate.states)._result
    theta = plain.estimate.theta.copy()
    theta[plain.params.index.get_indexer(list(values))] = np.log(list(values.values()))
    estimate = replace(plain.estimate, theta=theta, tables=fit._result.tables)
    return rs.StockFit(plain.problem, plain.options, estimate, stock)


def test_cod_agrees_with_sam(ml_stock):
    points = ml_stock("cod_ns").reference_points()["fbar"].to_dict()
    assert points == pytest.approx({"F0.1": 0.217, "Fmax": 0.315, "F35%": 0.245}, abs=0.002)


def test_one_recruit_followed_through_its_life(small_stock):
    like = small_stock.data.natural_mortality * 0
    tables = {"prop_f": like + 0.3, "prop_m": like + 0.6, "landing_fraction": like + 0.5}
    stock = replace(small_stock.data, **tables, landing_weight=3 * small_stock.data.catch_weight)
    fit = as_fit(replace(small_stock._result, data=stock))
    f = 0.4 * fit.f_at_age.loc[2003] / fit.stock["fbar"][2003]
    alive, ssb, catch = 1.0, 0.0, 0.0
    for age in [1, 2, 3] + [4] * 300:
        m, z = stock.natural_mortality.at[2010, age], stock.natural_mortality.at[2010, age] + f[age]
        ssb += alive * np.exp(-0.3 * f[age] - 0.6 * m) * (stock.stock_weight * stock.maturity).at[2010, age]
        catch += alive * f[age] / z * (1 - np.exp(-z)) * stock.catch_weight.at[2010, age]
        alive *= np.exp(-z)
    for yield_of, share in (("catch", 1), ("landed_share", 0.5), ("landings", 1.5)):
        row = fit.per_recruit([0.4], average_years=[2010], selectivity_years=[2003], yield_of=yield_of).loc[
            0.4
        ]
        assert (row["ssb_per_recruit"], row["yield_per_recruit"]) == pytest.approx((ssb, share * catch))


def test_each_point_meets_its_definition(small_stock):
    points = small_stock.reference_points(spr=[0.2, 0.5])
    assert list(points.index) == ["F0.1", "Fmax", "F20%", "F50%"]
    assert list(points["spr"][2:]) == pytest.approx([0.2, 0.5])
    curve = small_stock.per_recruit(np.arange(0, 5, 1e-4))["yield_per_recruit"]
    slopes = curve.diff()
    assert points.at["F0.1", "fbar"] == pytest.approx((slopes < 0.1 * slopes.iloc[1]).idxmax(), abs=5e-4)
    assert points.at["Fmax", "fbar"] == pytest.approx(curve.idxmax(), abs=1e-4)


def test_a_yield_that_only_rises_has_no_fmax(small_stock):
    stock = replace(small_stock.data, catch_weight=small_stock.data.catch_weight * 0 + 1)
    points = as_fit(replace(small_stock._result, data=stock)).reference_points()
    assert points.loc["Fmax"].isna().all() and points.loc["F0.1"].notna().all()


@pytest.mark.parametrize("code", [1, 2, 61])
def test_msy_is_the_best_yield_that_a_stock_settles_at(small_stock, at_start, code):
    a, b = 6 / small_stock.per_recruit([0])["ssb_per_recruit"].iloc[0], 1e-4
    values = (
        {"recruits_plateau": a / b, "ssb_break": 1 / b} if code == 61 else {"recruits_a": a, "recruits_b": b}
    )
    fit = with_recruitment(small_stock, at_start, code, **values)
    crowding = {1: lambda x: np.exp(-x), 2: lambda x: 1 / (1 + x), 61: lambda x: 1 / np.maximum(x, 1)}[code]
    curves = fit.per_recruit(np.arange(0, 2, 0.001))
    recruits, spawners = np.full(len(curves), 1e3), curves["ssb_per_recruit"].to_numpy()
    for _ in range(5000):
        recruits = a * recruits * spawners * crowding(b * recruits * spawners)
    settled, msy = recruits * curves["yield_per_recruit"], fit.reference_points().loc["FMSY"]
    assert msy["fbar"] == pytest.approx(settled.idxmax(), abs=0.001)
    assert msy["yield"] == pytest.approx(settled.max(), rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"), [({"spr": 35}, "spr .* not 35"), ({"yield_of": "fish"}, "'fish'")]
)
def test_bad_options(small_stock, options, message):
    with pytest.raises(rs.InputError, match=message):
        small_stock.reference_points(**options)


def test_taf_tables(small_stock):
    tables = small_stock.taf_tables()
    assert list(tables["natage"].reset_index()) == ["Year", "1", "2", "3", "4+"]
    np.testing.assert_allclose(tables["natage"], small_stock.numbers_at_age)
    np.testing.assert_allclose(tables["fatage"], small_stock.f_at_age)
    ours = tables["summary"][["Rec", "SSB_lo", "Fbar_hi", "Landings"]]
    np.testing.assert_allclose(ours, small_stock.stock[["recruits", "ssb_lower", "fbar_upper", "catch"]])
    assert (tables["summary"]["Discards"] == 0).all()
