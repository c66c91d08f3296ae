"""Gross errors that the weights of a robust fit do not show."""

from __future__ import annotations

import numpy as np

from robssm.engine.interface import EVALUATE, GROSS_WEIGHT, Engine, Problem, Search
from robssm.engine.modes import AVERAGED, CONTESTED_WEIGHT, MOST_STEPS, REWEIGHTED_STEPS
from robssm.estimate.surface import Point, Surface
from robssm.spec.rho import rho

# Where the semi-Huber weight is GROSS_WEIGHT, ρ is this multiple of c.
GROSS_COST = float(rho("ssh", -1 - np.sqrt(GROSS_WEIGHT**-2 - 1), 1))
MOST_JUMPS = 20  # each costs several passes over the whole series


def swamping_errors(problem: Problem, engine: Engine, c: np.ndarray) -> np.ndarray:
    """Records, such as a fill value of 1e36, beside which all others vanish in rounding at the start."""
    plain, slots = problem.unweighted(), problem.slots
    start = engine.descend(problem.start[None], problem.y[None], problem.state_start[None], plain, EVALUATE)
    size = np.abs(start.log_density[0])
    errors = np.zeros(len(size), bool)
    for group in np.flatnonzero(np.isfinite(c)):
        if (own := (slots.group == group) & ~slots.of_states & (plain.weight[0] > 0)).any():
            errors[own] = size[own] * np.finfo(float).eps > 1 + np.median(size[own])
    return problem.gross_errors(np.where(errors, 0.0, 1.0))


def disguised_errors(surface: Surface, point: Point) -> np.ndarray:
    """For each distrusted step of the states, the record that explains it better as a gross error, if any.

    A record that is left out has no influence, so its size must not count against blaming it. Under ρ
    alone it does: a count of 99999 costs more as an error than as a jump in the log abundance.
    """
    slots, counted = surface.problem.slots, surface.loss.weight[0] > 0
    weights = np.where(counted & slots.of_states, surface.weights(point), 1)
    errors = np.zeros(len(counted), bool)
    for jump in [k for k in np.argsort(weights)[:MOST_JUMPS] if weights[k] < CONTESTED_WEIGHT]:
        neighbours = _slots_of(surface, point, [_states_of(surface, point, jump)])[0]
        suspects = np.flatnonzero(neighbours & counted & ~slots.of_states)
        if len(suspects) and (gains := _gains(surface, point, suspects)).max() > 0:
            errors[suspects[gains.argmax()]] = True
    return errors


def _gains(surface: Surface, point: Point, suspects: np.ndarray) -> np.ndarray:
    """How far the mode rises with each suspect left out at its fixed cost; 0 unless it is then gross."""
    loss, rows = surface.loss, np.arange(len(suspects))
    sample = point.theta[None], surface.problem.y[None], point.states[None]
    search = Search(REWEIGHTED_STEPS, MOST_STEPS, AVERAGED)
    modes = surface.engine.descend(*sample, loss.without_each(suspects), search)
    present = surface.engine.descend(*sample, loss, EVALUATE).value
    gains = modes.value + (loss.offset + GROSS_COST * loss.c)[0, suspects] - present
    is_gross = loss.weights(modes.log_density)[rows, suspects] < GROSS_WEIGHT
    return np.where(modes.converged & is_gross, gains, 0)


def _states_of(surface: Surface, point: Point, slot: int) -> np.ndarray:
    """The states that a slot depends on. Bisection finds them even in a wrapped template."""
    parts = [np.arange(len(point.states))]
    while any(len(part) > 1 for part in parts):
        halves = [half for part in parts for half in np.array_split(part, 2) if len(half)]
        parts = [halves[k] for k in np.flatnonzero(_slots_of(surface, point, halves)[:, slot])]
    return np.array(parts, int).ravel()


def _slots_of(surface: Surface, point: Point, parts: list[np.ndarray]) -> np.ndarray:
    """For each set of states, the slots that depend on it."""
    states = np.tile(point.states, (len(parts) + 1, 1))
    # Unequal nudges, since equal ones cancel in a random walk's step.
    nudges = 1e-6 * np.random.default_rng(0).uniform(1, 2, len(point.states)) * (1 + np.abs(point.states))
    for row, part in enumerate(parts):
        states[row, part] += nudges[part]
    y = surface.problem.y[None]
    moved = surface.engine.descend(point.theta[None], y, states, surface.loss, EVALUATE).log_density
    return np.asarray(moved[:-1] != moved[-1])
