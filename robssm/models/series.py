"""The shipped models of one time series. Each takes the name of the column that it observes.

With `log=True` a model describes the column's logarithm. With `irregular=True` it takes times at any
distance, and its parameters refer to one unit of time.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.models.series_starts import Observed, growth, other_name
from robssm.spec.constraints import interval, positive
from robssm.spec.data.starts import step_spread
from robssm.spec.language import functions
from robssm.spec.language.families import LogNormal, Normal, Poisson
from robssm.spec.language.functions import exp, expm1, logaddexp, sqrt
from robssm.spec.language.model import Model, Start

# How far the log of the first depletion may lie from that of `initial_depletion`, besides the state's noise.
INITIAL_SPREAD = 0.1


def local_level(column: str = "y", *, log: bool = False, irregular: bool = False) -> Model:
    """level_t ~ N(level_{t-1}, sigma_level²), y_t ~ N(level_t, sigma_obs²)

    Returns:
        A `Model` that observes `column`.

    Example:
        fit = rs.fit(rs.models.local_level("flow"), frame)
    """
    m, y = Model("local-level"), Observed(column, log)
    _, root_gap = growth(m, irregular)
    sigma_level = m.parameter("sigma_level", positive, start=y.spread(0.4, 0.5))
    sigma_obs = m.parameter("sigma_obs", positive, start=y.spread(0.6))
    level = m.state(other_name("level", column), start=y.smooth)
    m.transition(level, Normal(level.lag(1), sigma_level * root_gap))
    m.observe(column, Normal(level, sigma_obs), log=log)
    return m


def local_linear_trend(column: str = "y", *, log: bool = False, irregular: bool = False) -> Model:
    """The local level, which also moves by slope_{t-1}, where slope_t ~ N(slope_{t-1}, sigma_slope²).

    Returns:
        A `Model` that observes `column`.
    """
    m, y = Model("local-linear-trend"), Observed(column, log)
    gap, root_gap = growth(m, irregular)
    sigma_level = m.parameter("sigma_level", positive, start=y.spread(0.4, 0.5))
    sigma_slope = m.parameter("sigma_slope", positive, start=y.spread(0.1, 1.5))
    sigma_obs = m.parameter("sigma_obs", positive, start=y.spread(0.6))
    level = m.state(other_name("level", column), start=y.smooth)
    slope = m.state(other_name("slope", column), start=0.0)
    m.transition(level, Normal(level.lag(1) + gap * slope.lag(1), sigma_level * root_gap))
    m.transition(slope, Normal(slope.lag(1), sigma_slope * root_gap))
    m.observe(column, Normal(level, sigma_obs), log=log)
    return m


def _autoregression(
    m: Model, name: str, path: Start, sigma_start: Start, phi_start: float, irregular: bool
) -> Any:
    """x_t ~ N(mu + phi (x_{t-1} - mu), sigma_state²), from its stationary distribution.

    Over a gap that is no whole number of steps, only a positive phi has a meaning.
    """

    def sigma_for_a_unit(frame: pd.DataFrame) -> float:
        for_a_row = sigma_start(frame) if callable(sigma_start) else sigma_start
        return float(for_a_row * np.sqrt((1 - phi_for_a_unit(frame) ** 2) / (1 - phi_start**2)))

    def phi_for_a_unit(frame: pd.DataFrame) -> float:
        return float(phi_start ** (1 / Observed.usual_gap(frame)))

    mu = m.parameter("mu", start=lambda frame: float(np.median(path(frame))))
    phi = m.parameter("phi", interval(0 if irregular else -1, 1), start=phi_for_a_unit)
    sigma = m.parameter("sigma_state", positive, start=sigma_for_a_unit)
    x, stationary_sd = m.state(name, start=path), sigma / sqrt(1 - phi**2)
    if irregular:
        decay = m.gap() * functions.log(phi)
        phi, sigma = exp(decay), stationary_sd * sqrt(-expm1(2 * decay))
    m.transition(x, Normal(mu + phi * (x.lag(1) - mu), sigma))
    m.initial(x, Normal(mu, stationary_sd))
    return x


def ar1(column: str = "y", *, log: bool = False, irregular: bool = False) -> Model:
    """A stationary AR(1) signal with the mean mu, and y_t ~ N(signal_t, sigma_obs²).

    Returns:
        A `Model` that observes `column`.
    """
    m, y = Model("ar1"), Observed(column, log)
    signal = _autoregression(m, other_name("signal", column), y.smooth, y.spread(0.5), 0.7, irregular)
    m.observe(column, Normal(signal, m.parameter("sigma_obs", positive, start=y.spread(0.5))), log=log)
    return m


def gompertz(column: str = "y", *, log: bool = False, irregular: bool = False) -> Model:
    """Log abundance is a stationary AR(1) with the mean mu, and y_t ~ Poisson(abundance_t).

    With `log`, the column need not hold counts: log y_t ~ N(log abundance_t, sigma_obs²).

    Returns:
        A `Model` that observes `column`.
    """
    m, y = Model("gompertz"), Observed(column, log)

    def path(frame: pd.DataFrame) -> np.ndarray:
        return y.smooth(frame) if log else np.log(y.smooth(frame) + 0.5)

    log_abundance = _autoregression(m, other_name("log_abundance", column), path, 0.3, 0.6, irregular)
    if log:
        sigma_obs = m.parameter("sigma_obs", positive, start=y.spread(0.5))
        m.observe(column, Normal(log_abundance, sigma_obs), log=True)
    else:
        m.observe(column, Poisson(exp(log_abundance)))
    m.derive(other_name("abundance", column), exp(log_abundance), log_scale=True)
    return m


def stochastic_volatility(column: str = "y", *, log: bool = False, irregular: bool = False) -> Model:
    """The log variance h is a stationary AR(1) with the mean mu, and y_t ~ N(0, exp(h_t)).

    Returns:
        A `Model` that observes `column`.
    """
    m, y = Model("stochastic-volatility"), Observed(column, log)

    def path(frame: pd.DataFrame) -> np.ndarray:
        return np.full(len(frame), 2 * np.log(step_spread(y.values(frame)) / np.sqrt(2)))

    h = _autoregression(m, other_name("log_variance", column), path, 0.3, 0.9, irregular)
    m.observe(column, Normal(0, exp(h / 2)), log=log)
    m.derive(other_name("volatility", column), exp(h / 2), log_scale=True)
    return m


def surplus_production(column: str = "index", catch: str = "catch") -> Model:
    """Schaefer's model for the depletion P = biomass / K, which starts near `initial_depletion`.

    log P_t ~ N(log(P + r P (1 - P) - catch / K)_{t-1}, sigma_state²), log y_t ~ N(log(q K P_t), sigma_obs²)

    For a stock that was unfished when the data begin, fit with `fixed={"initial_depletion": 1}`.

    Returns:
        A `Model` that observes `column`, with the column `catch` as a covariate.
    """

    def capacity(frame: pd.DataFrame) -> float:
        if not np.nanmax(Observed(catch).values(frame)) > 0:
            raise InputError(f"The surplus production model needs catches above 0 in the column {catch!r}.")
        return 10 * float(np.nanmax(Observed(catch).values(frame)))

    def unfished_index(frame: pd.DataFrame) -> float:
        return float(Observed(column).smooth(frame).max())

    def depletion(frame: pd.DataFrame) -> np.ndarray:
        return Observed(column).smooth(frame) / unfished_index(frame)

    m = Model("surplus-production")
    r = m.parameter("r", interval(0, 2), start=0.4)
    k = m.parameter("K", positive, start=capacity)
    q = m.parameter("q", positive, start=lambda frame: unfished_index(frame) / capacity(frame))
    sigma_state = m.parameter("sigma_state", positive, start=0.1)
    sigma_obs = m.parameter("sigma_obs", positive, start=0.15)
    initial = m.parameter("initial_depletion", positive, start=lambda frame: float(depletion(frame)[0]))
    log_p = m.state("log_depletion", start=lambda frame: np.log(depletion(frame)))
    p = exp(log_p)
    left = p + r * p * (1 - p) - m.covariate(catch) / k
    # A smooth floor at 1% of K keeps the stock positive under any catch.
    m.transition(log_p, Normal(functions.log(logaddexp(1, 100 * left) / 100).lag(1), sigma_state))
    # With the first state pinned to a free parameter, the likelihood would favour a sigma_state of 0.
    m.initial(log_p, Normal(functions.log(initial), sqrt(sigma_state**2 + INITIAL_SPREAD**2)))
    m.observe(column, LogNormal(functions.log(q * k) + log_p, sigma_obs))
    m.derive(other_name("biomass", column), k * p, log_scale=True)
    m.derive("msy", r * k / 4, log_scale=True)
    return m
