"""Step 1, the uncorrected robust estimate, under each of the rules."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from robssm.engine.interface import Engine, Problem
from robssm.estimators.rho.cutoffs import Cutoffs
from robssm.estimators.rho.exact import solve_exact
from robssm.estimators.rho.reweighted import solve_reweighted
from robssm.estimators.trimming.estimator import Trimming
from robssm.estimators.trimming.prices import Prices
from robssm.estimators.trimming.trimmed import FIRST_PATHS, Trimmed, path_from_ml, solve_trimmed
from robssm.estimators.tuning import first_constants
from robssm.fitting.options import Options
from robssm.inference.step1 import Step1
from robssm.parallel.executor import Executor
from robssm.solve.constants import GROSS_MISFIT, MOST_UNLINKINGS, RAISED_C
from robssm.solve.solution import Solution


def solve_step1(
    executor: Executor, problem: Problem, kind: str, options: Options, c: np.ndarray, ml: Solution
) -> Step1:
    """With the constants `c`, and in the reweighted approximation."""
    paths = []
    if options.rho is None and ml.converged and kind == "kernel" and executor.width > 1:
        paths = executor.map(_path, (problem, c, ml), FIRST_PATHS)
    return executor.call(_solved, problem, kind, options, c, ml, paths)


def _path(shared: tuple[Problem, np.ndarray, Solution], share: float | None) -> Trimmed:
    problem, c, ml = shared
    return path_from_ml(problem, problem.engine("kernel"), Prices(problem.slots, c), ml, share)


def _solved(
    problem: Problem, kind: str, options: Options, c: np.ndarray, ml: Solution, paths: Sequence[Trimmed]
) -> Step1:
    engine = problem.engine(kind)
    if options.rho is None:
        return _trimmed(problem, engine, c, ml, paths)[0]
    if options.is_papers:
        return _with_rho(problem, kind, Cutoffs(options.rho, c, relative=False), ml)
    prices = np.where(np.isinf(c), np.inf, first_constants(problem, replace(options, rho=None, c=None)))
    trimmed, misfits = _trimmed(problem, engine, prices, ml)
    gross = trimmed.left_out & ~problem.slots.of_states & (misfits > GROSS_MISFIT)
    start = trimmed.solution if trimmed.solution.converged else ml
    return _with_rho(problem.leaving_out(gross), kind, Cutoffs(options.rho, c, relative=True), start)


def made_exact(step1: Step1, kind: str, options: Options, ml: Solution) -> Step1:
    """`step1` in the paper's exact Laplace approximation. Without a ρ function, the two are the same."""
    if not isinstance(cutoffs := step1.rule, Cutoffs):
        return step1
    engine = step1.problem.engine(kind)
    start = ml if options.is_papers else step1.solution
    first = solve_exact(engine, step1, start)
    for factor in () if first.solution.converged or options.c is not None else RAISED_C:
        milder = solve_reweighted(step1.problem, engine, replace(cutoffs, c=factor * cutoffs.c), start)
        if (exact := solve_exact(engine, milder, start)).solution.converged:
            note = (
                f"c is {factor:g} times the tuned one, at which the exact Laplace approximation had no "
                "regular optimum. The fit is less robust for it."
            )
            return replace(exact, notes=(note,))
    return first


def _trimmed(
    problem: Problem, engine: Engine, c: np.ndarray, ml: Solution, paths: Sequence[Trimmed] = ()
) -> tuple[Step1, np.ndarray]:
    """With the misfits."""
    prices = Prices(problem.slots, c)
    best, *others = solve_trimmed(problem, engine, prices, ml, paths)
    point = best.solution.point
    rule = Trimming(c, prices.reached(best.left_out))
    if point.is_regular:
        rule = rule.anchored(problem, point.theta, point.states, point.log_density)
    step1 = Step1(
        problem.leaving_out(best.left_out),
        best.solution,
        rule,
        is_tightened=any(rule.reached < c),
        others=tuple(
            (other.solution.point, best.merit - other.merit) for other in others if other.solution.converged
        ),
    )
    return step1.lifted(engine), best.misfits


def _with_rho(problem: Problem, kind: str, cutoffs: Cutoffs, start: Solution) -> Step1:
    """No record stays judged given a gross error before it in a correlated vector."""
    step1 = solve_reweighted(problem, problem.engine(kind), cutoffs, start)
    for _ in range(MOST_UNLINKINGS if step1.solution.converged else 0):
        problem = step1.problem
        weights = step1.surface(problem.engine(kind)).weights(step1.solution.point)
        if (unlinked := problem.unlinking(problem.gross_errors(weights))) is problem:
            break
        again = solve_reweighted(unlinked, unlinked.engine(kind), cutoffs, step1.solution)
        if not again.solution.converged:
            break
        step1 = again
    return step1
