import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import robssm as rs
from robssm.cli import app
from robssm.fisheries.advice.rounding import ices_round, ices_text


def scenarios(*rows):
    return pd.DataFrame(rows, columns=["scenario", "year", "target", "value"])


def robssm(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments), "--quiet"], catch_exceptions=False)


@pytest.fixture(scope="module")
def blue_whiting(reference_data):
    return rs.fit(reference_data / "handover/whb_2024.RData", method="ml", jobs=1)


def test_the_examples_of_the_ices_guidelines():
    rates = [0.35776, 0.34665, 0.202, 0.12665, 0.001567, 0.002567, 0.013415, 0.02315, 1.168, 2.15678]
    assert " ".join(map(ices_text, rates)) == "0.36 0.35 0.20 0.127 0.00157 0.0026 0.0134 0.023 1.17 2.2"
    percentages = [9.546, 10.546, 23.445, -1.482, -9.09, 0.51, 130.11, 584]
    assert " ".join(map(ices_text, percentages)) == "9.5 10.5 23 -1.48 -9.1 0.51 130 580"
    assert list(map(ices_text, [0.2 - 1e-13, -0.0, np.nan, 0.996, -100])) == ["0.20", "0", "", "1.00", "-100"]


@settings(derandomize=True, deadline=None)
@given(st.floats(1e-6, 1e6))
def test_rounding_is_close_and_final(value):
    rounded = ices_round(value)
    assert abs(rounded / value - 1) < 0.025
    assert float(ices_text(value)) == ices_round(rounded) == rounded == -ices_round(-value)


def test_blue_whitings_published_advice(blue_whiting, tmp_path):
    """The expected values are those of WGWIDE 2024's table of the short-term forecast."""
    blue_whiting.save(tmp_path / "fit.robssm")
    scenarios(
        ["MSY approach", 2025, "advice_rule", 0.32],
        ["Flim", 2025, "f", 0.88],
        ["F = F(2024)", 2025, "f_scale", 1],
        ["-20%", 2025, "advice_scale", 0.8],
        ["Same catch", 2025, "tac_scale", 1],
    ).to_csv(tmp_path / "s.csv")
    command = ["advice", tmp_path, tmp_path / "s.csv", "--out", tmp_path, "--deterministic"]
    command += ["--average-years", "2022-2024", "--btrigger", 2_250_000, "--blim", 1_500_000]
    command += ["--last-advice", 1_529_754, "--last-tac", 1_881_072]
    output = robssm(*command, "--recruits", "2025=22993253", "--recruits", "2026=22993253").output
    assert "1,447,054" in output and "SSB (2026)" in output and "e+0" not in output
    sheet = pd.read_csv(tmp_path / "advice_sheet.csv", dtype=str)
    published = [[1447054, 5761173], [3221031, 4064961], [2154655, 5079233]]
    np.testing.assert_allclose(sheet[["catch", "next_ssb"]][:3].astype(float), published, rtol=1e-5)
    assert list(sheet["catch"][3:]) == ["1223803", "1881072"]
    assert list(sheet["ssb_change_percent"][:3]) == ["-3.4", "-32", "-14.9"]
    assert list(sheet["tac_change_percent"]) == ["-23", "71", "14.5", "-35", "0"]
    assert list(sheet["advice_change_percent"]) == ["-5.4", "111", "41", "-20", "23"]
    assert sheet.at[3, "scenario"] == "'-20%"
    assumed = pd.read_csv(tmp_path / "advice_assumptions.csv", index_col=["variable", "year"])["value"]
    cells = [("fbar", 2024), ("ssb", 2025), ("recruits", 2024), ("recruits", 2026)]
    np.testing.assert_allclose(assumed[cells], [0.51, 5966970, 16667202, 22993253], rtol=1e-5)
    page = (tmp_path / "report.html").read_text()
    assert "<td>1,447,054</td>" in page and "could not be made" not in page


def test_blue_whitings_recruits_are_a_geometric_mean(blue_whiting):
    options = {"recruit_years": range(1996, 2024), "geometric_mean": True, "replace_recruits": True}
    rows = scenarios(["a", 2025, "f", 0.32], ["a", 2026, "f", 0.32])
    table = blue_whiting.advice(rows, deterministic=True, average_years=range(2022, 2025), **options)
    (row,) = blue_whiting.advice_sheet(table).scenarios.itertuples()
    assert (row.year, row.catch, row.next_ssb) == pytest.approx((2025, 1447054, 5761173), rel=1e-5)


@pytest.mark.parametrize(
    ("rows", "year"),
    [
        ([["a", 2016, "tac_scale", 1], ["a", 2017, "f", 0.3]], 2017),
        ([["a", 2016, "f", 0.4], ["a", 2017, "f", 0.3], ["a", 2018, "f", 0.2]], 2017),
        ([["a", 2016, "f", 0.3], ["a", 2017, "f", 0.3]], 2016),
        ([["a", 2016, "f_scale", 1], ["a", 2017, "f_scale", 1], ["a", 2018, "f_scale", 1]], 2017),
        ([["a", 2016, "f", 0.3], ["a", 2017, "f", 0.1], ["b", 2016, "f", 0.2], ["b", 2017, "f", 0]], 2016),
        ([["a", 2016, "f", 0.3], ["a", 2017, "f", 0.3], ["b", 2016, "f", 0.3], ["b", 2017, "f", 0]], 2017),
    ],
)
def test_the_advice_year(small_stock, rows, year):
    """The stock has catches up to 2015."""
    fit, options = small_stock.ml, {"deterministic": True, "last_tac": small_stock.stock["catch"].iloc[-1]}
    for given_year in (None, 2015):
        table = fit.advice(scenarios(*rows), advice_year=given_year, **options)
        assert set(fit.advice_sheet(table).scenarios["year"]) == {given_year or year}


def test_the_sheet_has_the_risk_and_each_intermediate_year(small_stock):
    rows = scenarios(["a", 2017, "f", 0.3], ["b", 2016, "f", 0.1], ["b", 2017, "f", 0.2], ["c", 2017, "f", 0])
    blim = small_stock.forecast(f_scale=[1, 1], f=[None, None, 0.3, 0.3], alpha=0.4, draws=200)["ssb_lower"]
    table = small_stock.advice(rows, blim=blim[2018], last_advice=0, advice_year=2017, draws=200)
    sheet = small_stock.advice_sheet(table)
    assert list(sheet.scenarios["method"]) == ["robust", "ml"] * 3
    assert sheet.scenarios.at[0, "risk_percent"] == 20
    assert sheet.scenarios[["advice_change_percent", "tac_change_percent"]].isna().all(axis=None)
    f = sheet.assumptions.query("variable == 'fbar' and method == 'ml'").set_index("scenarios")
    assert dict(f["note"]) == {"a; c": "F as in 2015", "b": "From the target f = 0.1"}
    assert f.at["b", "value"] == 0.1
    part = small_stock.advice_sheet(table.query("year == 2017 and method == 'ml'")).scenarios
    assert list(part["catch"]) == list(sheet.scenarios["catch"][1::2])
    with pytest.raises(rs.InputError, match="this fit's advice"):
        small_stock.ml.advice_sheet(table)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "line 2: .*tac_scale.*--last-tac"),
        (["--last-tac", -1], "last_tac must be a catch"),
        (["--blim-year", "2017"], "blim_year must be after or advice"),
        (["--advice-year", 2019], "advice_year must be a year of the scenarios, 2015 to 2016"),
        (["--recruits", "2016=1,000"], "YEAR=NUMBER"),
        (["--recruits", "2016=1", "--recruits", "2016=2"], "2016 twice"),
    ],
)
def test_a_bad_flag(small_stock, tmp_path, flags, message):
    small_stock.save(tmp_path / "fit.robssm")
    scenarios(["a", 2016, "tac_scale", 0.85]).to_csv(tmp_path / "s.csv")
    with pytest.raises(rs.InputError, match=message):
        robssm("advice", tmp_path, tmp_path / "s.csv", "--out", tmp_path, "--deterministic", *flags)
