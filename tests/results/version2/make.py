"""How these files were made, from simulated data. They stand for users' files: never make them again."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd

import robssm as rs

HERE = Path(__file__).parent
TEMPLATES = HERE.parents[1] / "wrapping" / "templates"


def series(generator):
    """On irregular dates. Its last two records are errors or a jump, which is a warning."""
    days = pd.Timestamp("2021-01-01") + pd.to_timedelta(generator.integers(3, 40, 40).cumsum(), "D")
    y = 50 + np.cumsum(generator.normal(0, 1, 40)) + generator.normal(0, 1, 40)
    y[-2:] += 15
    return rs.fit("local-level", pd.DataFrame({"y": y}, days), replicates=128, jobs=1)


def seasons(generator):
    x = generator.normal(0, 1, 48)
    y = np.cumsum(generator.normal(0, 0.5, 48)) + np.tile([3, 0, -1, -2], 12) + 2 * x
    y += generator.normal(0, 1, 48) + 12 * (np.arange(48) == 20)
    frame = pd.DataFrame({"y": y, "x": x}, pd.period_range("2001Q1", periods=48, freq="Q"))
    return rs.fit(rs.models.structural("y", season=4, regress=["x"]), frame, replicates=128, jobs=1)


def stock(generator):
    return runpy.run_path(str(HERE.parent / "version1" / "make.py"))["stock"](generator)


def template(generator):
    y = np.cumsum(generator.normal(0, 1.5, 40)) + generator.normal(0, 1, 40)
    y[30] += 14
    parameters = {"log_sd_level": 0, "log_sd_obs": 0, "level": np.zeros(40)}
    data = {"y": pd.Series(y, range(1981, 2021))}
    return rs.fit(rs.wrap(TEMPLATES / "level.cpp", data, parameters, random="level"), replicates=64, jobs=1)


if __name__ == "__main__":
    expected = {}
    for make in (series, seasons, stock, template):
        fit = make(np.random.default_rng(1))
        fit.save(HERE / f"{make.__name__}.robssm")
        expected[make.__name__] = {
            "nll": fit.nll,
            "estimate": fit.params.to_dict(),
            "se": fit.bse.sum(),
            "ml": fit.ml.params.sum(),
            "states": float(fit.states["estimate"].sum()),
            "weights": fit.weights["weight"].sum(),
            "influence": fit.influential()["change"].abs().sum(),
            "warnings": list(fit.warnings),
        }
    steps, noise = np.random.default_rng(1).normal(0, 1, (2, 40))
    update = rs.fit("local-level", 50 + steps.cumsum() + noise, jobs=1).update([50, 90])
    update.save(HERE / "update.robssm")
    expected["update"] = update.update([51]).forecast(1)["estimate"].tolist()
    (HERE / "expected.json").write_text(json.dumps(expected, indent=2) + "\n")
