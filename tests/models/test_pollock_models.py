"""The paper's two models on its own data: Table S4, and the optima of the authors' templates."""

import functools
import json

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.paper.design import design

MODELS = ["pollock", "pollock-stationary"]


@pytest.fixture(scope="module")
def fitted(reference_data):
    return functools.cache(
        lambda model, **options: rs.fit(model, reference_data / "pollock", jobs=1, **options)
    )


@pytest.fixture(scope="module")
def published(reference_data):
    table = pd.read_csv(reference_data / "pollock" / "table_s4.csv", index_col=[0, 1])
    return table, json.loads((reference_data / "pollock" / "reference.json").read_text())


def papers_fit(fitted, model):
    return fitted(model, c="paper", laplace="exact", correction="plain", replicates=5000)


@pytest.mark.parametrize("model", MODELS)
def test_ml_gives_table_s4(fitted, published, model):
    fit, table = fitted(model, method="ml"), published[0].loc[model]
    assert fit.nll == pytest.approx(published[1][model]["ml"]["nll"], abs=1e-6)
    assert list(fit.params.index) == list(table.index)
    for ours, theirs in ((fit.params, table["ml"]), (fit.bse, table["ml_se"])):
        last_digit = np.where(
            table.index.str.startswith("q"), 10 ** (np.floor(np.log10(theirs.abs())) - 2), 1e-3
        )
        assert ((ours - theirs).abs() <= last_digit).all()


@pytest.mark.parametrize("model", MODELS)
def test_the_papers_estimator(fitted, published, model):
    fit, table = papers_fit(fitted, model), published[0].loc[model]
    optima = [own for name, own in published[1][model].items() if name.startswith("exact_step1")]
    (optimum,) = [own for own in optima if abs(own["nll"] - fit.nll) < 1e-5]
    assert dict(fit.parameters["uncorrected"]) == pytest.approx(optimum["estimate"], rel=1e-3)
    assert ((fit.params - table["robust"]).abs() < 0.5 * table["robust_se"]).all()
    assert fit.replicates == 5000 and fit.max_gradient < 1e-4


def test_the_three_distrusted_catches(fitted):
    """The default doubts the same three most, but is sure of only one."""
    default = fitted("pollock").weights.nsmallest(3, "weight")
    papers = papers_fit(fitted, "pollock"), fitted("pollock", c="paper")
    for rows in (*(fit.outliers() for fit in papers), default):
        assert set(zip(rows["index"], rows["time"], strict=True)) == {(7, 1968), (8, 1968), (3, 1976)}
    assert (default["weight"] < [0.2, 0.6, 0.75]).all()


@pytest.mark.parametrize(("model", "number"), [("pollock", 1), ("pollock", 2), ("pollock-stationary", 1)])
def test_the_papers_contamination_is_found(model, number):
    """In the stationary sample, ML explains the bad catch by two jumps in F."""
    fit = rs.fit(model, design(model).stock(number, contaminated=True), c="paper", correction="none", jobs=1)
    worst = fit.outliers().iloc[0]
    assert (worst["group"], worst["index"], worst["time"]) == ("catch", 3, 2000) and worst["weight"] < 0.05


def test_ages_and_years_come_from_the_data():
    whole = design("pollock").stock(0)
    catch, (survey,) = whole.catch.values.loc[1985:, 4:8], whole.surveys
    stock = rs.Stock.from_frames(
        catch, [rs.Fleet("s", survey.values.loc[:, 4:6], 0.6)], whole.natural_mortality
    )
    fit = rs.fit("pollock", stock, method="ml", jobs=1)
    assert [name for name in fit.params.index if name[-1].isdigit()] == [
        "sigma_F4",
        "sigma_F5",
        "q4",
        "q5",
        "q6",
    ]
    assert fit.states["time"].min() == 1985 and len(fit.states) == 32 * 9


def test_a_tuned_c_is_raised_until_the_exact_fit_has_an_optimum(fitted, found):
    tuned, exact = (
        fitted("pollock", rho="ssh", efficiency=0.9, laplace=own, correction="none")
        for own in ("reweighted", "exact")
    )
    factor = exact.c / tuned.c
    assert exact.converged and 1 < factor.min() <= 2 and np.ptp(factor) < 1e-12
    assert found(exact, "c_raised") == [{"factor": pytest.approx(factor.min())}]
    assert exact.outliers().loc[0, "time"] == 1968
