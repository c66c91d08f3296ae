"""Weights, maturity and natural mortality as random fields over years and ages, observed with error."""

from __future__ import annotations

from typing import Any

import numpy as np

from robssm.models.sam_parameters import expit, unchanged
from robssm.models.sam_population import Population
from robssm.models.sam_states import PROCESS_STATES, of_fleet, years_left
from robssm.spec.constraints import interval, real
from robssm.spec.language.families import Beta, Normal
from robssm.spec.language.field import GaussianField

_HIGHEST_PRECISION = 1000.0  # of an observed maturity, in SAM
_SQUEEZE = 1e-6  # SAM moves maturities towards 0.5 by this share, since 0 and 1 have no beta density
# A field is compiled for a round number of years, so that a year more or less needs no new build.
_YEARS_ROUNDED_TO = 50


def add_process(p: Population, table: str, row: int) -> None:
    """`row` is the catch fleet of a catch weight, and else 0."""
    process, state, name = p.config.processes[table], p.process_states[table, row], of_fleet(table, row)
    in_sam, guess = PROCESS_STATES[table].replace("log", "Log"), p.linked_table(table, row).mean()
    pulls = [
        p.parameters.get(f"phi_{name}_{along}", (f"logPhi{in_sam[-2:]}", row * (process.model + 1) + k), 3.0)
        for k, along in enumerate(("year", "cohort", "oldest")[: process.model + 1])
    ]
    sd = p.parameters.get(f"sigma_{name}", (f"logSdProc{in_sam}", row), 1.0 if table == "maturity" else 0.3)
    means = [
        p.parameters.keyed(f"mean_{table}", f"mean{in_sam}", key, guess[age], constraint=real, link=unchanged)
        for age, key in zip(p.ages, process.key_mean[row], strict=True)
    ]
    size = len(p.ages)
    links: list[list[Any]] = [
        [pulls[0] * (i == j) + pulls[1] * (i == j + 1) for j in range(size)] for i in range(size)
    ]
    links[-1][-1] += sum(pulls[2:])
    counts = years_left(p.stock, table, row) + np.arange(len(p.years))[::-1]
    left = p.covariate(f"years_left_{name}", counts)
    longest = int(counts[0] // _YEARS_ROUNDED_TO + 1) * _YEARS_ROUNDED_TO
    for describe, previous in ((p.model.initial, None), (p.model.transition, state.lag(1))):
        field = GaussianField(means, sd, links, left, previous=previous, longest=longest)
        describe(state, field, group=f"{table} process")
    _observe(p, table, row)


def series_name(table: str, row: int) -> str:
    return f"{table} of catch {row + 1}" if row else table


def _observe(p: Population, table: str, row: int) -> None:
    given, name = p.stock.table_of(table, row), series_name(table, row)
    assert given is not None
    values, keys = given.reindex(index=p.years, columns=p.ages), p.config.processes[table].key_var[row]
    if table == "maturity":
        scale = {
            "constraint": interval(0, _HIGHEST_PRECISION),
            "link": lambda x: _HIGHEST_PRECISION * expit(x),
        }
        precision = [p.parameters.keyed("precision_maturity", "logSdMO", key, 50.0, **scale) for key in keys]
        p.add_columns(name, 0.5 + (1 - _SQUEEZE) * (values - 0.5))
        p.model.observe(name, Beta(p.biology(table), precision), index=p.ages)
        return
    vector = f"logSdLog{PROCESS_STATES[table][-2:]}"
    sd = [p.parameters.keyed(f"sigma_obs_{table}", vector, key, 0.1) for key in keys]
    p.add_columns(name, values)
    p.model.observe(name, Normal(p.process_states[table, row], sd), index=p.ages, group=table, log=True)
