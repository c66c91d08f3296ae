"""The default fit on dirty series, beside ML, a Student t fit and the oracle, which knows the errors."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

import robssm as rs
from robssm.api import prepare
from robssm.estimators.estimate import Estimate
from robssm.fitting.options import Options
from robssm.fitting.pipeline import Wanted, estimate
from robssm.parallel.executor import InlineExecutor, local_executor
from robssm.spec.data.starts import running_median

SIGMA_LEVEL, SIGMA_OBS = 0.5, 1.0
MU, PHI, SIGMA_STATE = 3.0, 0.7, 0.3


class Dirt(NamedTuple):
    """`size` is in standard deviations for the local level, and a factor for counts."""

    kind: str  # clean, share, run, last or shift
    amount: float = 0  # the share, the length of the run, or the records after the shift
    size: float = 10

    def __str__(self) -> str:
        amount, size = f"{self.amount:g}", f"{self.size:g}"
        return {
            "clean": "none",
            "share": f"{self.amount:.0%} at {size}",
            "run": f"{amount} in a row at {size}",
            "last": f"last {amount} at {size}",
            "shift": f"real shift of {size}, {amount} before the end",
        }[self.kind]


SHARES = [Dirt("share", *row) for row in ((0.05, 5), (0.1, 5), (0.2, 5), (0.1, 10), (0.2, 10), (0.3, 10))]
RUNS = [Dirt("run", length) for length in range(2, 7)]
OTHERS = [Dirt("last", 1), Dirt("last", 2), Dirt("shift", 10), Dirt("shift", 50)]
COUNTS = [
    Dirt("share", 0.05, 5),
    Dirt("share", 0.1),
    Dirt("share", 0.2),
    RUNS[0],
    RUNS[2],
    RUNS[4],
    *OTHERS[:3],
]
CELLS = {
    ("local-level", 100): [Dirt("clean"), *SHARES, *RUNS, *OTHERS],
    ("local-level", 500): [Dirt("clean"), *SHARES, RUNS[3]],
    ("gompertz", 100): [Dirt("clean"), *COUNTS],
}


def draw(model: str, length: int, dirt: Dirt, seed: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The true states, the records, and which of them are errors."""
    generator = np.random.default_rng(seed)
    noise, bad, count = generator.standard_normal(length), np.zeros(length, bool), int(dirt.amount)
    signs = np.ones(length)
    if dirt.kind == "share":
        bad[generator.choice(length, round(dirt.amount * length), replace=False)] = True
        signs = generator.choice([-1, 1], length)
    elif dirt.kind in ("run", "last"):
        first = length - count if dirt.kind == "last" else generator.integers(10, length - 10 - count)
        bad[first : first + count] = True
    shift = np.arange(length) == length - count if dirt.kind == "shift" else 0
    if model == "local-level":
        x = np.cumsum(SIGMA_LEVEL * noise + dirt.size * shift)
        return x, generator.normal(x, SIGMA_OBS) + bad * signs * dirt.size, bad
    x = SIGMA_STATE * noise + np.log(dirt.size) * shift
    x[0] /= np.sqrt(1 - PHI**2)
    for t in range(1, length):
        x[t] += PHI * x[t - 1]
    return MU + x, 1.0 * generator.poisson(np.exp(MU + x) * float(dirt.size) ** (bad * signs)), bad


def student(model: str, y: np.ndarray) -> rs.Model:
    """The same states, with t errors of 3 degrees of freedom; for counts, on the scale of log(y + 1/2)."""
    m = rs.Model(f"student {model}")
    spread = float(np.median(np.abs(np.diff(y)))) / 2
    x = m.state("x", start=lambda _: running_median(y))
    step = m.parameter("step", rs.positive, start=spread)
    if model == "local-level":
        m.transition(x, rs.Normal(x.lag(1), step))
    else:
        mu, phi = (
            m.parameter("mu", start=float(np.median(y))),
            m.parameter("phi", rs.interval(-1, 1), start=0.6),
        )
        m.transition(x, rs.Normal(mu + phi * (x.lag(1) - mu), step))
        m.initial(x, rs.Normal(mu, step / rs.sqrt(1 - phi**2)))
    m.observe("y", rs.StudentT(x, m.parameter("scale", rs.positive, start=spread), 3))
    return m


def fitted(model: str | rs.Model, y: np.ndarray, options: Options) -> Estimate:
    problem = prepare(model, pd.Series(y, name="y"))[0]
    return estimate(problem, options, InlineExecutor(), wanted=Wanted(options.method == "robust", False))


def one_sample(seed: int, task: tuple[str, int, Dirt, int]) -> dict:
    model, length, dirt, number = task
    warnings.simplefilter("ignore")
    x, y, bad = draw(model, length, dirt, [seed, length, number])
    ml = Options(method="ml")
    robust = fitted(model, y, replace(Options(), seed=number))
    smooth = y if model == "local-level" else np.log(y + 0.5)
    fits = {"robssm": robust, "ML": robust.ml, "t": fitted(student(model, smooth), smooth, ml)}
    if dirt.kind != "shift":
        fits["oracle"] = fitted(model, np.where(bad, np.nan, y), ml)
    k, truth = (1, SIGMA_OBS) if model == "local-level" else (2, SIGMA_STATE)
    lower, upper = np.exp(robust.intervals(1.96)[k])
    slots = prepare(model, pd.Series(y, name="y"))[0].slots
    jumps = slots.time[slots.active & slots.of_states & (robust.weights < 0.5)]
    codes = [finding.code for finding in robust.findings if finding.severity == "warning"]
    return {
        "model": model,
        "n": length,
        "errors": str(dirt),
        "sample": number,
        "converged": robust.converged,
        "covers": robust.converged and lower < truth < upper,
        "warns": bool(codes),
        "warnings": " ".join(codes),
        "jump": (np.abs(jumps - (length - dirt.amount)) <= 1).any()
        if dirt.kind == "shift"
        else len(jumps) > 0,
        **{f"sigma {name}": np.exp(fits[name].theta[k]) for name in ("robssm", "ML")},
        **{f"rmse {name}": np.sqrt(np.mean((fit.states - x) ** 2)) for name, fit in fits.items()},
    }


def run(samples: int, seed: int) -> pd.DataFrame:
    """A row for each sample. Series of 500 get a quarter of the samples, and counts half."""
    shares = {("local-level", 500): 4, ("gompertz", 100): 2}
    tasks = [
        (*design, dirt, number)
        for design, cells in CELLS.items()
        for dirt in cells
        for number in range(samples // shares.get(design, 1))
    ]
    return pd.DataFrame(local_executor().map(one_sample, seed, tasks))


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Medians of sigma and of the states' root mean square error, and percentages of the samples."""
    by = rows.groupby(["model", "n", "errors"], sort=False)
    medians = by[[name for name in rows if name.startswith(("sigma", "rmse"))]].median()
    means = by[["rmse robssm", "rmse t"]].mean().add_prefix("mean ")
    return pd.concat([medians, means, 100 * by[["covers", "warns", "jump", "converged"]].mean()], axis=1)
