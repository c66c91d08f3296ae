"""What a distribution is, and how a user writes one.

Each gives its log-density and its sampler as formulas, so that the likelihood, the simulator and the
replicate kernel all come from one definition.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from robssm.errors import SpecError
from robssm.spec.checks import SUPPORTS
from robssm.spec.language.expr import Expr, as_expr, elements
from robssm.spec.language.functions import maximum, sqrt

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
    of_records_only = False
    scales: tuple[Any, ...] = ()  # the arguments that have the variable's units

    def contributions(self, values: Sequence[Expr], observed: Sequence[Expr] | None) -> list[Contribution]:
        """Return the log-densities of `values`: one for each part that gets a weight of its own."""
        raise NotImplementedError

    def samples(self, length: int, observed: Sequence[Expr] | None) -> list[Expr]:
        """Return the formulas that draw `length` values."""
        raise NotImplementedError


class Univariate(Distribution):
    """A family whose first argument is its location."""

    family: str
    arguments: tuple[Any, ...]

    def log_density(self, y: Expr, *arguments: Any) -> Expr:
        """Return the formula for the log-density of `y`."""
        raise NotImplementedError

    def sample(self, draws: Draws, *arguments: Any) -> Expr:
        """Return the formula that draws one value."""
        raise NotImplementedError

    def saturated(self, y: Expr, *arguments: Any) -> Expr:
        """The location at which `y` is most likely."""
        return maximum(y, TINY)

    def center(self, *arguments: Any) -> Expr:
        """Return the value that is shown as expected."""
        return arguments[0]

    def peak(self, y: Expr, *arguments: Any) -> Expr:
        """Return the log-density that `y` would have if it were predicted exactly."""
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


class Custom(Distribution):
    """Your own distribution of one variable: `log_density(y)` and `sample(draws)` return formulas.

        rs.Custom(
            log_density=lambda y: -(y - mu) / b - rs.exp(-(y - mu) / b) - rs.log(b),
            sample=lambda draws: mu - b * rs.log(-rs.log(draws.uniform())),
            mode=mu,
        )

    `draws` has normal(), uniform(), student(df), gamma(shape), poisson(mean) and binomial(trials, p).
    `mode` is the most likely value; it is optional, and makes the weights and the report more exact.
    `support` is "real", "positive", "nonnegative", "proportion" or "count".
    """

    def __init__(
        self,
        log_density: Callable[[Expr], Any],
        sample: Callable[[Draws], Any],
        *,
        mode: Any = None,
        support: str = "real",
    ) -> None:
        if support not in SUPPORTS:
            raise SpecError(f"The support {support!r} is none of {', '.join(SUPPORTS)}.")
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
    """An improper first-state density. `log_density` is its constant height, which only shifts the nll.

    Example:
        m.initial(level, rs.Flat())
    """

    def __init__(self, log_density: float = 0.0) -> None:
        self.log_density = float(log_density)
