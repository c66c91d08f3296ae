"""Efficiency, bias and coverage of the default fit, measured by refitting simulated samples.

    python benchmarks/calibration.py [SAMPLES [MODEL ...]]

Each sample is fitted as it is and with one gross outlier; both are compared with ML on the clean sample.
Pollock gets 40% of the samples. Every fit's error is written to output/calibration.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import robssm as rs
from robssm.api import prepare
from robssm.engine.spec_problem import SpecProblem
from robssm.estimators.estimate import Estimate
from robssm.fitting.options import Options
from robssm.fitting.pipeline import estimate
from robssm.paper.design import design
from robssm.parallel.executor import InlineExecutor, local_executor
from robssm.spec.data.starts import unconstrained

LENGTH = 100
OUT = Path("output/calibration")
# Weight times maturity at ages 3 to 8, made up: the design has neither.
SPAWNING_WEIGHT = np.array([0.0, 0.3, 1.4, 2.4, 3.6, 5.5])
TRUTH = {
    "local-level": {"sigma_level": 38.3, "sigma_obs": 122.9},
    "gompertz": {"mu": 3.0, "phi": 0.7, "sigma_state": 0.3},
    "pollock": design("pollock").truth,
}


def draw(model: str, number: int, contaminated: bool) -> tuple[np.ndarray, rs.Stock | pd.Series]:
    """The true states and the data. The series are drawn here, so that robssm's simulator is tested too."""
    if model == "pollock":
        return design(model).sample(number).states, design(model).stock(number, contaminated)
    truth, generator = TRUTH[model], np.random.default_rng([7, number])
    noise = generator.standard_normal(LENGTH)
    if model == "local-level":
        x = 1000 + truth["sigma_level"] * noise.cumsum()
        y = generator.normal(x, truth["sigma_obs"])
        outlier = 20 * truth["sigma_obs"]
    else:
        x = truth["sigma_state"] * noise
        x[0] /= np.sqrt(1 - truth["phi"] ** 2)
        for t in range(1, LENGTH):
            x[t] += truth["phi"] * x[t - 1]
        x += truth["mu"]
        y = generator.poisson(np.exp(x)).astype(float)
        outlier = np.round(20 * np.exp(truth["mu"]))
    y[LENGTH // 2] += contaminated * outlier
    return x, pd.Series(y, name="y")


def state_coverage(problem: SpecProblem, found: Estimate, truth: np.ndarray) -> dict[str, float]:
    """The share of the 95% intervals that hold the true states, and whether that of the last SSB does."""
    se = found.tables.states["se"].to_numpy().reshape(problem.shape[::-1]).T.ravel()
    holds = np.abs(found.states - truth) < 1.96 * se
    covers = {"all states": holds.mean(), "last states": holds[-problem.shape[1] :].mean()}
    if problem.name == "pollock":
        ours, true = (SPAWNING_WEIGHT * np.exp(x[-len(SPAWNING_WEIGHT) :]) for x in (found.states, truth))
        shares = ours / ours.sum()
        variance = shares @ found.tables.last_covariance[-len(shares) :, -len(shares) :] @ shares
        covers["last SSB"] = abs(np.log(ours.sum() / true.sum())) < 1.96 * np.sqrt(variance)
    return covers


def fit_sample(model: str, number: int) -> list[dict]:
    rows = []
    for contaminated in (False, True):
        states, data = draw(model, number, contaminated)
        problem, _ = prepare(model, data)
        robust = estimate(problem, Options(seed=number), InlineExecutor())
        truth = unconstrained(problem.parameters, TRUTH[model])
        for method, found in (("robust", robust), ("ml", robust.ml)):
            label = f"{method} {'outlier' if contaminated else 'clean'}"
            shared = {
                "sample": number,
                "fit": label,
                "converged": found.converged,
                "warns": any(own.severity == "warning" for own in found.findings),
            }
            for k, parameter in enumerate(problem.parameters):
                error, se = found.theta[k] - truth[k], np.sqrt(found.covariance[k, k])
                lower, upper = found.intervals(1.96)[k]
                own = {"name": parameter.name, "error": error, "se": se or np.nan}
                rows.append(shared | own | {"covers": float(lower < truth[k] < upper)})
            covered = state_coverage(problem, found, states)
            rows += [shared | {"name": name, "covers": float(share)} for name, share in covered.items()]
    return rows


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """On the unconstrained scale. A fit that failed counts as not covering."""
    rows = rows.assign(covers=rows["covers"] * rows["converged"], size=rows["error"].abs())
    by = rows.groupby(["name", "fit"], sort=False)
    bias, mad, se = (by[column].median().unstack(sort=False) for column in ("error", "size", "se"))
    covers = 100 * by["covers"].mean().unstack(sort=False)
    at_limit = 100 * (by["error"].count() - by["se"].count()).div(by.size()).unstack(sort=False)
    shift = bias.sub(bias["ml clean"], axis=0).div(se["ml clean"], axis=0)
    # On a boundary the error is infinite, so it is cut off where it ceases to matter.
    mean = rows.assign(size=rows["size"].clip(upper=3 * rows["name"].map(se["ml clean"])))
    mean = mean.groupby(["name", "fit"], sort=False)["size"].mean().unstack(sort=False)
    sizes = rows.pivot(index="sample", columns=["fit", "name"], values="size")
    resampled = [sizes.sample(frac=1, replace=True, random_state=k).median() for k in range(200)]
    return pd.DataFrame(
        {
            "efficiency": (mad["ml clean"] / mad["robust clean"]).round(2),
            "its se": pd.DataFrame([m["ml clean"] / m["robust clean"] for m in resampled]).std().round(2),
            "by the mean": (mean["ml clean"] / mean["robust clean"]).round(2),
            "bias, clean": shift["robust clean"].round(2),
            "bias, outlier": shift["robust outlier"].round(2),
            "ML bias, outlier": shift["ml outlier"].round(2),
            **{f"boundary, {label}": at_limit[label].round(1) for label in ("ml clean", "robust clean")},
            **{f"covers, {label}": covers[label].round(1) for label in covers.columns},
        }
    )


def main(samples: int, models: list[str]) -> None:
    for model in models:
        count = samples * 2 // 5 if model == "pollock" else samples
        fits = local_executor().map(fit_sample, model, range(count))
        rows = pd.DataFrame([row for sample in fits for row in sample])
        OUT.mkdir(parents=True, exist_ok=True)
        rows.to_csv(OUT / f"{model}.csv", index=False)
        counts = rows.groupby(["fit", "sample"])[["converged", "warns"]].first().groupby("fit").sum()
        table = summarise(rows).reindex(rows["name"].unique())
        print(f"\n{model}, {count} samples\n{counts.to_string()}\n{table.to_string()}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:] or list(TRUTH))
