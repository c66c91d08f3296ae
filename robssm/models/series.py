"""Stock models of one time series. Each takes the name of the column that it observes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.spec.constraints import interval, positive
from robssm.spec.dataset import columns_of
from robssm.spec.families import LogNormal, Normal, Poisson
from robssm.spec.functions import exp, log, logaddexp, sqrt
from robssm.spec.model import Model, Start
from robssm.spec.program import Variable
from robssm.spec.starts import running_median, step_spread


def _values(frame: pd.DataFrame, column: str) -> np.ndarray:
    return columns_of(frame, (Variable(column),))[:, 0]


def _spread(column: str, share: float) -> Start:
    return lambda frame: share * step_spread(_values(frame, column))


def _smooth(column: str) -> Start:
    return lambda frame: running_median(_values(frame, column))


def local_level(column: str = "y") -> Model:
    """level_t ~ N(level_{t-1}, sigma_level²), y_t ~ N(level_t, sigma_obs²)

    Returns:
        A `Model` that observes `column`.

    Example:
        fit = rs.fit(rs.models.local_level("flow"), frame)
    """
    m = Model("local-level")
    sigma_level = m.parameter("sigma_level", positive, start=_spread(column, 0.4))
    sigma_obs = m.parameter("sigma_obs", positive, start=_spread(column, 0.6))
    level = m.state(_other_name("level", column), start=_smooth(column))
    m.transition(level, Normal(level.lag(1), sigma_level))
    m.observe(column, Normal(level, sigma_obs))
    return m


def local_linear_trend(column: str = "y") -> Model:
    """The local level, which also moves by slope_{t-1}, where slope_t ~ N(slope_{t-1}, sigma_slope²).

    Returns:
        A `Model` that observes `column`.
    """
    m = Model("local-linear-trend")
    sigma_level = m.parameter("sigma_level", positive, start=_spread(column, 0.4))
    sigma_slope = m.parameter("sigma_slope", positive, start=_spread(column, 0.1))
    sigma_obs = m.parameter("sigma_obs", positive, start=_spread(column, 0.6))
    level = m.state(_other_name("level", column), start=_smooth(column))
    slope = m.state(_other_name("slope", column), start=0.0)
    m.transition(level, Normal((level + slope).lag(1), sigma_level))
    m.transition(slope, Normal(slope.lag(1), sigma_slope))
    m.observe(column, Normal(level, sigma_obs))
    return m


def _autoregression(m: Model, name: str, path: Start, sigma_start: Start, phi_start: float) -> Any:
    """x_t ~ N(mu + phi (x_{t-1} - mu), sigma_state²), from its stationary distribution."""
    mu = m.parameter("mu", start=lambda frame: float(np.median(path(frame))))
    phi = m.parameter("phi", interval(-1, 1), start=phi_start)
    sigma = m.parameter("sigma_state", positive, start=sigma_start)
    x = m.state(name, start=path)
    m.transition(x, Normal(mu + phi * (x.lag(1) - mu), sigma))
    m.initial(x, Normal(mu, sigma / sqrt(1 - phi**2)))
    return x


def ar1(column: str = "y") -> Model:
    """A stationary AR(1) signal with the mean mu, and y_t ~ N(signal_t, sigma_obs²).

    Returns:
        A `Model` that observes `column`.
    """
    m = Model("ar1")
    signal = _autoregression(m, _other_name("signal", column), _smooth(column), _spread(column, 0.5), 0.7)
    m.observe(column, Normal(signal, m.parameter("sigma_obs", positive, start=_spread(column, 0.5))))
    return m


def gompertz(column: str = "y") -> Model:
    """Log abundance is a stationary AR(1) with the mean mu, and y_t ~ Poisson(abundance_t).

    Returns:
        A `Model` that observes `column`.
    """

    def path(frame: pd.DataFrame) -> np.ndarray:
        return np.log(running_median(_values(frame, column)) + 0.5)

    m = Model("gompertz")
    log_abundance = _autoregression(m, _other_name("log_abundance", column), path, 0.3, 0.6)
    m.observe(column, Poisson(exp(log_abundance)))
    m.derive(_other_name("abundance", column), exp(log_abundance), log_scale=True)
    return m


def stochastic_volatility(column: str = "y") -> Model:
    """The log variance h is a stationary AR(1) with the mean mu, and y_t ~ N(0, exp(h_t)).

    Returns:
        A `Model` that observes `column`.
    """

    def path(frame: pd.DataFrame) -> np.ndarray:
        return np.full(len(frame), 2 * np.log(step_spread(_values(frame, column)) / np.sqrt(2)))

    m = Model("stochastic-volatility")
    h = _autoregression(m, _other_name("log_variance", column), path, 0.3, 0.9)
    m.observe(column, Normal(0, exp(h / 2)))
    m.derive(_other_name("volatility", column), exp(h / 2), log_scale=True)
    return m


def surplus_production(column: str = "index", catch: str = "catch") -> Model:
    """Schaefer's model for the depletion P = biomass / K, which starts near 1.

    log P_t ~ N(log(P + r P (1 - P) - catch / K)_{t-1}, sigma_state²), log y_t ~ N(log(q K P_t), sigma_obs²)

    Returns:
        A `Model` that observes `column`, with the column `catch` as a covariate.
    """

    def capacity(frame: pd.DataFrame) -> float:
        if not np.nanmax(_values(frame, catch)) > 0:
            raise InputError(f"The surplus production model needs catches above 0 in the column {catch!r}.")
        return 10 * float(np.nanmax(_values(frame, catch)))

    def unfished_index(frame: pd.DataFrame) -> float:
        return float(_smooth(column)(frame).max())

    m = Model("surplus-production")
    r = m.parameter("r", interval(0, 2), start=0.4)
    k = m.parameter("K", positive, start=capacity)
    q = m.parameter("q", positive, start=lambda frame: unfished_index(frame) / capacity(frame))
    sigma_state = m.parameter("sigma_state", positive, start=0.1)
    sigma_obs = m.parameter("sigma_obs", positive, start=0.15)
    log_p = m.state(
        "log_depletion", start=lambda frame: np.log(_smooth(column)(frame) / unfished_index(frame))
    )
    p = exp(log_p)
    left = p + r * p * (1 - p) - m.covariate(catch) / k
    # A smooth floor at 1% of K keeps the stock positive under any catch.
    m.transition(log_p, Normal(log(logaddexp(1, 100 * left) / 100).lag(1), sigma_state))
    m.initial(log_p, Normal(0, sigma_state))
    m.observe(column, LogNormal(log(q * k) + log_p, sigma_obs))
    m.derive(_other_name("biomass", column), k * p, log_scale=True)
    m.derive("msy", r * k / 4, log_scale=True)
    return m


def _other_name(name: str, column: str) -> str:
    return f"{name}_state" if name == column else name
