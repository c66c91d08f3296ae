"""A whole fit: build, ML, tuning, Step 1, correction. Every engine call is a task on the executor."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from robssm.build.tmb_runtime import is_first_use
from robssm.engine.interface import DISTRUSTED, Problem
from robssm.errors import CompileError
from robssm.estimate import tuning
from robssm.estimate.assemble import ml_estimate, robust_estimate, with_tables
from robssm.estimate.constants import AGREEMENT, MONTE_CARLO_ERROR, MOST_TUNINGS
from robssm.estimate.correction import correct, first_replicates
from robssm.estimate.cross_check import by_tmb, disagreement
from robssm.estimate.ml import all_optima, fit_ml
from robssm.estimate.options import Options, check_groups
from robssm.estimate.replicates import Design, Scores, Stream
from robssm.estimate.result import Estimate
from robssm.estimate.rule import Step1
from robssm.estimate.sandwich import sandwich
from robssm.estimate.solution import Solution
from robssm.estimate.step1 import made_exact, solve_step1
from robssm.parallel.executor import Executor
from robssm.parallel.progress import Progress, silent

STAGES = ("build", "ml", "tuning", "step1", "correction")
_FIRST_BUILD = "Compiling TMB and the model. TMB is compiled only once, in about a minute"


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

    def estimate(self) -> Estimate:
        with self._stage("build", _FIRST_BUILD if is_first_use() else "Building and loading the model"):
            self._build()
        problem = self.problem
        result = self._fit()
        if result is None:
            self.engine = "tmb"
            result = self._fit()
        assert result is not None
        notes, warnings = (*problem.notes, *self.notes, *result.notes), (*problem.warnings, *result.warnings)
        return replace(result, notes=notes, warnings=warnings, seconds=self.seconds)

    @contextlib.contextmanager
    def _stage(self, name: str, description: str | None = None) -> Iterator[None]:
        if description:
            self.progress(description, 0, None)
        began = time.perf_counter()
        yield
        self.seconds[name] += time.perf_counter() - began

    def _build(self) -> None:
        is_robust = self.options.method == "robust"
        kinds = ["tmb"] if self.wanted.tables else []
        if self.options.engine == "auto" and (is_robust or not kinds):
            if self.problem.has_kernel:
                kinds.append("kernel")
            else:
                self.notes.append("robssm's fast code does not cover this model, so TMB did all the work.")
        errors = self.executor.map(_prepare, (self.problem, self.options.rho if is_robust else None), kinds)
        if "kernel" in kinds and errors[-1]:
            self.notes.append(f"robssm's fast code did not compile, so TMB did all the work: {errors[-1]}")
        elif "kernel" in kinds:
            self.engine = "kernel"

    def _fit(self) -> Estimate | None:
        """None if the kernel turns out to disagree with TMB."""
        problem, call, wanted = self.problem, self.executor.call, self.wanted
        with self._stage("ml", "Maximum likelihood"):
            first, optima = call(_fit_ml, problem, self.engine, wanted.errors)
            best = call(by_tmb, problem, optima[0]) if self._checks_kernel else optima[0]
            ml = call(ml_estimate, problem, self.engine, [best, *optima[1:]], wanted.errors)
        if self.options.method == "ml":
            return self._with_tables("ml", ml, problem, np.zeros_like(problem.slots.active))
        # The paper's estimator is the optimum that is reached from the model's own start.
        robust = self._robust(first if self.options.is_papers else optima[0])
        if robust is None:
            return None
        if not ml.converged:
            self.notes.append("The ML fit did NOT converge: its values are only where its search ended.")
        # Ties are named by each fit for itself, but a second optimum is a doubt about both.
        shared = ml.warnings[-1:] if len(optima) > 1 else ()
        ml = self._with_tables("ml", ml, problem, problem.slots.active & (robust.weights < DISTRUSTED))
        return replace(robust, ml=ml, warnings=tuple(dict.fromkeys((*robust.warnings, *shared))))

    def _robust(self, ml: Solution) -> Estimate | None:
        problem, options, call = self.problem, self.options, self.executor.call
        step1, design, scores = self._tuned(ml)
        if options.laplace == "exact" and options.rho is not None:
            with self._stage("step1", "Step 1: the exact Laplace approximation"):
                step1 = call(made_exact, step1, self.engine, options, ml)
            design, scores = self._replicates(step1, self.wanted.errors, "correction")
        if self._checks_kernel and step1.solution.converged:
            with self._stage("step1", "Checking the kernel against TMB"):
                if (checked := self._checked(step1)) is None:
                    return None
            step1 = checked
        with self._stage("correction"):
            correction = design and correct(self.executor, design, step1, options, self.progress, scores)
            if correction and correction.problem:
                step1 = replace(step1, problem=correction.problem)
            self.progress("Standard errors", 0, None)
            parts = step1, ml, correction, scores and scores.shape
            robust = call(robust_estimate, problem, self.engine, *parts, self.wanted.errors)
        if problem.cannot_simulate:
            self.notes.append(
                f"This fit is uncorrected, and its standard errors a little small. {problem.cannot_simulate}"
            )
        if options.replicates is None and robust.monte_carlo_se is not None:
            error = np.max(robust.monte_carlo_se / np.sqrt(np.diag(step1.solution.inverse())))
            if error > MONTE_CARLO_ERROR:
                self.notes.append(
                    f"Simulation adds an error of {error:.2f} SE: more replicates would lower it."
                )
        return self._with_tables("correction", robust, step1, np.zeros_like(problem.slots.active))

    def _tuned(self, ml: Solution) -> tuple[Step1, Design | None, Scores | None]:
        """Step 1 with its first replicates, again for as long as they show that c is off its target."""
        problem, options = self.problem, self.options
        c = tuning.first_constants(problem, options)
        fits: list[tuple[Step1, Design | None, Scores | None]] = []
        is_exact = options.laplace == "exact" and options.rho is not None
        needs_scores = options.c is None or (self.wanted.errors and not is_exact)
        while len(fits) < MOST_TUNINGS:
            with self._stage("tuning" if fits else "step1", "Tuning c" if fits else "Step 1: the robust fit"):
                step1 = self.executor.call(solve_step1, problem, self.engine, options, c, ml)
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

    @property
    def _checks_kernel(self) -> bool:
        return self.engine == "kernel" and self.wanted.tables

    def _checked(self, step1: Step1) -> Step1 | None:
        recorded = self.executor.call(by_tmb, step1.problem, step1.solution, step1)
        ours, theirs = step1.solution.point.nll, recorded.point.nll
        difference = self.executor.call(disagreement, step1, (self.options.seed, Stream.CHECK))
        difference = max(difference, abs(ours - theirs) / max(abs(ours), 1))
        if difference <= AGREEMENT:
            return replace(step1, solution=recorded)
        self.notes.append(
            f"robssm's fast code differed from TMB by {difference:.2g}, so TMB did all the work."
        )
        return None

    def _with_tables(
        self, stage: str, found: Estimate, solved_on: Step1 | Problem, also: np.ndarray
    ) -> Estimate:
        if not self.wanted.tables:
            return replace(found, movement=None)
        with self._stage(stage):
            return self.executor.call(with_tables, found, solved_on, self.engine, also)


def _prepare(shared: tuple[Problem, str | None], kind: str) -> str | None:
    """Build an engine. A kernel that does not compile is no reason to stop, so its error is returned."""
    problem, rho = shared
    if kind == "tmb":
        problem.engine(kind).record(rho)
        return None
    try:
        problem.engine(kind)
    except CompileError as error:
        return str(error).partition("\n")[0]
    return None


def _fit_ml(problem: Problem, kind: str, looks_further: bool) -> tuple[Solution, list[Solution]]:
    """The optimum from the model's own start, and all that are found, the best first."""
    first = fit_ml(problem, problem.engine(kind))
    return first, all_optima(problem, problem.engine(kind), first) if looks_further else [first]
