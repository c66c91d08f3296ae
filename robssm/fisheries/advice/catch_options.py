"""The table of catch options: each scenario forecast from the robust fit and from ML."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from robssm.diagnostics.refits import warn, warn_if_unconverged
from robssm.errors import InputError
from robssm.fisheries.advice.forecast import summarised
from robssm.fisheries.advice.projection import Paths, Projection
from robssm.fisheries.advice.scenario import KEEP_F, Assumptions, Management, Target
from robssm.fisheries.advice.targets import HIGHEST_FBAR, TargetError, run
from robssm.fisheries.stock_result import StockResult
from robssm.readers.scenarios import ScenarioRow
from robssm.readers.text import excerpt

# Advice is for the year after the one in progress, which may itself follow the assessment's last.
LATEST_START = 2
_LEVELS = (0.5, 0.025, 0.975)
_COLUMNS = [
    *("scenario", "method", "year", "fbar", "ssb", "catch", "landings", "p_below_blim", "discards"),
    *("fbar_landings", "fbar_discards", "recruits", "ssb_lower", "ssb_upper", "catch_lower", "catch_upper"),
    *("next_ssb", "next_ssb_lower", "next_ssb_upper", "next_p_below_blim", "target", "value", "converged"),
    "next_recruits",
]


def catch_options(
    result: StockResult,
    scenarios: Mapping[str, list[ScenarioRow]],
    assumptions: Assumptions,
    year: int | None,
) -> pd.DataFrame:
    """A row for each scenario, method and year.

    `attrs` holds the assumptions, the advice year, and what ML could not do.
    """
    for name, rows in scenarios.items():
        _check_years(name, rows, assumptions.base_year, result.data.years)
    targets = [_targets(rows, assumptions) for rows in scenarios.values()]
    first, last = assumptions.base_year, max(map(max, targets))
    if year is not None and not (isinstance(year, numbers.Real) and year in range(first, last + 1)):
        raise InputError(f"advice_year must be a year of the scenarios, {first} to {last}, not {year!r}.")
    year = _advice_year(targets, result) if year is None else int(year)
    assumptions.warn_of_unused(last + 1)
    warn_if_unconverged(result)
    projection, found, remarks = Projection(result, assumptions), [], []
    of_ml = None if result.ml is result else Projection(result.ml, assumptions)
    if of_ml and not result.ml.converged:
        warn(f"The ML fit did not converge, so its catch options cannot be used. {result.ml.message}")
    for name, rows in scenarios.items():
        found += _forecast(projection, name, rows)
        try:
            found += _forecast(of_ml, name, rows) if of_ml else []
        except InputError as error:
            # ML is only the comparison, and that it cannot meet a target is itself a finding.
            remarks.append(f"ML has no forecast of {excerpt(name)}. {error}")
            warnings.warn(remarks[-1], stacklevel=3)
            found += [_labels(result.ml, name, *own) for own in _targets(rows, assumptions).items()]
    table = pd.DataFrame(found, columns=_COLUMNS)
    table.attrs = {
        "assumptions": asdict(assumptions),
        "year": year,
        "remarks": remarks,
        "fit": result.fingerprint,
    }
    return table


def assumptions_of(options: pd.DataFrame) -> Assumptions:
    fields = options.attrs["assumptions"]
    return Assumptions(**fields | {"management": Management(**fields["management"])})


def in_advice_year(options: pd.DataFrame) -> pd.DataFrame:
    """The rows of the year that the advice is for; for a scenario that ends earlier, of its last year."""
    last = options.groupby("scenario")["year"].transform("max")
    return options[options["year"] == np.minimum(last, options.attrs["year"])]


def _advice_year(scenarios: list[dict[int, Target]], result: StockResult) -> int:
    """The first year after the assessment in which the scenarios make different choices.

    Without one it is the last year with a choice, up to the usual year: the second without catch data.
    """
    usual = result.last_catch_year + 2
    chosen = sorted({year for own in scenarios for year in own if _is_a_choice(own[year], own.get(year - 1))})
    for year in chosen:
        if year > result.data.years[-1] and len({own[year] for own in scenarios if year in own}) > 1:
            return year
    ahead = [year for year in chosen if year > result.last_catch_year]
    if not ahead:
        return min(usual, max(map(max, scenarios)))
    return max(year for year in ahead if year <= max(usual, ahead[0]))


def _is_a_choice(target: Target, before: Target | None) -> bool:
    """To go on fishing as in the year before is none."""
    return target != KEEP_F and not (target == before and target.kind in ("f", "advice_rule"))


def _check_years(name: str, rows: list[ScenarioRow], base_year: int, assessed: range) -> None:
    first, latest = rows[0], assessed[-1] + LATEST_START
    if not base_year <= first.year <= latest:
        hint = f" To start the forecast earlier, give base_year (--base-year {first.year})."
        raise first.place.error(
            f"the year {first.year} is out of range: scenario {excerpt(name)} must start from {base_year} to "
            f"{latest}.{hint if first.year in assessed else ''}"
        )
    for before, row in pairwise(rows):
        if row.year != before.year + 1:
            raise row.place.error(
                f"the year {row.year} is out of range: scenario {excerpt(name)} has no target for "
                f"{before.year + 1}. To keep F in a year, give it f_scale 1."
            )


def _targets(rows: list[ScenarioRow], assumptions: Assumptions) -> dict[int, Target]:
    before = dict.fromkeys(range(assumptions.base_year, rows[0].year), KEEP_F)
    return before | {row.year: Target(row.target, row.value) for row in rows}


def _forecast(projection: Projection, name: str, rows: list[ScenarioRow]) -> list[dict[str, Any]]:
    targets, found = _targets(rows, projection.assumptions), []
    try:
        # One more year at the same F gives the SSB that the last catch leaves.
        for paths, after in pairwise(run(projection, targets | {rows[-1].year + 1: KEEP_F})):
            target, values = targets[paths.year], summarised(paths, _LEVELS).iloc[0].to_dict()
            if target.kind in ("f", "f_scale", "advice_rule") and values["fbar"] > HIGHEST_FBAR:
                raise TargetError(
                    f"The target {target.kind} = {target.value:.10g} gives an Fbar above {HIGHEST_FBAR:g} in "
                    f"{paths.year}. Is it meant to be a catch?",
                    paths.year,
                )
            risks = {"p_below_blim": _risk(paths), "next_p_below_blim": _risk(after)}
            labels = _labels(projection.result, name, paths.year, target)
            left = zip(
                ("next_ssb", "next_ssb_lower", "next_ssb_upper"), np.quantile(after.ssb, _LEVELS), strict=True
            )
            found.append(labels | values | risks | dict(left) | {"next_recruits": np.median(after.n[:, 0])})
    except TargetError as error:
        place = next((row.place for row in rows if row.year == error.year), rows[0].place)
        raise place.error(f"scenario {excerpt(name)} is impossible. {error}") from None
    return found


def _labels(result: StockResult, name: str, year: int, target: Target) -> dict[str, Any]:
    where = {"scenario": name, "method": result.method, "year": year}
    return where | {"target": target.kind, "value": target.value, "converged": result.converged}


def _risk(paths: Paths) -> float:
    """P(SSB < Blim). A single deterministic path says nothing of it."""
    assumptions = paths.projection.assumptions
    if (blim := assumptions.management.blim) is None or assumptions.deterministic:
        return np.nan
    return float(np.mean(paths.ssb < blim))
