"""Which of a stock's records can shift, and the change of SAM's configuration that adopts a shift."""

from __future__ import annotations

import numpy as np

from robssm.diagnostics.shift_screen import Source
from robssm.engine.spec_problem import SpecProblem
from robssm.findings import spans
from robssm.models.sam_fleets import series_name
from robssm.models.sam_indices import TOTAL_CATCH, TOTAL_LANDINGS
from robssm.readers import Stock
from robssm.readers.fleet import CATCH_NAME
from robssm.readers.sam.config import years_of
from robssm.readers.sam.config_defaults import age_columns


def free_sizes(stock: Stock, problem: SpecProblem) -> dict[str, np.ndarray]:
    """For the catch and each survey with a catchability: by slot, the key that a shift would get, or -1.

    SAM scales all catch fleets together, and no cell twice. A split survey has all its catchabilities anew.
    """
    config, terms = stock.config, problem.describer.terms()
    column = (terms["index"].where(terms["is_record"]).map(_column_of(stock))).fillna(0).to_numpy(int)

    def records(*names: str) -> np.ndarray:
        return (terms["is_record"] & terms["name"].isin(names)).to_numpy() & problem.slots.active

    is_scaled = np.zeros(len(terms), bool)
    for year, keys in zip(config.scaled_years, config.key_scale, strict=True):
        is_scaled |= (terms["time"] == year).to_numpy() & (keys[column] >= 0)
    found = {CATCH_NAME: (records(*map(series_name, stock.catches)) & ~is_scaled) - 1}
    for row, survey in enumerate(stock.surveys, len(stock.catches)):
        if not survey.is_component and config.biomass_treatment[row] not in (TOTAL_CATCH, TOTAL_LANDINGS):
            found[series_name(survey)] = np.where(
                records(series_name(survey)), _new_q(stock, row)[column], -1
            )
    return found


def sources_of(stock: Stock, problem: SpecProblem) -> dict[str, Source]:
    """Misreporting may end, but a survey's change of gear or vessel lasts."""
    return {name: Source(keys >= 0, name == CATCH_NAME) for name, keys in free_sizes(stock, problem).items()}


def _column_of(stock: Stock) -> dict[int, int]:
    return {age: k for k, age in enumerate(range(stock.config.min_age, stock.config.max_age + 1))}


def _new_q(stock: Stock, row: int) -> np.ndarray:
    """The row of keyLogFpar for the later part of a survey: its ages share keys as they did."""
    config, keys = stock.config, np.full(stock.config.key_q.shape[1], -1)
    is_seen = config.key_var_obs[row] >= 0
    is_seen &= np.isin(np.arange(len(keys)), age_columns(stock.fleets[row], config.min_age))
    keys[is_seen] = config.key_q.max() + 1 + np.unique(config.key_q[row, is_seen], return_inverse=True)[1]
    return keys


def adoption(stock: Stock, group: str, first: int, last: int) -> str:
    """What to change in the stock's files, so that its model has this shift."""
    if group == CATCH_NAME:
        return _scaling(stock, first, last)
    row = [series_name(fleet) for fleet in stock.fleets].index(group)
    return (
        f"Split {stock.fleets[row].name}: copy its years from {first} on to a new last survey, and make them "
        f"missing in the old one. In model.cfg give the new survey the keyLogFpar row "
        f"{' '.join(map(str, _new_q(stock, row)))}, and the old one's entries in all other keys."
    )


def _scaling(stock: Stock, first: int, last: int) -> str:
    config, steps = stock.config, []
    key, ages = config.key_scale.max(initial=-1) + 1, config.key_q.shape[1]
    before = dict(zip(config.scaled_years, config.key_scale, strict=True))
    if added := [year for year in years_of(stock.catches) if first <= year <= last and year not in before]:
        steps.append(
            f"In model.cfg set noScaledYears to {len(before) + len(added)}, add each year of {spans(added)} "
            f"to keyScaledYears, and for each the row {' '.join([str(key)] * ages)} to keyParScaledYA."
        )
    if partly := [year for year, keys in before.items() if first <= year <= last and (keys < 0).any()]:
        steps.append(f"In keyParScaledYA change -1 to {key} in the rows of {spans(partly)}.")
    return " ".join(steps)
