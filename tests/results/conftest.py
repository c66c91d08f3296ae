from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.fitted_stock import as_fit


@pytest.fixture(scope="session")
def version1():
    return Path(__file__).parent / "version1"


@pytest.fixture(scope="session")
def level_data():
    generator = np.random.default_rng(3)
    y = 1000 + np.cumsum(generator.normal(0, 30, 60)) + generator.normal(0, 50, 60)
    y[20] += 700
    y[4] = np.nan
    return pd.DataFrame({"y": y}, pd.RangeIndex(1950, 2010, name="year"))


@pytest.fixture(scope="session")
def level_fit(level_data):
    return rs.fit("local-level", level_data, replicates=128, jobs=1)


@pytest.fixture(scope="session")
def saved_stock(version1):
    """Its survey's name holds a formula, HTML and broken TeX. A catch and a survey value are wrong."""
    return rs.load(version1 / "stock.robssm")


@pytest.fixture(scope="session")
def failed():
    """The fit as a search that broke down would leave it: no number is left but the data."""

    def blank(estimate):
        tables = estimate.tables
        lost = dict.fromkeys(["estimate", "se"], np.nan)
        tables = replace(
            tables,
            states=tables.states.assign(**lost),
            derived=tables.derived.assign(**lost, lower=np.nan, upper=np.inf),
            weights=tables.weights.assign(weight=np.nan, expected=np.nan),
        )
        arrays = {name: getattr(estimate, name) * np.nan for name in ("theta", "covariance", "states")}
        numbers = {"nll": np.nan, "max_gradient": np.inf, "steps": 0}
        ml = estimate.ml and blank(estimate.ml)
        return replace(estimate, **arrays, **numbers, tables=tables, ml=ml, fault="The search <ran> away.")

    return lambda fit: as_fit(replace(fit._result, estimate=blank(fit._result.estimate)))
