"""The two tables of an ICES advice sheet: the catch scenarios, and what they assume."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from robssm.errors import InputError
from robssm.fisheries.advice.catch_options import assumptions_of, in_advice_year
from robssm.fisheries.advice.rounding import ices_round, ices_text
from robssm.fisheries.advice.scenario import KEEP_F, Assumptions, Target
from robssm.fisheries.stock_result import StockResult

_ESTIMATED = "Estimated by the assessment"
_OF_TAF = {"Fbar": "fbar", "SSB": "ssb", "Rec": "recruits", "Catch": "catch", "Landings": "landings"}


@dataclass(frozen=True, eq=False)
class AdviceSheet:
    """Both tables hold rounded numbers. Amounts, such as catches, have `decimals`."""

    scenarios: pd.DataFrame
    assumptions: pd.DataFrame
    decimals: int

    def text(self, variable: str, value: float, thousands: str = "") -> str:
        """A value of either table as it is printed."""
        if variable.startswith("fbar") or variable.endswith("_percent"):
            return ices_text(value)
        return "" if np.isnan(value) else f"{value:{thousands}.{self.decimals}f}"

    def files(self) -> dict[str, pd.DataFrame]:
        """By name. The numbers are text, which keeps the zero of 0.30."""
        scenarios, assumed = self.scenarios, self.assumptions
        spelt = {
            name: [self.text(name, x) for x in scenarios[name]] for name in scenarios.select_dtypes(float)
        }
        values = list(map(self.text, assumed["variable"], assumed["value"]))
        return {
            "advice_sheet.csv": scenarios.assign(**spelt),
            "advice_assumptions.csv": assumed.assign(value=values),
        }


class _Assumed(NamedTuple):
    variable: str
    year: int
    value: float
    note: str


def advice_sheet(result: StockResult, options: pd.DataFrame) -> AdviceSheet:
    if not isinstance(options, pd.DataFrame) or options.attrs.get("fit") != result.fingerprint:
        raise InputError("advice must be the table that this fit's advice() returned.")
    # ICES prints whole tonnes. A stock in larger units gets decimals, for four digits of its SSB.
    typical = np.nan_to_num(result.stock["ssb"].median(), nan=np.inf)
    decimals = int(np.clip(3 - np.floor(np.log10(max(typical, 1e-9))), 0, None))
    return AdviceSheet(
        _scenarios(result, options, decimals), _assumptions(result, options, decimals), decimals
    )


def span(years: Sequence[int]) -> str:
    is_run = len(years) > 1 and years[-1] - years[0] == len(years) - 1
    return f"{years[0]}-{years[-1]}" if is_run else ", ".join(map(str, years))


def _scenarios(result: StockResult, options: pd.DataFrame, decimals: int) -> pd.DataFrame:
    rows, rule = in_advice_year(options), assumptions_of(options).management
    if rule.blim_year == "advice":
        earlier = options.groupby(["scenario", "method"])["ssb"].shift()[rows.index]
        assessed = {own.method: own.stock["ssb"] for own in (result, result.ml)}
        before = [
            assessed[m].get(year - 1, np.nan) for m, year in zip(rows["method"], rows["year"], strict=True)
        ]
        change = _change(rows["ssb"], earlier.fillna(pd.Series(before, rows.index)))
        ssb_year, risk = rows["year"], rows["p_below_blim"]
    else:
        change = _change(rows["next_ssb"], rows["ssb"])
        ssb_year, risk = rows["year"] + 1, rows["next_p_below_blim"]
    amounts = rows[["catch", "landings", "discards", "ssb", "next_ssb"]].astype(float).round(decimals)
    amounts["discards"] = (amounts["catch"] - amounts["landings"]).round(decimals)
    rates = {
        **{name: rows[name] for name in ("fbar", "fbar_landings", "fbar_discards")},
        "ssb_change_percent": change,
        "tac_change_percent": _change(rows["catch"], rule.last_tac or np.nan),
        "advice_change_percent": _change(rows["catch"], rule.last_advice or np.nan),
        "risk_percent": 100 * risk,
    }
    # What is left of a difference that should be 0 has no significant digits.
    rounded = pd.DataFrame(rates, dtype=float).round(8).map(ices_round)
    parts = [
        *(rows[["scenario", "method", "year"]], amounts.iloc[:, :3], rounded.iloc[:, :3]),
        *(amounts.iloc[:, 3:], rounded.iloc[:, 3:], ssb_year.rename("ssb_year"), rows["converged"]),
    ]
    table = pd.concat(parts, axis=1).reset_index(drop=True)
    table.attrs = {}
    return table


def _change(new: pd.Series, old: pd.Series | float) -> pd.Series:
    return 100 * (new / old - 1)


def _assumptions(result: StockResult, options: pd.DataFrame, decimals: int) -> pd.DataFrame:
    """Scenarios that differ before the advice year get rows of their own."""
    assumed, year = assumptions_of(options), options.attrs["year"]
    groups: dict[tuple, list[str]] = {}
    for name, rows in options.groupby("scenario", sort=False):
        if rows["year"].max() >= year:
            before = rows.loc[rows["year"] < year, ["year", "target", "value"]]
            groups.setdefault(tuple(before.itertuples(index=False, name=None)), []).append(str(name))
    has_rule, found = (options["target"] == "advice_rule").any(), []
    for own in {own.method: own for own in (result, result.ml)}.values():
        parts = {
            "; ".join(names) if len(groups) > 1 else "all": list(
                _up_to(year, own, options[options["scenario"].isin(names)], assumed, decimals)
            )
            for names in groups.values()
        }
        parts.setdefault("all", []).extend(_given(year, assumed, has_rule))
        found += [
            {**row._asdict(), "method": own.method, "scenarios": names, "converged": own.converged}
            for names, part in parts.items()
            for row in part
        ]
    return pd.DataFrame(
        found, columns=["variable", "year", "method", "value", "note", "scenarios", "converged"]
    )


def _up_to(
    year: int, result: StockResult, options: pd.DataFrame, assumed: Assumptions, decimals: int
) -> Iterator[_Assumed]:
    """The intermediate year and the recruits of scenarios that are the same before `year`."""
    rows, middle = options[options["method"] == result.method], year - 1
    if rows.empty:
        return
    # A scenario that ML cannot meet has no values, so each year takes those of the first that has.
    forecast = rows.groupby("year").first().reindex(range(assumed.base_year, year + 1))
    assessed = result.taf["summary"].rename(columns=_OF_TAF)[list(_OF_TAF.values())]
    values = pd.concat([assessed[assessed.index < assumed.base_year], forecast[assessed.columns]])
    values = values.reindex(range(min(middle, assumed.base_year), year + 2)).astype(float)
    values.at[year + 1, "recruits"] = forecast.at[year, "next_recruits"]
    # The base year's paths lie around its estimates, which their medians only approach.
    base = assumed.base_year
    if _recruitment(base, assumed) == _ESTIMATED:
        values.at[base, "recruits"] = assessed.at[base, "recruits"]
    if Target(*forecast.loc[base, ["target", "value"]]) == KEEP_F:
        values.at[base, "fbar"] = assessed.at[base, "fbar"]
    amounts = values.round(decimals)
    basis = outcome = _ESTIMATED
    if middle >= assumed.base_year:
        target = Target(*forecast.loc[middle, ["target", "value"]])
        basis, outcome = _basis(target, middle, assumed), "Forecast"

    yield _Assumed("fbar", middle, ices_round(values.at[middle, "fbar"]), basis)
    catch, landings = amounts.at[middle, "catch"], amounts.at[middle, "landings"]
    yield _Assumed("catch", middle, catch, outcome)
    if abs(catch - landings) > 0:
        yield _Assumed("landings", middle, landings, outcome)
        yield _Assumed("discards", middle, round(catch - landings, decimals), outcome)
    yield _Assumed("ssb", middle, amounts.at[middle, "ssb"], outcome)
    if rows.loc[rows["year"] == year, "ssb"].nunique() == 1:
        yield _Assumed("ssb", year, amounts.at[year, "ssb"], "Forecast")
    for own in amounts.index:
        yield _Assumed("recruits", own, amounts.at[own, "recruits"], _recruitment(own, assumed))


def _basis(target: Target, year: int, assumed: Assumptions) -> str:
    if target == KEEP_F:
        return _ESTIMATED if year == assumed.base_year else f"F as in {year - 1}"
    # The user may have kept only some years of the catch options.
    return "" if pd.isna(target.value) else f"From the target {target.kind} = {target.value:,.10g}"


def _recruitment(year: int, assumed: Assumptions) -> str:
    if year in assumed.recruits:
        return "Given"
    if year < assumed.base_year + (not assumed.replace_recruits):
        return _ESTIMATED
    if assumed.geometric_mean:
        return f"Geometric mean of {span(assumed.recruit_years)}"
    return f"{'Mean of' if assumed.deterministic else 'Median, resampled from'} {span(assumed.recruit_years)}"


def _given(year: int, assumed: Assumptions, has_rule: bool) -> Iterator[_Assumed]:
    """A reference point's year is that of the SSB with which it is compared."""
    rule = assumed.management
    for name, catch in (("tac", rule.last_tac), ("advice", rule.last_advice)):
        if catch is not None:
            yield _Assumed(name, year - 1, float(catch), "Given")
    if rule.btrigger is not None and has_rule:
        compared = year - (rule.btrigger_year == "before")
        note = f"The advice rule compares the SSB of {compared} with it"
        yield _Assumed("btrigger", compared, float(rule.btrigger), note)
    if rule.blim is not None:
        kept = year + (rule.blim_year == "after")
        note = f"The {'advice rule' if has_rule else 'sheet'} compares the SSB of {kept} with it"
        yield _Assumed("blim", kept, float(rule.blim), note)
