"""The fits of the real pollock data (section 5), stored as plain tables."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from robssm.api import prepare
from robssm.build.cache import digest
from robssm.engine.interface import Problem
from robssm.errors import InputError
from robssm.fitted import Fit
from robssm.fitting.options import Options
from robssm.fitting.pipeline import Wanted, estimate
from robssm.paper import published, store
from robssm.paper.settings import ML, MODEL_LABELS, OURS, PAPER, Settings
from robssm.parallel.executor import Executor
from robssm.parallel.progress import Progress, silent
from robssm.readers import Stock

_RECORD_FORMAT = 1
_FRAMES = ("parameters", "states", "weights")


@dataclass(frozen=True, eq=False)
class StoredFit:
    fault: str | None
    nll: float
    replicates: int
    failed_replicates: int
    seconds: dict[str, float]
    processor: str
    parameters: pd.DataFrame  # name, estimate, se, uncorrected, mc_se; for the paper's estimator hessian_se
    states: pd.DataFrame
    weights: pd.DataFrame


# By model, then by estimator.
Assessment = dict[str, dict[str, StoredFit]]


def run_assessment(
    out: Path, settings: Settings, stock: Stock, executor: Executor, progress: Progress = silent
) -> None:
    for model in published.MODELS:
        problem, _ = prepare(model, stock)
        if {parameter.name for parameter in problem.parameters} != set(published.TABLE_S4[model]):
            raise InputError(f"{stock.name} is not the paper's stock: its catch or survey has other ages.")
        path = _path(out, settings, model)
        inputs = digest([problem.key, problem.y.tobytes(), store.estimator_version()])
        if (store.load(path) or {}).get("inputs") != inputs:
            progress(f"Pollock data: the {MODEL_LABELS[model].lower()} model", 0, None)
            fits = _fit_all(problem, settings.data_options(model), executor)
            store.save(path, {"inputs": inputs, "fits": fits})


def load_assessment(out: Path, settings: Settings) -> Assessment:
    """Both models, or nothing."""
    assessment = {}
    for model in published.MODELS:
        record = store.load(_path(out, settings, model))
        if record is None:
            return {}
        assessment[model] = {
            name: StoredFit(**fit | {field: pd.DataFrame(fit[field]) for field in _FRAMES})
            for name, fit in record["fits"].items()
        }
    return assessment


def _path(out: Path, settings: Settings, model: str) -> Path:
    key = digest([repr((_RECORD_FORMAT, settings.data_options(model)))])
    return out / store.FOLDER / f"data-{model}-{key}.json.gz"


def _fit_all(problem: Problem, options: dict[str, Options], executor: Executor) -> dict[str, store.Record]:
    def fit(own: Options, wanted: Wanted | None = None) -> Fit:
        return Fit(problem, own, estimate(problem, own, executor, wanted=wanted))

    paper, ours = fit(options[PAPER]), fit(options[OURS])
    fits = {ML: _describe(paper.ml), PAPER: _describe(paper), OURS: _describe(ours)}
    # Without a sandwich, the errors come from the Hessian of Step 1, as the paper's do.
    step1 = fit(replace(options[PAPER], correction="none"), Wanted(errors=False, tables=False))
    fits[PAPER]["parameters"]["hessian_se"] = step1.bse.tolist()
    return fits


def _describe(fit: Fit) -> store.Record:
    parameters = fit.parameters[["estimate", "se", "uncorrected", "mc_se"]].reset_index()
    frames = zip(_FRAMES, (parameters, fit.states, fit.weights), strict=True)
    return {
        "fault": None if fit.converged else fit.message,
        "nll": fit.nll,
        "replicates": fit.replicates,
        "failed_replicates": fit.failed_replicates,
        "seconds": fit.seconds,
        "processor": store.processor(),
        **{field: frame.to_dict("list") for field, frame in frames},
    }
