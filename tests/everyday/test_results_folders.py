"""A folder holds the results of one fit, and nothing that is the user's is touched."""

import itertools
import json
import random
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm import api
from robssm.fisheries import retro
from robssm.fitted import result_of
from robssm.storage.fit_identity import identity_of
from robssm.storage.manifest import MANIFEST
from robssm.storage.out_folder import OutFolder
from robssm.storage.results_folder import write_results

OF_A_SERIES = {"summary.json", "report.html", "fit.robssm"} | {
    f"{name}.csv" for name in ("parameters", "states", "weights", "influence", "events")
}
ML = "--method ml"


def contents(folder="."):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def current(folder):
    return {name for name in contents(folder) if name != MANIFEST and not name.startswith("outdated/")}


def refused(robssm, command, cause):
    before = contents()
    with pytest.raises(rs.InputError, match=cause):
        robssm(command)
    assert contents() == before


@pytest.fixture
def tables(robssm):
    rng = np.random.default_rng(2)
    values = rng.normal(0, 1, (30, 3)).cumsum(axis=0) + rng.normal(0, 1, (30, 3))
    wide = pd.DataFrame(values.round(2), pd.RangeIndex(1991, 2021, name="year"), ["a", "b", "c"])
    for columns in ("a", "b", "ab", "abc"):
        wide[list(columns)].to_csv(f"{columns}.csv")
    Path("new.csv").write_text("year,a\n2021,1\n")
    Path("scenarios.csv").write_text("scenario,year,target,value\na,2016,f,0.2\n")
    return wide


def test_a_fit_does_not_replace_its_input(everyday):
    shutil.copy("flow.csv", "weights.csv")
    refused(everyday, "fit weights.csv --out .", "weights.csv is an input")


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("summary.json", "fit a.csv"),
        ("report.html", "fit ab.csv --each"),
        ("fit.robssm", "wrap model.cpp data.rds"),
        ("influence.csv", f"fit a.csv {ML}"),
        ("fits/1_a.robssm", f"fit ab.csv --each {ML}"),
        ("fits", f"fit ab.csv --each {ML}"),
        ("forecast.csv", "forecast r"),
        ("new_weights.csv", "update r new.csv"),
        ("update.robssm", "update r new.csv"),
        ("model.cpp", "template a.csv"),
    ],
)
def test_a_file_of_the_users_is_never_replaced(robssm, tables, name, command):
    robssm(f"fit a.csv {ML} --out r")
    Path("own", name).parent.mkdir(parents=True)
    Path("own", name).write_text('{"converged": "mine"}')
    refused(robssm, f"{command} --out own", f"own/{name}")


def test_results_that_are_refused_late_are_not_lost(robssm, tables, tmp_path):
    Path("influence.csv").write_text("mine")
    refused(robssm, f"fit a.csv {ML} --out .", "new files are in .*robssm-results-")
    (spare,) = tmp_path.glob("robssm-results-*")
    assert current(spare) == OF_A_SERIES and rs.load(spare).converged


def test_an_edited_result_is_the_users_but_other_line_ends_are_no_edit(robssm, tables):
    robssm(f"fit a.csv {ML} --out r")
    robssm("forecast r --out r")
    Path("r/states.csv").write_bytes(Path("r/states.csv").read_bytes().replace(b"\n", b"\r\n"))
    Path("r/forecast.csv").write_text(edited := Path("r/forecast.csv").read_text() + "my remark\n")
    refused(robssm, "forecast r --out r", "forecast.csv was changed")
    assert "left in place: forecast.csv" in robssm(f"fit b.csv {ML} --out r")
    assert Path("r/forecast.csv").read_text() == edited


def test_a_result_that_is_read_is_not_replaced(robssm, tables, stock_fit):
    robssm(f"fit a.csv {ML} --out r")
    Path("link.csv").symlink_to("r/states.csv")
    for source in ("r/states.csv", "r/../r/states.csv", "link.csv"):
        refused(robssm, f"fit {source} --column estimate --out r", "states.csv is an input")
    with pytest.raises(rs.InputError, match="states.csv is an input"):
        rs.fit_many("r/states.csv", time="time", by="name", column="estimate", method="ml", jobs=1).write("r")
    write_results(result_of(stock_fit), OutFolder(Path("s")))
    refused(robssm, "fit s/for_sam --out s", "for_sam/.* is an input")


def test_a_refit_sets_aside_what_came_from_the_old_fit(robssm, tables, stock_fit, monkeypatch):
    monkeypatch.setattr(
        api, "fit", lambda *_, method="robust", **__: stock_fit.ml if method == "ml" else stock_fit
    )
    robssm("fit . --out r")
    of_the_fit = current("r")
    robssm("advice r scenarios.csv --draws 20 --out r")
    advice = Path("r/catch_options.csv").read_bytes()
    line = robssm(f"fit . {ML} --out r").splitlines()[-1]
    assert all(part in line for part in ("r/outdated", "catch_options.csv", "reference_points.csv"))
    assert current("r") <= of_the_fit and Path("r/outdated/catch_options.csv").read_bytes() == advice


def test_nothing_of_one_fit_joins_another(robssm, tables):
    robssm(f"fit a.csv {ML} --out a")
    robssm(f"fit b.csv {ML} --out b")
    robssm(f"fit ab.csv --each {ML} --out many")
    for command, out in itertools.product(
        ["forecast a", "update a new.csv", f"forecast a.csv {ML}"], ["b", "many"]
    ):
        refused(robssm, f"{command} --out {out}", "results of another fit")
    robssm(f"forecast a.csv {ML} --out a")
    robssm("update a new.csv --out tables")
    assert "new_weights.csv" in robssm("forecast b --out tables").splitlines()[-1]
    assert current("tables") == {"forecast.csv"}


def test_what_python_saves_into_a_folder_is_robssms(robssm, tables, robust_nile):
    robssm(f"fit a.csv {ML} --out r")
    robust_nile.save("r/fit.robssm")
    robust_nile.report("r/report.html")
    robssm("forecast r --out r")
    assert current("r") == {"fit.robssm", "forecast.csv"}
    robust_nile.report("r/report.html")
    robssm(f"fit a.csv {ML} --out r")
    assert rs.load("r/outdated/fit.robssm").nll == robust_nile.nll


def test_many_series_are_replaced_as_a_whole(robssm, tables, monkeypatch):
    robssm(f"fit abc.csv --each {ML} --out r")
    before, fits = contents("r"), rs.fit_many(tables[["c", "a"]], method="ml", jobs=1)
    for step, failing in itertools.product(["write_bytes", "replace"], [0, 1, 4, 8]):
        original, calls = getattr(Path, step), itertools.count()

        def flaky(*arguments, original=original, calls=calls, failing=failing):
            if next(calls) == failing * (2 if original.__name__ == "replace" else 1):
                raise OSError(28, "No space left on device")
            return original(*arguments)

        with monkeypatch.context() as patch, pytest.raises(rs.InputError, match="No space left"):
            patch.setattr(Path, step, flaky)
            fits.write("r")
        assert contents("r") == before
    fits.write("r")
    assert set(contents("r/fits")) == {"1_c.robssm", "2_a.robssm"}
    robssm(f"fit a.csv {ML} --out r")
    assert current("r") == OF_A_SERIES and not Path("r/fits").exists()


def test_runs_side_by_side_all_get_into_the_manifest(tmp_path):
    out, names = OutFolder(tmp_path), [f"{number}.csv" for number in range(20)]
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(lambda name: out.add({name: b"1"}, "one"), names))
    out.replace_fit({"new.csv": b"2"}, "other")
    assert current(tmp_path) == {"new.csv"} and set(contents(tmp_path / "outdated")) == set(names)


def test_a_manifest_reaches_nothing_outside_its_folder(tmp_path):
    out = OutFolder(tmp_path / "r")
    out.replace_fit({"a.csv": b"1"}, "one")
    (tmp_path / "mine.csv").write_bytes(b"1")
    (out.path / "up").symlink_to(tmp_path)
    entry = json.loads((out.path / MANIFEST).read_text())["files"]["a.csv"]
    listed = dict.fromkeys(["../mine.csv", "up/mine.csv", str(tmp_path / "mine.csv")], entry)
    (out.path / MANIFEST).write_text(json.dumps({"fit": "one", "files": listed}))
    out.replace_fit({"b.csv": b"2"}, "other")
    assert (tmp_path / "mine.csv").exists()


def test_a_fits_identity_outlasts_saving_and_releases(robust_nile, stock_fit, tmp_path):
    robust_nile.save(tmp_path / "fit.robssm")
    assert identity_of(result_of(rs.load(tmp_path))) == identity_of(result_of(robust_nile))
    assert identity_of(result_of(stock_fit)) == "3fa952d934f8b32e58000e334223d594ae8a38eb"


@pytest.mark.parametrize("release", ["2e94b1a", "3be0e4a"])
def test_the_folders_of_the_releases_are_accepted(robssm, released, release):
    released(release)
    robssm("template north.csv --model ar1 --out template")
    robssm("forecast series --out series")
    assert not Path("series/outdated").exists()
    released(release)
    for folder in (path for path in Path().iterdir() if path.is_dir() and path.name != "template"):
        (folder / MANIFEST).unlink(missing_ok=True)
        (folder / "retro.csv").exists() or (folder / "retro.csv").write_text("mine")
        mine = {name for name, content in contents(folder).items() if content == b"mine"}
        robssm(f"fit north.csv {ML} --out {folder}")
        assert current(folder) == OF_A_SERIES | mine


def test_a_file_of_the_users_in_the_place_of_a_released_one_stays(robssm, released):
    released("3be0e4a")
    shutil.copy("north.csv", "series/weights.csv")
    refused(robssm, "fit north.csv --out series", "weights.csv is not robssm's")


@pytest.mark.parametrize("seed", range(4))
def test_any_sequence_of_commands(robssm, tables, stock_fit, robust_nile, monkeypatch, seed):
    """The folder is always as if only the commands since the last fit had run, in an empty one."""
    fits = {"stock": stock_fit, "stock_ml": stock_fit.ml, "nile": robust_nile, "nile_ml": robust_nile.ml}
    monkeypatch.setattr(api, "fit", lambda _, data, **__: fits[data.name])
    monkeypatch.setattr(retro, "leave_out", lambda result, _: {"a survey": result})
    for name, fit in fits.items():
        fit.save(f"{name}/fit.robssm")
    rng, years = random.Random(seed), itertools.count(1971)
    names = ["notes.txt", "data/cn.dat", "for_sam/mine.dat", "outdated/mine.csv", "retro.csv"]
    foreign = dict.fromkeys(
        [*names, rng.choice(["per_recruit.csv", "new_states.csv", "stock.csv", "c.csv"])], b"1"
    )
    for name, content in foreign.items():
        Path("r", name).parent.mkdir(parents=True, exist_ok=True)
        Path("r", name).write_bytes(content)
    held, accepted = None, 0
    for _ in range(14):
        other = rng.choice(list(fits))
        source = "{out}" if held and rng.random() < 0.8 else other
        of_stocks = [
            "advice {source} scenarios.csv --draws 20",
            "check {source} --peels 0 --samples 0 --starts 0",
        ]
        is_stock = "stock" in (held if source == "{out}" else other)
        choices = [
            "forecast {source} --draws 20",
            *(of_stocks if is_stock else ["update {source} new.csv"] * 2),
        ]
        command = rng.choice([f"fit {other}", *choices] if held else [f"fit {other}"]).format(source=source)
        Path("new.csv").write_text(f"year,y\n{next(years)},{rng.randint(700, 900)}\n")
        before = contents("r")
        try:
            robssm(f"{command} --out r".format(out="r"))
        except rs.InputError:
            assert contents("r") == before
            continue
        accepted += 1
        if command.startswith("fit"):
            held = other
            shutil.rmtree("clean", ignore_errors=True)
        assert source == "{out}" or other == held
        robssm(f"{command} --out clean".format(out="clean"))
        now, clean = contents("r"), contents("clean")
        assert {name: now[name] for name in foreign} == foreign
        assert {name: now[name] for name in current("r") - set(foreign)} == {
            n: clean[n] for n in current("clean")
        }
    assert accepted >= 5
