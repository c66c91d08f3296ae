import base64
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import robssm as rs
from robssm.cli import app
from robssm.fisheries.advice.catch_options import in_advice_year
from robssm.fitted_stock import as_fit
from robssm.plots.axes import BLUE, ORANGE
from robssm.readers.scenarios import read_scenarios

HEADER = "scenario,year,target,value\n"


def scenarios(*rows):
    return pd.DataFrame(rows, columns=["scenario", "year", "target", "value"])


def plain(source):
    return {name: [row[1:] for row in rows] for name, rows in read_scenarios(source).items()}


def robssm(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments), "--quiet"], catch_exceptions=False)


def colours(page):
    svgs = (base64.b64decode(data).decode() for data in re.findall(r'base64,([^"]+)', page))
    return {colour for svg in svgs for colour in re.findall("#[0-9a-f]{6}", svg)}


@pytest.mark.parametrize(
    "content",
    [
        HEADER + '007,2017,catch,1500\n007,2016,f,0.25\nNA,2016,f_scale,1\n"Fé, 2",2016,f,0\n',
        "\ufeffsep=;\r\nCod, 2016;;;;\r\n;;;;\r\n Scenario ;Year;Value;Target;Note\r\n007;2016;0,25;F;a\r\n"
        "007;2017;1 500;Catch;\r\n;;;;\r\nNA;2016;1;F scale;\r\nFé, 2;2016;0;f;\r\n",
        "\tscenario\tyear\ttarget\tvalue\n1\t007\t2016.0\tf\t.25\n2\t007\t2017\tcatch\t1.5E+03\n# a remark\n"
        "3\tNA\t2016\tf_scale\t1\n4\tFé, 2\t2016\tf\t0",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_files_as_spreadsheets_save_them(tmp_path, content, encoding):
    (tmp_path / "s.csv").write_bytes(content.encode(encoding, errors="ignore"))
    expected = {
        "007": [(2016, "f", 0.25), (2017, "catch", 1500)],
        "NA": [(2016, "f_scale", 1)],
        "Fé, 2": [(2016, "f", 0)],
    }
    assert plain(tmp_path / "s.csv") == expected


def test_names_that_look_the_same_are_one_scenario():
    assert list(plain(scenarios(["é  a", 2016, "f", 1], ["e\u0301\u00a0a", 2017, "f", 1]))) == ["é a"]


def test_the_scenarios_of_the_manual_run(ml_stock, tmp_path):
    page = (Path(__file__).parents[2] / "docs/advice.md").read_text()
    (tmp_path / "s.csv").write_text(re.search("```csv\n(.*?)```", page, re.DOTALL)[1])
    table = ml_stock("cod_ns").advice(
        tmp_path / "s.csv", blim=107_000, btrigger=150_000, last_tac=38_000, draws=500
    )
    assert list(in_advice_year(table)["fbar"][:2]) == pytest.approx([0.33, 0])


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (HEADER.strip().split(","), ["01", 2016, "f", 1.125]):
        book.active.append(row)
    book.save(tmp_path / "s.xlsx")
    assert plain(tmp_path / "s.xlsx") == {"01": [(2016, "f", 1.125)]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no scenarios"),
        ("a,2016,f,1\n", "line 1: the table has no row of column names"),
        (
            "scenario,year,traget,value\na,2016,f,1\n",
            "line 1: the column 'traget' is unknown. Do you mean target",
        ),
        ("scenario,year,value\na,2016,1\n", "no column target"),
        ("scenario,year,target,value,fleet\na,2016,f,1,x\n", "'fleet' is unknown"),
        (HEADER + "a,2016,landing,1\n", "line 2: the target 'landing' is unknown. Do you mean landings"),
        (HEADER + "a,2016,f,0,3\n", "line 2: '3' stands in a column without a name"),
        (HEADER + "a,2016,f,-1\n", "line 2: the value '-1'"),
        (HEADER + "a,2016,f,NA\n", "line 2: the value 'NA'"),
        (HEADER + 'a,2016,catch,"40,000"\n', "line 2: '40,000' is ambiguous"),
        (HEADER + "a,2016,f,1\n,2017,f,1\n", "line 3: the scenario is empty"),
        (HEADER + "a,2016-2018,f,1\n", "line 2: the year '2016-2018'"),
        (HEADER + "a,2016,f,1\na,2016,catch,1\n", "line 3: scenario 'a' has a second target for 2016"),
        (HEADER + "a,2014,f,1\n", "line 2: the year 2014 is out of range.*--base-year 2014"),
        (HEADER + "a,2061,f,1\n", "line 2: the year 2061 is out of range"),
        (HEADER + "a,2016,f,1\na,2071,f,1\n", "line 3: the year 2071 is out of range.*no target for 2017"),
        (
            HEADER + "a,2016,f,1\na,2017,catch,9e12\n",
            "line 3: .* impossible.*catch = 9e.12.*2017",
        ),
        (HEADER + "a,2016,f,40000\n", "line 2: scenario 'a' is impossible.*f = 40000"),
        (HEADER + "a,2016,advice_rule,0.3\n", "line 2: .*--btrigger"),
    ],
)
def test_a_mistake_is_named(small_stock, tmp_path, content, message):
    (tmp_path / "s.csv").write_text(content)
    with pytest.raises(rs.InputError, match=f"s.csv.*{message}"):
        small_stock.advice(tmp_path / "s.csv", draws=50)


def test_options_are_the_forecasts_of_both_fits(small_stock):
    blim = small_stock.forecast(f_scale=[1], f=[None, 0.3], alpha=0.4, draws=1000).at[2016, "ssb_lower"]
    table = small_stock.advice(
        scenarios(["none", 2016, "f", 0], ["a", 2016, "f", 0.3]), blim=blim, draws=1000
    )
    assert list(table)[:8] == [
        "scenario",
        "method",
        "year",
        "fbar",
        "ssb",
        "catch",
        "landings",
        "p_below_blim",
    ]
    assert list(table["scenario"] + table["method"])[::2] == ["nonerobust", "noneml", "arobust", "aml"]
    for fit in (small_stock, small_stock.ml):
        rows = table.query("scenario == 'a' and method == @fit.method")
        expected = fit.forecast(2, f_scale=[1], f=[None, 0.3], draws=1000)
        np.testing.assert_allclose(rows[["fbar", "ssb", "catch"]], expected[["fbar", "ssb", "catch"]][:2])
        np.testing.assert_allclose(rows["next_ssb"], expected["ssb"][1:])
    assert table.query("scenario == 'a' and method == 'robust'")["p_below_blim"].iloc[1] == 0.2
    assert set(in_advice_year(table)["year"]) == {2016}


def test_the_risk_agrees_with_sam(ml_stock, reference_data):
    theirs = pd.read_csv(reference_data / "advice/expected_scenarios.csv").query("scenario == 'f_0.3'")
    rows = scenarios(*(["a", year, "f", 0.3] for year in (2016, 2017, 2018)))
    years = {"average_years": range(2010, 2015), "recruit_years": range(2005, 2015)}
    ours = ml_stock("cod_ns").advice(rows, blim=150_000, draws=50_000, **years)["p_below_blim"].to_numpy()
    assert (np.abs(ours - theirs["p_ssb_under_150000"]) < 3 * np.sqrt(ours * (1 - ours) / 4500)).all()


@pytest.mark.parametrize("prop_f", [0, 0.5])
def test_the_advice_rule(small_stock, prop_f):
    stock = replace(small_stock.data, prop_f=small_stock.data.maturity * 0 + prop_f)
    fit = as_fit(replace(small_stock.ml._result, data=stock))

    def advised(target="advice_rule", value=0.4, **points):
        return fit.advice(scenarios(["a", 2016, target, value]), draws=101, **points).iloc[-1]

    at_fmsy, unfished = advised("f"), advised("f", 0)
    assert advised(btrigger=0.99 * at_fmsy["ssb"])["fbar"] == pytest.approx(0.4)
    btrigger = 2 * unfished["next_ssb"]
    reduced = advised(btrigger=btrigger)
    assert reduced["fbar"] == pytest.approx(0.4 * reduced["ssb"] / btrigger)
    blim = (reduced["next_ssb"] + unfished["next_ssb"]) / 2
    assert advised(btrigger=btrigger, blim=blim)["next_ssb"] == pytest.approx(blim)
    assert advised(btrigger=btrigger, blim=1.01 * unfished["next_ssb"])["catch"] == 0


def test_a_target_that_only_ml_cannot_meet_leaves_its_rows_empty(small_stock):
    estimate = small_stock._result.estimate
    poorer = replace(estimate.ml, states=estimate.ml.states - 6)
    fit = as_fit(replace(small_stock._result, estimate=replace(estimate, ml=poorer)))
    with pytest.warns(UserWarning, match="ML has no forecast of 'a'"):
        table = fit.advice(scenarios(["a", 2015, "catch", fit.stock["catch"].iloc[-1]]), draws=50)
    assert list(table["catch"].isna()) == [False, True]
    assert list(fit.advice_sheet(table).files()["advice_sheet.csv"]["catch"] == "") == [False, True]


def test_the_command_writes_the_table_and_the_report(small_stock, tmp_path):
    small_stock.save(tmp_path / "fit.robssm")
    names = ["=1+1", "<b>$x^$", "0.30"]
    (tmp_path / "s.csv").write_text(
        HEADER + "".join(f"{name},2016,f,0.{k + 1}\n" for k, name in enumerate(names))
    )
    flags = ["--blim", 900, "--no-f-noise", "--average-years", "2010-2012", "--recruit-years", "2000-2005"]
    assert robssm("advice", tmp_path, tmp_path / "s.csv", "--out", tmp_path, *flags).exit_code == 0
    table = pd.read_csv(tmp_path / "catch_options.csv", dtype={"scenario": str})
    assert list(table["scenario"].unique()) == ["'=1+1", *names[1:]]
    years = {"average_years": range(2010, 2013), "recruit_years": range(2000, 2006)}
    expected = small_stock.advice(tmp_path / "s.csv", blim=900, f_noise=False, **years)
    np.testing.assert_allclose(table[["catch", "p_below_blim"]], expected[["catch", "p_below_blim"]])
    points = pd.read_csv(tmp_path / "reference_points.csv").query("method == 'ml'")
    np.testing.assert_allclose(
        points["fbar"], small_stock.ml.reference_points(average_years=range(2010, 2013))["fbar"]
    )
    page = (tmp_path / "report.html").read_text()
    assert "could not be made" not in page and "<b>" not in page and "&lt;b&gt;$x^$" in page
    assert page.index("SSB in 2015 is") < page.index("<h2>Catch options") < page.index("<h2>Distrusted")
    assert {BLUE, ORANGE} < colours(page)


def test_a_report_never_mixes_two_fits(small_stock, tmp_path):
    small_stock.save(tmp_path / "robust/fit.robssm")
    small_stock.ml.save(tmp_path / "ml/fit.robssm")
    (tmp_path / "s.csv").write_text(HEADER + "a,2016,f,0.2\n")
    with pytest.raises(rs.InputError, match="results of another fit"):
        robssm("advice", tmp_path / "ml", tmp_path / "s.csv", "--out", tmp_path / "robust")
    options = small_stock.ml.advice(tmp_path / "s.csv", draws=50)
    with pytest.raises(rs.InputError, match="this fit's advice"):
        small_stock.report(tmp_path / "page.html", advice=options)
    small_stock.ml.report(tmp_path / "page.html", advice=options)
    page = (tmp_path / "page.html").read_text()
    assert "<h2>Catch options" in page and "could not be made" not in page
    assert ORANGE in colours(page) and BLUE not in colours(page)


@pytest.mark.filterwarnings("ignore::robssm.ConvergenceWarning")
def test_advice_from_an_unconverged_fit_is_marked(small_stock, tmp_path):
    stuck = replace(small_stock._result.estimate, fault="Stuck.")
    as_fit(replace(small_stock._result, estimate=stuck)).save(tmp_path / "fit.robssm")
    (tmp_path / "s.csv").write_text(HEADER + "a,2016,f,0.2\n")
    result = robssm("advice", tmp_path, tmp_path / "s.csv", "--out", tmp_path, "--deterministic")
    assert result.exit_code == 1 and "NOT CONVERGED" in result.output
    assert list(pd.read_csv(tmp_path / "catch_options.csv")["converged"]) == [False, False, True, True]
