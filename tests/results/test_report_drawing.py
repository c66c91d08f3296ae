"""The report's quick way of drawing ticks puts them where matplotlib's own would."""

import base64
from xml.etree import ElementTree

import numpy as np
import pytest

from robssm.report import figures


def svg_of_a_line():
    def panel(ax):
        ax.plot([1990, 2020], [-3, 40])

    (picture,) = figures.picture("", lambda figure: figures.grid(figure, [panel], 1, 3))
    return ElementTree.fromstring(base64.b64decode(picture.source.partition(",")[2]))


def test_tick_labels_stand_within_a_point_of_matplotlibs(monkeypatch):
    drawn = [svg_of_a_line()]
    monkeypatch.setattr(figures, "simplify_ticks", lambda _: None)
    drawn.append(svg_of_a_line())
    quick, plain = (
        {
            (text.text, text.get("style")): [float(text.get(k)) for k in "xy"]
            for text in svg.iterfind(".//{*}text")
        }
        for svg in drawn
    )
    assert len(plain) > 8 and quick.keys() == plain.keys()
    assert np.array([quick[label] for label in plain]) == pytest.approx(np.array([*plain.values()]), abs=1)
