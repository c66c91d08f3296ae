"""The stochastic short-term forecast of a stock, as SAM defines it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from robssm.diagnostics.forecast import DEFAULT_DRAWS, checked_levels
from robssm.diagnostics.refits import warn_if_unconverged
from robssm.diagnostics.residuals import spec_problem
from robssm.diagnostics.state_distribution import matrix_root
from robssm.errors import InputError
from robssm.estimate.options import DEFAULT_SEED
from robssm.fisheries.scenario import Target, biology, chosen_years, targets_by_year
from robssm.fisheries.stock_result import StockResult
from robssm.spec.evaluate import OPERATIONS, Formulas, stacked

AVERAGED_YEARS, RECRUIT_YEARS = 5, 10
# A catch that needs more than this median Fbar is taken to be impossible.
HIGHEST_FBAR = 100.0

Targets = Sequence[float | None] | None


def forecast(
    result: StockResult,
    steps: int | None = None,
    *,
    f_scale: Targets = None,
    f: Targets = None,
    catch: Targets = None,
    average_years: Iterable[int] | None = None,
    recruit_years: Iterable[int] | None = None,
    alpha: float = 0.05,
    draws: int = DEFAULT_DRAWS,
    seed: int = DEFAULT_SEED,
) -> pd.DataFrame:
    stock, levels = result.data, checked_levels(alpha, draws, seed)
    targets = targets_by_year(stock.years[-1], steps, f_scale=f_scale, f=f, catch=catch)
    last, average = biology(stock, chosen_years("average_years", average_years, stock, AVERAGED_YEARS))
    pool = result.stock["recruits"].loc[chosen_years("recruit_years", recruit_years, stock, RECRUIT_YEARS)]
    if stock.catch_weight is None and any(target.kind == "catch" for target in targets.values()):
        raise InputError(f"A catch target needs catch weights (cw.dat), which {stock.name} lacks.")
    warn_if_unconverged(result)
    paths = _Paths(result, draws, np.random.default_rng(seed), last)
    rows: dict[int, dict[str, float]] = {}
    for year, target in targets.items():
        if rows:
            paths.advance(pool.to_numpy(), average)
        paths.aim(target, year)
        rows[year] = {
            f"{name}{suffix}": quantile
            for name, values in paths.quantities().items()
            if name != "catch" or stock.catch_weight is not None
            for suffix, quantile in zip(("", "_lower", "_upper"), np.quantile(values, levels), strict=True)
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("year")


class _Paths:
    """Draws of the states in the year in hand."""

    def __init__(
        self, result: StockResult, draws: int, generator: np.random.Generator, biology: pd.DataFrame
    ) -> None:
        self._program = program = spec_problem(result, "Forecasts").program
        self._theta, self._generator, self._biology = result.estimate.theta, generator, biology
        width, covariance = len(program.states), result.tables.last_covariance
        if covariance is None or not np.isfinite(covariance).all():
            raise InputError(
                f"The fit's last states have no standard errors to forecast from. {result.message}"
            )
        errors = generator.standard_normal((draws, width)) @ matrix_root(covariance[-width:, -width:]).T
        self._states = result.estimate.states[-width:] + errors
        self._of_f, self._of_n = (
            [k for k, state in enumerate(program.states) if state.name == name] for name in ("logF", "logN")
        )
        config = result.data.config
        keys = config.key_f_state[0]
        self._age_has_state = 1.0 * (keys == np.unique(keys[keys >= 0])[:, None])
        self._fbar_ages = slice(
            config.fbar_range[0] - config.min_age, config.fbar_range[1] - config.min_age + 1
        )
        # F = 0 has no logarithm, so a closed fishery keeps its states, and with them its selectivity.
        self._is_open = True

    def advance(self, recruitments: np.ndarray, biology: pd.DataFrame) -> None:
        """One year on. As in SAM, the new year's M applies, and the process errors are normal."""
        program, before, draws = self._program, self._states, len(self._states)
        fished = before.copy()
        if not self._is_open:
            fished[:, self._of_f] = -np.inf
        operations: dict[str, Any] = OPERATIONS | {
            "draw_normal": lambda: self._generator.standard_normal(draws),
            "draw_uniform": lambda: 1.0,
            "draw_gamma": lambda shape: shape,
        }
        self._states, self._biology = before.copy(), biology
        for density in program.densities:
            if density.kind == "transition" and density.columns[0] in (*self._of_f, *self._of_n[1:]):
                states = before if density.columns[0] in self._of_f else fished

                def leaf(op: str, column: int, _: int, states: np.ndarray = states) -> Any:
                    if op == "state":
                        return states[:, column]
                    return biology.at[program.covariates[column].index, "natural_mortality"]

                samples = Formulas(program, density.samples, self._theta)(leaf, operations)
                self._states[:, density.columns] = stacked(samples, (draws,))
        self._states[:, self._of_n[0]] = np.log(self._generator.choice(recruitments, draws))

    def aim(self, target: Target, year: int) -> None:
        """Scale the F of all draws by the one factor that meets the target."""
        self._is_open = target.value > 0 and (self._is_open or target.kind != "f_scale")
        if not self._is_open:
            return
        fbar = float(np.median(self.quantities()["fbar"]))
        factor = target.value / fbar if target.kind == "f" else target.value
        if target.kind == "catch":
            f, highest = self._f(), HIGHEST_FBAR / fbar
            if (most := np.median(self._catch(highest * f))) < target.value:
                raise InputError(
                    f"A catch of {target.value:g} cannot be taken in {year}: even an Fbar of "
                    f"{HIGHEST_FBAR:g} takes only {most:.6g}. Catches have the units of cn.dat times cw.dat."
                )
            from scipy.optimize import brentq

            factor = brentq(lambda x: np.median(self._catch(x * f)) - target.value, 0, highest, xtol=1e-300)
        self._states[:, self._of_f] += np.log(factor)

    def quantities(self) -> dict[str, np.ndarray]:
        n, f = np.exp(self._states[:, self._of_n]), self._f()
        own = {name: column.to_numpy() for name, column in self._biology.items()}
        spawning = n * np.exp(-own["prop_m"] * own["natural_mortality"] - own["prop_f"] * f)
        return {
            "ssb": spawning @ (own["maturity"] * own["stock_weight"]),
            "fbar": f[:, self._fbar_ages].mean(axis=1),
            "recruits": n[:, 0],
            "tsb": n @ own["stock_weight"],
            "catch": self._catch(f),
        }

    def _f(self) -> np.ndarray:
        return self._is_open * np.exp(self._states[:, self._of_f]) @ self._age_has_state

    def _catch(self, f: np.ndarray) -> np.ndarray:
        z = np.maximum(f + self._biology["natural_mortality"].to_numpy(), 1e-300)
        caught = np.exp(self._states[:, self._of_n]) * f / z * -np.expm1(-z)
        return caught @ self._biology["catch_weight"].to_numpy()
