"""SAM's model configuration, in one form for old and new files."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robssm.readers.fleet import Fleet

# The name in model.cfg of each field.
SAM_KEYS = {
    "min_age": "minAge",
    "max_age": "maxAge",
    "plus_group": "maxAgePlusGroup",
    "key_f_state": "keyLogFsta",
    "cor_flag": "corFlag",
    "key_q": "keyLogFpar",
    "key_q_power": "keyQpow",
    "key_var_f": "keyVarF",
    "key_var_n": "keyVarLogN",
    "key_var_obs": "keyVarObs",
    "obs_correlation": "obsCorStruct",
    "key_cor_obs": "keyCorObs",
    "recruitment": "stockRecruitmentModelCode",
    "recruitment_breaks": "constRecBreaks",
    "scaled_years": "keyScaledYears",
    "key_scale": "keyParScaledYA",
    "fbar_range": "fbarRange",
    "biomass_treatment": "keyBiomassTreat",
    "fix_var_to_weight": "fixVarToWeight",
    "frac_mix_f": "fracMixF",
    "frac_mix_n": "fracMixN",
    "frac_mix_obs": "fracMixObs",
    "key_pred_var": "predVarObsLink",
    "key_extra_sd": "keyXtraSd",
}
_ARRAYS_BY_FLEET = (
    "plus_group",
    "key_f_state",
    "key_q",
    "key_q_power",
    "key_var_f",
    "key_var_obs",
    "key_cor_obs",
    "biomass_treatment",
    "fix_var_to_weight",
    "frac_mix_obs",
    "key_pred_var",
)


@dataclass(frozen=True, eq=False)
class SamConfig:
    """The options of model.cfg.

    Key matrices are fleets x ages, with the catch in row 0 and a biomass index in column 0.
    Cells with the same key share a parameter, and -1 means none. Keys need not be consecutive.
    """

    min_age: int
    max_age: int
    plus_group: np.ndarray  # bool per fleet
    key_f_state: np.ndarray
    cor_flag: int  # 0 independent, 1 compound symmetry, 2 AR(1), 3 separable
    key_q: np.ndarray
    key_q_power: np.ndarray
    key_var_f: np.ndarray
    key_var_n: np.ndarray  # per age
    key_var_obs: np.ndarray
    obs_correlation: tuple[str, ...]  # "ID", "AR" or "US" per fleet
    key_cor_obs: np.ndarray  # fleets x pairs of neighbouring ages
    recruitment: int  # 0 random walk, 1 Ricker, 2 Beverton-Holt, 3 piecewise constant, 61 hockey stick
    recruitment_breaks: tuple[float, ...]  # years; each ends an interval of code 3
    scaled_years: tuple[int, ...]
    key_scale: np.ndarray  # scaled years x ages
    fbar_range: tuple[int, int]
    biomass_treatment: np.ndarray  # per fleet; -1 for a fleet with ages
    fix_var_to_weight: np.ndarray  # 0 or 1 per fleet
    frac_mix_f: float
    frac_mix_n: np.ndarray  # per age
    frac_mix_obs: np.ndarray  # per fleet
    key_pred_var: np.ndarray
    key_extra_sd: np.ndarray  # rows of fleet (from 1), year, age, key


def to_sam_options(config: SamConfig) -> dict[str, Any]:
    """Return plain lists and numbers under SAM's key names."""
    return {key: np.asarray(getattr(config, field)).tolist() for field, key in SAM_KEYS.items()}


def restricted(config: SamConfig, rows: Sequence[int], fleets: Sequence[Fleet]) -> SamConfig:
    """Keep the given rows, which now describe `fleets`. Keys keep their numbers."""
    by_fleet = {field: getattr(config, field)[list(rows)] for field in _ARRAYS_BY_FLEET}
    still_caught = np.isin(config.scaled_years, fleets[0].values.index)
    new_row = {old: new for new, old in enumerate(rows)}
    extra_sd = [
        (new_row[number - 1] + 1, year, age, key)
        for number, year, age, key in config.key_extra_sd
        if number - 1 in new_row and year in fleets[new_row[number - 1]].values.index
    ]
    return replace(
        config,
        **by_fleet,
        obs_correlation=tuple(config.obs_correlation[row] for row in rows),
        scaled_years=tuple(np.compress(still_caught, config.scaled_years).tolist()),
        key_scale=config.key_scale[still_caught],
        key_extra_sd=np.array(extra_sd, dtype=int).reshape(-1, 4),
    )
