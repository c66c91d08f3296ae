"""`robssm export`, and the XML for SAG."""

import math
from dataclasses import replace
from xml.etree import ElementTree

import pandas as pd
import pytest
from typer.testing import CliRunner

import robssm as rs
from robssm.cli import app
from robssm.fitted import front_of
from robssm.readers.r.serialized import read_objects
from robssm.storage.manifest import manifest_of

COLUMNS = {"Recruitment": "recruits", "TBiomass": "tsb", "StockSize": "ssb", "FishingPressure": "fbar"}


@pytest.fixture
def export(tmp_path, monkeypatch):
    def run(result, *arguments):
        monkeypatch.setattr("robssm.api.load", lambda _: front_of(result, rs.StockFit))
        command = ["export", str(tmp_path / "fit.robssm"), "--out", str(tmp_path), *arguments]
        return CliRunner().invoke(app, command, catch_exceptions=False)

    return run


def read_sag(path):
    root = ElementTree.parse(path).getroot()
    assert root.tag == "Assessment"
    rows = [{cell.tag: float(cell.text or "nan") for cell in row} for row in root.iter("Fish_Data")]
    return {own.tag: own.text for own in root if own.tag != "Fish_Data"}, pd.DataFrame(rows).set_index("Year")


def test_sag_has_the_estimates_and_the_recorded_catch(fitted, export, tmp_path):
    result = fitted("cod_ns_2021")
    assert "ContactPerson" in export(result, "--to", "sag").output
    (info, table), stock = read_sag(tmp_path / "sag.xml"), result.data
    assert [info[name] for name in ("AssessmentYear", "Fage", "RecruitmentAge")] == ["2021", "2-4", "1"]
    assert info["StockCode"] is info["StockSizeUnits"] is None and list(table.index) == list(stock.years)
    for name, ours in COLUMNS.items():
        for prefix, suffix in (("", ""), ("Low_", "_lower"), ("High_", "_upper")):
            expected = result.stock[ours + suffix].loc[: 2020 if ours == "fbar" else 2021]
            assert dict(table[prefix + name].dropna()) == pytest.approx(dict(expected), rel=1e-9)
    landed = stock.landing_fraction
    weights = {
        "Catches": stock.catch_weight,
        "Landings": landed * stock.landing_weight,
        "Discards": (1 - landed) * stock.discard_weight,
    }
    for name, weight in weights.items():
        assert dict(table[name].dropna()) == pytest.approx(
            dict((stock.catch.values * weight).sum(axis=1)), rel=1e-9
        )


def test_fields_stay_text(fitted, export, tmp_path):
    text = "Ø=</ContactPerson><Blim>1</Blim> &amp; ]]> <!-- '\""
    export(fitted("pok_ns_2025"), "--to", "sag", "--field", f"ContactPerson={text}", "--field", "fmsy=0.3")
    info, _ = read_sag(tmp_path / "sag.xml")
    assert (info["ContactPerson"], info["FMSY"]) == (text, "0.3") and "Blim" not in info


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sag", "--field", "Blimm=1"], "such as Blim"),
        (["sag", "--field", "Blim=9,000"], "plain number"),
        (["sag", "--field", "Blim=1", "--field", "blim=2"], "twice"),
        (["sag", "--field", "StockCode=a\x01"], "control character"),
        (["sag", "--field", "NameSystemProducedFile=SAM"], "NAME=VALUE"),
        (["flstock", "--field", "Blim=1"], "only to --to sag"),
        (["flstock", "--method", "robust"], "only an ML fit"),
    ],
)
def test_mistakes_are_refused(fitted, export, tmp_path, arguments, message):
    with pytest.raises(rs.InputError, match=message):
        export(fitted("pok_ns_2025"), "--to", *arguments)
    assert not list(tmp_path.iterdir())


def test_the_robust_fit_and_ml_have_a_file_each(fitted, export, tmp_path):
    ml = fitted("pok_ns_2025")
    estimate = replace(ml.estimate, states=ml.estimate.states + 1, ml=ml.estimate)
    robust = replace(ml, options=replace(ml.options, method="robust"), estimate=estimate)
    assert (
        export(robust, "--to", "flstock").exit_code
        == export(robust, "--to", "flstock", "--method", "ml").exit_code
        == 0
    )
    assert set(manifest_of(tmp_path).files) == {"flstock.RData", "flstock_ml.RData"}
    for file, word, factor in (("flstock.RData", "robust", math.e), ("flstock_ml.RData", "ML", 1)):
        slots = read_objects(tmp_path / file)["stk"].attributes
        assert slots["stock.n"].content[0] == pytest.approx(factor * ml.stock["recruits"].iloc[0])
        assert f"{word} fit" in slots["desc"].texts()[0]


def test_a_users_file_is_not_replaced(fitted, export, tmp_path):
    (tmp_path / "sag.xml").write_text("mine")
    with pytest.raises(rs.InputError, match="is not robssm's"):
        export(fitted("pok_ns_2025"), "--to", "sag")
    assert (tmp_path / "sag.xml").read_text() == "mine"


def test_a_fit_that_did_not_converge_is_marked(fitted, export, tmp_path):
    ml = fitted("pok_ns_2025")
    failed = replace(ml, estimate=replace(ml.estimate, fault="It stopped."))
    assert [export(failed, "--to", to).exit_code for to in ("sag", "flstock")] == [1, 1]
    assert read_sag(tmp_path / "sag.xml")[0]["NameSystemProducedFile"].startswith("NOT CONVERGED")
    assert (
        read_objects(tmp_path / "flstock.RData")["stk"]
        .attribute("desc")
        .texts()[0]
        .startswith("NOT CONVERGED")
    )
