"""The constants c at which the least efficient parameter has the target efficiency.

The first guess is right for the standard deviation of a plain normal sample. The replicates of the fit then
measure what it costs this model (see `sandwich`), and the guess is mended if that is far from the target.
"""

from __future__ import annotations

import functools

import numpy as np

from robssm.engine.interface import Problem
from robssm.estimators.rho.cutoffs import group_units
from robssm.fitting.options import Options
from robssm.inference.sandwich import Sandwich
from robssm.solve.constants import HIGHEST_C, LOWEST_C, TUNING_SLACK
from robssm.spec import rho


def first_constants(problem: Problem, options: Options) -> np.ndarray:
    """For each group; infinite for those that are trusted."""
    if options.c is None:
        c = _units(problem, options) * _constant(options.rho, options.efficiency**-2 - 1)
    else:
        c = np.array(options.c)
    return np.where([group in options.trust for group in problem.groups], np.inf, c)


def mended(problem: Problem, options: Options, c: np.ndarray, measured: Sandwich) -> np.ndarray | None:
    """Better constants than `c`, or None. A price is never lowered, as that would only add false alarms."""
    used, target = np.isfinite(c), options.efficiency
    if not used.any() or not len(measured.loss):
        return None
    surplus = (measured.efficiency.min() - target) / (1 - target)
    if abs(surplus) <= TUNING_SLACK or (options.rho is None and surplus > 0):
        return None
    constant = (c / _units(problem, options))[used][0]
    guessed = np.interp(constant, *_losses(options.rho))
    better = _constant(options.rho, guessed * (target**-2 - 1) / max(measured.loss.max(), 1e-9))
    return None if np.isclose(better, constant) else c * better / constant


def _units(problem: Problem, options: Options) -> np.ndarray:
    return np.ones(len(problem.groups)) if options.rho is None else group_units(problem)


def _constant(name: str | None, loss: float) -> float:
    constants, losses = _losses(name)
    return float(np.interp(-np.log(loss), -np.log(losses), constants))


@functools.cache
def _losses(name: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Constants, and the share of ML's variance that each adds to the sd of a normal sample."""
    z, c = np.linspace(0.001, 10, 2000), np.geomspace(LOWEST_C, HIGHEST_C, 60)
    density, score, misfit = np.exp(-(z**2) / 2), z**2 - 1, z**2 / 2
    density /= density.sum()
    weights = misfit < c[:, None] if name is None else rho.weight(name, 0.5 - misfit, c[:, None])
    robust = weights * score
    variance = robust**2 @ density - (robust @ density) ** 2
    losses = variance * (score**2 @ density) / (robust @ (score * density)) ** 2 - 1
    falling = np.arange(len(c)) >= np.argmax(losses)
    return c[falling], np.maximum(losses[falling], 1e-12)
