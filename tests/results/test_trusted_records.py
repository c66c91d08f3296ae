"""`trust=` with single records: its spelling, its errors, and what it does to a fit."""

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.api import prepare
from robssm.fitting.trust import check_trust, renamed, trusted_slots

DAYS = pd.date_range("2020-11-01", periods=90)


def series(times):
    return prepare("local-level", pd.Series(np.sin(np.arange(len(times))), times, name="y"))[0]


def named(problem, text):
    check_trust([text], [problem], True)
    return [problem.describer.slot_label(k) for k in np.flatnonzero(trusted_slots(problem, [text]))]


@pytest.mark.parametrize(
    ("times", "text", "first", "count"),
    [
        (DAYS, "y@2020-12-25", "y at 2020-12-25", 1),
        (DAYS, " y @ 2020-12-24 .. 2020-12-26", "y at 2020-12-24", 3),
        (DAYS, "@2020-12", "y at 2020-12-01", 31),
        (DAYS, "y@2021..", "y at 2021-01-01", 29),
        (DAYS, "y@..2020Q4", "y at 2020-11-01", 61),
        (DAYS, "level@2020-11-09", "level at 2020-11-09", 1),
        (
            pd.date_range("2020-12-24", periods=72, freq="h", tz="Asia/Tokyo"),
            "y@2020-12-25",
            "y at 2020-12-25",
            24,
        ),
        (pd.date_range("2020-12-24", periods=72, freq="h"), "y@2020-12-25 18:00", "y at 2020-12-25 18:00", 1),
        (pd.period_range("2019-01", periods=30, freq="M"), "y@2020-12-25", "y at 2020-12", 1),
        (pd.RangeIndex(-5, 20), "y@-2..1", "y at -2", 4),
        (pd.Index(np.arange(20) * 0.1), "y@0.3", "y at 0.3", 1),
    ],
)
def test_times_of_a_series(times, text, first, count):
    labels = named(series(times), text)
    assert len(labels) == count and labels[0].startswith(first)


def test_cells_of_a_stock(saved_stock):
    problem, survey = saved_stock._result.problem, saved_stock.c.index[-1]
    assert named(problem, "catch[3]@2006") == ["catch[3] at 2006"]
    assert named(problem, "catch[3..]@2006") == ["catch[3] at 2006", "catch[4] at 2006"]
    assert named(problem, f"{survey}@2000") == [f"{survey}[{age}] at 2000" for age in (1, 2, 3)]
    assert named(problem, "recruitment@2001") == named(problem, "logN[1]@2001") == ["recruitment[1] at 2001"]
    assert len(named(problem, "catch[2]")) == 25 and len(named(problem, "@2000")) == 7


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cath@2006", "no group 'cath'.*Its groups are .*catch"),
        ("catch[9]@2006", "catch has no index '9'. It has 1, 2, 3, 4"),
        ("catch[]@2006", "no index ''"),
        ("catch@2060", "They run from 1991 to 2015"),
        ("catch@2010..2006", "No time of catch lies there"),
        ("catch@2006-2010", "the times are numbers. A range is FIRST..LAST"),
        ("catch@", "a time must follow"),
        ("", "no group ''"),
        (2006, "trust takes texts"),
    ],
)
def test_a_mistake_is_named_before_anything_is_fitted(saved_stock, text, message):
    with pytest.raises(rs.InputError, match=message):
        rs.fit(saved_stock.data, trust=text)


def test_a_renamed_survey_keeps_its_trusted_records():
    trust = ["Q1", "Q1@2017", "Q1[3]@2006", "Q1 north@2017", "catch"]
    assert renamed(trust, {"Q1": "IBTS"}) == ["IBTS", "IBTS@2017", "IBTS[3]@2006"]


def test_an_ambiguous_date_and_the_paper_s_estimator_are_refused():
    y = pd.Series(np.sin(np.arange(90)), DAYS, name="y")
    for text in ("y@01/12/2020", "y@2020-13-01"):
        with pytest.raises(rs.InputError, match="written as 2020-12-25"):
            rs.fit(y, trust=text)
    for options in ({"rho": "ssh"}, {"c": 3}):
        with pytest.raises(rs.InputError, match="y@2020-12-25.*only whole groups"):
            rs.fit(y, trust="y@2020-12-25", **options)


def test_a_trusted_record_counts_in_full_and_the_others_are_still_judged(level_data, level_fit, tmp_path):
    data = level_data.copy()
    data.loc[1995] -= 3000
    fit = rs.fit("local-level", data, trust=["y@1970", "level"], correction="none", jobs=1)
    weights = fit.weights.query("group == 'y'").set_index("time")["weight"]
    assert weights[1970] == 1 and weights[1995] < 0.01 and 1970 in set(level_fit.outliers()["time"])
    assert 1970 not in set(fit.events["first"])
    without = rs.fit("local-level", data.drop(1995), method="ml", jobs=1)
    assert fit.params["sigma_obs"] == pytest.approx(without.params["sigma_obs"], rel=0.03)
    fit.save(tmp_path / "fit.robssm")
    assert "Trusted: level, y@1970" in rs.load(tmp_path / "fit.robssm").summary()


def test_of_many_series_one_must_have_the_record(level_data):
    frame = pd.DataFrame({"long": level_data["y"], "short": level_data["y"].loc[1980:]})
    fits = rs.fit_many("local-level", frame, trust="@1970", correction="none", jobs=1)
    assert (
        fits.converged
        and fits["long"].weights.query("group == 'long' and time == 1970")["weight"].item() == 1
    )
    assert list(fits.events)[:2] == ["series", "kind"]
    with pytest.raises(rs.InputError, match="No time of the records"):
        rs.fit_many("local-level", frame, trust="@1870", jobs=1)
