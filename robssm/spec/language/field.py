"""A Gaussian field over times and an index, written as each time given the one before."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from robssm.errors import SpecError
from robssm.spec.language.distributions import Contribution, Distribution, Draws
from robssm.spec.language.expr import Expr, as_expr, elements, is_vector, iterate
from robssm.spec.language.families import LOG_ROOT_TWO_PI
from robssm.spec.language.functions import log, sqrt

Matrix = list[list[Any]]


class GaussianField(Distribution):
    """A vector state whose elements are pulled towards their neighbours in time, and towards `mean`.

    With u = (state - mean) / sd, the density of all times together is proportional to
    exp(-(Σ u[t, i]² + Σ links[i][j] (u[t, i] - u[t - 1, j])²) / 2): a Gaussian Markov random field.

    Args:
        links: A square matrix of formulas of parameters, each 0 or more.
        times_left: A covariate that counts the times which the field has after the present one. It falls
            by 1 at each time, and need not reach 0: a field may run on beyond the data.
        previous: `state.lag(1)` in the transition, and None in the density of the first time.
        longest: The most that `times_left` may be.

    Example:
        left = m.covariate("times_left")
        links = [[phi, 0], [0, phi]]
        m.initial(x, rs.GaussianField(mean, sd, links, left))
        m.transition(x, rs.GaussianField(mean, sd, links, left, previous=x.lag(1)))
    """

    def __init__(
        self,
        mean: Any,
        sd: Any,
        links: Sequence[Sequence[Any]],
        times_left: Expr,
        *,
        previous: Any = None,
        longest: int = 100,
    ) -> None:
        if not is_vector(links) or not all(is_vector(row) for row in links):
            raise SpecError("The links of a field must be a square matrix, given as a list of rows.")
        size = len(links)
        self._links = [list(elements(row, size)) for row in links]
        self._mean, self._sd = elements(mean, size), as_expr(sd)
        self._previous = None if previous is None else elements(previous, size)
        # Integrating the later times out adds a matrix to the precision of the present one.
        lower = [(i, j) for i in range(size) for j in range(i + 1)]

        def step(cells: Sequence[Expr]) -> list[Expr]:
            earlier = self._pull_on_earlier(_symmetric(cells, size))
            return [earlier[i][j] for i, j in lower]

        after = iterate(step, [0] * len(lower), longest)
        self._pull = _symmetric(after(times_left), size)
        self._previous_pull = _symmetric(after(times_left.lag(1)), size)

    def _precision(self, pull: Matrix, has_past: bool) -> Matrix:
        own = [1 + sum(row) * has_past for row in self._links]
        return [[cell + own[i] * (i == j) for j, cell in enumerate(row)] for i, row in enumerate(pull)]

    def _pull_on_earlier(self, pull: Matrix) -> Matrix:
        factor, columns = _cholesky(self._precision(pull, True)), list(zip(*self._links, strict=True))
        solved = [_forward(factor, column) for column in columns]
        return [
            [sum(columns[i]) * (i == j) - _dot(a, b) for j, b in enumerate(solved)]
            for i, a in enumerate(solved)
        ]

    def _checked_size(self, size: int, observed: Sequence[Expr] | None) -> int:
        if observed is not None or size != len(self._links):
            raise SpecError(f"This field describes a state with {len(self._links)} elements.")
        return size

    def contributions(self, values: Sequence[Expr], observed: Sequence[Expr] | None) -> list[Contribution]:
        size = self._checked_size(len(values), observed)
        now = [value - mean for value, mean in zip(values, self._mean, strict=True)]
        squares = _dot(now, now) + _quadratic(self._pull, now)
        if self._previous is not None:
            before = [value - mean for value, mean in zip(self._previous, self._mean, strict=True)]
            squares += sum(
                self._links[i][j] * (now[i] - before[j]) ** 2 for i in range(size) for j in range(size)
            )
            squares -= _quadratic(self._previous_pull, before)
        factor = _cholesky(self._precision(self._pull, self._previous is not None))
        peak = as_expr(sum(log(factor[i][i]) for i in range(size)) - size * (log(self._sd) + LOG_ROOT_TWO_PI))
        log_density = peak - squares * (0.5 / self._sd**2)
        return [Contribution(tuple(range(size)), log_density, peak, family="multivariate_normal")]

    def samples(self, length: int, observed: Sequence[Expr] | None) -> list[Expr]:
        size = self._checked_size(length, observed)
        factor = _cholesky(self._precision(self._pull, self._previous is not None))
        before = [value - mean for value, mean in zip(self._previous or self._mean, self._mean, strict=True)]
        whitened = _forward(factor, [_dot(row, before) for row in self._links])
        drawn: list[Any] = [value + self._sd * Draws().normal() for value in whitened]
        for i in reversed(range(size)):
            drawn[i] = (drawn[i] - sum(factor[j][i] * drawn[j] for j in range(i + 1, size))) / factor[i][i]
        return [mean + value for mean, value in zip(self._mean, drawn, strict=True)]


def _symmetric(lower: Sequence[Any], size: int) -> Matrix:
    return [[lower[max(i, j) * (max(i, j) + 1) // 2 + min(i, j)] for j in range(size)] for i in range(size)]


def _dot(a: Sequence[Any], b: Sequence[Any]) -> Any:
    return sum(x * y for x, y in zip(a, b, strict=False))


def _quadratic(matrix: Matrix, x: Sequence[Any]) -> Any:
    return sum(x[i] * (row[i] * x[i] + 2 * _dot(row[:i], x)) for i, row in enumerate(matrix))


def _forward(factor: Matrix, right: Sequence[Any]) -> list[Any]:
    solved: list[Any] = []
    for row, value in zip(factor, right, strict=False):
        solved.append((value - _dot(row, solved)) / row[-1])
    return solved


def _cholesky(matrix: Matrix) -> Matrix:
    """The rows of the lower triangle."""
    factor: Matrix = []
    for i, row in enumerate(matrix):
        left = _forward(factor, row[:i])
        factor.append([*left, sqrt(row[i] - _dot(left, left))])
    return factor
