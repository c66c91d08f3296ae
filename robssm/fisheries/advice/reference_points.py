"""A stock in equilibrium: yield and spawners per recruit, and the fishing mortalities defined by them."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from robssm.diagnostics.refits import warn_if_unconverged
from robssm.errors import InputError
from robssm.fisheries.advice.scenario import Years
from robssm.fisheries.biology import AVERAGED_YEARS, BiologyTables, chosen_years
from robssm.fisheries.stock_result import StockResult
from robssm.models.sam_model import BEVERTON_HOLT, HOCKEY_STICK, RICKER

DEFAULT_SPR = 0.35
# A point that lies beyond this Fbar is taken not to exist.
HIGHEST_FBAR = 5.0
_SEARCHED = np.linspace(0, HIGHEST_FBAR, 2501)
_SHOWN = np.round(np.linspace(0, 2, 201), 2)
_SLOPE_STEP = 1e-6

Yield = Literal["landed_share", "landings", "catch"]
Curve = Callable[[Any], np.ndarray]


class Equilibrium:
    """A stock with constant biology and selectivity. Each method takes any array of Fbar."""

    def __init__(
        self,
        result: StockResult,
        average_years: Years = None,
        selectivity_years: Years = None,
        yield_of: str = "landed_share",
    ) -> None:
        stock = result.data
        if yield_of not in get_args(Yield):
            raise InputError(f"yield_of must be {' or '.join(get_args(Yield))}, not {yield_of!r}.")
        averaged = chosen_years("average_years", average_years, stock, AVERAGED_YEARS)
        if selectivity_years is None:
            selectivity_years = averaged
        f = result.f_of(result.states_in(chosen_years("selectivity_years", selectivity_years, stock, 0)))
        self._fitted, self._biology = result, BiologyTables(stock, result.biology_by_year, averaged).average
        self._selectivity = f.mean(axis=0) / result.fbar_of(f.mean(axis=0)).sum()
        if yield_of == "landed_share":
            self._biology = replace(self._biology, landing_weight=self._biology.catch_weight)
        self._weigh = self._biology.catch if yield_of == "catch" else self._biology.landings
        if stock.config.plus_group[0] and self._biology.natural_mortality[-1] <= 0:
            raise InputError("The plus group has no natural mortality, so an unfished stock has no limit.")
        warn_if_unconverged(result)

    @property
    def has_recruitment_curve(self) -> bool:
        return self._fitted.data.config.recruitment in (RICKER, BEVERTON_HOLT, HOCKEY_STICK)

    def yield_per_recruit(self, fbar: Any) -> np.ndarray:
        return self._weigh(*self._cohort(fbar)).sum(axis=-1)

    def ssb_per_recruit(self, fbar: Any) -> np.ndarray:
        return self._biology.ssb(*self._cohort(fbar))

    def spr(self, fbar: Any) -> np.ndarray:
        """The spawning potential ratio: spawners per recruit, as a share of those without fishing."""
        return self.ssb_per_recruit(fbar) / self.ssb_per_recruit(0.0)

    def recruits(self, fbar: Any) -> np.ndarray:
        """The R whose spawners, R × `ssb_per_recruit`, give R recruits again; 0 if the stock dies out."""
        p, code = self._fitted.all_params, self._fitted.data.config.recruitment
        spawners = self.ssb_per_recruit(fbar)
        if code == HOCKEY_STICK:
            return np.where(p["recruits_plateau"] * spawners >= p["ssb_break"], p["recruits_plateau"], 0.0)
        replacement = np.maximum(p["recruits_a"] * spawners, 1)
        return (np.log(replacement) if code == RICKER else replacement - 1) / (p["recruits_b"] * spawners)

    def total_yield(self, fbar: Any) -> np.ndarray:
        return self.recruits(fbar) * self.yield_per_recruit(fbar)

    def table(self, fbar: np.ndarray) -> pd.DataFrame:
        columns = {
            "fbar": fbar,
            "yield_per_recruit": self.yield_per_recruit(fbar),
            "ssb_per_recruit": self.ssb_per_recruit(fbar),
            "spr": self.spr(fbar),
        }
        if self.has_recruitment_curve:
            recruits = np.where(np.isnan(fbar), np.nan, self.recruits(fbar))
            ssb = recruits * columns["ssb_per_recruit"]
            columns |= {"recruits": recruits, "ssb": ssb, "yield": recruits * columns["yield_per_recruit"]}
        return pd.DataFrame(columns)

    def _cohort(self, fbar: Any) -> tuple[np.ndarray, np.ndarray]:
        """The numbers at age from one recruit, and their F."""
        f = np.asarray(fbar)[..., None, None] * self._selectivity
        z = self._biology.total_mortality(f)
        n = np.exp(z - z.cumsum(axis=-1))
        if self._fitted.data.config.plus_group[0]:
            n[..., -1] /= -np.expm1(-z[..., -1])
        return n, f


def per_recruit(equilibrium: Equilibrium, fbar: Sequence[float] | None = None) -> pd.DataFrame:
    values = _SHOWN if fbar is None else _numbers(fbar)
    if not len(values) or not ((values >= 0) & (values < np.inf)).all():
        raise InputError(f"fbar must be a list of numbers of 0 or more, not {fbar!r}.")
    return equilibrium.table(values).set_index("fbar")


def reference_points(equilibrium: Equilibrium, spr: float | Sequence[float] = DEFAULT_SPR) -> pd.DataFrame:
    shares = _numbers(spr)
    if not len(shares) or not ((shares > 0) & (shares < 1)).all():
        raise InputError(f"spr must lie between 0 and 1, such as 0.35 for F35%, not {spr!r}.")

    def slope(fbar: Any) -> np.ndarray:
        gain = equilibrium.yield_per_recruit(fbar + _SLOPE_STEP) - equilibrium.yield_per_recruit(fbar)
        return gain / _SLOPE_STEP

    points = {"F0.1": _falls_to(slope, 0.1 * float(slope(0.0))), "Fmax": _peak(equilibrium.yield_per_recruit)}
    points |= {f"F{100 * share:g}%": _falls_to(equilibrium.spr, share) for share in shares}
    if equilibrium.has_recruitment_curve:
        points["FMSY"] = _peak(equilibrium.total_yield)
    return equilibrium.table(np.array(list(points.values()))).set_axis(pd.Index(points, name="name"))


def beside_ml(
    result: StockResult,
    spr: float | Sequence[float],
    average_years: Years = None,
    selectivity_years: Years = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The reference points and the curves per recruit, each with the rows of the fit and then those of ML."""
    fits = {own.method: own for own in (result, result.ml)}
    equilibria = {method: Equilibrium(own, average_years, selectivity_years) for method, own in fits.items()}

    def joined(make: Callable[[Equilibrium], pd.DataFrame]) -> pd.DataFrame:
        tables = {
            method: make(own).assign(converged=fits[method].converged) for method, own in equilibria.items()
        }
        return pd.concat(tables, names=["method"]).reset_index()

    return joined(lambda own: reference_points(own, spr)), joined(per_recruit)


def _numbers(values: Any) -> np.ndarray:
    """Empty unless all are numbers."""
    items = list(np.ravel(np.array(values, object)))
    return np.array(items if all(isinstance(item, numbers.Real) for item in items) else [], float)


def _falls_to(curve: Curve, level: float) -> float:
    """The lowest Fbar at which the curve comes down to `level`."""
    from scipy.optimize import brentq

    first = int(np.argmax(curve(_SEARCHED) < level))
    return brentq(lambda fbar: curve(fbar) - level, *_SEARCHED[first - 1 : first + 1]) if first else np.nan


def _peak(curve: Curve) -> float:
    """Grids ever finer around the best point, since a hockey stick's yield peaks at the edge of a cliff."""
    grid = _SEARCHED
    best = int(np.argmax(curve(grid)))
    if best in (0, len(grid) - 1):
        return np.nan
    for _ in range(3):
        grid = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 101)
        best = int(np.argmax(curve(grid)))
    return float(grid[best])
