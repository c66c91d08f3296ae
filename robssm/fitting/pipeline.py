"""A whole fit: ML, and then the paper's three steps. `_Run._fit` is the recipe; the rest chooses the engine.

Every engine call is a task on the executor.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from robssm.build.tmb_runtime import is_first_use
from robssm.engine.interface import DISTRUSTED, Problem
from robssm.engine.second_opinion import Answer, load_tmb, tmb_answers
from robssm.errors import CompileError
from robssm.estimators.estimate import Estimate
from robssm.estimators.estimator import Estimator, Job, Outcome
from robssm.estimators.ml import MaximumLikelihood, ml_optima
from robssm.findings import Finding, note, warning
from robssm.fitting.assemble import assembled, with_tables
from robssm.fitting.cross_check import AGREEMENT, Claim, as_recorded, claims, disagreement, question_at
from robssm.fitting.options import Options
from robssm.fitting.trust import trusted_slots
from robssm.inference.correction import UNCORRECTED, Request, correct
from robssm.inference.replicates import Replicates, Stream
from robssm.inference.step1 import Step1
from robssm.parallel.executor import Executor
from robssm.parallel.progress import Progress, silent
from robssm.solve.solution import Solution

STAGES = ("build", "ml", "tuning", "step1", "correction")
_BUILD = "Building and loading the model"
_FIRST_BUILD = "Compiling TMB and the model. TMB is compiled only once, in under a minute"

NO_KERNEL = note("no_kernel", "robssm's fast code does not cover this model, so TMB did all the work.")
KERNEL_FAILED = note("kernel_failed", "robssm's fast code did not compile, so TMB did all the work: {error}")
KERNEL_DIFFERS = note(
    "kernel_differs", "robssm's fast code differed from TMB by {difference:.2g}, so TMB did all the work."
)
CANNOT_SIMULATE = note(
    "cannot_simulate", "This fit is uncorrected, and its standard errors a little small. {reason}"
)
TIME_LIMIT = warning(
    "time_limit",
    "The time limit of {seconds:g} seconds ran out, so this fit is uncorrected: its standard deviations and "
    "standard errors may be a little small. Allow more time to have them corrected.",
)
WORKER_DIED = note("worker_died", "A part of the work was done again, and nothing is missing. {cause}")
ML_FAILED = note("ml_failed", "The ML fit did NOT converge: its values are only where its search ended.")

_Asked = tuple[list[Claim], Future]


@dataclass(frozen=True)
class Wanted:
    """What a fit gives besides its estimate. Refits of simulated samples save time by asking for less."""

    errors: bool = True  # sandwich standard errors, intervals on a boundary, and a look for other optima
    tables: bool = True  # with TMB's check of the kernel; without them, a fit on the kernel starts no R
    refits: bool = True  # that confirm the largest influences in the tables
    is_checked: bool = False  # already, in a fit of the same model, so that the kernel need not be again

    @property
    def check(self) -> bool:
        return self.tables and not self.is_checked


def estimate(
    problem: Problem,
    options: Options,
    executor: Executor,
    progress: Progress = silent,
    wanted: Wanted | None = None,
) -> Estimate:
    problem = replace(problem, trusted=trusted_slots(problem, options.trust))
    deadline = math.inf if options.time_limit is None else time.monotonic() + options.time_limit
    earlier = len(executor.deaths)
    found = _Run(problem, options, executor, progress, wanted or Wanted(), deadline).estimate()
    causes = dict.fromkeys(executor.deaths[earlier:])
    return found.with_findings(*(WORKER_DIED(cause=cause) for cause in causes))


@dataclass
class _Run:
    problem: Problem
    options: Options
    executor: Executor
    progress: Progress
    wanted: Wanted
    deadline: float
    engine: str = "tmb"
    findings: list[Finding] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=lambda: dict.fromkeys(STAGES, 0.0))
    _loading: Future | None = None  # of TMB, beside a fit on the kernel

    def estimate(self) -> Estimate:
        problem, result = self.problem, None
        if self.options.engine == "auto":
            result = self._on_kernel()
        if result is None:
            self.engine, self._loading = "tmb", None
            with self._stage("build", _building()):
                if self.wanted.tables:
                    self.executor.call(load_tmb, problem, self.options.estimator.taped_rho)
            result = self._fit()
        assert result is not None
        return replace(result, seconds=self.seconds).with_findings(
            *problem.findings, *self.findings, first=True
        )

    @contextlib.contextmanager
    def _stage(self, name: str, description: str | None = None) -> Iterator[None]:
        if self._loading and self._loading.done():
            self._loading.result()  # a broken R stops the fit now, and not at its end
        if description:
            self.progress(description, 0, None)
        began = time.perf_counter()
        yield
        self.seconds[name] += time.perf_counter() - began

    def _on_kernel(self) -> Estimate | None:
        """None, with a note, if TMB has to do the work."""
        if not self.problem.has_kernel:
            self.findings += [NO_KERNEL()] if self.options.method == "robust" else []
            return None
        with contextlib.ExitStack() as running:
            with self._stage("build", _building() if self.wanted.check else _BUILD):
                if self.wanted.check:
                    loading = self.executor.in_background(
                        load_tmb, self.problem.for_tmb, self.options.estimator.taped_rho
                    )
                    self._loading = running.enter_context(loading)
                error = self.executor.call(_kernel_error, self.problem)
            if error:
                self.findings.append(KERNEL_FAILED(error=error))
                return None
            self.engine = "kernel"
            return self._fit()

    def _fit(self) -> Estimate | None:
        """None if the kernel turns out to disagree with TMB."""
        problem, options, call, errors = self.problem, self.options, self.executor.call, self.wanted.errors
        job = Job(
            problem,
            self.engine,
            self.executor,
            self.progress,
            options.seed,
            errors,
            self._stage,
            self.deadline,
        )
        plain, estimator, none = MaximumLikelihood(), options.estimator, np.zeros_like(problem.slots.active)
        with self._stage("ml", "Maximum likelihood"):
            optima = call(ml_optima, problem, self.engine, errors)
            outcome = Outcome(problem, optima, optima.solution.point, None, errors)
            ml = call(assembled, plain, outcome, self.engine, optima.solution)

        # Step 1: the root of the estimator's score.
        step1, replicates = estimator.step1(job, optima)
        if step1 is optima:
            with self._asking_tmb(optima.solution, step1, "ml") as asked:
                (ml,) = self._with_tables("ml", (plain, optima, ml, none))
                answers = self._confirmed(asked, "ml")
            return None if answers is None else as_recorded(ml, answers[0]) if answers else ml
        replicates = replicates or job.replicates(step1, "correction", scored=errors)

        with self._asking_tmb(optima.solution, step1, "step1") as asked:
            # Steps 2 and 3: that score's mean over replicates, and the Newton step that removes it.
            robust = self._corrected(step1, replicates, optima.solution)
            distrusted = problem.slots.active & (robust.weights < DISTRUSTED)
            robust, ml = self._with_tables(
                "correction", (estimator, step1, robust, none), (plain, optima, ml, distrusted)
            )
            if (answers := self._confirmed(asked, "step1")) is None:
                return None
        if answers:
            ml = as_recorded(ml, answers[0])
            if step1.solution.converged and step1.has_one_loss:
                robust = as_recorded(robust, answers[1])
        self.findings += [CANNOT_SIMULATE(reason=problem.cannot_simulate)] if problem.cannot_simulate else []
        self.findings += [] if ml.converged else [ML_FAILED()]
        # A second optimum of ML is a doubt about both fits.
        return replace(robust, ml=ml).with_findings(*optima.findings)

    def _corrected(self, step1: Step1, replicates: Replicates | None, ml: Solution) -> Estimate:
        """Without replicates, or the time for them, the estimate is that of Step 1."""
        options, point, correction, shapes = self.options, step1.solution.point, None, None
        late = []
        with self._stage("correction"):
            if replicates is not None:
                request = Request(options.correction, options.replicates, options.steps)
                try:
                    correction = correct(self.executor, step1, replicates, request, self.progress)
                except TimeoutError:
                    correction = correct(self.executor, step1, replicates, UNCORRECTED, self.progress)
                    late = [TIME_LIMIT(seconds=options.time_limit)]
                point = correction.point
                shapes = replicates.scores.shape if replicates.scores else None
            self.progress("Standard errors", 0, None)
            outcome = Outcome(self.problem, step1, point, shapes, self.wanted.errors)
            found = self.executor.call(assembled, options.estimator, outcome, self.engine, ml, correction)
        return found.with_findings(*late)

    @contextlib.contextmanager
    def _asking_tmb(self, ml: Solution, step1: Step1, stage: str) -> Iterator[_Asked | None]:
        """The kernel's claims, and TMB's answers to come: first for ML, and then one for each claim."""
        if self._loading is None:
            yield None
            return
        with self._stage(stage):
            seed = (self.options.seed, Stream.CHECK)
            made = self.executor.call(claims, step1, seed)
        questions = [question_at(self.problem, ml, self.problem.unweighted()), *(c.question for c in made)]
        with self._stage("build", None if self._loading.done() else _building()):
            self._loading.result()
        with self.executor.in_background(tmb_answers, questions) as answers:
            yield made, answers

    def _confirmed(self, asked: _Asked | None, stage: str) -> list[Answer] | None:
        """TMB's answers, which are none if it was not asked. None if they are not the kernel's."""
        if asked is None:
            return []
        with self._stage(stage, "Checking the fit with TMB"):
            made, answers = asked[0], asked[1].result()
            ask_again = partial(self.executor.call_in_background, tmb_answers)
            if (difference := disagreement(made, answers[1:], ask_again)) <= AGREEMENT:
                return answers
        self.findings.append(KERNEL_DIFFERS(difference=difference))
        return None

    def _with_tables(
        self, stage: str, *fits: tuple[Estimator, Step1, Estimate, np.ndarray]
    ) -> list[Estimate]:
        """See `with_tables` for the parts of each fit."""
        if not self.wanted.tables:
            return [replace(found, movement=None, doubt=None) for _, _, found, _ in fits]
        may_refit = self.wanted.refits and time.monotonic() < self.deadline
        calls = [(with_tables, *parts, may_refit) for parts in fits]
        with self._stage(stage, "Tables, and the most influential records"):
            # A second worker would first have to load TMB.
            if self.engine == "tmb":
                return [self.executor.call(*call) for call in calls]
            return self.executor.call_each(calls)


def _building() -> str:
    return _FIRST_BUILD if is_first_use() else _BUILD


def _kernel_error(problem: Problem) -> str | None:
    """Build the kernel. One that does not compile is no reason to stop, so its error is returned."""
    try:
        problem.engine("kernel")
    except CompileError as error:
        return str(error).partition("\n")[0]
    return None
