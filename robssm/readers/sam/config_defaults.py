"""What SAM assumes for a key that model.cfg leaves out."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from robssm.readers.fleet import Fleet
from robssm.readers.sam.config import SamConfig


def age_columns(fleet: Fleet, min_age: int) -> np.ndarray:
    """The columns of a key matrix that belong to the fleet's ages."""
    return fleet.values.columns.to_numpy() - min_age if fleet.has_ages else np.array([0])


def default_config(
    fleets: Sequence[Fleet], n_catches: int, ages: range, catch_weight: pd.DataFrame | None
) -> SamConfig:
    n_fleets, n_ages = len(fleets), len(ages)
    columns = [age_columns(fleet, ages[0]) for fleet in fleets]

    def unused() -> np.ndarray:
        return np.full((n_fleets, n_ages), -1)

    key_f_state, key_var_f, key_q, key_var_obs = unused(), unused(), unused(), unused()
    for row, (fleet, own_columns) in enumerate(zip(fleets, columns, strict=True)):
        if row < n_catches:
            caught = own_columns[fleet.values.notna().any().to_numpy()]
            key_f_state[row, caught] = key_f_state.max() + 1 + _oldest_two_shared(len(caught))
            key_var_f[row, own_columns] = row
        elif not fleet.sum_of:
            key_q[row, own_columns] = key_q.max() + 1 + _oldest_two_shared(len(own_columns))
        if not fleet.sum_of:
            key_var_obs[row, own_columns] = row
    oldest = np.array([own_columns[-1] for own_columns in columns])
    return SamConfig(
        min_age=ages[0],
        max_age=ages[-1],
        plus_group=oldest == oldest.max(),
        key_f_state=key_f_state,
        cor_flag=2,
        key_q=key_q,
        key_q_power=unused(),
        key_var_f=key_var_f,
        key_var_n=np.minimum(np.arange(n_ages), 1),
        key_var_obs=key_var_obs,
        obs_correlation=("ID",) * n_fleets,
        key_cor_obs=unused()[:, 1:],
        recruitment=0,
        recruitment_breaks=(),
        scaled_years=(),
        key_scale=np.empty((0, n_ages), dtype=int),
        fbar_range=_fbar_range(pd.concat(fleet.values for fleet in fleets[:n_catches]), catch_weight, ages),
        biomass_treatment=np.array([0 if fleet.is_biomass else -1 for fleet in fleets]),
        fix_var_to_weight=np.zeros(n_fleets, dtype=int),
        frac_mix_f=0.0,
        frac_mix_n=np.zeros(n_ages),
        frac_mix_obs=np.zeros(n_fleets),
        key_pred_var=unused(),
        key_extra_sd=np.empty((0, 4), dtype=int),
        other_cor_flags=(2,) * (n_catches - 1),
        key_var_p=tuple(range(sum(fleet.is_component for fleet in fleets) - 1)),
    )


def _oldest_two_shared(n_ages: int) -> np.ndarray:
    return np.minimum(np.arange(n_ages), max(n_ages - 2, 0))


def _fbar_range(catch: pd.DataFrame, catch_weight: pd.DataFrame | None, ages: range) -> tuple[int, int]:
    """The ages between the quartiles of (summed log catch) x (summed catch weight)."""
    catch = catch.sort_index(axis=1)
    size = np.log(catch).sum().to_numpy()
    if catch_weight is not None:
        size = size * catch_weight.reindex(index=catch.index.unique(), columns=catch.columns).sum().to_numpy()
    if size.sum() == 0:
        return ages[0], ages[-1]
    share = size / size.sum()
    from_youngest = int(np.argmax(np.cumsum(share) >= 0.25))
    from_oldest = int(np.argmax(np.cumsum(share[::-1]) >= 0.25))
    # SAM counts from the model's first age even if the catch starts later.
    low, high = sorted((ages[from_youngest], ages[len(share) - 1 - from_oldest]))
    return low, high
