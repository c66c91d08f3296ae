"""Fit one series at one origin, and keep its forecasts.

Only the public API is used, so that a release can be scored too.
"""

import json
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from evidence_series_cases import Case

import robssm as rs

ML, STUDENT = "ML", "t"
QUANTILES = ["median", "lower", "upper"]


@dataclass(frozen=True)
class Task:
    case: Case
    origin: int

    def path(self, out: Path, method: str) -> Path:
        return out / method / self.case.part / f"{self.case.name}-{self.origin}.json"

    @property
    def past(self) -> pd.Series:
        return pd.Series(self.case.values[: self.origin], name="y")

    @property
    def is_first(self) -> bool:
        return self.origin == self.case.origins[0]

    @property
    def future(self) -> np.ndarray:
        """What the fit is to forecast: the first fit the whole hold-out, and a refit the next value."""
        return self.case.values[self.origin : None if self.is_first else self.origin + 1]


def run(task: Task, out: Path, methods: list[str]) -> None:
    """Make and keep the forecasts that are not yet there. Any method but ML and t is the default fit."""
    warnings.simplefilter("ignore")
    case, fits = task.case, {}

    def fitted(method: str) -> rs.Fit:
        if method not in fits:
            fits[method] = rs.fit(data=task.past, trend=case.trend, season=case.season, method=method, jobs=1)
        return fits[method]

    def ml() -> rs.Fit:
        return fits["robust"].ml if "robust" in fits else fitted("ml")

    def student() -> rs.Fit:
        return rs.fit(student_model(case, ml()), task.past, method="ml", jobs=1)

    for method in sorted(methods, key=lambda method: method in (ML, STUDENT)):
        if not (path := task.path(out, method)).exists():
            found = forecasts(task, {ML: ml, STUDENT: student}.get(method, lambda: fitted("robust")))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.with_suffix(".draft").write_text(json.dumps(found))
            path.with_suffix(".draft").replace(path)


def forecasts(task: Task, make: Callable[[], rs.Fit]) -> dict[str, Any]:
    """`ahead` and `updated` have a row of QUANTILES for each future value, unless robssm refused."""
    began, found = time.perf_counter(), {"converged": False}
    try:
        fit = make()
        found["converged"] = fit.converged
        found["ahead"] = quantiles(fit.forecast(len(task.future)))
        if len(task.future) > 1:
            found["updated"] = found["ahead"][:1] + list(one_step_forecasts(fit, task.future[:-1]))
    except (rs.InputError, rs.EngineError) as error:
        found["refused"] = str(error)
    return found | {"seconds": time.perf_counter() - began}


def one_step_forecasts(fit: rs.Fit, values: np.ndarray) -> Iterator[list[float]]:
    latest: rs.Fit | rs.Update = fit
    for value in values:
        latest = latest.update([value])
        yield quantiles(latest.forecast(1))[0]


def quantiles(forecast: pd.DataFrame) -> list[list[float]]:
    return forecast.loc[forecast["kind"] == "observation", QUANTILES].to_numpy().tolist()


def student_model(case: Case, ml: rs.Fit) -> rs.Model:
    """The same states, with records that follow Student's t with 3 degrees of freedom.

    It starts from ML's states, and from its deviations, lifted off 0 so that the search can move them.
    """
    m, states = rs.Model("student"), ml.states
    least = 0.1 * float(ml.params.max())

    def sigma(name: str) -> Any:
        return m.parameter(f"sigma_{name}", rs.positive, start=max(ml.params[f"sigma_{name}"], least))

    def state(name: str) -> Any:
        return m.state(name, start=lambda _: states.loc[states["name"] == name, "estimate"].to_numpy())

    level = signal = state("level")
    drift = 0
    if case.trend:
        slope = state("slope")
        m.transition(slope, rs.Normal(slope.lag(1), sigma("slope")))
        drift = slope.lag(1)
    m.transition(level, rs.Normal(level.lag(1) + drift, sigma("level")))
    if case.season:
        effect = state("season")
        m.transition(effect, rs.Normal(-sum(effect.lag(k) for k in range(1, case.season)), sigma("season")))
        signal = signal + effect
    m.observe("y", rs.StudentT(signal, sigma("obs"), 3))
    return m
