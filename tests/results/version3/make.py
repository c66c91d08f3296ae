"""How these files were made, from simulated data. They stand for users' files: never make them again."""

import json
import runpy
from pathlib import Path

import numpy as np

import robssm as rs

HERE = Path(__file__).parent
SUMMARIES = ["estimate", "se", "lower", "upper"]

if __name__ == "__main__":
    makers, expected, told = runpy.run_path(str(HERE.parent / "version2" / "make.py")), {}, {}
    for name in ("series", "seasons", "stock", "template"):
        fit = makers[name](np.random.default_rng(1))
        fit.save(HERE / f"{name}.robssm")
        expected[name] = {
            "nll": fit.nll,
            "estimate": fit.params.to_dict(),
            "se": fit.bse.sum(),
            "ml": fit.ml.params.sum(),
            "states": float(fit.states["estimate"].sum()),
            "weights": fit.weights["weight"].sum(),
            "influence": fit.influential()["change"].abs().sum(),
            "warnings": list(fit.warnings),
        }
        told[name] = {
            "findings": [finding.code for finding in fit.findings],
            "events": fit.events[["kind", "probability"]].to_numpy().tolist(),
        }
        if name == "series":
            expected["forecast"] = fit.forecast(1)[SUMMARIES].iloc[-1].tolist()
    steps, noise = np.random.default_rng(1).normal(0, 1, (2, 40))
    update = rs.fit("local-level", 50 + steps.cumsum() + noise, jobs=1).update([50, 90])
    update.save(HERE / "update.robssm")
    expected["update"] = update.update([90]).forecast(1)[SUMMARIES].iloc[-1].tolist()
    (HERE / "expected.json").write_text(json.dumps(expected | {"told": told}, indent=2) + "\n")
