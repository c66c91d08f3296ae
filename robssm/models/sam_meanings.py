"""The fleets and ages that each of SAM's parameters applies to, as in "catch, ages 3–7"."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from robssm.findings import spans
from robssm.models.sam_fleets import series_name
from robssm.models.sam_states import f_states, of_fleet
from robssm.readers import Stock
from robssm.spec.program import Program

# A parameter's name, what it is of, and an age there or None.
Use = tuple[str, str, int | None]
_BY_FLEET = {
    "sigma_obs": "key_var_obs",
    "q": "key_q",
    "q_power": "key_q_power",
    "variance_link": "key_pred_var",
    "sigma_F": "key_var_f",
}


def parameter_meanings(stock: Stock, program: Program) -> dict[str, str]:
    """By name, for those that have a fleet or ages. One also applies wherever those tied to it do."""
    names = [parameter.name for parameter in program.parameters]
    tied = {
        item.name: names[leaves[0][0]]
        for item in program.derived
        if not program.time_varying[item.node] and len(leaves := program.leaves([item.node], "theta")) == 1
    }
    uses: dict[str, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
    for name, subject, age in (*_of_fleets(stock), *_of_the_stock(stock)):
        uses[tied.get(name, name)][subject] |= set() if age is None else {int(age)}
    return {
        name: "; ".join(_in_words(subject, ages) for subject, ages in uses[name].items())
        for name in names
        if name in uses
    }


def _in_words(subject: str, ages: set[int]) -> str:
    return f"{subject}, age{'s' * (len(ages) > 1)} {spans(sorted(ages))}" if ages else subject


def _ages(stock: Stock, is_own: np.ndarray) -> list[int]:
    return (stock.config.min_age + np.flatnonzero(is_own)).tolist()


def _of_fleets(stock: Stock) -> Iterator[Use]:
    config = stock.config
    for row, fleet in enumerate(stock.fleets):
        name, has_ages = series_name(fleet), fleet.has_ages and not fleet.is_component
        ages = [int(age) for age in fleet.values.columns] if has_ages else []
        for family, matrix in _BY_FLEET.items():
            keys = getattr(config, matrix)[row]
            # F is there at every age that is fished, whether or not it was recorded.
            own = _ages(stock, config.key_f_state[row] >= 0) if family == "sigma_F" else ages
            yield from ((f"{family}_{keys[age - config.min_age]}", name, age) for age in own)
            yield from [] if has_ages else [(f"{family}_{keys[0]}", name, None)]
        for age in ages[:-1] if config.obs_correlation[row] == "AR" else ():
            key = config.key_cor_obs[row, age - config.min_age]
            yield from ((f"rho_obs_{key}", name, own) for own in (age, age + 1))
        for old in ages if config.obs_correlation[row] == "US" else ():
            yield from ((f"unstructured_{row}_{old}_{x}", name, own) for x in ages for own in (x, old))
        yield of_fleet("rho_F", row), name, None
    for number, _, age, key in config.key_extra_sd:
        years = spans(sorted(set(config.key_extra_sd[config.key_extra_sd[:, 3] == key, 1])))
        yield f"extra_sd_{key}", f"{series_name(stock.fleets[number - 1])} in {years}", age
    for key in np.unique(config.key_scale):
        is_own = config.key_scale == key
        years = spans(np.array(config.scaled_years)[is_own.any(axis=1)].tolist())
        for age in _ages(stock, is_own.any(axis=0)):
            yield f"catch_scale_{key}", f"the catches in {years}", age
    components = [series_name(fleet) for fleet in stock.fleets if fleet.is_component]
    yield from ((f"sigma_P_{key}", x, None) for key, x in zip(config.key_var_p, components[1:], strict=False))


def _of_the_stock(stock: Stock) -> Iterator[Use]:
    config = stock.config
    for age, key in enumerate(config.key_var_n, config.min_age):
        yield f"sigma_N_{key}", "recruitment" if age == config.min_age else "survival", age
    for k, key in enumerate(f_states(config)):
        for age in _ages(stock, config.key_f_state[0] == key):
            yield f"alpha_F_{k}", series_name(stock.fleets[0]), age
    for table, process in config.processes.items():
        noise = "precision" if table == "maturity" else "sigma_obs"
        for family, matrix in (("mean", process.key_mean), (noise, process.key_var)):
            for row, keys in enumerate(matrix):
                subject = table.replace("_", " ") + f" of {series_name(stock.fleets[row])}" * (
                    len(matrix) > 1
                )
                yield from (
                    (f"{family}_{table}_{k}", subject, age) for age, k in enumerate(keys, config.min_age)
                )
