"""The model sam on real stocks, against SAM's own results."""

import json

import pandas as pd
import pytest

from robssm.api import prepare

STOCKS = """cod_7ek_2020 cod_gom cod_nea_2022 cod_ns cod_ns_nocfg had_7bk_2020 had_nea_predvar her_ns
her_nss_2024 pok_nea_2020 pok_ns_2018 sol_7fg_2020 whb_2025""".split()  # noqa: SIM905


@pytest.mark.parametrize("name", STOCKS)
def test_ml_is_sams(reference_data, ml_stock, name):
    fit, folder = ml_stock(name), reference_data / "stocks" / name
    expected = json.loads((folder / "expected.json").read_text())
    assert len(fit.params) == expected["n_parameters"]
    assert (fit.weights["kind"] == "observation").sum() == expected["n_observations"]
    assert fit.nll == pytest.approx(expected["nll"], abs=5e-5)
    table = pd.read_csv(folder / "expected_stock.csv", index_col="year")
    for column in table:
        assert dict(fit.stock[column]) == pytest.approx(
            dict(table[column]), rel=6e-4 if "sd_" in column else 1e-6
        )
    assert list(fit.numbers_at_age.iloc[:, 0]) == pytest.approx(list(table["recruits"]), rel=1e-6)
    first, last = fit.data.config.fbar_range
    assert list(fit.f_at_age.loc[:, first:last].mean(axis=1)) == pytest.approx(list(table["fbar"]), rel=1e-6)


NAMED_SAM = """
def model(stock):
    own, frame = rs.models.pollock(stock)
    own._draft.name = "sam"
    return own, frame
"""


@pytest.mark.parametrize(
    ("text", "is_assessment"),
    [
        ("model = rs.models.sam", True),
        (NAMED_SAM, False),
    ],
)
def test_a_users_file_is_an_assessment_by_what_it_builds_and_not_by_its_name(
    text, is_assessment, reference_data, tmp_path
):
    (tmp_path / "own.py").write_text(f"import robssm as rs\n{text}\n")
    folder = reference_data / ("stocks/cod_ns" if is_assessment else "pollock")
    problem, stock = prepare(tmp_path / "own.py", folder)
    assert problem.name == "sam" and (stock is not None) == is_assessment
