"""A whole fit: build, ML, tuning, Step 1, correction. Every engine call is a task on the executor."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from robssm.engine.interface import Problem
from robssm.errors import CompileError, InputError
from robssm.estimate import tuning
from robssm.estimate.conclude import conclude_ml, conclude_robust
from robssm.estimate.correction import MONTE_CARLO_ERROR, correct
from robssm.estimate.cutoffs import Cutoffs, group_units
from robssm.estimate.maximise import fit_ml
from robssm.estimate.options import Options, check_groups
from robssm.estimate.record import AGREEMENT, disagreement, on_record
from robssm.estimate.replicates import Design, Stream
from robssm.estimate.result import Estimate
from robssm.estimate.reweighted import Step1
from robssm.estimate.settle import Solution
from robssm.estimate.step1 import solve_exact_tuned, solve_step1
from robssm.parallel.executor import Executor
from robssm.parallel.progress import Progress, silent

STAGES = ("build", "ml", "tuning", "step1", "correction")


@dataclass(frozen=True)
class Wanted:
    """What a fit gives besides its estimate. Refits of simulated samples save time by asking for less."""

    errors: bool = True  # sandwich standard errors, and intervals on a boundary
    tables: bool = True  # with TMB's check of the kernel; without them, a fit on the kernel starts no R


def estimate(
    problem: Problem,
    options: Options,
    executor: Executor,
    progress: Progress = silent,
    wanted: Wanted | None = None,
) -> Estimate:
    check_groups(options.trust, problem.groups)
    if options.method == "robust" and options.c is None and problem.cannot_simulate:
        raise InputError(f"c cannot be tuned without simulation. {problem.cannot_simulate} Or give c.")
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
        with self._stage("build", "Building and loading the model (minutes at first use, then seconds)"):
            self._build()
        problem = self.problem
        result = self._fit()
        if result is None:
            self.problem, self.engine = problem, "tmb"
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
                self.notes.append("The replicate kernel does not cover this model, so TMB did all the work.")
        errors = self.executor.map(_prepare, (self.problem, self.options.rho if is_robust else None), kinds)
        if "kernel" in kinds and errors[-1]:
            self.notes.append(f"The replicate kernel did not compile, so TMB did all the work: {errors[-1]}")
        elif "kernel" in kinds:
            self.engine = "kernel"

    def _fit(self) -> Estimate | None:
        """None if the kernel turns out to disagree with TMB."""
        problem, call = self.problem, self.executor.call
        with self._stage("ml", "Maximum likelihood"):
            solution = call(_fit_ml, problem, self.engine)
            recorded = call(on_record, problem, solution) if self._checks_kernel else solution
            ml = call(conclude_ml, problem, self.engine, recorded, self.wanted.errors, self.wanted.tables)
        if self.options.method == "ml":
            return ml
        robust, step1 = self._robust(solution)
        # c is tuned at a first robust fit, and can cost more at a final one that lies far from it.
        if (
            robust is not None
            and self.options.c is None
            and tuning.falls_short(robust, self.options.efficiency)
        ):
            again, _ = self._robust(step1.solution, is_robust=True)
            robust = again if again is None or again.converged else robust
        if robust is not None and not ml.converged:
            self.notes.append("The ML fit did NOT converge: its values are only where its search ended.")
        return robust and replace(robust, ml=ml)

    def _robust(self, start: Solution, is_robust: bool = False) -> tuple[Estimate | None, Step1]:
        step1, fault = self._step1(start, is_robust)
        if self._checks_kernel and step1.solution.converged:
            with self._stage("step1", "Checking the kernel against TMB"):
                checked = self._checked(step1)
            if checked is None:
                return None, step1
            step1 = checked
        with self._stage("correction"):
            robust = self._correct(step1)
        return replace(robust, fault=robust.fault or fault), step1

    @property
    def _checks_kernel(self) -> bool:
        return self.engine == "kernel" and self.wanted.tables

    def _design(self, solution: Solution, stream: Stream) -> Design:
        point = solution.point
        return Design(self.problem, self.engine, point.theta, point.states, (self.options.seed, stream))

    def _step1(self, start: Solution, is_robust: bool) -> tuple[Step1, str | None]:
        options, fault = self.options, None
        units = group_units(self.problem, options.trust)
        if options.c is not None:
            cutoffs = Cutoffs(options.rho, np.where(np.isinf(units), np.inf, options.c), options.relative_c)
        else:
            with self._stage("tuning", "Tuning: a first robust fit"):
                cutoffs, c = Cutoffs(options.rho, tuning.PILOT * units, relative=True), None
                pilot = start if is_robust else self._solve(cutoffs, start, exact=False).solution
                start = pilot if pilot.converged else start
                if start.converged:
                    point, design = start.point, self._design(start, Stream.TUNING)
                    cutoffs = cutoffs.anchored(self.problem, point.theta, point.states, point.log_density)
                    c = tuning.tune(
                        self.executor, design, cutoffs, start.free, options.efficiency, self.progress
                    )
            if c is None:
                fault = (
                    "c could not be tuned, because the model could not be fitted or simulated. Try giving c."
                )
            else:
                cutoffs = replace(cutoffs, c=c)
        with self._stage("step1", "Step 1: the robust fit"):
            return self._solve(cutoffs, start, options.laplace == "exact"), fault

    def _solve(self, cutoffs: Cutoffs, start: Solution, exact: bool) -> Step1:
        solve = solve_exact_tuned if exact and self.options.c is None else partial(solve_step1, exact=exact)
        self.problem, step1 = self.executor.call(solve, self.problem, self.engine, cutoffs, start)
        return step1

    def _checked(self, step1: Step1) -> Step1 | None:
        recorded = self.executor.call(on_record, self.problem, step1.solution, step1)
        ours, theirs = step1.solution.point.nll, recorded.point.nll
        difference = self.executor.call(disagreement, self._design(step1.solution, Stream.CHECK), step1)
        difference = max(difference, abs(ours - theirs) / max(abs(ours), 1))
        if difference <= AGREEMENT:
            return replace(step1, solution=recorded)
        self.notes.append(
            f"The replicate kernel differed from TMB by {difference:.2g}, so TMB did all the work."
        )
        return None

    def _correct(self, step1: Step1) -> Estimate:
        problem, options, wanted, correction = self.problem, self.options, self.wanted, None
        if problem.cannot_simulate:
            self.notes.append(
                f"This fit is uncorrected, and its errors are no sandwich. {problem.cannot_simulate}"
            )
        elif step1.solution.converged:
            design = self._design(step1.solution, Stream.CORRECTION)
            correction = correct(self.executor, design, step1, options, self.progress, wanted.errors)
        self.progress("Standard errors", 0, None)
        result = self.executor.call(
            conclude_robust, problem, self.engine, step1, correction, wanted.errors, wanted.tables
        )
        if options.replicates is None and result.monte_carlo_se is not None:
            error = np.max(result.monte_carlo_se / np.sqrt(np.diag(step1.solution.inverse())))
            if error > MONTE_CARLO_ERROR:
                note = f"The Monte Carlo error is still {error:.2f} SE: more replicates would lower it."
                result = replace(result, notes=(*result.notes, note))
        return result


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


def _fit_ml(problem: Problem, engine: str) -> Solution:
    return fit_ml(problem, problem.engine(engine))
