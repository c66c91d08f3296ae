"""Options that are set, but have no effect in SAM or here. Each gets a note, so that none seems to count."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from robssm.readers.fleet import Fleet
from robssm.readers.sam.cfg_file import Entry
from robssm.readers.sam.config import EXTRA_SD_MULTIPLIES, SamConfig, has_extra_sd_on_a_link

_WITH_POWER, _TOTALS = (0, 2), (3, 4)  # values of keyBiomassTreat


def idle_options(config: SamConfig, entries: dict[str, Entry], fleets: Sequence[Fleet]) -> Iterator[str]:
    for row, fleet in enumerate(fleets):
        treatment, structure = config.biomass_treatment[row], config.obs_correlation[row]
        is_catch, is_index = (
            row < config.n_catches or bool(fleet.sum_of),
            fleet.is_biomass or fleet.is_component,
        )
        has_power = not is_catch and (not fleet.is_biomass or treatment in _WITH_POWER)
        has_links = (config.key_cor_obs[row] >= 0).any()
        idle = {
            "$keyLogFpar": (is_catch or treatment in _TOTALS) and (config.key_q[row] >= 0).any(),
            "$keyQpow": not has_power and (config.key_q_power[row] >= 0).any(),
            "$keyVarObs": (fleet.sum_of or treatment in _TOTALS) and (config.key_var_obs[row] >= 0).any(),
            "$predVarObsLink": is_index and (config.key_pred_var[row] >= 0).any(),
            "$keyXtraSd": is_index and row + 1 in config.key_extra_sd[:, 0],
            "$fracMixObs": (is_index or fleet.sum_of) and config.frac_mix_obs[row] > 0,
            "$obsCorStruct": structure != "ID"
            and (is_index or fleet.sum_of or (structure == "AR" and not has_links)),
            "$keyCorObs": structure != "AR" and _has_keys(entries.get("keyCorObs"), row),
            "the weights": treatment in _TOTALS and fleet.weights is not None,
        }
        for option in (
            name for name, is_idle in idle.items() if is_idle and (name[1:] in entries or name[0] != "$")
        ):
            yield f"{fleet.name}: as in SAM, there is no effect of {option} on this fleet."
    if has_extra_sd_on_a_link(config):
        effect, since = ("multiplies", "since") if config.extra_sd_multiplies else ("replaces", "before")
        yield (
            f"Where both name a cell, $keyXtraSd {effect} $predVarObsLink, as in SAM {since} March 2026. "
            f"${EXTRA_SD_MULTIPLIES} {int(not config.extra_sd_multiplies)} chooses the other way."
        )
    if config.cor_flag == 3 and config.frac_mix_f > 0:
        yield "As in SAM, there is no effect of $fracMixF with $corFlag 3."
    if config.recruitment != 3 and "constRecBreaks" in entries and entries["constRecBreaks"].cells:
        yield "As in SAM, there is no effect of $constRecBreaks with this $stockRecruitmentModelCode."


def _has_keys(entry: Entry | None, row: int) -> bool:
    return entry is not None and any(
        cell[0].isdigit() for _, cells in entry.rows[row : row + 1] for cell in cells
    )
