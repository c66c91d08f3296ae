"""The named distributions of one variable. Given vectors, they apply to each element independently."""

from __future__ import annotations

import math
from typing import Any

from robssm.spec.language.distributions import TINY, Draws, Univariate
from robssm.spec.language.expr import Expr, as_expr
from robssm.spec.language.functions import exp, if_less, lgamma, log, log1p, logaddexp, maximum

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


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
    """y ~ N(mean, sd²). With `t_fraction`, that share of the errors is sd times a Student t(3).

    Example:
        m.observe("flow", rs.Normal(level, sigma_obs))
    """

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
    """Counts whose variance equals their mean.

    Example:
        m.observe("count", rs.Poisson(rs.exp(log_abundance)))
    """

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
