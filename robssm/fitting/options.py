"""The options of a fit, checked once."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from robssm.errors import InputError
from robssm.estimators.estimator import Estimator
from robssm.estimators.mixture.estimator import Mixture
from robssm.estimators.ml import MaximumLikelihood
from robssm.estimators.rho.estimator import PapersRho, TunedRho
from robssm.limits import MAX_REPLICATES, as_count
from robssm.spec.rho import RHO_NAMES

DEFAULT_SEED = 2020
CHOICES = {
    "method": ("robust", "ml"),
    "laplace": ("reweighted", "exact"),
    "correction": ("control", "plain", "none"),
    "engine": ("auto", "tmb"),
}


@dataclass(frozen=True)
class Options:
    method: str = "robust"
    rho: str | None = None
    c: tuple[float, ...] | None = None  # the paper's, for each group; infinite to leave it alone
    held_c: tuple[float, ...] | None = None  # those that an earlier fit tuned, for a refit to keep
    trust: tuple[str, ...] = ()  # groups, and records as `fitting.trust` spells them
    efficiency: float = 0.95
    laplace: str = "reweighted"
    correction: str = "control"
    replicates: int | None = None
    steps: int | None = None
    engine: str = "auto"
    seed: int = DEFAULT_SEED
    time_limit: float | None = None  # in seconds; it is not saved, and refits do without it

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in choices:
                raise InputError(f"{name} must be {' or '.join(choices)}, not {getattr(self, name)!r}.")
        if self.rho not in (None, *RHO_NAMES):
            raise InputError(f"rho must be {' or '.join(RHO_NAMES)}, not {self.rho!r}.")
        if self.rho is None and self.c is not None:
            object.__setattr__(self, "rho", "ssh")
        if not isinstance(self.efficiency, numbers.Real) or not 0.5 <= self.efficiency <= 0.999:
            raise InputError(f"efficiency must lie between 0.5 and 0.999, not {self.efficiency!r}.")
        if others := [item for item in self.trust if not isinstance(item, str)]:
            raise InputError(f'trust takes texts, such as "catch" or "y@2020-12-25", not {others[0]!r}.')
        for name in ("seed", "replicates", "steps"):
            object.__setattr__(self, name, as_count(getattr(self, name)))
        check_count("seed", self.seed, 0, 2**63 - 1)
        if self.replicates is not None:
            check_count("replicates", self.replicates, 2, MAX_REPLICATES)
        if self.steps is not None:
            check_count("steps", self.steps, 1, 100)
        limit = self.time_limit
        if limit is not None and (
            isinstance(limit, bool) or not (isinstance(limit, numbers.Real) and limit >= 0)
        ):
            raise InputError(f"time_limit must be a number of seconds, 0 or more, not {limit!r}.")

    @property
    def uses_rho(self) -> bool:
        return self.method == "robust" and self.rho is not None

    @property
    def estimator(self) -> Estimator:
        """The one that these options ask for."""
        if self.method == "ml":
            return MaximumLikelihood()
        if self.rho is None:
            return Mixture(self.efficiency, self.trust, self.held_c)
        if self.c is not None:
            return PapersRho(self.rho, self.laplace, self.c, self.trust)
        pilot = Mixture(self.efficiency, self.trust, None)
        return TunedRho(self.efficiency, self.trust, self.held_c, self.rho, self.laplace, pilot)

    def for_groups(self, before: Sequence[str], groups: Sequence[str]) -> Options:
        """For a model that has only some of the groups `before`."""
        c, held_c = (
            own and tuple(own[before.index(name)] for name in groups) for own in (self.c, self.held_c)
        )
        trust = tuple(name for name in self.trust if name in groups or name not in before)
        return replace(self, c=c, held_c=held_c, trust=trust)


def check_count(name: str, value: Any, lowest: int, highest: int) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Integral)
        or not lowest <= int(value) <= highest
    ):
        raise InputError(f"{name} must be a whole number from {lowest:,} to {highest:,}, not {value!r}.")


def check_groups(names: Sequence[str], groups: Sequence[str]) -> None:
    if unknown := [name for name in names if name not in groups]:
        raise InputError(f"The model has no group {unknown[0]!r}. Its groups are {', '.join(groups)}.")


def constants_by_group(c: Any, groups: Sequence[str]) -> tuple[float, ...]:
    """`c` as one number for each group: from one number, a list, "1.2,2.3", or a dict by group."""
    if isinstance(c, Mapping):
        check_groups(list(c), groups)
        c = [c.get(group, math.inf) for group in groups]
    parts = c.split(",") if isinstance(c, str) else [c] if isinstance(c, numbers.Real) else c
    try:
        values = tuple(float(part) for part in parts)
    except (TypeError, ValueError):
        raise InputError(f"c must be numbers separated by commas, not {c!r}.") from None
    if len(values) not in (1, len(groups)):
        raise InputError(
            f"c has {len(values)} numbers, but the model has {len(groups)} groups: {', '.join(groups)}."
        )
    if not all(value > 0 for value in values):
        raise InputError(f"Every c must be above 0, unlike in {c!r}.")
    return values * (len(groups) // len(values))
