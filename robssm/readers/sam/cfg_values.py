"""From the entries of model.cfg to a SamConfig: types, shapes and allowed values."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from robssm.readers.fleet import Fleet
from robssm.readers.sam.cfg_cells import (
    fractions_of,
    key_matrix,
    key_vector,
    matrix_of,
    numbers_of,
    one_code,
    one_each,
    one_whole_number,
    require_among,
    shared_or_one_each,
    whole_numbers,
)
from robssm.readers.sam.cfg_file import Entry
from robssm.readers.sam.config import (
    EXTRA_SD_MULTIPLIES,
    KEYS_BY_FLEET,
    PROCESS_KEYS,
    Process,
    SamConfig,
    has_extra_sd_on_a_link,
)
from robssm.readers.sam.config_defaults import default_config
from robssm.readers.tables import age_range
from robssm.readers.text import Place

_RECRUITMENT_CODES = (0, 1, 2, 3, 61)
_BIOMASS_TREATMENTS = (0, 1, 2, 3, 4, 5, 6, 10)
_CORRELATIONS = ("ID", "AR", "US")


def model_ages(entries: dict[str, Entry], fleets: Sequence[Fleet]) -> range:
    """The ages from $minAge to $maxAge, which must include those of every fleet."""
    with_ages = [fleet for fleet in fleets if fleet.has_ages]
    youngest = min(with_ages, key=lambda fleet: fleet.values.columns[0])
    oldest = max(with_ages, key=lambda fleet: fleet.values.columns[-1])
    first_observed, last_observed = int(youngest.values.columns[0]), int(oldest.values.columns[-1])
    first, last = (
        one_whole_number(entries, "minAge", first_observed),
        one_whole_number(entries, "maxAge", last_observed),
    )
    if not 0 <= first <= first_observed:
        raise entries["minAge"].error(f"is {first}, but {youngest.name!r} starts at age {first_observed}.")
    if last < last_observed:
        raise entries["maxAge"].error(f"is {last}, but {oldest.name!r} runs to age {last_observed}.")
    return age_range(first, last, entries["maxAge"].place if "maxAge" in entries else Place(oldest.name))


def modelled_tables(entries: dict[str, Entry]) -> list[str]:
    """The tables that are processes."""
    return [table for table, (key, *_) in PROCESS_KEYS.items() if one_code(entries, key, 0, range(3))]


def with_fleet_rows(entries: dict[str, Entry], rows: Sequence[int], n_rows: int) -> dict[str, Entry]:
    """The entries of a configuration for `n_rows` fleets, with only those of `rows`."""
    if len(rows) == n_rows:
        return entries
    kept = dict(entries)
    for key, entry in entries.items():
        if key in KEYS_BY_FLEET and len(entry.rows) == n_rows:
            kept[key] = replace(entry, rows=[entry.rows[row] for row in rows])
        elif key in KEYS_BY_FLEET and len(entry.cells) == n_rows:
            kept[key] = replace(entry, rows=[(entry.place, [entry.cells[row][1] for row in rows])])
        elif key == "keyXtraSd":
            numbers = {row + 1: str(k + 1) for k, row in enumerate(rows)}
            own = zip(entry.rows, _extra_sd(entry, np.empty(0))[:, 0].tolist(), strict=True)
            kept[key] = replace(
                entry, rows=[(at, [numbers[n], *cells[1:]]) for (at, cells), n in own if n in numbers]
            )
    return kept


def build_config(
    entries: dict[str, Entry],
    fleets: Sequence[Fleet],
    n_catches: int,
    ages: range,
    catch_weight: pd.DataFrame | None,
) -> SamConfig:
    default = default_config(fleets, n_catches, ages, catch_weight)
    n_fleets, n_ages = len(fleets), len(ages)

    def by_fleet_and_age(key: str, absent: np.ndarray) -> np.ndarray:
        if key not in entries:
            return absent
        columns = "pair of neighbouring ages" if key == "keyCorObs" else "age"
        return key_matrix(entries[key], absent.shape, "fleet (the catch, then each survey)", columns)

    def fractions(key: str, length: int, unit: str) -> np.ndarray:
        return fractions_of(entries[key], length, unit) if key in entries else np.zeros(length)

    # The first matrix shows best whether the file was written for other fleets.
    key_f_state = by_fleet_and_age("keyLogFsta", default.key_f_state)
    correlation = _correlations(entries.get("obsCorStruct"), default.obs_correlation)
    is_autoregressive = np.array(correlation)[:, None] == "AR"
    recruitment = one_code(entries, "stockRecruitmentModelCode", default.recruitment, _RECRUITMENT_CODES)
    scaled_years, key_scale = _catch_scaling(entries, n_ages)
    cor_flags = _cor_flags(entries.get("corFlag"), default.cor_flags)
    config = SamConfig(
        min_age=ages[0],
        max_age=ages[-1],
        plus_group=_plus_groups(entries.get("maxAgePlusGroup"), default.plus_group),
        key_f_state=key_f_state,
        cor_flag=cor_flags[0],
        key_q=by_fleet_and_age("keyLogFpar", default.key_q),
        key_q_power=by_fleet_and_age("keyQpow", default.key_q_power),
        key_var_f=by_fleet_and_age("keyVarF", default.key_var_f),
        key_var_n=key_vector(entries.get("keyVarLogN"), default.key_var_n, "age"),
        key_var_obs=by_fleet_and_age("keyVarObs", default.key_var_obs),
        obs_correlation=correlation,
        key_cor_obs=np.where(is_autoregressive, by_fleet_and_age("keyCorObs", default.key_cor_obs), -1),
        recruitment=recruitment,
        recruitment_breaks=_breaks(entries.get("constRecBreaks")) if recruitment == 3 else (),
        scaled_years=scaled_years,
        key_scale=key_scale,
        fbar_range=_fbar_range(entries.get("fbarRange"), default.fbar_range, ages),
        biomass_treatment=_biomass_treatment(entries.get("keyBiomassTreat"), default, fleets),
        fix_var_to_weight=_fix_var_to_weight(entries.get("fixVarToWeight"), default.fix_var_to_weight),
        frac_mix_f=float(fractions("fracMixF", 1, "stock")[0]),
        frac_mix_n=fractions("fracMixN", n_ages, "age"),
        frac_mix_obs=fractions("fracMixObs", n_fleets, "fleet"),
        key_pred_var=by_fleet_and_age("predVarObsLink", default.key_pred_var),
        key_extra_sd=_extra_sd(entries.get("keyXtraSd"), default.key_extra_sd),
        other_cor_flags=cor_flags[1:],
        key_var_p=_key_var_p(entries.get("keyVarLogP"), default.key_var_p),
        processes={
            table: _process(entries, table, n_catches if table == "catch_weight" else 1, n_ages)
            for table in modelled_tables(entries)
        },
    )
    multiplies = one_code(entries, EXTRA_SD_MULTIPLIES, 0, (0, 1))
    return replace(config, extra_sd_multiplies=bool(multiplies) and has_extra_sd_on_a_link(config))


def _cor_flags(entry: Entry | None, absent: tuple[int, ...]) -> tuple[int, ...]:
    if entry is None:
        return absent
    flags = shared_or_one_each(entry, whole_numbers(entry), len(absent), "catch fleet").tolist()
    require_among(entry, flags, range(4 if len(flags) == 1 else 3))
    return tuple(flags)


def _key_var_p(entry: Entry | None, absent: tuple[int, ...]) -> tuple[int, ...]:
    if entry is None or (not absent and (whole_numbers(entry) < 0).all()):
        return absent
    keys = one_each(entry, whole_numbers(entry), len(absent), "component index after the first")
    if (keys < 0).any():
        raise entry.error("needs keys of 0 or more.")
    return tuple(keys.tolist())


def _process(entries: dict[str, Entry], table: str, n_rows: int, n_ages: int) -> Process:
    switch, *keys = PROCESS_KEYS[table]
    matrices = []
    for key in keys:
        entry = entries.get(key)
        # Older versions of SAM have one precision for maturity, and no key for it.
        if key == "keyMatureObsVar" and (entry is None or (whole_numbers(entry) < 0).all()):
            matrices.append(np.zeros((1, n_ages), dtype=int))
            continue
        if entry is None:
            raise entries[switch].error(f"needs ${key}, with a key for each age.")
        if n_rows == 1:
            entry = replace(entry, rows=[(entry.place, [cell for _, cell in entry.cells])])
        matrices.append(key_matrix(entry, (n_rows, n_ages), "catch fleet", "age"))
        if (matrices[-1] < 0).any():
            raise entry.error(f"needs a key of 0 or more for each age, since ${switch} is on.")
    return Process(one_whole_number(entries, switch, 0), *matrices)


def _plus_groups(entry: Entry | None, absent: np.ndarray) -> np.ndarray:
    if entry is None:
        return absent
    flags = whole_numbers(entry)
    require_among(entry, flags.tolist(), (0, 1))
    if len(flags) == 1:
        # Old files give the flag of the catch alone, and the surveys keep their defaults.
        flags = np.concatenate([flags, absent[1:]])
    return one_each(entry, flags, len(absent), "fleet").astype(bool)


def _fix_var_to_weight(entry: Entry | None, absent: np.ndarray) -> np.ndarray:
    if entry is None:
        return absent
    flags = shared_or_one_each(entry, whole_numbers(entry), len(absent), "fleet")
    require_among(entry, flags.tolist(), (0, 1))
    return flags


def _correlations(entry: Entry | None, absent: tuple[str, ...]) -> tuple[str, ...]:
    if entry is None:
        return absent
    # A sum of catch fleets has no structure of its own.
    names = ["ID" if text.upper() == "NA" else text.upper() for _, text in entry.cells]
    require_among(entry, names, _CORRELATIONS)
    one_each(entry, np.array(names), len(absent), "fleet")
    return tuple(names)


def _breaks(entry: Entry | None) -> tuple[float, ...]:
    if entry is None:
        return ()
    years = numbers_of(entry)
    if np.isnan(years).any() or np.any(np.diff(years) <= 0) or any("," in text for _, text in entry.cells):
        raise entry.error("must hold years in rising order, with spaces between.")
    return tuple(int(year) if year.is_integer() else year for year in years.tolist())


def _catch_scaling(entries: dict[str, Entry], n_ages: int) -> tuple[tuple[int, ...], np.ndarray]:
    years = whole_numbers(entries["keyScaledYears"]).tolist() if "keyScaledYears" in entries else []
    count = one_whole_number(entries, "noScaledYears", len(years))
    if count != len(years):
        raise entries["noScaledYears"].error(f"is {count}, but $keyScaledYears lists {len(years)} years.")
    if len(set(years)) < len(years):
        raise entries["keyScaledYears"].error("lists a year twice.")
    if "keyParScaledYA" in entries:
        return tuple(years), key_matrix(entries["keyParScaledYA"], (count, n_ages), "scaled year", "age")
    if years:
        raise entries["keyScaledYears"].error("needs $keyParScaledYA, with a row for each of its years.")
    return (), np.empty((0, n_ages), dtype=int)


def _fbar_range(entry: Entry | None, absent: tuple[int, int], ages: range) -> tuple[int, int]:
    if entry is None:
        return absent
    low, high = one_each(entry, whole_numbers(entry), 2, "end of the range").tolist()
    if not ages[0] <= low <= high <= ages[-1]:
        raise entry.error(f"is {low} to {high}, but must lie within ages {ages[0]}-{ages[-1]}, in order.")
    return low, high


def _biomass_treatment(entry: Entry | None, default: SamConfig, fleets: Sequence[Fleet]) -> np.ndarray:
    is_biomass = np.array([fleet.is_biomass for fleet in fleets])
    if entry is None:
        return default.biomass_treatment
    codes = key_vector(entry, default.biomass_treatment, "fleet")
    require_among(entry, codes[is_biomass].tolist(), _BIOMASS_TREATMENTS)
    return np.where(is_biomass, codes, -1)


def _extra_sd(entry: Entry | None, absent: np.ndarray) -> np.ndarray:
    if entry is None:
        return absent
    return matrix_of(entry, (len(entry.rows), 4), "observation", "of fleet, year, age and key")
