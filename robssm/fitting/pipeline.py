"""A whole fit: build, ML, tuning, Step 1, correction. Every engine call is a task on the executor."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field, replace

import numpy as np

from robssm.build.tmb_runtime import is_first_use
from robssm.engine.interface import DISTRUSTED, Problem
from robssm.engine.second_opinion import Answer, load_tmb, tmb_answers
from robssm.errors import CompileError
from robssm.estimators import tuning
from robssm.estimators.ml import all_optima, fit_ml
from robssm.estimators.step1 import made_exact, solve_step1
from robssm.fitting.assemble import ml_estimate, robust_estimate, with_tables
from robssm.fitting.cross_check import AGREEMENT, Claim, as_recorded, claims, disagreement, question_at
from robssm.fitting.estimate import Estimate
from robssm.fitting.options import Options, check_groups
from robssm.inference.correction import correct, first_replicates
from robssm.inference.replicates import Design, Scores, Stream
from robssm.inference.sandwich import sandwich
from robssm.inference.step1 import Step1
from robssm.parallel.executor import Executor
from robssm.parallel.progress import Progress, silent
from robssm.solve.constants import MONTE_CARLO_ERROR, MOST_TUNINGS
from robssm.solve.solution import Solution

STAGES = ("build", "ml", "tuning", "step1", "correction")
_BUILD = "Building and loading the model"
_FIRST_BUILD = "Compiling TMB and the model. TMB is compiled only once, in under a minute"


@dataclass(frozen=True)
class Wanted:
    """What a fit gives besides its estimate. Refits of simulated samples save time by asking for less."""

    errors: bool = True  # sandwich standard errors, intervals on a boundary, and a look for other optima
    tables: bool = True  # with TMB's check of the kernel; without them, a fit on the kernel starts no R


def estimate(
    problem: Problem,
    options: Options,
    executor: Executor,
    progress: Progress = silent,
    wanted: Wanted | None = None,
) -> Estimate:
    check_groups(options.trust, problem.groups)
    return _Run(problem, options, executor, progress, wanted or Wanted()).estimate()


@dataclass
class _Run:
    problem: Problem
    options: Options
    executor: Executor
    progress: Progress
    wanted: Wanted
    engine: str = "tmb"
    notes: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=lambda: dict.fromkeys(STAGES, 0.0))
    _loading: Future | None = None  # of TMB, beside a fit on the kernel

    def estimate(self) -> Estimate:
        problem, result = self.problem, None
        is_robust = self.options.method == "robust"
        if self.options.engine == "auto" and (is_robust or not self.wanted.tables):
            result = self._on_kernel()
        if result is None:
            self.engine, self._loading = "tmb", None
            with self._stage("build", _building()):
                if self.wanted.tables:
                    self.executor.call(load_tmb, problem, self.options.rho if is_robust else None)
            result = self._fit()
        assert result is not None
        notes, warnings = (*problem.notes, *self.notes, *result.notes), (*problem.warnings, *result.warnings)
        return replace(result, notes=notes, warnings=warnings, seconds=self.seconds)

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
            self.notes.append("robssm's fast code does not cover this model, so TMB did all the work.")
            return None
        with contextlib.ExitStack() as running:
            with self._stage("build", _building() if self.wanted.tables else _BUILD):
                if self.wanted.tables:
                    loading = self.executor.calling_aside(load_tmb, self.problem.for_tmb, self.options.rho)
                    self._loading = running.enter_context(loading)
                error = self.executor.call(_kernel_error, self.problem)
            if error:
                self.notes.append(f"robssm's fast code did not compile, so TMB did all the work: {error}")
                return None
            self.engine = "kernel"
            return self._fit()

    def _fit(self) -> Estimate | None:
        """None if the kernel turns out to disagree with TMB."""
        problem, call, wanted = self.problem, self.executor.call, self.wanted
        with self._stage("ml", "Maximum likelihood"):
            first, optima = call(_fit_ml, problem, self.engine, wanted.errors)
            ml = call(ml_estimate, problem, self.engine, optima, wanted.errors)
        if self.options.method == "ml":
            return self._with_tables("ml", (ml, problem, np.zeros_like(problem.slots.active)))[0]
        # Ties are named by each fit for itself, but a second optimum is a doubt about both.
        shared = ml.warnings[-1:] if len(optima) > 1 else ()
        # The paper's estimator is the optimum that is reached from the model's own start.
        start = first if self.options.is_papers else optima[0]
        step1, design, scores = self._step1(start)
        with self._asking_tmb(optima[0], step1) as asked:
            step1, robust = self._corrected(step1, start, design, scores)
            distrusted = problem.slots.active & (robust.weights < DISTRUSTED)
            robust, ml = self._with_tables(
                "correction", (robust, step1, np.zeros_like(distrusted)), (ml, problem, distrusted)
            )
            if asked is not None:
                made, (of_ml, *answers) = asked[0], self._awaited(asked[1])
                if made and not self._agrees(made, answers):
                    return None
                ml, robust = as_recorded(ml, of_ml), as_recorded(robust, answers[0]) if made else robust
        self.notes += self._notes_on(robust, step1)
        if not ml.converged:
            self.notes.append("The ML fit did NOT converge: its values are only where its search ended.")
        return replace(robust, ml=ml, warnings=tuple(dict.fromkeys((*robust.warnings, *shared))))

    def _step1(self, ml: Solution) -> tuple[Step1, Design | None, Scores | None]:
        step1, design, scores = self._tuned(ml)
        if self.options.laplace == "exact" and self.options.rho is not None:
            with self._stage("step1", "Step 1: the exact Laplace approximation"):
                step1 = self.executor.call(made_exact, step1, self.engine, self.options, ml)
            design, scores = self._replicates(step1, self.wanted.errors, "correction")
        return step1, design, scores

    def _corrected(
        self, step1: Step1, ml: Solution, design: Design | None, scores: Scores | None
    ) -> tuple[Step1, Estimate]:
        with self._stage("correction"):
            correction = design and correct(self.executor, design, step1, self.options, self.progress, scores)
            if correction and correction.problem:
                step1 = replace(step1, problem=correction.problem)
            self.progress("Standard errors", 0, None)
            parts = step1, ml, correction, scores and scores.shape, self.wanted.errors
            return step1, self.executor.call(robust_estimate, self.problem, self.engine, *parts)

    def _notes_on(self, robust: Estimate, step1: Step1) -> Iterator[str]:
        if reason := self.problem.cannot_simulate:
            yield f"This fit is uncorrected, and its standard errors a little small. {reason}"
        if self.options.replicates is None and robust.monte_carlo_se is not None:
            error = np.max(robust.monte_carlo_se / np.sqrt(np.diag(step1.solution.inverse())))
            if error > MONTE_CARLO_ERROR:
                yield f"Simulation adds an error of {error:.2f} SE: more replicates would lower it."

    def _tuned(self, ml: Solution) -> tuple[Step1, Design | None, Scores | None]:
        """Step 1 with its first replicates, again for as long as they show that c is off its target."""
        problem, options = self.problem, self.options
        c = tuning.first_constants(problem, options)
        fits: list[tuple[Step1, Design | None, Scores | None]] = []
        is_exact = options.laplace == "exact" and options.rho is not None
        needs_scores = options.c is None or (self.wanted.errors and not is_exact)
        while len(fits) < MOST_TUNINGS:
            with self._stage("tuning" if fits else "step1", "Tuning c" if fits else "Step 1: the robust fit"):
                step1 = solve_step1(self.executor, problem, self.engine, options, c, ml)
            if fits and not step1.solution.converged:
                break
            design, scores = self._replicates(step1, needs_scores, "tuning" if fits else "correction")
            fits.append((step1, design, scores))
            if options.c is not None or scores is None or step1.is_tightened:
                break
            measured = sandwich(scores.ml, scores.robust, step1.solution.free)
            if measured is None or (better := tuning.mended(problem, options, c, measured)) is None:
                break
            c = better
        return fits[-1]

    def _replicates(self, step1: Step1, with_scores: bool, stage: str) -> tuple[Design | None, Scores | None]:
        if self.problem.cannot_simulate or not step1.solution.converged:
            return None, None
        point, seed = step1.solution.point, (self.options.seed, Stream.CORRECTION)
        design = Design(step1.problem, self.engine, point.theta, point.states, seed)
        with self._stage(stage):
            return (
                first_replicates(self.executor, design, step1, self.progress)
                if with_scores
                else (design, None)
            )

    @contextlib.contextmanager
    def _asking_tmb(self, ml: Solution, step1: Step1) -> Iterator[tuple[list[Claim], Future] | None]:
        """The kernel's claims, and TMB's answers to come: first for ML, and then one for each claim."""
        if self._loading is None:
            yield None
            return
        with self._stage("step1"):
            seed = (self.options.seed, Stream.CHECK)
            made = self.executor.call(claims, step1, seed) if step1.solution.converged else []
        questions = [question_at(self.problem, ml, self.problem.unweighted()), *(c.question for c in made)]
        with self._stage("build", None if self._loading.done() else _building()):
            self._loading.result()
        with self.executor.calling_aside(tmb_answers, questions) as answers:
            yield made, answers

    def _awaited(self, answers: Future) -> list[Answer]:
        with self._stage("step1", "Checking the fit with TMB"):
            return answers.result()

    def _agrees(self, made: list[Claim], answers: list[Answer]) -> bool:
        if (difference := disagreement(made, answers)) > AGREEMENT:
            self.notes.append(
                f"robssm's fast code differed from TMB by {difference:.2g}, so TMB did all the work."
            )
        return difference <= AGREEMENT

    def _with_tables(self, stage: str, *fits: tuple[Estimate, Step1 | Problem, np.ndarray]) -> list[Estimate]:
        """See `with_tables` for the parts of each fit."""
        if not self.wanted.tables:
            return [replace(found, movement=None) for found, _, _ in fits]
        calls = [(with_tables, found, solved_on, self.engine, also) for found, solved_on, also in fits]
        with self._stage(stage):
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


def _fit_ml(problem: Problem, kind: str, looks_further: bool) -> tuple[Solution, list[Solution]]:
    """The optimum from the model's own start, and all that are found, the best first."""
    first = fit_ml(problem, problem.engine(kind))
    return first, all_optima(problem, problem.engine(kind), first) if looks_further else [first]
