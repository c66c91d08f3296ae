import json

import numpy as np
import pandas as pd
import pytest

from robssm.api import prepare
from robssm.errors import InputError
from robssm.paper import published
from robssm.paper.design import design


@pytest.mark.parametrize("model", published.MODELS)
def test_contamination_changes_one_of_542_observations(model):
    clean, spoiled = (design(model).stock(1, contaminated) for contaminated in (False, True))
    assert sum(fleet.values.count().sum() for fleet in clean.fleets) == 542
    change = np.log(spoiled.catch.values / clean.catch.values).stack()
    assert change[change != 0].to_dict() == {(2000, 3): pytest.approx(-4)}
    assert spoiled.surveys[0].values.equals(clean.surveys[0].values)


def test_a_contaminated_log_catch_stops_at_one(monkeypatch):
    monkeypatch.setattr(published, "SHIFT", 100.0)
    assert design("pollock").stock(0, True).catch.values.loc[2000, 3] == pytest.approx(np.e)


@pytest.mark.parametrize("model", published.MODELS)
def test_the_stock_and_the_problem_are_one_sample(model):
    _, problem = design(model).sample(3, True, seed=7)
    from_stock, _ = prepare(model, design(model).stock(3, True, seed=7))
    np.testing.assert_allclose(problem.y, from_stock.y, atol=1e-12)
    np.testing.assert_allclose(problem.state_start, from_stock.state_start, atol=1e-12)
    assert problem.start[[p.name for p in problem.parameters].index("q3")] == pytest.approx(-5)
    for other in (design(model).sample(4, True, seed=7), design(model).sample(3, True, seed=8)):
        assert not np.allclose(other.problem.y, problem.y)


def test_samples_follow_the_equations_of_section_4_1():
    study, errors = design("pollock"), []
    for number in range(12):
        states, stock = study.sample(number).states.reshape(50, 15), study.stock(number)
        f, log_n = np.exp(states[:, [0, 1, 2, 3, 4, 5, 6, 6]]), states[:, 7:]
        assert (f[0, 0], np.exp(log_n[0, -1])) == pytest.approx((0.266, 690))
        z, q = f + 0.2, np.array([5.1, 8.4, 6.3, 4.2, 2.8, 3.0]) * 1e-5
        catch = np.log(stock.catch.values.to_numpy()) - (log_n + np.log(f / z * (1 - np.exp(-z))))[:-1]
        survey = np.log(stock.surveys[0].values.to_numpy() / q) - (log_n - 0.622 * z)[25:, :6]
        survival = log_n[1:, 1:-1] - (log_n - z)[:-1, :-2]
        errors.append([np.mean(e**2) for e in (catch, survey, survival, np.diff(log_n[:, 0]))])
    np.testing.assert_allclose(np.sqrt(np.mean(errors, axis=0)), [0.22, 0.63, 0.17, 0.45], rtol=0.08)


def test_only_the_papers_models_have_a_design():
    with pytest.raises(InputError, match="not 'sam'"):
        design("sam")


def test_the_typed_numbers_match_the_reference_copy(reference_data):
    table = pd.read_csv(reference_data / "pollock" / "table_s4.csv", index_col=["model", "name"])
    typed = {(model, name): row for model, rows in published.TABLE_S4.items() for name, row in rows.items()}
    assert typed == {key: pytest.approx(tuple(row)) for key, row in table.iterrows()}
    first = json.loads((reference_data / "pollock" / "reference.json").read_text())["pollock"]
    assert first["simulation_first_year"] == {"F": [*published.FIRST_YEAR_F], "N": [*published.FIRST_YEAR_N]}
