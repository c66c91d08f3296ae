"""The time limit, the headline, a worker that dies, and progress."""

import io
import os
import signal
import sys
import time

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.parallel import progress_bars


def codes(fit):
    return {finding.code: finding for finding in fit.findings}


def simulator(series, trouble):
    """It calls `trouble` for replicates, and not when it is tried at the starting values."""

    def simulate(parameters, rng):
        if parameters["log_sd_obs"] != 0:
            trouble()
        level = np.append(0, rng.normal(0, np.exp(parameters["log_sd_level"]), len(series) - 1)).cumsum()
        return {"level": level, "y": rng.normal(level, np.exp(parameters["log_sd_obs"]))}

    return simulate


def test_a_time_limit_ends_replicates_that_hang_and_gives_the_uncorrected_fit(wrap_level, series, tmp_path):
    whole = rs.fit(wrap_level(), time_limit=3600, replicates=16)
    assert whole.corrected and "time_limit" not in codes(whole)
    cut = rs.fit(wrap_level(simulate=simulator(series, lambda: time.sleep(3600))), time_limit=3)
    assert cut.converged and not cut.corrected and "worker_died" not in codes(cut)
    np.testing.assert_allclose(cut.params, whole.parameters["uncorrected"], rtol=1e-6)
    assert cut.outliers()["label"].tolist() == ["y[30]"] and np.isfinite(cut.bse).all()
    cut.save(tmp_path / "fit")
    mark = codes(rs.load(tmp_path / "fit"))["time_limit"]
    assert (mark.severity, mark.values) == ("warning", {"seconds": 3})


@pytest.mark.parametrize("limit", [-1, float("nan"), "60", True])
def test_a_time_limit_is_a_number_of_seconds(limit):
    with pytest.raises(rs.InputError, match="time_limit"):
        rs.fit("local-level", np.arange(9.0), time_limit=limit)


def test_a_worker_that_dies_is_reported(wrap_level, series, tmp_path):
    def die_once():
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)

    fit = rs.fit(wrap_level(simulate=simulator(series, die_once)))
    assert fit.corrected and "worker_died" in codes(fit)
    assert "worker_died" not in codes(rs.fit(wrap_level(), method="ml"))


@pytest.mark.parametrize(("headline", "row"), [("signal[12]", 13), ("signal", 40), ("sd_obs", 0)])
def test_influence_on_a_chosen_headline_is_that_of_a_refit(wrap_level, series, tmp_path, headline, row):
    series = np.where(np.arange(len(series)) == 30, np.nan, series)
    model = wrap_level(data={"y": series}, headline=headline)
    rs.fit(model, method="ml").save(tmp_path / "fit")
    fit = rs.load(tmp_path / "fit")
    assert fit._result.problem.parts.headline == model._problem.parts.headline
    largest, before = fit.influential().iloc[0], fit.derived.iloc[row]
    without = pd.Series(series).mask(np.arange(len(series)) == largest["time"]).to_numpy()
    after = rs.fit(wrap_level(data={"y": without}), method="ml").derived.iloc[row]
    assert largest["change"] == pytest.approx(
        (after["estimate"] - before["estimate"]) / before["se"], rel=0.1
    )


@pytest.mark.parametrize(
    ("headline", "words"), [("ssb", "sd_obs, signal"), ("signal[40]", "0 to 39"), (3, "not 3")]
)
def test_a_headline_that_is_not_reported(wrap_level, headline, words):
    with pytest.raises(rs.InputError, match=words):
        wrap_level(headline=headline)


def test_progress_shows_by_default_only_where_it_is_watched(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    class Notebook(io.StringIO):
        __module__ = "ipykernel.iostream"

    monkeypatch.setattr(progress_bars, "NOTEBOOK_TICK", 0.01)
    monkeypatch.setenv("TERM", "xterm")
    for stream in (Terminal(), Notebook(), io.StringIO()):
        monkeypatch.setattr(sys, "stderr", stream)
        is_watched, deadline = type(stream) is not io.StringIO, time.monotonic() + 60
        with progress_bars.progress_bars(None) as show:
            show("Samples", 0, 100)
            while is_watched and "Samples" not in stream.getvalue() and time.monotonic() < deadline:
                time.sleep(0.01)
        assert ("Samples" in stream.getvalue()) == is_watched
    assert progress_bars.status("Samples", 100, 150, 400, 6.0) == "Samples: 150 of 400, about 30 s left"
