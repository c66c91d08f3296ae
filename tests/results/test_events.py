"""The table of events, and how the summary, the plots, the report and the forecast tell them."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import robssm as rs
from robssm.engine.spec_problem import SpecProblem
from robssm.fitted_stock import as_fit
from robssm.results.event_words import event_in_words, events_in_words
from robssm.storage.out_folder import OutFolder
from robssm.storage.results_folder import write_results

VERSION2 = Path(__file__).parent / "version2"
COLUMNS = ["kind", "group", "index", "first", "last", "size", "probability", "change"]


def with_events(fit, *rows):
    result = fit._result
    table = pd.DataFrame(rows, columns=COLUMNS, dtype=object).astype(dict.fromkeys(COLUMNS[-3:], float))
    return as_fit(replace(result, estimate=replace(result.estimate, extra_tables={"events": table})))


def sentences(fit):
    return [event_in_words(fit._result, event) for event in fit._result.notable_events]


def page_of(fit, tmp_path):
    fit.report(tmp_path / "report.html")
    return (tmp_path / "report.html").read_text()


@pytest.fixture(scope="module")
def stock_with_answer(saved_stock):
    result = saved_stock._result
    answer = rs.load(VERSION2 / "stock.robssm")._result.estimate.answer
    assert answer.name == "SSB in 2015"
    tables = replace(result.tables, changes=np.zeros(len(result.tables.weights)))
    return as_fit(replace(result, estimate=replace(result.estimate, answer=answer, tables=tables)))


def test_a_planted_error_is_told_once_with_its_size(level_fit, tmp_path):
    assert list(level_fit.events) == COLUMNS
    (event,) = level_fit.events.query("probability > 0.5").to_dict("records")
    assert [event[name] for name in ("kind", "group", "first", "last")] == ["error", "y", 1970, 1970]
    (size,) = re.findall(r"y in 1970: (\d+) too high \(probability", level_fit.summary())
    assert int(size) == pytest.approx(700, abs=120)  # two sds of the record around its neighbours
    assert "(weight under" not in level_fit.summary()
    for text in (page_of(level_fit, tmp_path), level_fit._repr_html_()):
        assert f"y in 1970: {size} too high" in text
    level_fit.save(tmp_path / "fit.robssm")
    pd.testing.assert_frame_equal(rs.load(tmp_path / "fit.robssm").events, level_fit.events)


def test_a_logged_series_is_told_in_factors(level_data):
    y = level_data["y"].drop(1970) * np.where(level_data.index.drop(1970) >= 1990, 3, 1)
    y[1960] /= 5
    fit = rs.fit("local-level", y, log=True, correction="none", jobs=1)
    (up,) = re.findall(r"level in 1990: a jump up by a factor of ([\d.]+)", fit.summary())
    (low,) = re.findall(r"y in 1960: ([\d.]+) times too low", fit.summary())
    assert (float(up), float(low)) == pytest.approx((3, 5), rel=0.15)


def test_other_fits_have_an_empty_table_and_file(level_fit, version1, failed, tmp_path):
    old = [rs.load(version1 / f"{name}.robssm", trust_code=False) for name in ("series", "stock", "template")]
    for fit in (level_fit.ml, failed(level_fit), *old):
        assert fit.events.empty and list(fit.events) == COLUMNS
        assert fit._result.exported_tables()["events"].empty
        assert "probable" not in fit.summary()
    assert level_fit.ml.events.dtypes.equals(level_fit.events.dtypes)
    write_results(level_fit.ml._result, OutFolder(tmp_path, []))
    assert (tmp_path / "events.csv").read_text() == ",".join(COLUMNS) + "\n"


def test_a_report_says_which_default_made_the_fit(level_fit, tmp_path):
    old, new = (page_of(fit, tmp_path) for fit in (rs.load(VERSION2 / "series.robssm"), level_fit))
    assert "left out at the price c" in old and "undisturbed" not in old and "even odds" not in old
    assert "undisturbed" in new and "price c" not in new
    assert f"A lone record {np.sqrt(2 * level_fit.c['y']):.1f} standard deviations off" in level_fit.summary()


def test_a_stock_s_events_are_told_in_order_with_what_they_do_to_ssb(stock_with_answer):
    survey = stock_with_answer.c.index[-1]
    fit = with_events(
        stock_with_answer,
        ("error", "catch", 2, 1995, 1995, 0.5, 0.3, 0.01),  # neither probable nor important
        ("noisy", "catch", 1, 1991, 2015, 2.5, 0.8, np.nan),
        ("jump", "recruitment", 1, 2001, 2001, np.log(0.6), 0.9, 0.0),
        ("shared_error", "catch", 3, 2013, 2015, np.log(0.8), 0.2, 0.25),
        ("shared_error", survey, None, 2014, 2014, np.log(3.1), 0.94, 1 / 1.12 - 1),
    )
    assert sentences(fit) == [
        f"{survey} in 2014, all ages: 3.1 times too high (probability 0.94); "
        "if not, SSB in 2015 would be 12% higher",
        "catch from 2013 to 2015, age 3: perhaps 20% too low (probability 0.20); "
        "if so, SSB in 2015 would be 25% higher",
        "recruitment in 2001, age 1: a jump down by 40% (probability 0.90)",
        "catch throughout, age 1: 2.5 times as noisy as the model says (probability 0.80)",
    ]
    assert f"Also distrusted (weight under 0.5): {len(fit.outliers())}" in fit.summary()
    covered = with_events(fit, ("error", "catch", 2, 2005, 2005, 1.8, 0.99, 0.0))
    assert f"Also distrusted (weight under 0.5): {len(fit.outliers()) - 1}" in covered.summary()
    assert "<img src=x" not in fit._repr_html_()


def test_a_summary_stays_short(level_fit):
    fit = with_events(
        level_fit, *[("error", "y", None, year, year, 9.0, 0.9, 0.0) for year in range(1960, 2000)]
    )
    lines = events_in_words(fit._result).split("\n")
    assert len(lines) == 9 and "8 of 40" in lines[0]


def test_plots_mark_the_events_where_they_lie(level_fit, stock_with_answer):
    def marks(ax):
        return {
            line.get_label(): line.get_xdata().tolist() for line in ax.lines if "vent" in line.get_label()
        }

    for plot in (level_fit.plot_states, level_fit.plot_weights):
        assert marks(plot(ax=Figure().subplots()))["Event"] == [1970]
    assert not marks(level_fit.ml.plot_states(ax=Figure().subplots()))
    fit = with_events(
        stock_with_answer,
        ("error", "catch", 2, 1995, 1995, 2.0, 0.9, 0.0),
        ("shared_error", "catch", None, 2014, 2014, 1.0, 0.2, 0.3),
    )
    assert marks(fit.plot_states("ssb", ax=Figure().subplots())) == {"Possible event": [2014]}
    assert marks(fit.plot_states("catch", 2, ax=Figure().subplots())) == {
        "Event": [1995],
        "Possible event": [2014],
    }
    ax = fit.plot_weights("catch", ax=Figure().subplots())
    frames = {own.get_label(): own.get_segments()[0] for own in ax.collections if "vent" in own.get_label()}
    assert np.ptp(frames["Event"], axis=0).tolist() == [1, 1] and frames["Event"][:, 0].min() == 1994.5
    assert np.ptp(frames["Possible event"], axis=0).tolist() == [1, 4]


def test_the_forecast_command_tells_the_events(level_fit, run_robssm, tmp_path):
    level_fit.save(tmp_path / "level.robssm")
    done = run_robssm("forecast", tmp_path / "level.robssm", "--out", tmp_path / "out")
    assert done.returncode == 0 and sentences(level_fit)[0] in done.stdout


def test_a_correlated_record_s_offset_is_from_those_that_count():
    m = rs.Model("pair")
    x = m.state("x")
    m.transition(x, rs.Normal(x.lag(1), m.parameter("sd", rs.positive)))
    m.observe("y", rs.MarkovNormal(rs.Vector([x, x], [1, 2]), [1, 1], 0.5), index=[1, 2])
    problem = SpecProblem.from_model(m, pd.DataFrame({"y_1": [0.0, 4, 0], "y_2": [0.0, 7, 0]}))
    slots = problem.describer.terms().query("is_record and time == 1").index.to_numpy()
    for aside, expected in ((slots, [3, 6]), (slots[1:], [3, 6 - 0.5 * 3])):
        is_aside = np.isin(np.arange(len(problem.slots.active)), aside)
        assert problem.describer.offsets(problem.start, np.ones(3), is_aside, slots) == pytest.approx(
            expected
        )
