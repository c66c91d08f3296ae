import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.report.blocks import labels, number


class Page(HTMLParser):
    """What a browser would make of the HTML."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.rows, self.words, self.figures, self.tag = set(), [], [], [], [], None
        self.feed(html)
        self.text = " ".join(self.words)

    def handle_starttag(self, tag, attributes):
        self.tag = tag
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(dict(attributes)["src"].partition(",")[2]))
            self.figures.append([text.text for text in svg.findall(".//{*}text")])
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, data):
        if data.strip() and self.tag not in ("style", "title"):
            self.words.append(data.strip())
            if self.tag in ("td", "th"):
                self.rows[-1].append(data)


def value(text):
    return float(text.replace(",", "").replace("−", "-").rstrip("%"))


@pytest.fixture
def report(tmp_path):
    def read(fit):
        fit.report(tmp_path / "report.html")
        page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
        assert "could not be made" not in page.text
        assert not {"nan", "None", "NaT"} & {cell for row in page.rows for cell in row}
        assert all(link.startswith(("data:image/svg+xml", "#")) for link in page.links)
        return page

    return read


def test_the_answer_comes_first(level_fit, level_data, report):
    page = report(level_fit)
    assert page.words[2] == "The fit converged."
    assert f"{(level_fit.outliers()['kind'] == 'observation').sum()} of 59 observations ha" in page.text
    header, record = page.rows[:2]
    farthest = page.rows[[row[0] for row in page.rows].index("Parameter") + 1]
    assert header == ["Group", "Year", "Observed", "Expected", "Weight"]
    assert record[:2] == ["y", "1970"]
    expected = [level_data.loc[1970, "y"], level_fit.states["estimate"][20]]
    assert list(map(value, record[2:4])) == pytest.approx(expected, rel=1e-3)
    shift = (level_fit.params - level_fit.ml.params)["sigma_obs"] / level_fit.ml.bse["sigma_obs"]
    assert (farthest[0], value(farthest[-1])) == ("sigma_obs", round(shift, 2))
    assert len(page.figures) == 5


def test_a_stock_with_hostile_names(saved_stock, report):
    page, survey = report(saved_stock), saved_stock.data.surveys[0].name
    assert page.words[0] == "Robust fit of sam to <b>cod"
    assert [survey, "3", "2000"] in [row[:3] for row in page.rows]
    assert not {"b", "script"} & page.tags
    assert sum(survey in texts for texts in page.figures) == 2
    ssb = next(row for row in page.rows if row[0] == "SSB")
    ours, theirs = saved_stock.stock.loc[2015, "ssb"], saved_stock.ml.stock.loc[2015, "ssb"]
    assert value(ssb[2]) == pytest.approx(ours, rel=1e-3)
    assert value(ssb[-1]) == round(100 * (ours / theirs - 1), 1)
    assert page.text.index("SSB in 2015 is") < page.text.index("Distrusted records")
    assert {"SSB", "Robust", "ML"} < set(page.figures[0]) and "Recruits, age 1" in page.figures[1]
    notebook = Page(saved_stock._repr_html_())
    assert survey in notebook.words
    assert not {"b", "img", "style"} & notebook.tags


def test_a_failed_fit_says_so_before_all_else(level_fit, saved_stock, failed, report):
    for fit in map(failed, (level_fit, saved_stock)):
        page = report(fit)
        assert page.words[0] == "NOT CONVERGED"
        assert page.words[2] == "The search <ran> away."
        assert "The fit converged" not in page.text
        assert "None of" not in page.text
        assert page.figures and all("NOT CONVERGED" in texts for texts in page.figures)
        assert Page(fit._repr_html_()).words[0] == "NOT CONVERGED."


def test_an_ml_fit_is_compared_with_nothing(level_data, report):
    months = level_data.set_axis(pd.period_range("2001-01", periods=60, freq="M"))
    page = report(rs.fit("local-level", months, method="ml", fixed={"sigma_level": 30}, jobs=1))
    assert page.words[0] == "Maximum likelihood fit of local-level"
    assert "from 2001-01 to 2005-12" in page.words[1]
    assert not {"Weights", "Distance from maximum likelihood", "Shift in SE"} & set(page.words)
    assert ["sigma_level", "30.00", "fixed", "–"] in page.rows


def test_an_uncorrected_template_without_states(version1, report):
    page = report(rs.load(version1 / "template.robssm"))
    assert page.words[0].startswith("Uncorrected robust fit")
    assert "The estimates are uncorrected" in page.words[3]
    assert "States" not in page.words
    assert (page.rows[0][1], page.rows[1][1]) == ("Position", "12")
    assert "need a model written with rs.Model" in page.text
    assert "sd" in [row[0] for row in page.rows]


def test_a_part_that_fails_leaves_the_rest(level_fit, tmp_path, monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("singular")

    monkeypatch.setattr("robssm.report.sections.one_step_residuals", fail)
    monkeypatch.setattr("robssm.report.figures.plot_states", fail)
    level_fit.report(tmp_path / "report.html")
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert page.text.count("could not be made (LinAlgError: singular)") == 2
    assert len(page.figures) == 2


def test_spelling():
    values = [0, 9.99996, -1234567.8, 0.00012346, 3e-9, 2e12, np.nan, np.inf]
    expected = ["0", "10.00", "−1,234,568", "0.0001235", "3.000e−09", "2.000e+12", "–", "∞"]
    assert list(map(number, values)) == expected
    assert labels(pd.date_range("2020-01-01", periods=1, tz="Europe/Oslo")) == ["2020-01-01"]
    assert labels(pd.date_range("2020-01-01", periods=2, freq="h"))[0] == "2020-01-01 00:00:00"
