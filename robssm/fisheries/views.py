"""What a working group looks at besides SSB and F: the catch as recorded, stock and recruits, selectivity."""

from __future__ import annotations

import numpy as np
import pandas as pd

from robssm.fisheries.stock_result import StockResult
from robssm.models.sam_model import BEVERTON_HOLT, HOCKEY_STICK, RICKER

# Cells without a record may hold this share of a year's fitted catch, as they are often true zeros.
_MOST_UNRECORDED = 0.05


def observed_catch(result: StockResult) -> pd.Series:
    """By year: the recorded numbers times their weights. NaN where much of the catch has no record."""
    stock, biology = result.data, result.biology_by_year
    states = result.states_in(stock.years)
    fitted = biology.caught(np.exp(states[:, result.n_columns]), result.f_of(states))
    fitted_weight = np.nan_to_num(fitted * biology.catch_weight)
    total, is_recorded = np.zeros(len(stock.years)), np.zeros(fitted.shape, bool)
    for row, fleet in enumerate(stock.fleets):
        if row >= len(stock.catches) and not fleet.sum_of:
            continue
        fleets = np.array(fleet.sum_of) - 1 if fleet.sum_of else np.array([row])
        for age, records in fleet.values.reindex(stock.years).items():
            first = int(str(age)) - result.ages[0]
            is_plus = age == fleet.values.columns[-1] and stock.config.plus_group[row]
            cells = np.s_[:, fleets, first : None if is_plus else first + 1]
            # A record of several fleets or ages has the mean weight of the fish that the fit has there.
            numbers, weight = (own[cells].sum(axis=(1, 2)) for own in (fitted, fitted_weight))
            is_new = records.notna().to_numpy() & ~is_recorded[cells].any(axis=(1, 2)) & (numbers > 0)
            total[is_new] += records.to_numpy()[is_new] * weight[is_new] / numbers[is_new]
            is_recorded[cells] |= is_new[:, None, None]
    unrecorded, whole = (fitted_weight * ~is_recorded).sum(axis=(1, 2)), fitted_weight.sum(axis=(1, 2))
    return pd.Series(total, pd.Index(stock.years, name="year")).where(unrecorded < _MOST_UNRECORDED * whole)


def year_classes(result: StockResult) -> pd.DataFrame:
    """By the year of spawning: the ssb, and the recruits that it gave."""
    table = result.stock
    return table[["ssb"]].assign(recruits=table["recruits"].shift(-result.ages[0])).dropna()


def recruitment_curve(result: StockResult, ssb: np.ndarray) -> np.ndarray | None:
    """The median recruits at each SSB; None if they do not depend on it in the model."""
    p, code = result.all_params, result.data.config.recruitment
    if code == HOCKEY_STICK:
        return p["recruits_plateau"] * np.minimum(ssb / p["ssb_break"], 1)
    if code not in (RICKER, BEVERTON_HOLT):
        return None
    crowding = p["recruits_b"] * ssb
    return p["recruits_a"] * ssb * (np.exp(-crowding) if code == RICKER else 1 / (1 + crowding))


def selectivity(result: StockResult, years: range) -> pd.DataFrame:
    """By age and catch fleet: the mean F of these years, as a share of the Fbar of all fleets."""
    f = result.f_of(result.states_in(years)).mean(axis=0)
    return pd.DataFrame(f.T / result.fbar_of(f).sum(), pd.Index(result.ages, name="age"), result.fleet_names)
