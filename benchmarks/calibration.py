"""Efficiency, bias and coverage of the default fit, measured by refitting simulated samples.

    python benchmarks/calibration.py [SAMPLES [MODEL ...]]

Each sample is fitted as it is and with one gross outlier; both are compared with ML on the clean sample.
The two small models tune c on every sample. Pollock holds the c that its first sample tunes.
Every fit's error is written to output/calibration.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import robssm as rs
from robssm.api import prepare
from robssm.estimate.options import Options
from robssm.estimate.pipeline import Wanted, estimate
from robssm.paper.design import design
from robssm.parallel.executor import InlineExecutor, local_executor
from robssm.spec.starts import unconstrained

LENGTH = 100
OUT = Path("output/calibration")
TRUTH = {
    "local-level": {"sigma_level": 38.3, "sigma_obs": 122.9},
    "gompertz": {"mu": 3.0, "phi": 0.7, "sigma_state": 0.3},
    "pollock": design("pollock").truth,
}


def draw(model: str, number: int, contaminated: bool) -> rs.Stock | pd.Series:
    """The series are drawn here, and not by the package, so that its simulator is tested too."""
    if model == "pollock":
        return design(model).stock(number, contaminated)
    truth, generator = TRUTH[model], np.random.default_rng([7, number])
    noise = generator.standard_normal(LENGTH)
    if model == "local-level":
        y = generator.normal(1000 + truth["sigma_level"] * noise.cumsum(), truth["sigma_obs"])
        outlier = 20 * truth["sigma_obs"]
    else:
        x = truth["sigma_state"] * noise
        x[0] /= np.sqrt(1 - truth["phi"] ** 2)
        for t in range(1, LENGTH):
            x[t] += truth["phi"] * x[t - 1]
        y = generator.poisson(np.exp(truth["mu"] + x)).astype(float)
        outlier = np.round(20 * np.exp(truth["mu"]))
    y[LENGTH // 2] += contaminated * outlier
    return pd.Series(y, name="y")


def fit_sample(shared: tuple[str, Options], number: int) -> list[dict]:
    model, options = shared
    rows = []
    for contaminated in (False, True):
        problem, _ = prepare(model, draw(model, number, contaminated))
        robust = estimate(
            problem, replace(options, seed=number), InlineExecutor(), wanted=Wanted(tables=False)
        )
        truth = unconstrained(problem.parameters, TRUTH[model])
        for method, found in (("robust", robust), ("ml", robust.ml)):
            for k, parameter in enumerate(problem.parameters):
                error, se = found.theta[k] - truth[k], np.sqrt(found.covariance[k, k])
                lower, upper = found.intervals(1.96)[k]
                label = f"{method} {'outlier' if contaminated else 'clean'}"
                rows.append(
                    {
                        "sample": number,
                        "fit": label,
                        "name": parameter.name,
                        "error": error,
                        "se": se or np.nan,
                    }
                    | {"covers": lower < truth[k] < upper, "converged": found.converged}
                )
    return rows


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """On the unconstrained scale. A fit that failed counts as not covering."""
    rows = rows.assign(covers=rows["covers"] & rows["converged"], size=rows["error"].abs())
    by = rows.groupby(["name", "fit"], sort=False)
    bias, mad, se = (by[column].median().unstack(sort=False) for column in ("error", "size", "se"))
    covers = 100 * by["covers"].mean().unstack(sort=False)
    shift = bias.sub(bias["ml clean"], axis=0).div(se["ml clean"], axis=0)
    sizes = rows.pivot(index="sample", columns=["fit", "name"], values="size")
    resampled = [sizes.sample(frac=1, replace=True, random_state=k).median() for k in range(200)]
    return pd.DataFrame(
        {
            "efficiency": (mad["ml clean"] / mad["robust clean"]).round(2),
            "its se": pd.DataFrame([m["ml clean"] / m["robust clean"] for m in resampled]).std().round(2),
            "bias, clean": shift["robust clean"].round(2),
            "bias, outlier": shift["robust outlier"].round(2),
            "ML bias, outlier": shift["ml outlier"].round(2),
            **{f"covers, {label}": covers[label].round(1) for label in covers.columns},
        }
    )


def main(samples: int, models: list[str]) -> None:
    for model in models:
        options = Options()
        if model == "pollock":
            options = replace(options, c=tuple(rs.fit(model, draw(model, 0, False)).c), relative_c=True)
        fits = local_executor().map(fit_sample, (model, options), range(samples))
        rows = pd.DataFrame([row for sample in fits for row in sample])
        OUT.mkdir(parents=True, exist_ok=True)
        rows.to_csv(OUT / f"{model}.csv", index=False)
        converged = rows.groupby(["fit", "sample"])["converged"].first().groupby("fit").sum().to_dict()
        print(
            f"\n{model}, {samples} samples; converged: {converged}\n{summarise(rows).to_string()}", flush=True
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:] or list(TRUTH))
