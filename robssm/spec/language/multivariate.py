"""Correlated normal vectors, written as each element given the ones before it.

For a state the whole vector is one contribution, as in the paper. For observations each element is its
own, so one bad value does not discard its neighbours, and missing elements are integrated out exactly.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from robssm.errors import SpecError
from robssm.spec.language.distributions import Contribution, Distribution, Draws
from robssm.spec.language.expr import Expr, as_expr, elements, is_vector
from robssm.spec.language.families import standard_log_density, standard_sample
from robssm.spec.language.functions import log, sqrt

# Takes the position, conditional mean and conditional sd of an element, and gives its value.
Visit = Callable[[int, Expr, Expr], Expr]


class _Correlated(Distribution):
    t_fraction: Any

    def _sweep(self, observed: Sequence[Expr], visit: Visit) -> None:
        raise NotImplementedError

    def contributions(self, values: Sequence[Expr], observed: Sequence[Expr] | None) -> list[Contribution]:
        fractions = elements(self.t_fraction, len(values))
        parts: list[Contribution] = []

        def visit(i: int, mean: Expr, sd: Expr) -> Expr:
            z = (values[i] - mean) * (1 / sd)
            here, peak = (standard_log_density(at, fractions[i]) - log(sd) for at in (z, 0))
            parts.append(Contribution((i,), here, peak, mean, "normal", (mean, sd, fractions[i])))
            return values[i]

        self._sweep(observed or elements(1, len(values)), visit)
        if observed is not None:
            return parts
        log_density = as_expr(sum(part.log_density for part in parts))
        peak = as_expr(sum(as_expr(part.peak) for part in parts))
        return [Contribution(tuple(range(len(values))), log_density, peak, family="multivariate_normal")]

    def samples(self, length: int, observed: Sequence[Expr] | None) -> list[Expr]:
        fractions = elements(self.t_fraction, length)
        drawn: list[Expr] = []

        def visit(i: int, mean: Expr, sd: Expr) -> Expr:
            drawn.append(mean + sd * standard_sample(Draws(), fractions[i]))
            return drawn[-1]

        self._sweep(observed or elements(1, length), visit)
        return drawn


class MultivariateNormal(_Correlated):
    """y ~ N(mean, covariance), where `covariance` is a list of rows. See `Normal` for `t_fraction`.

    Example:
        m.transition(x, rs.MultivariateNormal(x.lag(1), [[a * a, r * a * b], [r * a * b, b * b]]))
    """

    def __init__(self, mean: Any, covariance: Sequence[Sequence[Any]], *, t_fraction: Any = 0.0) -> None:
        if not is_vector(covariance) or not all(is_vector(row) for row in covariance):
            raise SpecError("A covariance must be a square matrix, given as a list of rows.")
        self.mean, self.t_fraction = mean, t_fraction
        self.covariance = [elements(row, len(covariance)) for row in covariance]

    def _sweep(self, observed: Sequence[Expr], visit: Visit) -> None:
        size = len(self.covariance)
        if size != len(observed):
            raise SpecError(f"A {size} by {size} covariance was given for {len(observed)} variables.")
        # A Cholesky factor in which the column of a missing element is zero.
        factor: list[list[Expr]] = []
        masked_inverse_sd: list[Expr] = []
        innovations: list[Expr] = []
        for i, mean in enumerate(elements(self.mean, size)):
            row: list[Expr] = []
            for j in range(i):
                explained = sum(a * b for a, b in zip(row, factor[j], strict=True))
                row.append((self.covariance[i][j] - explained) * masked_inverse_sd[j])
            sd = sqrt(self.covariance[i][i] - sum(entry * entry for entry in row))
            expected = mean + sum(a * b for a, b in zip(row, innovations, strict=True))
            innovations.append((visit(i, expected, sd) - expected) * (1 / sd))
            masked_inverse_sd.append(observed[i] * (1 / sd))
            factor.append(row)


class MarkovNormal(_Correlated):
    """A normal vector whose correlations multiply along its index, as in an AR(1) over ages.

    `correlation` is that of neighbours: one formula, or one for each of the n - 1 pairs. This is a
    `MultivariateNormal` that costs O(n). See `Normal` for `t_fraction`.

    Example:
        m.transition(log_f, rs.MarkovNormal(log_f.lag(1), sigma_f, rho))
    """

    def __init__(self, mean: Any, sd: Any, correlation: Any, *, t_fraction: Any = 0.0) -> None:
        self.mean, self.sd, self.correlation, self.t_fraction = mean, sd, correlation, t_fraction
        self.scales = (sd,)

    def _sweep(self, observed: Sequence[Expr], visit: Visit) -> None:
        size = len(observed)
        links = (*elements(self.correlation, size - 1), as_expr(0))
        # The last observed standardised error, and its correlation with the element in hand.
        last, reach = as_expr(0), as_expr(0)
        for i, (mean, sd) in enumerate(zip(elements(self.mean, size), elements(self.sd, size), strict=True)):
            value = visit(i, mean + sd * reach * last, sd * sqrt(1 - reach * reach))
            error = (value - mean) * (1 / sd)
            last = observed[i] * error + (1 - observed[i]) * last
            reach = links[i] * (observed[i] + (1 - observed[i]) * reach)
