"""The structural model of a series: a level, and as wanted a slope, a season and regressors."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.models.series_starts import Observed, growth, other_name
from robssm.spec.constraints import positive
from robssm.spec.data.starts import running_median, step_spread
from robssm.spec.language.families import Normal
from robssm.spec.language.functions import exp
from robssm.spec.language.model import Draft, Model
from robssm.spec.program import Unseen

# The work of a time step grows with the square of the season's length.
LONGEST_SEASON = 60


def structural(
    column: str = "y",
    *,
    trend: bool = False,
    season: int | None = None,
    regress: str | Sequence[str] = (),
    log: bool = False,
    irregular: bool = False,
) -> Model:
    """y_t ~ N(level_t + season_t + Σ beta_x x_t, sigma_obs²), where the level is a random walk.

    Args:
        column: The column to observe.
        trend: The level also moves by a slope, which is a random walk.
        season: The number of steps in a cycle, such as 12 for months. The effects of any `season`
            successive steps add up to N(0, sigma_season²), so the pattern can change slowly. A season
            without any record has no estimate, and the level is then the mean of the others.
        regress: Columns x, each with a coefficient beta_x.
        log: Model the logarithm of the column.
        irregular: Take times at any distance. Each variance of a state grows in proportion to the gap.

    Returns:
        A `Model`. With a season or regressors, its derived quantity `signal` is y without the noise.

    Example:
        fit = rs.fit(rs.models.structural("sales", season=12, log=True), frame)
    """
    regressors = [regress] if isinstance(regress, str) else list(regress)
    _check(column, season, regressors, irregular)
    y, taken = Observed(column, log), [column, *regressors]

    def pattern(frame: pd.DataFrame) -> np.ndarray:
        return _seasonal_pattern(y.values(frame), season) if season else np.zeros(len(frame))

    def adjusted(frame: pd.DataFrame) -> np.ndarray:
        return y.values(frame) - pattern(frame)

    m = Model("structural")
    gap, root_gap = growth(m, irregular)

    def sigma(name: str, share: float, power: float) -> object:
        def start(frame: pd.DataFrame) -> float:
            return share * step_spread(adjusted(frame)) / y.usual_gap(frame) ** power

        return m.parameter(other_name(f"sigma_{name}", *taken), positive, start=start)

    sigma_level = sigma("level", 0.4, 0.5)
    level = signal = m.state(other_name("level", *taken), start=lambda frame: running_median(adjusted(frame)))
    drift = 0
    if trend:
        slope = m.state(other_name("slope", *taken), start=0.0)
        drift = gap * slope.lag(1)
    m.transition(level, Normal(level.lag(1) + drift, sigma_level * root_gap))
    if trend:
        m.transition(slope, Normal(slope.lag(1), sigma("slope", 0.05, 1.5) * root_gap))
    if season:
        effect = m.state(other_name("season", *taken), start=pattern)
        sigma_season = sigma("season", 0.1, 0)
        m.transition(effect, Normal(_rest_of_cycle(effect, season), sigma_season))
        names = (column, other_name("season", *taken), other_name("signal", *taken))
        m._draft.adapt = partial(_pinning_unseen, column, season, effect, sigma_season, names)
        signal = signal + effect
    sigma_obs = sigma("obs", 0.6, 0)
    for name in regressors:
        signal = signal + m.parameter(other_name(f"beta_{name}", *taken), start=0.0) * m.covariate(name)
    m.observe(column, Normal(signal, sigma_obs), log=log)
    if season or regressors:
        m.derive(other_name("signal", *taken), exp(signal) if log else signal, log_scale=log)
    return m


def _rest_of_cycle(effect: Any, length: int) -> Any:
    """The effect with which it and those before it, `length` in all, add up to 0."""
    return -sum(effect.lag(k) for k in range(1, length))


def _pinning_unseen(
    column: str,
    season: int,
    effect: Any,
    sigma: Any,
    names: tuple[str, ...],
    draft: Draft,
    frame: pd.DataFrame,
) -> Draft:
    """With a density around 0 for the first effect of each season that has no record.

    The first effects are free, and such a one could take any value, with the level and the other effects
    making up for it. The density picks one of those solutions, and so leaves the likelihood as it is.
    """
    seen = set(np.flatnonzero(~np.isnan(Observed(column).values(frame))) % season)
    if len(seen) in (0, season) or len(frame) < season:
        return draft
    unseen = Unseen(int(season), tuple(place for place in range(season) if place not in seen), names)
    m = Model(draft.name)
    m._draft = replace(draft, statements=list(draft.statements), unseen=unseen)

    def pin(mean: Any, first: int, last: int) -> None:
        m._describe_states("initial", effect, Normal(mean, sigma), None).span = range(first, last + 1)

    for is_seen, run in groupby(range(season - 1), seen.__contains__):
        if not is_seen:
            places = list(run)
            pin(0, places[0], places[-1])
    # The cycle's last effect follows from the others, so it is pinned through the last one that is seen.
    if (last := int(max(seen))) < season - 1:
        pin(_rest_of_cycle(effect, last + 1), last, last)
    return m._draft


def _check(column: str, season: int | None, regressors: list[str], irregular: bool) -> None:
    if season is not None and not (isinstance(season, numbers.Integral) and 2 <= season <= LONGEST_SEASON):
        raise InputError(
            f"season must be a whole number of steps from 2 to {LONGEST_SEASON}, not {season!r}. For a "
            "longer cycle, regress on its sine and cosine."
        )
    if season and irregular:
        raise InputError(
            "A season needs times on equal steps. For irregular ones, regress on the cycle's sine and cosine."
        )
    if column in regressors:
        raise InputError(f"{column!r} cannot be both the series and one of its regressors.")


def _seasonal_pattern(values: np.ndarray, season: int) -> np.ndarray:
    """The median distance of each place in the cycle from the mean of the cycle around it."""
    series = pd.Series(values)
    distance = series - series.rolling(season, center=True, min_periods=1).mean()
    pattern = distance.groupby(np.arange(len(series)) % season).median()
    # With under three cycles, the medians would explain the data away and leave no noise to start from.
    share = 1.0 if series.count() >= 3 * season else 0.5
    return share * np.resize((pattern - pattern.mean()).fillna(0).to_numpy(), len(series))
