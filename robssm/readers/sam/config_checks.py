"""Whether a configuration gives every observation and state the parameters that it needs."""

from collections.abc import Sequence

import numpy as np

from robssm.errors import InputError
from robssm.readers.fleet import Fleet
from robssm.readers.sam.cfg_file import Entry
from robssm.readers.sam.config import SamConfig, years_of
from robssm.readers.sam.config_defaults import age_columns


def check_config(config: SamConfig, entries: dict[str, Entry], fleets: Sequence[Fleet]) -> None:
    catches = fleets[: config.n_catches]
    _check_states(config, entries, catches)
    for row, fleet in enumerate(fleets):
        if fleet.sum_of:
            _check_sum(config, entries, row, fleets)
        elif config.biomass_treatment[row] not in (3, 4):  # these take their variance from the catches
            _check_observations(config, entries, row, fleet)
    for year in set(config.scaled_years) - set(years_of(catches)):
        raise entries["keyScaledYears"].error(f"lists {year}, which is not a year of the catch.")
    _check_extra_sd(config, entries, fleets)


def _error(entries: dict[str, Entry], key: str, cause: str, row: int | None = None) -> InputError:
    if key in entries:
        return entries[key].error(cause, row)
    # A default can only fail because of another key, so there is one to name the file.
    source = next(iter(entries.values())).place._replace(line=None)
    return source.error(f"${key} is absent, and its default {cause}")


def _check_states(config: SamConfig, entries: dict[str, Entry], catches: Sequence[Fleet]) -> None:
    for row in np.flatnonzero((config.key_f_state >= 0).any(axis=1)).tolist():
        cause = f"gives fleet {row + 1} its own F, but the data have {len(catches)} catch fleet(s)."
        if row >= len(catches):
            raise _error(entries, "keyLogFsta", cause, row)
    for row, catch in enumerate(catches):
        for age in catch.values.columns[catch.values.notna().any()]:
            if config.key_f_state[row, age - config.min_age] < 0:
                cause = (
                    f"has no F state for age {age}, which is caught. Give it a key, or make that catch NA."
                )
                raise _error(entries, "keyLogFsta", cause, row)
    # A state that several cells share takes its variance from the first of them.
    for state, cell in zip(*np.unique(config.key_f_state, return_index=True), strict=True):
        row, column = divmod(int(cell), config.key_f_state.shape[1])
        if state >= 0 and config.key_var_f[row, column] < 0 and config.cor_flag != 3:
            cause = f"has no variance key for age {config.min_age + column}, which has an F state."
            raise _error(entries, "keyVarF", cause, row)
    for column in np.flatnonzero(config.key_var_n < 0):
        raise _error(entries, "keyVarLogN", f"has no variance key for age {config.min_age + column}.")


def _check_observations(config: SamConfig, entries: dict[str, Entry], row: int, fleet: Fleet) -> None:
    observed = age_columns(fleet, config.min_age)
    if fleet.has_ages:
        observed = observed[fleet.values.notna().any().to_numpy()]
    for column in observed[config.key_var_obs[row, observed] < 0]:
        where = f"at age {config.min_age + column}" if fleet.has_ages else "in the first column"
        raise _error(entries, "keyVarObs", f"has no variance key for {fleet.name!r} {where}.", row)
    # SAM takes AR without any key as independent.
    if config.obs_correlation[row] == "AR" and (
        "keyCorObs" not in entries or (config.key_cor_obs[row] >= 0).any()
    ):
        pairs = np.arange(observed[0], observed[-1])
        for age in config.min_age + pairs[config.key_cor_obs[row, pairs] < 0]:
            cause = f'has no key for ages {age}-{age + 1} of {fleet.name!r}, whose $obsCorStruct is "AR".'
            raise _error(entries, "keyCorObs", cause, row)


def _check_sum(config: SamConfig, entries: dict[str, Entry], row: int, fleets: Sequence[Fleet]) -> None:
    fleet, parts = fleets[row], np.array(fleets[row].sum_of) - 1
    if (config.key_pred_var[row] >= 0).any():
        raise _error(entries, "predVarObsLink", f"cannot apply to {fleet.name!r}, a sum of fleets.", row)
    for age in fleet.values.columns[fleet.values.notna().any()]:
        is_fished = config.key_f_state[parts, age - config.min_age] >= 0
        if not is_fished.any():
            raise _error(entries, "keyLogFsta", f"has no F state for age {age} of {fleet.name!r}.")
        for part in parts[is_fished & (config.key_var_obs[parts, age - config.min_age] < 0)]:
            raise _error(entries, "keyVarObs", f"has no variance key for age {age} of {fleet.name!r}.", part)


def _check_extra_sd(config: SamConfig, entries: dict[str, Entry], fleets: Sequence[Fleet]) -> None:
    seen = set()
    for row, (number, year, age, key) in enumerate(config.key_extra_sd.tolist()):
        entry = entries["keyXtraSd"]
        if not 1 <= number <= len(fleets):
            raise entry.error(f"names fleet {number}, but the fleets are 1 to {len(fleets)}.", row)
        fleet = fleets[number - 1]
        if year not in fleet.values.index or age not in fleet.values.columns:
            raise entry.error(f"names year {year}, age {age}, which {fleet.name!r} does not cover.", row)
        if key < 0:
            raise entry.error("needs a key of 0 or more in its last column.", row)
        if (number, year, age) in seen:
            raise entry.error(f"names year {year}, age {age} of {fleet.name!r} twice.", row)
        seen.add((number, year, age))
