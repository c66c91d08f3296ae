"""New data from a fitted model."""

from __future__ import annotations

from typing import Any

import numpy as np

from robssm.engine.interface import BLOCK, Problem
from robssm.engine.spec_problem import SpecProblem
from robssm.errors import InputError
from robssm.fitting.options import check_count
from robssm.inference.replicates import Stream, split
from robssm.limits import MAX_REPLICATES
from robssm.parallel.executor import InlineExecutor, local_executor
from robssm.results.result import Result


def simulate(result: Result, samples: int, seed: int) -> list[Any]:
    check_count("samples", samples, 1, MAX_REPLICATES)
    check_count("seed", seed, 0, 2**63 - 1)
    problem = result.problem
    if problem.cannot_simulate:
        raise InputError(f"This model cannot be simulated. {problem.cannot_simulate}")
    executor = InlineExecutor() if isinstance(problem, SpecProblem) else local_executor()
    shared = (problem, result.estimate.theta, result.estimate.states, (seed, Stream.SIMULATION))
    return [sample for part in executor.map(_draw, shared, split(range(samples), BLOCK)) for sample in part]


def _draw(shared: tuple[Problem, np.ndarray, np.ndarray, tuple[int, ...]], rows: range) -> list[Any]:
    problem, theta, states, seed = shared
    return [problem.describer.as_data(y) for y in problem.simulate(theta, states, seed, rows)[1]]
