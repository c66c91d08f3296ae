"""SAM's model configuration, in one form for old and new files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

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
# robssm's own key, for what depends on the version of SAM: see `SamConfig.extra_sd_multiplies`.
EXTRA_SD_MULTIPLIES = "xtraSdMultipliesLink"
# For each table that can be a process: the keys of its model, its means and its observation variances.
PROCESS_KEYS = {
    "stock_weight": ("stockWeightModel", "keyStockWeightMean", "keyStockWeightObsVar"),
    "catch_weight": ("catchWeightModel", "keyCatchWeightMean", "keyCatchWeightObsVar"),
    "maturity": ("matureModel", "keyMatureMean", "keyMatureObsVar"),
    "natural_mortality": ("mortalityModel", "keyMortalityMean", "keyMortalityObsVar"),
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
KEYS_BY_FLEET = (*(SAM_KEYS[name] for name in _ARRAYS_BY_FLEET), "obsCorStruct")


class Process(NamedTuple):
    """A table as a random field. The keys have a column for each age, and a row for each of its fleets."""

    model: int  # 1 links years and cohorts; 2 also has a link of its own for the oldest age
    key_mean: np.ndarray
    key_var: np.ndarray


@dataclass(frozen=True, eq=False)
class SamConfig:
    """The options of model.cfg.

    Key matrices are fleets x ages, with the catch fleets first and a biomass index in column 0.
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
    other_cor_flags: tuple[int, ...] = ()  # of the catch fleets after the first
    key_var_p: tuple[int, ...] = ()  # for the component indices after the first
    processes: Mapping[str, Process] = field(default_factory=dict)
    # Where keyXtraSd and predVarObsLink meet on a cell, the first scales the second, or else replaces it.
    extra_sd_multiplies: bool = False

    @property
    def cor_flags(self) -> tuple[int, ...]:
        return (self.cor_flag, *self.other_cor_flags)

    @property
    def n_catches(self) -> int:
        return len(self.cor_flags)


def to_sam_options(config: SamConfig) -> dict[str, Any]:
    """Return plain lists and numbers under SAM's key names."""
    options = {key: getattr(config, name) for name, key in SAM_KEYS.items()}
    if config.other_cor_flags:
        options["corFlag"] = config.cor_flags
    if config.key_var_p:
        options["keyVarLogP"] = config.key_var_p
    if config.extra_sd_multiplies:
        options[EXTRA_SD_MULTIPLIES] = 1
    for table, process in config.processes.items():
        options |= dict(zip(PROCESS_KEYS[table], process, strict=True))
    return {key: np.asarray(value).tolist() for key, value in options.items()}


def has_extra_sd_on_a_link(config: SamConfig) -> bool:
    """Whether keyXtraSd names a cell that also has a predVarObsLink."""
    linked = {(row + 1, config.min_age + column) for row, column in np.argwhere(config.key_pred_var >= 0)}
    return any((number, age) in linked for number, _, age, _ in config.key_extra_sd)


def years_of(fleets: Sequence[Fleet]) -> list[int]:
    return sorted({year for fleet in fleets for year in fleet.values.index})


def restricted(
    config: SamConfig, rows: Sequence[int], fleets: Sequence[Fleet], before: Sequence[Fleet]
) -> SamConfig:
    """Keep the given rows of the fleets `before`, which now describe `fleets`. Keys keep their numbers."""
    by_fleet = {name: getattr(config, name)[list(rows)] for name in _ARRAYS_BY_FLEET}
    still_caught = np.isin(config.scaled_years, years_of(fleets[: config.n_catches]))
    components = [row for row, fleet in enumerate(before) if fleet.is_component]
    key_var_p = dict(zip(components[1:], config.key_var_p, strict=True))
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
        key_var_p=tuple(key_var_p[row] for row in [row for row in rows if row in components][1:]),
        key_scale=config.key_scale[still_caught],
        key_extra_sd=np.array(extra_sd, dtype=int).reshape(-1, 4),
    )
