"""An update goes on from where the user is, and reads new records as the fit read its own."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.filtering.overlap import first_position


def ahead(folder="r"):
    return pd.read_csv(f"{folder}/new_forecast.csv").query("kind == 'observation'").iloc[0]


def taken(update):
    update = rs.Update.load(f"{update}/update.robssm") if isinstance(update, str) else update
    new = update.weights.query("kind == 'observation' and not revised")
    return dict(zip(new["time"], new["observed"], strict=True))


def write(name, values, header="flow"):
    Path(name).write_text("\n".join([header, *map(str, values)]) + "\n")


def test_the_folders_latest_update_is_used(everyday):
    everyday("fit flow.csv --out r")
    everyday("update r new_1.csv --out r")
    assert "from r/update.robssm, which ends at 2025" in everyday("update r new_2.csv --out r")
    assert ahead()["time"] == 2027 and ahead()["median"] == pytest.approx(130, abs=0.5)
    everyday("fit flow.csv --out r")
    assert "without a record: 5, the first at 2021" in everyday("update r new_2.csv --out r")
    # The fit ended at 88, and one record of 130 may be wrong.
    assert ahead()["lower"] < 88 < ahead()["estimate"] < 120


def test_an_update_elsewhere_is_not_lost(everyday):
    everyday("fit flow.csv --method ml --out r")
    everyday("update r new_1.csv --out today")
    with pytest.raises(rs.InputError, match="up to 2025 that this update would lose"):
        everyday("update r new_2.csv --out today")
    Path("both.csv").write_text(Path("new_1.csv").read_text() + "2026,130\n")
    everyday("update r both.csv --out today")
    everyday("update r/fit.robssm new_2.csv --out today")
    assert (len(taken("today")), len(taken("today/outdated"))) == (1, 6)


def test_a_grown_file_without_times(everyday):
    everyday("fit log.csv --out r")
    everyday("update r log_grown.csv --out r")
    assert taken("r") == {81: 90}
    values = pd.read_csv("log_grown.csv")["flow"].tolist()
    for rows, wanted in [
        ([*values, 91, "", 92], {82: 91, 84: 92}),
        ([*values[-20:], 91, "NA", 92, 93], {85: 93}),
        ([94], {86: 94}),
        ([94, 95], {87: 95}),
        ([95], {88: 95}),
    ]:
        write("more.csv", rows)
        everyday("update r more.csv --out r")
        assert taken("r") == wanted


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda rows: rows, "no new record"),
        (lambda rows: [*rows[:9], 55, *rows[10:], 90], "at 10 is not what it was"),
        (lambda rows: [55, *rows[1:], 90], "at 1 is not what it was"),
        (lambda rows: [*rows[:9], *rows[10:], 90, 91], "is not what it was"),
        (lambda rows: [*rows[40:70], 55, *rows[71:], 90], "at 71 is not what it was"),
        (lambda rows: [55, *rows, 90], "more rows before them"),
    ],
)
def test_a_changed_file_without_times(everyday, edit, cause):
    write("edited.csv", edit(pd.read_csv("log.csv")["flow"].tolist()))
    with pytest.raises(rs.InputError, match=cause):
        rs.fit("log.csv", method="ml", jobs=1).update("edited.csv")


@pytest.mark.parametrize("seed", range(20))
def test_repeated_rows_are_told_from_new_ones_that_look_alike(seed):
    rng = np.random.default_rng(seed)
    wet = np.repeat(rng.random(60) < 0.3, 10)
    for values in (
        rng.poisson(1, 600),
        wet * rng.gamma(1, 3, 600).round(1),
        rng.normal(size=600).cumsum().round(),
    ):
        rows, known = values[:, None].astype(float), rng.integers(200, 300)
        end = known + rng.choice([1, 5, 50, 300])
        assert first_position(rows[:known], rows[known:end], 0) == known
        assert first_position(rows[:known], rows[:end], 0) == 0


def test_a_changed_record_is_refused_however_old(everyday):
    everyday("fit flow.csv --out r")
    with pytest.raises(rs.InputError, match="flow at 1950 is not what it was"):
        everyday("update r old_value_changed.csv")
    everyday("update r new_1.csv --out r")
    for row in ("1950,1", "1950,NA", "1900,100", "2021,131"):
        write("more.csv", [row, "2030,130"], "year,flow")
        with pytest.raises(rs.InputError, match=f"flow at {row[:4]} is not what it was"):
            everyday("update r more.csv")


def test_a_changed_covariate_is_refused():
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"x": rng.normal(size=91), "y": rng.normal(size=91).cumsum()})
    fit = rs.fit(data[:90], regress="x", method="ml", jobs=1)
    assert list(taken(fit.update(data))) == [90]
    data.loc[3, "x"] += 1
    with pytest.raises(rs.InputError, match="x at 3 is not what it was"):
        fit.update(data)


def test_arrays(robust_nile, nile_flows):
    assert taken(robust_nile.update(np.ma.masked_equal([800, -999, 810], -999))) == {1971: 800, 1973: 810}
    assert taken(robust_nile.update([800, -999, 810], missing=-999)) == {1971: 800, 1973: 810}
    assert taken(robust_nile.update([*nile_flows, 800])) == {1971: 800}
    assert taken(robust_nile.update([800, 810]).update([800, 810, 820])) == {1973: 800, 1974: 810, 1975: 820}
    assert "--missing -999" in robust_nile.update([-999, -999]).summary()


def test_the_updates_of_a_release_go_on(robssm, released):
    released("3be0e4a")
    rows = [*Path("north.csv").read_text().split()[1:], *Path("new.csv").read_text().split()[1:], "2013,50"]
    write("grown.csv", rows, "year,north")
    write("changed.csv", ["1931,0", *rows[1:]], "year,north")
    write("no_times.csv", [row.partition(",")[2] for row in rows], "north")
    assert taken(rs.Update.load("update/update.robssm").update("no_times.csv")) == {2013: 50}
    with pytest.raises(rs.InputError, match="north at 1931 is not what it was"):
        robssm("update series changed.csv")
    assert "no record before 1952" in robssm("update update grown.csv --out update")
    robssm("update series grown.csv --out series")
    assert taken("update") == taken("series") == {2013: 50} and not list(Path().glob("*/outdated"))
    whole = rs.load("series").update("grown.csv").forecast(1)["estimate"].iloc[-1]
    # The release weighed its own records at other rates.
    assert ahead("series")["estimate"] == pytest.approx(whole, abs=0.03)


def test_an_update_that_a_release_left_beside_a_later_fit_is_passed_over(robssm, released):
    released("3be0e4a")
    rs.fit("north.csv", fixed={"sigma_obs": 2}, method="ml", jobs=1).save("series/fit.robssm")
    assert "passed over" in robssm("update series new.csv --out series")
    assert list(taken("series")) == [2011, 2012] and Path("series/outdated/update.robssm").exists()


def test_the_fits_code_for_missing_holds_for_new_records(everyday):
    everyday("fit coded.csv --missing -999 --out r")
    everyday("update r new_coded.csv --out r")
    assert taken("r") == {} and ahead()["estimate"] == pytest.approx(88, abs=1)
    write("more.csv", ["2025,-999", "2026,-1", "2027,90"], "year,flow")
    everyday("update r more.csv --missing -1 --out r")
    assert taken("r") == {2027: 90}
    assert taken(rs.Update.load("r/update.robssm").update([-999, -1, 91])) == {2030: 91}


MONTHS, DAYS = pd.period_range("2018-01", "2020-12", freq="M"), pd.date_range(end="2021-01-31", periods=36)
SHORT_YEARS = [f"{year % 100:02},{{}}" for year in range(1985, 2021)]


@pytest.mark.parametrize(
    ("header", "rows", "options", "new", "time"),
    [
        ("month,y", MONTHS.strftime("%m.%Y,{}"), {}, "01.2021,1.234", "2021-01"),
        ("month,y", MONTHS.strftime("%Y.%m,{}"), {}, "2021.1,1.234", "2021-10"),
        ("month,y", MONTHS.strftime("%m.%Y,{}"), {}, "2021-02,1.234", "2021-02"),
        ("t,y", MONTHS.strftime("%y%m,{}"), {"time_format": "YYMM"}, "2101,1.234", "2021-01"),
        ("year,y", SHORT_YEARS, {}, "21,1.234", "2021"),
        ("year,y", SHORT_YEARS, {}, "2021,1.234", "2021"),
        ("t,y", [f"{2012 + k / 4},{{}}" for k in range(36)], {}, "2021.25,1.234", "2021.25"),
        ("date,y", DAYS.strftime("%d/%m/%Y,{}"), {}, "02/03/2021,1.234", "2021-03-02 00:00:00"),
        ("date,y", DAYS.strftime("%m/%d/%Y,{}"), {}, "02/03/2021,1.234", "2021-02-03 00:00:00"),
        ("year,n,y", [f"2020,{n},{{}}" for n in range(36)], {"time": "n"}, "2021,37,1.234", "37"),
        ("year,y", ["2020,{}"] * 36, {"time": "none"}, "2021,1.234", "37"),
        ("depth,y", [f"{k * k % 7},{{}}" for k in range(36)], {}, "50,1.234", "37"),
        ("year;y", [f"{year};{{}}" for year in range(1985, 2021)], {}, "2021;1,234", "2021"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*no column looks like time")
def test_one_new_row_is_read_as_the_fits_rows_were(robssm, nile_flows, header, rows, options, new, time):
    values = [str(flow / 1000).replace(".", "," if ";" in header else ".") for flow in nile_flows]
    write("data.csv", [row.format(value) for row, value in zip(rows, values, strict=False)], header)
    write("new.csv", [new], header)
    rs.fit("data.csv", column="y", method="ml", jobs=1, **options).save("r/fit.robssm")
    robssm("update r new.csv --out r")
    assert {str(time): value for time, value in taken("r").items()} == {time: 1.234}


def test_new_records_need_not_have_the_fits_columns(robssm, nile_flows):
    nile_flows.rename_axis("year").to_csv("timed.csv")
    nile_flows.to_csv("untimed.csv", index=False)
    timed, untimed = (rs.fit(f"{name}.csv", method="ml", jobs=1) for name in ("timed", "untimed"))
    for fit, header, row, time in [
        (timed, "y", 7, 1971),
        (timed, "yr,y", "1973,7", 1973),
        (untimed, "time,y", "103,7", 103),
    ]:
        write("new.csv", [row], header)
        assert taken(fit.update("new.csv")) == {time: 7}
    assert taken(timed.update(pd.DataFrame({"year": [1972], "y": [7]}))) == {1972: 7}
    assert taken(timed.update({"y": {1972: 7}})) == {1972: 7}
    assert taken(untimed.update(pd.Series({103: 7}))) == {103: 7}
    assert taken(untimed.update(pd.DataFrame({"y": [*nile_flows, 7]}))) == {101: 7}


def test_one_of_many_series_takes_only_its_own_rows(robssm, nile_flows):
    wide = pd.DataFrame({"north": nile_flows, "south": nile_flows * 2}).rename_axis("year")
    wide.melt(var_name="site", ignore_index=False).to_csv("long.csv")
    robssm("fit long.csv --method ml --out many")
    robssm("fit long.csv --column north --method ml --out one")
    write("both.csv", ["1971,south,2", "1971,north,1"], "year,site,value")
    write("south.csv", ["1971,south,2"], "year,site,value")
    for fit in map(rs.load, ["many/fits/1_north.robssm", "one"]):
        assert taken(fit.update("both.csv")) == {1971: 1}
        with pytest.raises(rs.InputError, match="'north'"):
            fit.update("south.csv")
