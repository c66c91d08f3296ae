"""Many series in one call get the fits that each would get alone."""

import json

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm import many
from robssm.parallel.executor import InlineExecutor
from robssm.parallel.progress import silent


@pytest.fixture(scope="module")
def wide():
    rng = np.random.default_rng(8)
    values = rng.normal(0, 0.5, (60, 3)).cumsum(axis=0) + rng.normal(0, 1, (60, 3))
    frame = pd.DataFrame(values, pd.Index(range(1960, 2020), name="year"), ["north", "=south", "a/b"]).round(
        3
    )
    frame.loc[1980, "north"] += 30
    frame.loc[2001, "a/b"] -= 30
    return frame.assign(empty=np.nan)


def test_wide_and_long_tables_give_the_single_fits(wide):
    with pytest.warns(rs.ConvergenceWarning, match="1 of 4 series failed"):
        fits = rs.fit_many(wide, jobs=1)
    assert list(fits) == ["north", "=south", "a/b"] and not fits.converged
    assert "no observation" in fits.status.set_index("series").loc["empty", "message"]
    assert set(fits.outliers().head(2)[["series", "time"]].itertuples(index=False)) == {
        ("north", 1980),
        ("a/b", 2001),
    }
    pd.testing.assert_series_equal(fits["north"].params, rs.fit(wide["north"], jobs=1).params)
    long = (
        wide.melt(var_name="site", ignore_index=False).dropna().reset_index().sample(frac=1, random_state=1)
    )
    again = rs.fit_many(rs.models.local_level("value"), long, by="site", time="year", method="ml", jobs=1)
    assert again["a/b"].params.to_numpy() == pytest.approx(fits["a/b"].ml.params.to_numpy(), rel=1e-4)


def test_the_command_finds_a_long_table(wide, tmp_path, run_robssm):
    long = wide.melt(var_name="site", ignore_index=False).reset_index()
    long[["site", "year", "value"]].fillna(-999).to_csv(tmp_path / "long.csv", index=False)
    out = tmp_path / "out"
    done = run_robssm("fit", tmp_path / "long.csv", "--missing", "-999", "--out", out, "--jobs", 1, "--quiet")
    assert done.returncode == 1 and "FAILED empty" in done.stdout, done.stderr
    status = pd.read_csv(out / "fits.csv", index_col="series")
    assert status["converged"].to_dict() == {"north": True, "'=south": True, "a/b": True, "empty": False}
    assert rs.load(out / status.loc["a/b", "file"]).outliers().loc[0, "time"] == 2001
    assert set(pd.read_csv(out / "distrusted.csv")["time"][:2]) == {1980, 2001}
    assert json.loads((out / "summary.json").read_text())["failed"] == ["empty"]


def test_a_series_that_kills_its_worker_stops_no_other():
    class Fragile(InlineExecutor):
        def finished(self, function, shared, items):
            for position, item in enumerate(items):
                if item == "fatal":
                    raise rs.EngineError("A worker died.")
                yield position, [item]

    outcomes = many._run(Fragile(), {"a": 1, "b": "fatal", "c": 3, "d": "fatal", "e": 5}, silent)
    assert outcomes == {"a": [1], "b": "A worker died.", "c": [3], "d": "A worker died.", "e": [5]}


def test_a_mistake_that_spoils_every_series_is_an_error(wide):
    with pytest.raises(rs.InputError, match="No series could be fitted. north: .* no parameter 'sigma'"):
        rs.fit_many(wide, fixed={"sigma": 1})
    with pytest.raises(rs.InputError, match="without the option 'seasons'"):
        rs.fit_many(wide, seasons=4)
