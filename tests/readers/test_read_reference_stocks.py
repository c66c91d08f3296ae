import json

import pandas as pd
import pytest

from robssm.readers import read_stock
from robssm.readers.lowestoft.formats import holds_surveys, read_survey_tables, read_table


def test_stocks_have_sams_number_of_observations(reference_data):
    results = sorted(reference_data.glob("stocks/*/expected.json"))
    assert results
    for path in results:
        stock = read_stock(path.parent)
        observed = sum(fleet.values.size - fleet.n_missing for fleet in stock.fleets)
        assert observed == json.loads(path.read_text())["n_observations"], stock.name
        assert list(stock.years) == pd.read_csv(path.with_name("expected_stock.csv"))["year"].tolist()


def test_tables_agree_with_sam(reference_data):
    for expected in pd.read_csv(reference_data / "lowestoft" / "expected.csv").itertuples():
        path = reference_data / "lowestoft" / expected.file
        if holds_surveys(path):
            survey = read_survey_tables(path, [])[expected.table - 1]
            # SAM's reader still counts zeros; they become missing when a stock is set up.
            table = survey.values.div(survey.effort, axis="index").where(lambda values: values >= 0)
        else:
            table = read_table(path, [])
        assert list(table.index) == list(range(expected.first_year, expected.last_year + 1)), expected
        assert list(table.columns) == list(range(expected.first_age, expected.last_age + 1)), expected
        assert table.count().sum() == expected.n_values, expected
        assert table.sum().sum() == pytest.approx(expected.sum, rel=1e-8), expected


def test_vpa_set_and_minimal_folder(reference_data):
    turbot = read_stock(reference_data / "lowestoft" / "turbot_vpa")
    assert [survey.is_biomass for survey in turbot.surveys] == [False, False, True, False, True]
    pollock = read_stock(reference_data / "pollock")
    assert pollock.years == range(1967, 2017) and pollock.maturity is None


def test_hard_stocks_are_read_as_they_lie(reference_data):
    stocks = {
        path.parent.name: read_stock(path.parent) for path in reference_data.glob("hard_stocks/*/*.json")
    }
    assert len(stocks) == 7
    assert "The configuration is SAM/model.cfg." in stocks["wfl_snema"].notes
    assert stocks["her_nss_var"].config.key_var_obs.shape == (4, 11)
