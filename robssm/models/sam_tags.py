"""Recaptures of tagged fish, which measure the numbers at age in the year of their release."""

from __future__ import annotations

import numpy as np
import pandas as pd

from robssm.models.sam_parameters import expit
from robssm.models.sam_population import Population
from robssm.readers.tags import tag_series
from robssm.spec.constraints import interval
from robssm.spec.language.families import NegativeBinomial
from robssm.spec.language.functions import exp, log

_FISH_PER_UNIT = 1000  # SAM takes the numbers at age to be in thousands


def observe_tags(p: Population, tags: pd.DataFrame) -> None:
    """One series for each type of tag and number of years at liberty, by year and age of release."""
    records = tag_series(tags).assign(
        count=tags["r"], effort=np.log(tags["Nscan"] * tags["R"] / _FISH_PER_UNIT)
    )
    for (kind, liberty, copy), own in records.groupby(["type", "liberty", "copy"]):
        name = tag_series_name(kind, liberty, copy)
        counts, effort = (
            own.pivot(index="year", columns="age", values=v).reindex(p.years) for v in ("count", "effort")
        )
        survival = p.parameters.get(
            f"tag_survival_{kind}", ("logitReleaseSurvival", kind - 1), 0.5, interval(0, 1), expit
        )
        # The variance of a count is its mean times 1 + dispersion.
        dispersion = p.parameters.get(
            f"tag_dispersion_{kind}", ("logitRecapturePhi", kind - 1), 1.0, link=lambda x: np.exp(-x)
        )
        log_n = [p.log_n[min(age, p.ages[-1])] for age in counts.columns]
        log_mean = p.covariate(f"effort of {name}", effort.fillna(effort.mean())) - log_n + log(survival)
        p.add_columns(name, counts)
        recaptures = NegativeBinomial(exp(log_mean), exp(log_mean) * (1 / dispersion))
        p.model.observe(name, recaptures, index=counts.columns, group="tags")


def tag_series_name(kind: int, liberty: int, copy: int) -> str:
    return f"tags of type {kind}, year +{liberty}" + (f" ({copy + 1})" if copy else "")
