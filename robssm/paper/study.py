"""Run the simulation study. A task fits a few samples side by side, which are stored as soon as it ends."""

from __future__ import annotations

import itertools
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from robssm.api import prepare
from robssm.build.cache import digest
from robssm.estimators.estimate import Estimate
from robssm.fitting.options import Options
from robssm.fitting.pipeline import Wanted, estimate
from robssm.paper import published, store
from robssm.paper.design import Sample, design
from robssm.paper.settings import ML, PAPER, UNCORRECTED, Settings
from robssm.parallel.executor import Executor, InlineExecutor
from robssm.parallel.lockstep import in_lockstep
from robssm.parallel.progress import Progress, silent

CONVERGED, SEARCH_FAILED, CORRECTION_FAILED, NO_ESTIMATE = OUTCOMES = (
    "converged",
    "no regular optimum",
    "correction failed",
    "no estimate",
)
_RECORD_FORMAT = 2
_LINES_IN_A_LOG = 100
_SIDE_BY_SIDE = 24


class Task(NamedTuple):
    number: int
    model: str
    contaminated: bool


def sample_paths(out: Path, settings: Settings) -> dict[Task, Path]:
    """Where each sample belongs. The order keeps the cells level while the study runs."""
    folders = {model: out / store.FOLDER / f"{model}-{_key(model, settings)}" for model in published.MODELS}
    tasks = itertools.starmap(Task, itertools.product(range(settings.samples), folders, (False, True)))
    return {
        task: folders[task.model]
        / f"{'contaminated' if task.contaminated else 'clean'}-{task.number:03}.json.gz"
        for task in tasks
    }


def _key(model: str, settings: Settings) -> str:
    """Covers all that a sample's result depends on. One drawn sample stands for the simulator."""
    study = design(model)
    drawn = study.sample(0, True, settings.seed).problem
    numbers = np.concatenate([drawn.y, drawn.start, drawn.state_start])
    contamination = published.SHIFT, published.FLOOR
    facts = _RECORD_FORMAT, drawn.key, study.truth, contamination, settings.study_options(model)
    return digest([repr(facts), numbers.round(6).tobytes()])


def run_study(out: Path, settings: Settings, executor: Executor, progress: Progress = silent) -> None:
    paths = sample_paths(out, settings)
    tasks = [task for task, path in paths.items() if store.load(path) is None]
    stored = len(paths) - len(tasks)
    stage = f"Simulation study: {len(paths):,} samples, of which {stored:,} are stored already"
    progress(stage, stored, len(paths))
    if not tasks:
        return
    began = previous = time.monotonic()
    groups = _groups(tasks)
    finished = executor.finished(fit_samples, settings, groups)
    records = (pair for position, own in finished for pair in zip(groups[position], own, strict=True))
    for done, (task, record) in enumerate(records, start=1):
        now = time.monotonic()
        # These add up to the study's duration, however often it was resumed.
        store.save(paths[task], record | {"waited": now - previous})
        previous = now
        # A log has no bar to show the time left, and gets a line whenever the stage's name changes.
        if not sys.stderr.isatty() and done % max(len(paths) // _LINES_IN_A_LOG, 1) == 0:
            left = duration((now - began) / done * (len(tasks) - done))
            stage = f"Simulation study: {stored + done:,} of {len(paths):,} samples, about {left} left"
        progress(stage, stored + done, len(paths))


def _groups(tasks: list[Task]) -> list[list[Task]]:
    """Samples of one model that are fitted side by side, in groups small enough to keep all workers busy."""
    size = min(max(len(tasks) // 40, 1), _SIDE_BY_SIDE)
    by_model = [[task for task in tasks if task.model == model] for model in published.MODELS]
    return sorted(own[first : first + size] for own in by_model for first in range(0, len(own), size))


def fit_samples(settings: Settings, tasks: list[Task]) -> list[store.Record]:
    began = time.process_time()
    records = in_lockstep(partial(fit_sample, settings), tasks)
    return [record | {"cpu_seconds": (time.process_time() - began) / len(tasks)} for record in records]


def duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"


def correction_seed(seed: int, task: Task) -> int:
    """Each sample has its own, so that Monte Carlo error adds spread to the study and not bias."""
    entropy = [seed, task.number, published.MODELS.index(task.model), int(task.contaminated)]
    return int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0]) >> 1


def fit_sample(settings: Settings, task: Task) -> store.Record:
    study = design(task.model)
    sample = study.sample(task.number, task.contaminated, settings.seed)
    # Table S1's starting values are for ML. A robust search that falls back on them can wander for
    # minutes, so the robust fits get the model's own, as they do in `rs.fit`.
    problem, _ = prepare(task.model, study.stock(task.number, task.contaminated, settings.seed))
    seed = correction_seed(settings.seed, task)
    runs = {
        name: (problem, replace(own, seed=seed)) for name, own in settings.study_options(task.model).items()
    }
    fits = {}
    for name, run in {ML: (sample.problem, Options(method="ml")), **runs}.items():
        try:
            found = estimate(*run, InlineExecutor(), wanted=Wanted(errors=False, tables=False))
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            # One wild sample must not end the study at every resumption. It is counted as a failure.
            fits[name] = step1 = _no_estimate(sample, repr(error))
        else:
            fits[name], step1 = _describe(sample, found), _describe_step1(sample, found)
        if name == PAPER:
            fits[UNCORRECTED] = step1
    return {
        "fits": fits,
        "processor": store.processor(),
        "version": store.estimator_version(),
    }


def _describe(sample: Sample, found: Estimate) -> store.Record:
    problem = sample.problem
    errors = (found.states - sample.states).reshape(problem.shape)
    return {
        "estimate": _natural(sample, found.theta),
        # The correction draws replicates only after Step 1 has converged.
        "outcome": CONVERGED if found.converged else CORRECTION_FAILED if found.replicates else SEARCH_FAILED,
        "fault": found.fault,
        "on_boundary": bool(found.boundary.any()),
        "replicates": found.replicates,
        "failed_replicates": found.failed_replicates,
        "rmse": np.sqrt(np.mean(errors**2, axis=1)),
        "weights": np.where(problem.slots.active, found.weights, np.nan),
    }


def _describe_step1(sample: Sample, found: Estimate) -> store.Record:
    """Its states and weights are not kept: the paper shows those of the corrected fit."""
    is_solved = found.converged or found.replicates > 0
    return _no_estimate(sample, None if is_solved else found.fault) | {
        "estimate": _natural(sample, found.uncorrected),
        "outcome": CONVERGED if is_solved else SEARCH_FAILED,
        "on_boundary": bool(found.boundary.any()),
    }


def _no_estimate(sample: Sample, fault: str | None) -> store.Record:
    problem = sample.problem
    return {
        "estimate": np.full(len(problem.parameters), np.nan),
        "outcome": NO_ESTIMATE,
        "fault": fault,
        "on_boundary": False,
        "replicates": 0,
        "failed_replicates": 0,
        "rmse": np.full(problem.shape[0], np.nan),
        "weights": np.full(len(problem.slots.active), np.nan),
    }


def _natural(sample: Sample, theta: np.ndarray) -> list[float]:
    pairs = zip(sample.problem.parameters, theta, strict=True)
    return [float(parameter.constraint.natural(value)) for parameter, value in pairs]
