import dataclasses
import io
import json
import os
import subprocess
import sys
import zipfile
from datetime import timedelta, timezone
from itertools import product

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

import robssm as rs
from robssm.diagnostics.refits import refit, run_tasks
from robssm.diagnostics.state_filter import fitted_path
from robssm.gaussian.path_filter import PathFilter
from robssm.storage.archive import pack, unpack
from robssm.storage.tables import column_fields, column_from, table_fields, table_from
from robssm.storage.writer import result_fields, saved_file

TIMES = {
    "years": pd.Index([1990, 1991, 1992], name="year"),
    "decimals": pd.Index([1990 + 1 / 12, 1990 + 2 / 12, 1990.25]),
    "days": pd.date_range("1650-01-01", periods=3, unit="s", name=0),
    "nanoseconds": pd.date_range("2020-01-01", periods=3, freq="1ns"),
    "repeated hour": pd.date_range("2021-10-31 01:00", periods=4, freq="h", tz="Europe/Oslo"),
    "dateutil": pd.date_range("2021-10-31 01:00", periods=4, freq="h", tz=tz.gettz("Europe/Oslo")),
    "offset": pd.date_range("2021-01-01", periods=3, tz=timezone(timedelta(hours=-3.5))),
    "utc": pd.date_range("2021-01-01", periods=3, tz="UTC"),
    "fiscal quarters": pd.period_range("2020Q1", periods=3, freq="Q-MAR"),
    "fortnights": pd.period_range("2020-01-01", periods=3, freq="2W"),
}


def assert_same(loaded, fit):
    assert type(loaded) is type(fit)
    assert loaded.summary() == fit.summary()
    assert (loaded._result.options, loaded._result.problem.key) == (
        fit._result.options,
        fit._result.problem.key,
    )
    assert (loaded.seconds, loaded.findings) == (fit.seconds, fit.findings)
    for ours, theirs in ((loaded, fit), (loaded.ml, fit.ml)):
        for table in ("parameters", "states", "derived", "weights"):
            pd.testing.assert_frame_equal(getattr(ours, table), getattr(theirs, table), check_exact=True)


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(members.pop("fit.json"))
    change(document, members)
    with zipfile.ZipFile(target, "w") as archive:
        for name, content in {"fit.json": json.dumps(document), **members}.items():
            archive.writestr(name, content)
    return target


def test_a_loaded_fit_equals_the_saved_one(level_fit, failed, tmp_path):
    for fit in (failed(level_fit), level_fit.ml, level_fit):
        fit.save(tmp_path / "fit.robssm")
        assert_same(loaded := rs.load(tmp_path), fit)
    pd.testing.assert_frame_equal(loaded.forecast(3), level_fit.forecast(3), check_exact=True)
    pd.testing.assert_frame_equal(loaded.simulate()[0], level_fit.simulate()[0], check_exact=True)
    loaded.save(tmp_path / "again.robssm")
    assert (tmp_path / "again.robssm").read_bytes() == (tmp_path / "fit.robssm").read_bytes()


def test_every_field_of_a_fit_has_its_place_in_the_file(level_fit):
    record, estimate = result_fields(level_fit._result), level_fit._result.estimate
    for item, saved in (
        (level_fit._result.options, record["options"]),
        (level_fit._result.problem.dataset, record["problem"]),
        (estimate, record["estimate"]),
        (estimate.tables, record["estimate"]["tables"]),
    ):
        # These serve only while the fit and its tables are made.
        passing = {"time_limit", "movement", "doubt", "slots"}
        assert {field.name for field in dataclasses.fields(item)} <= {*saved, *passing}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_times_come_back_exactly(times, tmp_path):
    times = pd.Index(times.tolist(), times.dtype, name=times.name)
    # A derived quantity that does not vary has the time None, beside the times of the others.
    table = pd.DataFrame({"time": pd.Series([None, *times], dtype=object)})
    table["index"] = pd.Series([1, "a", 2.5, None, None][: len(table)], dtype=object)
    (tmp_path / "file").write_bytes(pack({"times": column_fields(times), "table": table_fields(table)}))
    record = unpack(tmp_path / "file")
    pd.testing.assert_index_equal(column_from(record["times"]), times, exact=True)
    pd.testing.assert_frame_equal(table_from(record["table"]), table, check_exact=True)


def test_a_users_names_are_not_taken_for_the_formats_own(tmp_path):
    names = {"reported": {"$array": "x"}, "other": {"$float": 1.0, 3: -np.inf}}
    (tmp_path / "file").write_bytes(pack(names))
    assert names.items() <= unpack(tmp_path / "file").items()


@pytest.mark.parametrize(
    ("version", "name"),
    [*product((1, 2, 3), ("series", "stock", "template")), (2, "seasons"), (3, "seasons")],
)
def test_each_version_opens_whole_and_refits(version1, version, name, tmp_path):
    folder = version1.with_name(f"version{version}")
    fit, expected = rs.load(folder / f"{name}.robssm"), json.loads((folder / "expected.json").read_text())
    if version > 1:
        assert list(fit.warnings) == expected[name].pop("warnings")
        assert fit.influential()["change"].abs().sum() == pytest.approx(expected[name].pop("influence"))
    assert fit.params.to_dict() == pytest.approx(expected[name].pop("estimate"), rel=1e-12)
    sums = [fit.bse.sum(), fit.ml.params.sum(), fit.states["estimate"].sum(), fit.weights["weight"].sum()]
    assert [fit.nll, *sums] == pytest.approx(list(expected[name].values()), rel=1e-12)
    assert isinstance(fit, rs.StockFit) == (name == "stock")
    fit.save(tmp_path / "again")
    assert_same(rs.load(tmp_path / "again"), fit)
    (again,) = run_tasks("", refit, fit._result.problem, [fit.ml._result.options], 1, None, False)
    assert again.nll == pytest.approx(fit.ml.nll, abs=1e-6)


@pytest.mark.parametrize(("version", "name"), [(1, "series"), (1, "stock"), (2, "series"), (2, "seasons")])
def test_the_weights_that_an_old_fit_used_are_recovered(version1, version, name):
    """Its states are the mode under them. Version 1 does not say which records were left out."""
    result = rs.load(version1.with_name(f"version{version}") / f"{name}.robssm")._result
    filtered = PathFilter(*fitted_path(result, result.estimate.theta)).run()
    assert (np.abs(filtered.mean) < 1e-5 * np.sqrt(np.diag(filtered.covariance))).all()


def test_the_texts_of_an_old_fit_become_findings(version1):
    fit = rs.load(version1.with_name("version2") / "series.robssm")
    assert fit.warnings and [own.text for own in fit.findings if own.code == "saved_warning"] == list(
        fit.warnings
    )


def test_a_saved_update_of_version_2_goes_on(version1, tmp_path):
    """It took 50 and then 90. Its release forecast 49.89088611 ± 1.65363514 from there."""
    folder = version1.with_name("version2")
    old = rs.Update.load(folder / "update.robssm")
    assert old.outliers()["observed"].tolist() == [90]
    assert old.forecast(1).iloc[-1][["estimate", "se"]].tolist() == pytest.approx([49.89088611, 1.65363514])
    # The next record is weighed at other rates than the release's.
    expected = json.loads((folder / "expected.json").read_text())["update"]
    assert list(old.update([51]).forecast(1)["estimate"]) == pytest.approx(expected, abs=0.03)
    assert old.update([90] * 8).forecast(1)["median"].tolist() == pytest.approx([90, 90], abs=0.1)
    old.save(tmp_path / "again")
    pd.testing.assert_frame_equal(rs.Update.load(tmp_path / "again").forecast(2), old.forecast(2))


def test_version_3_keeps_its_findings_its_events_and_what_it_learnt(version1):
    folder, columns = version1.with_name("version3"), ["estimate", "se", "lower", "upper"]
    expected = json.loads((folder / "expected.json").read_text())
    for name, told in expected["told"].items():
        fit = rs.load(folder / f"{name}.robssm", trust_code=False)
        assert [finding.code for finding in fit.findings] == told["findings"]
        assert fit.events[["kind", "probability"]].to_numpy().tolist() == told["events"] != []
    fit, update = rs.load(folder / "series.robssm"), rs.Update.load(folder / "update.robssm")
    assert fit.forecast(1)[columns].iloc[-1].tolist() == pytest.approx(expected["forecast"])
    assert update.update([90]).forecast(1)[columns].iloc[-1].tolist() == pytest.approx(expected["update"])


def test_the_manual_names_each_field_of_the_present_version(version1, level_fit):
    folder, page = version1.with_name("version3"), version1.parents[2] / "docs" / "saved-fits.md"
    saved, now = unpack(folder / "series.robssm"), result_fields(level_fit._result)
    parts = [
        (own["options"], own["problem"], own["estimate"], own["estimate"]["tables"]) for own in (saved, now)
    ]
    assert [list(part) for part in parts[0]] == [list(part) for part in parts[1]]
    names = {name for part in (saved, *parts[0], unpack(folder / "update.robssm")["update"]) for name in part}
    assert not {name for name in names if f"`{name}`" not in page.read_text(encoding="utf-8")}


def test_version_1_keeps_its_data_and_options(version1, saved_stock):
    series, template = rs.load(version1 / "series.robssm"), rs.load(version1 / "template.robssm")
    assert (series._result.options.seed, series._result.versions["robssm"]) == (7, "0.1.0")
    assert list(series.outliers()["time"]) == [pd.Timestamp("2021-04-04", tz="Europe/Oslo")]
    assert series.forecast(1)["time"].iloc[0] == pd.Timestamp("2021-04-19", tz="Europe/Oslo")
    observed = template.weights["observed"].to_numpy()
    np.testing.assert_allclose(template.reported["errors"], observed - template.params["mean"])
    worst = saved_stock.outliers().query("group == 'catch'").iloc[0]
    assert worst["observed"] == pytest.approx(saved_stock.data.catch.values.loc[2005, 2])


def test_tables_and_plots_need_no_r_no_process_and_no_pyplot(version1, tmp_path):
    script = """if True:
        import sys, robssm as rs
        fit = rs.load(sys.argv[1])
        fit.summary(), fit._repr_html_(), fit.forecast(2)
        assert "matplotlib" not in sys.modules
        fit.report(sys.argv[2])
        assert not {"rpy2", "matplotlib.pyplot"} & set(sys.modules)
        import psutil
        assert not psutil.Process().children()
        from robssm.parallel.executor import local_executor
        list(local_executor(1).map(max, 1, [2]))
        assert psutil.Process().children(), "this check cannot see a worker"
    """
    bare = os.environ | {"PATH": "", "R_HOME": str(tmp_path), "ROBSSM_CACHE": str(tmp_path / "cache")}
    command = [sys.executable, "-c", script, version1 / "series.robssm", tmp_path / "report.html"]
    subprocess.run(command, env=bare, check=True)
    assert "could not be made" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert not (tmp_path / "cache").exists()


def test_a_file_cut_anywhere_is_refused(version1, tmp_path):
    whole = (version1 / "series.robssm").read_bytes()
    for length in [*range(6), *range(6, len(whole), 499), len(whole) - 1]:
        (tmp_path / "cut").write_bytes(whole[:length])
        with pytest.raises(rs.InputError, match="cut short"):
            rs.load(tmp_path / "cut")


def test_a_changed_byte_is_refused_or_harmless(version1, tmp_path):
    whole, fit, refused = (version1 / "series.robssm").read_bytes(), rs.load(version1 / "series.robssm"), 0
    for place in np.random.default_rng(0).integers(len(whole), size=60):
        (tmp_path / "bad").write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            assert saved_file(rs.load(tmp_path / "bad")._result) == saved_file(fit._result)
        except rs.InputError:
            refused += 1
    assert refused > 30


def pickled(document, members):
    content = io.BytesIO()
    np.save(content, np.array([{}, {}]), allow_pickle=True)
    members[document["estimate"]["theta"]["$array"]] = content.getvalue()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda document, _: document.update(version=99, estimate=0), "newer robssm.*version 99"),
        (lambda document, _: document.update(format="other"), "not a saved fit"),
        (lambda document, _: document["estimate"].pop("nll"), "damaged.*lacks 'nll'"),
        (lambda d, _: d["estimate"].update(theta=d["estimate"]["states"]), "damaged.*size of its theta"),
        (lambda _, members: members.popitem(), "damaged"),
        (pickled, "damaged.*allow_pickle"),
    ],
)
def test_what_is_wrong_with_a_file_is_named(version1, tmp_path, change, message):
    with pytest.raises(rs.InputError, match=f"changed.robssm.*{message}"):
        rs.load(rewritten(version1 / "series.robssm", tmp_path / "changed.robssm", change))


def test_foreign_and_missing_files(tmp_path):
    (tmp_path / "data.csv").write_text("year,y\n1,2\n")
    np.savez(tmp_path / "arrays.npz", x=[1])
    for name, message in (
        ("data.csv", "not a saved fit"),
        ("arrays.npz", "not a saved fit"),
        ("", "No such"),
    ):
        with pytest.raises(rs.InputError, match=message):
            rs.load(tmp_path / name)


def test_a_save_that_fails_leaves_the_old_file(level_fit, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "fit").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(rs.InputError, match="No space left"):
        level_fit.save(tmp_path / "fit")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
