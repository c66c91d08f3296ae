"""From the entries of model.cfg to a SamConfig: types, shapes and allowed values."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from robssm.readers.fleet import Fleet
from robssm.readers.numerals import NumberStyle, is_missing, is_number
from robssm.readers.sam.cfg_file import Entry
from robssm.readers.sam.config import SamConfig
from robssm.readers.sam.config_defaults import default_config
from robssm.readers.tables import age_range
from robssm.readers.text import Place, excerpt

_RECRUITMENT_CODES = (0, 1, 2, 3, 61)
_BIOMASS_TREATMENTS = (0, 1, 2, 3, 4, 5, 6, 10)
_CORRELATIONS = ("ID", "AR", "US")
_LARGEST_WHOLE_NUMBER = 2**31 - 1


def model_ages(entries: dict[str, Entry], fleets: Sequence[Fleet]) -> range:
    """The ages from $minAge to $maxAge, which must include those of every fleet."""
    with_ages = [fleet for fleet in fleets if not fleet.is_biomass]
    youngest = min(with_ages, key=lambda fleet: fleet.values.columns[0])
    oldest = max(with_ages, key=lambda fleet: fleet.values.columns[-1])
    first_observed, last_observed = int(youngest.values.columns[0]), int(oldest.values.columns[-1])
    first, last = _whole(entries, "minAge", first_observed), _whole(entries, "maxAge", last_observed)
    if not 0 <= first <= first_observed:
        raise entries["minAge"].error(f"is {first}, but {youngest.name!r} starts at age {first_observed}.")
    if last < last_observed:
        raise entries["maxAge"].error(f"is {last}, but {oldest.name!r} runs to age {last_observed}.")
    return age_range(first, last, entries["maxAge"].place if "maxAge" in entries else Place(oldest.name))


def build_config(
    entries: dict[str, Entry], fleets: Sequence[Fleet], ages: range, catch_weight: pd.DataFrame | None
) -> SamConfig:
    default = default_config(fleets, ages, catch_weight)
    n_fleets, n_ages = len(fleets), len(ages)

    def by_fleet_and_age(key: str, absent: np.ndarray) -> np.ndarray:
        if key not in entries:
            return absent
        columns = "pair of neighbouring ages" if key == "keyCorObs" else "age"
        return _key_matrix(entries[key], absent.shape, "fleet (the catch, then each survey)", columns)

    def fractions(key: str, length: int, unit: str) -> np.ndarray:
        return _fractions(entries[key], length, unit) if key in entries else np.zeros(length)

    # The first matrix shows best whether the file was written for other fleets.
    key_f_state = by_fleet_and_age("keyLogFsta", default.key_f_state)
    correlation = _correlations(entries.get("obsCorStruct"), default.obs_correlation)
    is_autoregressive = np.array(correlation)[:, None] == "AR"
    recruitment = _code(entries, "stockRecruitmentModelCode", default.recruitment, _RECRUITMENT_CODES)
    scaled_years, key_scale = _catch_scaling(entries, n_ages)
    return SamConfig(
        min_age=ages[0],
        max_age=ages[-1],
        plus_group=_plus_groups(entries.get("maxAgePlusGroup"), default.plus_group),
        key_f_state=key_f_state,
        cor_flag=_cor_flag(entries, default.cor_flag),
        key_q=by_fleet_and_age("keyLogFpar", default.key_q),
        key_q_power=by_fleet_and_age("keyQpow", default.key_q_power),
        key_var_f=by_fleet_and_age("keyVarF", default.key_var_f),
        key_var_n=_key_vector(entries.get("keyVarLogN"), default.key_var_n, "age"),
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
    )


def _numbers(entry: Entry) -> np.ndarray:
    numbers = []
    for place, text in entry.cells:
        style = NumberStyle("," if "," in text else ".")
        if not is_number(text) and not is_missing(text):
            raise place.error(f"${entry.key} has the value {excerpt(text)}, which is not a number.")
        numbers.append(style.parse(text, place))
    return np.array(numbers)


def _whole_numbers(entry: Entry) -> np.ndarray:
    """All values of the entry, with -1 for NA."""
    numbers = np.nan_to_num(_numbers(entry), nan=-1)
    for (place, text), number in zip(entry.cells, numbers, strict=True):
        if "," in text or not number.is_integer() or abs(number) > _LARGEST_WHOLE_NUMBER:
            raise place.error(f"${entry.key} takes whole numbers with spaces between, not {excerpt(text)}.")
    return numbers.astype(int)


def _one_each(entry: Entry, values: np.ndarray, length: int, unit: str) -> np.ndarray:
    if len(values) != length:
        raise entry.error(f"has {len(values)} values, but needs {length}: one for each {unit}.")
    return values


def _shared_or_one_each(entry: Entry, values: np.ndarray, length: int, unit: str) -> np.ndarray:
    return np.repeat(values, length) if len(values) == 1 else _one_each(entry, values, length, unit)


def _whole(entries: dict[str, Entry], key: str, absent: int) -> int:
    if key not in entries:
        return absent
    values = _whole_numbers(entries[key])
    if len(values) != 1:
        raise entries[key].error(f"has {len(values)} values, but takes one.")
    return int(values[0])


def _require_among(entry: Entry, values: Sequence[object], allowed: Collection[object]) -> None:
    for value in values:
        if value not in allowed:
            choices = ", ".join(map(str, allowed))
            raise entry.error(f"is {value!r}, which is not supported. The choices are {choices}.")


def _code(entries: dict[str, Entry], key: str, absent: int, allowed: Collection[int]) -> int:
    code = _whole(entries, key, absent)
    if key in entries:
        _require_among(entries[key], [code], allowed)
    return code


def _cor_flag(entries: dict[str, Entry], absent: int) -> int:
    if "corFlag" in entries and len(_numbers(entries["corFlag"])) > 1:
        raise entries["corFlag"].error("has several values, but several catch fleets are not supported.")
    return _code(entries, "corFlag", absent, range(4))


def _matrix(entry: Entry, shape: tuple[int, ...], row_unit: str, column_unit: str) -> np.ndarray:
    values = _whole_numbers(entry)
    for row, (_, cells) in enumerate(entry.rows):
        if len(cells) != shape[1]:
            raise entry.error(
                f"has {len(cells)} values in this row, but needs {shape[1]}: one for each {column_unit}.", row
            )
    if len(entry.rows) != shape[0] and shape[1] > 0:
        raise entry.error(f"has {len(entry.rows)} rows, but needs {shape[0]}: one for each {row_unit}.")
    return values.reshape(shape)


def _key_matrix(entry: Entry, shape: tuple[int, ...], row_unit: str, column_unit: str) -> np.ndarray:
    """SAM never looks to the right of the last age, so rows may all be wider than the ages."""
    widths = {len(cells) for _, cells in entry.rows}
    width = max(shape[1], *widths) if len(widths) == 1 else shape[1]
    return np.maximum(_matrix(entry, (shape[0], width), row_unit, column_unit)[:, : shape[1]], -1)


def _key_vector(entry: Entry | None, absent: np.ndarray, unit: str) -> np.ndarray:
    if entry is None:
        return absent
    return np.maximum(_one_each(entry, _whole_numbers(entry), len(absent), unit), -1)


def _fractions(entry: Entry, length: int, unit: str) -> np.ndarray:
    values = _shared_or_one_each(entry, _numbers(entry), length, unit)
    if not np.all((values >= 0) & (values <= 1)):
        raise entry.error("must hold fractions from 0 to 1.")
    return values


def _plus_groups(entry: Entry | None, absent: np.ndarray) -> np.ndarray:
    if entry is None:
        return absent
    flags = _whole_numbers(entry)
    _require_among(entry, flags.tolist(), (0, 1))
    if len(flags) == 1:
        # Old files give the flag of the catch alone, and the surveys keep their defaults.
        flags = np.concatenate([flags, absent[1:]])
    return _one_each(entry, flags, len(absent), "fleet").astype(bool)


def _fix_var_to_weight(entry: Entry | None, absent: np.ndarray) -> np.ndarray:
    if entry is None:
        return absent
    flags = _shared_or_one_each(entry, _whole_numbers(entry), len(absent), "fleet")
    _require_among(entry, flags.tolist(), (0, 1))
    return flags


def _correlations(entry: Entry | None, absent: tuple[str, ...]) -> tuple[str, ...]:
    if entry is None:
        return absent
    names = [text.upper() for _, text in entry.cells]
    _require_among(entry, names, _CORRELATIONS)
    _one_each(entry, np.array(names), len(absent), "fleet")
    return tuple(names)


def _breaks(entry: Entry | None) -> tuple[float, ...]:
    if entry is None:
        return ()
    years = _numbers(entry)
    if np.isnan(years).any() or np.any(np.diff(years) <= 0) or any("," in text for _, text in entry.cells):
        raise entry.error("must hold years in rising order, with spaces between.")
    return tuple(int(year) if year.is_integer() else year for year in years.tolist())


def _catch_scaling(entries: dict[str, Entry], n_ages: int) -> tuple[tuple[int, ...], np.ndarray]:
    years = _whole_numbers(entries["keyScaledYears"]).tolist() if "keyScaledYears" in entries else []
    count = _whole(entries, "noScaledYears", len(years))
    if count != len(years):
        raise entries["noScaledYears"].error(f"is {count}, but $keyScaledYears lists {len(years)} years.")
    if len(set(years)) < len(years):
        raise entries["keyScaledYears"].error("lists a year twice.")
    if "keyParScaledYA" in entries:
        return tuple(years), _key_matrix(entries["keyParScaledYA"], (count, n_ages), "scaled year", "age")
    if years:
        raise entries["keyScaledYears"].error("needs $keyParScaledYA, with a row for each of its years.")
    return (), np.empty((0, n_ages), dtype=int)


def _fbar_range(entry: Entry | None, absent: tuple[int, int], ages: range) -> tuple[int, int]:
    if entry is None:
        return absent
    low, high = _one_each(entry, _whole_numbers(entry), 2, "end of the range").tolist()
    if not ages[0] <= low <= high <= ages[-1]:
        raise entry.error(f"is {low} to {high}, but must lie within ages {ages[0]}-{ages[-1]}, in order.")
    return low, high


def _biomass_treatment(entry: Entry | None, default: SamConfig, fleets: Sequence[Fleet]) -> np.ndarray:
    is_biomass = np.array([fleet.is_biomass for fleet in fleets])
    if entry is None:
        return default.biomass_treatment
    codes = _key_vector(entry, default.biomass_treatment, "fleet")
    _require_among(entry, codes[is_biomass].tolist(), _BIOMASS_TREATMENTS)
    return np.where(is_biomass, codes, -1)


def _extra_sd(entry: Entry | None, absent: np.ndarray) -> np.ndarray:
    if entry is None:
        return absent
    return _matrix(entry, (len(entry.rows), 4), "observation", "of fleet, year, age and key")
