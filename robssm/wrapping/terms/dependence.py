"""What each term of a template depends on: which data cells, which states and which parameters, and how."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robssm.wrapping.evaluation.arguments import ArgumentTape
from robssm.wrapping.source.densities import NORMAL

NUDGE = 1e-3
# More parameters than this are nudged in groups when slopes are compared.
_MOST_SLOPE_PROBES = 24


@dataclass(frozen=True)
class Dependence:
    """A *link* joins a term to a variable on which its residual depends. Variables are cells, then states."""

    cells: int  # how many of the variables are data cells
    # For each link:
    term: np.ndarray
    variable: np.ndarray
    slope: np.ndarray
    is_alone: np.ndarray  # nothing else moves its side of the density
    is_on_data_side: np.ndarray  # its side of the density holds only data
    bends: np.ndarray  # the slope changes with the states
    by_theta: np.ndarray  # the share of the parameters that change the slope
    is_logged: np.ndarray  # the residual is linear in the variable's logarithm
    # For each term:
    theta: np.ndarray  # (terms, p): the parameters that move its residual
    has_fixed_spread: np.ndarray
    constant_side: np.ndarray  # the value of a side that nothing on the tape moves, or NaN
    used: np.ndarray  # for each variable, whether any argument of any term depends on it
    reads: tuple[np.ndarray, np.ndarray]  # the term and the variable, wherever any argument depends on one


def changes(first: np.ndarray, second: np.ndarray, scale: np.ndarray | float = 0.0) -> np.ndarray:
    return np.abs(first - second) > 1e-11 * (np.abs(first) + scale)


def nudged(values: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    return values + NUDGE * generator.uniform(0.5, 1, len(values)) * np.where(values < 0, -1, 1)


def measure(tape: ArgumentTape, theta: np.ndarray, states: np.ndarray) -> Dependence:
    """`theta` and `states` must not be round numbers, which would hide what depends on what."""
    generator, y = np.random.default_rng(0), tape.inputs.y
    variables, is_normal = np.concatenate([y, states]), tape.functions == NORMAL
    entries = tape.entries(theta, variables)
    links = tape.combined(entries, tape.residual).tocoo()
    size = np.abs(np.nan_to_num(links.data, posinf=0, neginf=0)) * (np.abs(variables[links.col]) + 1)
    largest = np.zeros(tape.size)
    np.maximum.at(largest, links.row, np.where(links.col >= len(y), size, 0))
    kept = (links.data != 0) & ((size > 1e-14 * largest[links.row]) | ~np.isfinite(links.data))
    term, variable, slope = links.row[kept], links.col[kept], links.data[kept]

    def slopes(theta: np.ndarray, y: np.ndarray, states: np.ndarray) -> np.ndarray:
        found = tape.combined(tape.entries(theta, np.concatenate([y, states])), tape.residual)
        return found.tocoo().data[kept]

    values, moved_theta, moved_states = (
        tape.values(theta, variables),
        *(nudged(x, generator) for x in (theta, states)),
    )
    by_argument = np.zeros((tape.size, 3, len(theta)), bool)
    for k in range(len(theta)):
        own = np.where(np.arange(len(theta)) == k, moved_theta, theta)
        by_argument[:, :, k] = changes(values, tape.values(own, variables))
    groups = np.arange(len(theta)) % _MOST_SLOPE_PROBES
    by_theta = np.zeros(len(term))
    for group in np.unique(groups):
        by_theta += changes(slope, slopes(np.where(groups == group, moved_theta, theta), y, states))
    stretched = (slopes(theta, y * (1 + NUDGE), states), slopes(theta, y, states * (1 + NUDGE)))
    is_logged = ~changes(slope, np.where(variable < len(y), *stretched) * (1 + NUDGE)) & np.isfinite(slope)

    def count(position: int, among: np.ndarray) -> np.ndarray:
        return np.bincount(
            tape.rows[(tape.positions == position) & (entries != 0) & among], minlength=tape.size
        )

    cells, on_states = (
        np.array([count(k, own) for k in range(3)]).T
        for own in (tape.columns < len(y), tape.columns >= len(y))
    )
    is_by_theta = by_argument.sum(axis=2) > 0
    is_moved = is_by_theta | (on_states > 0)
    side = np.where(_is_among(tape, entries, 0, term, variable), 0, 1)
    is_constant = ~is_moved & (cells == 0)
    is_constant[:, 1] &= is_normal
    is_steep = np.bincount(term, by_theta, tape.size) > 0
    return Dependence(
        cells=len(y),
        term=term,
        variable=variable,
        slope=slope,
        is_alone=((cells + on_states)[term, side] == 1) & ~is_by_theta[term, side],
        is_on_data_side=~is_moved[term, side],
        bends=changes(slope, slopes(theta, y, moved_states)) | ~np.isfinite(slope),
        by_theta=by_theta / max(len(np.unique(groups)), 1),
        is_logged=is_logged & (variables[variable] > 0),
        theta=by_argument[:, 0] | (by_argument[:, 1] & is_normal[:, None]),
        has_fixed_spread=~is_moved[:, 2] & ~is_steep & (is_normal | ~is_moved[:, 1]),
        constant_side=np.select([is_constant[:, 0], is_constant[:, 1]], [values[:, 0], values[:, 1]], np.nan),
        used=np.bincount(tape.columns[entries != 0], minlength=len(variables)) > 0,
        reads=(tape.rows[entries != 0], tape.columns[entries != 0]),
    )


def _is_among(
    tape: ArgumentTape, entries: np.ndarray, position: int, term: np.ndarray, variable: np.ndarray
) -> np.ndarray:
    own, width = (tape.positions == position) & (entries != 0), np.int64(tape.shape[1])
    return np.isin(term * width + variable, tape.rows[own] * width + tape.columns[own])
