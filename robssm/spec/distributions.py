"""Distributions of one variable. Given vectors, they apply to each element independently.

Each gives its log-density and its sampler as formulas, so that the likelihood, the simulator and the
replicate kernel all come from one definition.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from robssm.errors import SpecError
from robssm.spec.expr import Expr, as_expr, elements
from robssm.spec.functions import exp, if_less, lgamma, log, log1p, logaddexp, maximum, sqrt

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
TINY = 1e-300


class Draws:
    """Random numbers inside a sampler's formula. Every call is a new, independent draw."""

    _serial = itertools.count()

    def _new(self, kind: str, *args: Any) -> Expr:
        return Expr(f"draw_{kind}", tuple(as_expr(arg) for arg in args), next(self._serial))

    def normal(self) -> Expr:
        return self._new("normal")

    def uniform(self) -> Expr:
        return self._new("uniform")

    def gamma(self, shape: Any) -> Expr:
        return self._new("gamma", shape)

    def poisson(self, mean: Any) -> Expr:
        return self._new("poisson", mean)

    def binomial(self, trials: Any, probability: Any) -> Expr:
        return self._new("binomial", trials, probability)

    def student(self, df: Any) -> Expr:
        return self.normal() * sqrt(df / (2 * self.gamma(df / 2)))


@dataclass(frozen=True)
class Contribution:
    """One log-density that ρ is applied to, for the variables at `positions`."""

    positions: tuple[int, ...]
    log_density: Expr
    peak: Expr | None  # the log-density if the model predicted the value exactly
    center: Expr | None = None
    family: str = "custom"
    arguments: tuple[Expr, ...] = field(default=())


class Distribution:
    """What the model asks of a distribution. `observed` holds 0/1 formulas, or is None for states."""

    support = "real"
    scales: tuple[Any, ...] = ()  # the arguments that have the variable's units

    def contributions(self, values: Sequence[Expr], observed: Sequence[Expr] | None) -> list[Contribution]:
        raise NotImplementedError

    def samples(self, length: int, observed: Sequence[Expr] | None) -> list[Expr]:
        raise NotImplementedError


class Univariate(Distribution):
    """A family whose first argument is its location."""

    family: str
    arguments: tuple[Any, ...]

    def log_density(self, y: Expr, *arguments: Any) -> Expr:
        raise NotImplementedError

    def sample(self, draws: Draws, *arguments: Any) -> Expr:
        raise NotImplementedError

    def saturated(self, y: Expr, *arguments: Any) -> Expr:
        """The location at which `y` is most likely."""
        return maximum(y, TINY)

    def center(self, *arguments: Any) -> Expr:
        return arguments[0]

    def peak(self, y: Expr, *arguments: Any) -> Expr:
        return self.log_density(y, self.saturated(y, *arguments), *arguments[1:])

    def _rows(self, length: int) -> list[tuple[Expr, ...]]:
        return list(zip(*(elements(argument, length) for argument in self.arguments), strict=True))

    def contributions(self, values: Sequence[Expr], observed: Sequence[Expr] | None) -> list[Contribution]:
        return [
            Contribution(
                (i,), self.log_density(y, *row), self.peak(y, *row), self.center(*row), self.family, row
            )
            for i, (y, row) in enumerate(zip(values, self._rows(len(values)), strict=True))
        ]

    def samples(self, length: int, observed: Sequence[Expr] | None) -> list[Expr]:
        return [self.sample(Draws(), *row) for row in self._rows(length)]


def student_log_density(z: Any, df: Any) -> Expr:
    constant = lgamma((df + 1) / 2) - lgamma(df / 2) - 0.5 * log(df * math.pi)
    return constant - (df + 1) / 2 * log1p(z * z / df)


def standard_log_density(z: Any, t_fraction: Expr) -> Expr:
    """The standard normal, mixed with a share `t_fraction` of Student's t with 3 degrees of freedom."""
    normal = -0.5 * (as_expr(z) * z)
    if t_fraction is as_expr(0):
        return normal - LOG_ROOT_TWO_PI
    heavy = student_log_density(z, 3.0)
    if t_fraction is as_expr(1):
        return heavy
    return logaddexp(normal + (log1p(-t_fraction) - LOG_ROOT_TWO_PI), heavy + log(t_fraction))


def standard_sample(draws: Draws, t_fraction: Expr) -> Expr:
    if t_fraction is as_expr(0):
        return draws.normal()
    return if_less(draws.uniform(), t_fraction, draws.student(3.0), draws.normal())


class Normal(Univariate):
    """y ~ N(mean, sd²). With `t_fraction`, that share of the errors is sd times a Student t(3)."""

    family = "normal"

    def __init__(self, mean: Any, sd: Any, *, t_fraction: Any = 0.0) -> None:
        self.arguments, self.scales = (mean, sd, t_fraction), (sd,)

    def log_density(self, y: Expr, *arguments: Any) -> Expr:
        mean, sd, t_fraction = arguments
        return standard_log_density((y - mean) * (1 / sd), t_fraction) - log(sd)

    def peak(self, y: Expr, *arguments: Any) -> Expr:
        return standard_log_density(0, arguments[2]) - log(arguments[1])

    def sample(self, draws: Draws, *arguments: Any) -> Expr:
        mean, sd, t_fraction = arguments
        return mean + sd * standard_sample(draws, t_fraction)


class LogNormal(Univariate):
    """log y ~ N(meanlog, sdlog²); the density is that of y."""

    family, support = "lognormal", "positive"

    def __init__(self, meanlog: Any, sdlog: Any) -> None:
        self.arguments = (meanlog, sdlog)

    def log_density(self, y: Expr, *arguments: Any) -> Expr:
        return Normal(*arguments).log_density(log(y), *arguments, as_expr(0)) - log(y)

    def peak(self, y: Expr, *arguments: Any) -> Expr:
        return -LOG_ROOT_TWO_PI - log(arguments[1]) - log(y)

    def center(self, *arguments: Any) -> Expr:
        return exp(arguments[0])

    def sample(self, draws: Draws, *arguments: Any) -> Expr:
        return exp(arguments[0] + arguments[1] * draws.normal())


class StudentT(Univariate):
    """y = location + scale t, where t has `df` degrees of freedom."""

    family = "student"

    def __init__(self, location: Any, scale: Any, df: Any) -> None:
        self.arguments, self.scales = (location, scale, df), (scale,)

    def log_density(self, y: Expr, *arguments: Any) -> Expr:
        location, scale, df = arguments
        return student_log_density((y - location) * (1 / scale), df) - log(scale)

    def peak(self, y: Expr, *arguments: Any) -> Expr:
        return student_log_density(0, arguments[2]) - log(arguments[1])

    def sample(self, draws: Draws, *arguments: Any) -> Expr:
        return arguments[0] + arguments[1] * draws.student(arguments[2])


class Gamma(Univariate):
    """The gamma distribution with the given mean, and variance mean² / shape."""

    family, support = "gamma", "positive"

    def __init__(self, mean: Any, shape: Any) -> None:
        self.arguments = (mean, shape)

    def log_density(self, y: Expr, *arguments: Any) -> Expr:
        mean, shape = arguments
        return shape * (log(shape) + log(y / mean) - y / mean) - lgamma(shape) - log(y)

    def sample(self, draws: Draws, *arguments: Any) -> Expr:
        mean, shape = arguments
        return maximum(mean / shape * draws.gamma(shape), TINY)


class Beta(Univariate):
    """The beta distribution with the given mean, and variance mean (1 - mean) / (1 + precision)."""

    family, support = "beta", "proportion"

    def __init__(self, mean: Any, precision: Any) -> None:
        self.arguments = (mean, precision)

    def log_density(self, y: Expr, *arguments: Any) -> Expr:
        mean, precision = arguments
        a, b = mean * precision, (1 - mean) * precision
        return lgamma(precision) - lgamma(a) - lgamma(b) + (a - 1) * log(y) + (b - 1) * log1p(-y)

    def sample(self, draws: Draws, *arguments: Any) -> Expr:
        mean, precision = arguments
        a, b = draws.gamma(mean * precision), draws.gamma((1 - mean) * precision)
        return maximum(a / (a + b) * (1 - 1e-16), TINY)


class Poisson(Univariate):
    """Counts whose variance equals their mean."""

    family, support = "poisson", "count"

    def __init__(self, mean: Any) -> None:
        self.arguments = (mean,)

    def log_density(self, y: Expr, *arguments: Any) -> Expr:
        return y * _log_of(arguments[0]) - arguments[0] - lgamma(y + 1)

    def sample(self, draws: Draws, *arguments: Any) -> Expr:
        return draws.poisson(arguments[0])


class NegativeBinomial(Univariate):
    """Counts with variance mean + mean² / size."""

    family, support = "negative_binomial", "count"

    def __init__(self, mean: Any, size: Any) -> None:
        self.arguments = (mean, size)

    def log_density(self, y: Expr, *arguments: Any) -> Expr:
        mean, size = arguments
        ways = lgamma(y + size) - lgamma(size) - lgamma(y + 1)
        return ways + y * (_log_of(mean) - log(size)) - (y + size) * log1p(mean / size)

    def sample(self, draws: Draws, *arguments: Any) -> Expr:
        mean, size = arguments
        return draws.poisson(mean / size * draws.gamma(size))


class Binomial(Univariate):
    """Successes in `trials` tries; `trials` is a number or a covariate."""

    family, support = "binomial", "count"

    def __init__(self, trials: Any, probability: Any) -> None:
        self.arguments = (probability, trials)

    def log_density(self, y: Expr, *arguments: Any) -> Expr:
        probability, trials = arguments
        ways = lgamma(trials + 1) - lgamma(y + 1) - lgamma(trials - y + 1)
        return ways + y * _log_of(probability) + (trials - y) * log1p(-probability)

    def saturated(self, y: Expr, *arguments: Any) -> Expr:
        return maximum(y / maximum(arguments[1], 1) * (1 - 1e-15), TINY)

    def center(self, *arguments: Any) -> Expr:
        return arguments[0] * arguments[1]

    def sample(self, draws: Draws, *arguments: Any) -> Expr:
        return draws.binomial(arguments[1], arguments[0])


def _log_of(x: Expr) -> Expr:
    return x.args[0] if x.op == "exp" else log(x)


class Custom(Distribution):
    """Your own distribution of one variable: `log_density(y)` and `sample(draws)` return formulas.

        rs.Custom(
            log_density=lambda y: -(y - mu) / b - rs.exp(-(y - mu) / b) - rs.log(b),
            sample=lambda draws: mu - b * rs.log(-rs.log(draws.uniform())),
            mode=mu,
        )

    `draws` has normal(), uniform(), student(df), gamma(shape), poisson(mean) and binomial(trials, p).
    `mode` is the most likely value; it is optional, and makes the weights and the report more exact.
    `support` is "real", "positive", "proportion" or "count".
    """

    def __init__(
        self,
        log_density: Callable[[Expr], Any],
        sample: Callable[[Draws], Any],
        *,
        mode: Any = None,
        support: str = "real",
    ) -> None:
        if support not in ("real", "positive", "proportion", "count"):
            raise SpecError(f"The support {support!r} is none of real, positive, proportion and count.")
        self._log_density, self._sample, self.support = log_density, sample, support
        self._mode = None if mode is None else as_expr(mode)

    def contributions(self, values: Sequence[Expr], observed: Sequence[Expr] | None) -> list[Contribution]:
        peak = None if self._mode is None else as_expr(self._log_density(self._mode))
        return [
            Contribution((i,), as_expr(self._log_density(y)), peak, self._mode) for i, y in enumerate(values)
        ]

    def samples(self, length: int, observed: Sequence[Expr] | None) -> list[Expr]:
        return [as_expr(self._sample(Draws())) for _ in range(length)]


class Flat:
    """An improper first-state density. `log_density` is its constant height, which only shifts the nll."""

    def __init__(self, log_density: float = 0.0) -> None:
        self.log_density = float(log_density)
