"""Efficiency and covariance from the ML score s and the robust score ψ of the same replicates.

The corrected estimator has the covariance A⁻¹ Var(ψ) A⁻ᵀ, with A = Cov(ψ, s). Writing ψ = K s + e, with
e uncorrelated with s, that is I⁻¹ + Var(I⁻¹ K⁻¹ e), where I = Var(s): ML's covariance and an excess.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from robssm.engine.interface import BLOCK, Problem

# 512 replicates give an efficiency of 0.95 to about 0.01. Short series get more, for so many terms in all.
USUAL_REPLICATES, MOST_FOR_SANDWICH, SIMULATED_TERMS = 512, 2048, 500_000
USUAL_LACK = 0.05
# No single replicate may decide the sandwich. Its ML score is cut to this many times the typical one, and
# its robust estimate to this many standard errors from ML's.
LARGEST_SCORE, LARGEST_DIFFERENCE = 5.0, 2.0


@dataclass(frozen=True)
class Sandwich:
    """Matrices over the free parameters."""

    information: np.ndarray
    excess: np.ndarray

    @property
    def loss(self) -> np.ndarray:
        """The excess variance of each parameter, as a share of ML's."""
        return np.diag(self.excess) / np.diag(_inverse(self.information))

    @property
    def efficiency(self) -> np.ndarray:
        """The ratio of ML's spread to the robust one."""
        return (1 + self.loss) ** -0.5

    def covariance(self, observed_inverse: np.ndarray) -> np.ndarray:
        """The sandwich, with the replicates' information replaced by that of the real data.

        Replicates of a non-stationary model wander far from the real sample, and hold other amounts of
        information than it does. What carries over is the excess relative to ML.
        """
        unit = np.sqrt(np.diag(observed_inverse))
        scale = np.outer(unit, unit)
        transfer = _power(observed_inverse / scale, 0.5) @ _power(self.information * scale, 0.5)
        return observed_inverse + transfer @ (self.excess / scale) @ transfer.T * scale


def affordable_replicates(problem: Problem) -> int:
    return min(MOST_FOR_SANDWICH, SIMULATED_TERMS // len(problem.slots.active))


def usual_replicates(problem: Problem, free: np.ndarray) -> int:
    wanted = max(USUAL_REPLICATES, 8 * free.sum(), affordable_replicates(problem) * problem.has_kernel)
    return BLOCK * math.ceil(wanted / BLOCK)


def sandwich(ml: np.ndarray, robust: np.ndarray, free: np.ndarray) -> Sandwich | None:
    """None if too few replicates succeeded."""
    if (cells := _usable(ml, robust, free)) is None:
        return None
    s, difference = ml[cells], (robust - ml)[cells]
    count, size = s.shape
    # A few replicates of a random walk have scores thousands of times the usual; none may dominate.
    typical = _typical(s)
    shrink = np.minimum(1, LARGEST_SCORE / np.abs(s / typical).max(axis=1, initial=1e-300))[:, None]
    s, difference = s * shrink / typical, (difference - np.median(difference, axis=0)) * shrink / typical
    s -= s.mean(axis=0)
    information = s.T @ s / (count - 1)
    inverse = _inverse(information)
    limit = LARGEST_DIFFERENCE * np.sqrt(np.diag(inverse))
    shift = np.clip(difference @ inverse, -limit, limit)
    shift -= shift.mean(axis=0)
    slope = inverse @ s.T @ shift / (count - 1)
    unexplained = (shift - s @ slope) @ np.linalg.pinv(np.eye(size) + information @ slope)
    excess = unexplained.T @ unexplained / (count - 1 - size)
    return Sandwich(information * np.outer(typical, typical), excess / np.outer(typical, typical))


def needed_replicates(ml: np.ndarray, robust: np.ndarray, free: np.ndarray) -> float:
    """For the usual accuracy. The error of an efficiency is in proportion to what it lacks of 1."""
    if (measured := sandwich(ml, robust, free)) is None:
        return USUAL_REPLICATES
    lack = np.nan_to_num(1 - measured.efficiency, nan=1).max(initial=0)
    return USUAL_REPLICATES * (lack / USUAL_LACK) ** 2


def shifts(ml: np.ndarray, robust: np.ndarray, free: np.ndarray) -> np.ndarray | None:
    """A term for each replicate, or NaN, whose mean is the bias b in E(ψ - s) = I b, where I may vary.

    With a weight w(s) that tames large scores, Stein's lemma gives E[w s sᵀ] b = E[(w + s ∇wᵀ) (ψ - s)].
    """
    if (cells := _usable(ml, robust, free)) is None:
        return None
    typical = _typical(ml[cells])
    s, difference = ml[cells] / typical, (robust - ml)[cells] / typical
    reach = 4 * s.shape[1]
    w = reach / (reach + np.sum(s**2, axis=1, keepdims=True))
    terms = w * difference - 2 * w**2 / reach * s * np.sum(s * difference, axis=1, keepdims=True)
    result = 0 * (robust - ml)
    result[cells] = terms @ _inverse(s.T @ (w * s) / len(s)) / typical
    return result


def _usable(ml: np.ndarray, robust: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, ...] | None:
    cells = np.ix_(np.isfinite(ml).all(axis=1) & np.isfinite(robust).all(axis=1), free)
    count, size = ml[cells].shape
    return cells if count >= 2 * size + 20 and ml[cells].any(axis=0).all() else None


def _typical(s: np.ndarray) -> np.ndarray:
    return np.maximum(1.4826 * np.median(np.abs(s), axis=0), 1e-3 * s.std(axis=0))


def _inverse(matrix: np.ndarray) -> np.ndarray:
    unit = np.diag(matrix) ** -0.5
    return np.linalg.pinv(matrix * np.outer(unit, unit), hermitian=True) * np.outer(unit, unit)


def _power(matrix: np.ndarray, power: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0) ** power) @ vectors.T
