"""BFGS on a surface. SciPy's cannot step back from a point that has no value, or carry a mode along."""

from __future__ import annotations

import numpy as np

from robssm.solve.surface import Point, Surface

# The longest step on the log or logit scale, and a limit on the points of one line search.
LONGEST_STEP, LINE_SEARCH_TRIALS = 1.0, 12


def climb(
    surface: Surface, point: Point, free: np.ndarray, inverse: np.ndarray, tolerance: float, iterations: int
) -> tuple[Point, np.ndarray]:
    """Lower the nll until the predicted gain is under `tolerance`. `inverse` guesses the inverse Hessian."""
    inverse = inverse * np.outer(free, free)
    metric = inverse
    hole = 100 + 10 * point.score @ metric @ point.score if surface.has_holes else np.inf
    for _ in range(iterations):
        direction = inverse @ point.score
        direction[_is_spent(surface, point, direction)] = 0
        gain = direction @ point.score
        if not gain > 2 * tolerance:
            break
        trial, is_wolfe = _line_search(surface, point, direction)
        step, change = trial.theta - point.theta, (point.score - trial.score) * free
        point = trial
        if step @ change > 0:
            mixer = np.eye(len(step)) - np.outer(step, change) / (step @ change)
            inverse = mixer @ inverse @ mixer.T + np.outer(step, step) / (step @ change)
        if not is_wolfe or point.score @ metric @ point.score > hole:
            break
    return point, inverse


def reach(surface: Surface, point: Point) -> np.ndarray:
    """The longest step of each parameter. One without limits may be a logarithm, or in the millions."""
    start = surface.problem.start
    so_far = np.maximum(np.abs(point.theta - start) / 2, np.abs(start) / 10)
    return np.where(surface.bounded, LONGEST_STEP, np.maximum(so_far, LONGEST_STEP))


def _is_spent(surface: Surface, point: Point, direction: np.ndarray) -> np.ndarray:
    """Parameters so near a limit that going on gains nothing, and in the end drowns the score in rounding."""
    gone = (point.theta - surface.problem.start) * np.sign(direction)
    return surface.bounded & (gone > 5) & (np.abs(point.score) < 1e-6)


def _line_search(surface: Surface, point: Point, direction: np.ndarray) -> tuple[Point, bool]:
    """A point that meets the weak Wolfe conditions, or failing that the best one seen."""
    slope = direction @ point.score
    longest = 1 / np.abs(direction / reach(surface, point)).max(initial=1e-300)
    best, low, high, length = point, 0.0, np.inf, min(1.0, longest)
    for _ in range(LINE_SEARCH_TRIALS):
        trial = surface.trial(point.theta + length * direction, best.states)
        rise = trial.nll - point.nll
        if not rise <= -1e-4 * length * slope + 1e-13 * abs(point.nll):
            high = length
            parabola = slope * length**2 / (2 * (rise + slope * length))
            length = max(parabola, 0.1 * length) if low == 0 else (low + high) / 2
        elif direction @ trial.score <= 0.9 * slope or length >= longest:
            return trial, True
        else:
            best, low = trial, length
            length = min(4 * length, longest) if high == np.inf else (low + high) / 2
    return best, False
