"""The report's quick ways of drawing put things where matplotlib's own would."""

import base64
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.collections import PolyCollection

from robssm.report import figures


def svg_of(panel):
    (picture,) = figures.picture("", lambda figure: figures.grid(figure, [panel], 1, 3))
    return ElementTree.fromstring(base64.b64decode(picture.source.partition(",")[2]))


def both_ways(panel, shortcut, monkeypatch):
    quick = svg_of(panel)
    monkeypatch.setattr(figures, shortcut, lambda _: None)
    return quick, svg_of(panel)


def points(path):
    return np.array(re.findall(r"-?[\d.]+", path), float).reshape(-1, 2)


def test_tick_labels_stand_within_a_point_of_matplotlibs(monkeypatch):
    drawn = both_ways(lambda ax: ax.plot([1990, 2020], [-3, 40]), "simplify_ticks", monkeypatch)
    quick, plain = (
        {
            (text.text, text.get("style")): [float(text.get(k)) for k in "xy"]
            for text in svg.iterfind(".//{*}text")
        }
        for svg in drawn
    )
    assert len(plain) > 8 and quick.keys() == plain.keys()
    assert np.array([quick[label] for label in plain]) == pytest.approx(np.array([*plain.values()]), abs=1)


def test_merged_cells_keep_their_places_and_colours(monkeypatch):
    def panel(ax):
        corners = np.indices((30, 5)).reshape(2, -1).T[:, None] + [[0, 0], [1, 0], [1, 1], [0, 1]]
        ax.add_collection(PolyCollection(corners, array=np.arange(150) % 7, edgecolors="white"))
        ax.set(xlim=(0, 30), ylim=(0, 5))

    def cells(svg):
        paths = [path for path in svg.iterfind(".//{*}path") if "stroke: #ffffff" in path.get("style", "")]
        shapes = [(path.get("style"), part) for path in paths for part in path.get("d").split("M")[1:]]
        return len(paths), sorted((style, *points(part)[0].round(2)) for style, part in shapes)

    (few, quick), (many, plain) = map(cells, both_ways(panel, "simplify_crowds", monkeypatch))
    assert (few, many) == (7, 150) and quick == plain


def test_bubbles_keep_their_places_and_sizes(monkeypatch):
    x, y, area = np.random.default_rng(0).uniform(1, 100, (3, 200))
    quick, plain = both_ways(lambda ax: ax.scatter(x, y, area, color="red"), "simplify_crowds", monkeypatch)
    widths = {
        f"#{path.get('id')}": np.ptp(points(path.get("d"))[:, 0]) for path in quick.iterfind(".//{*}path")
    }
    ours = [
        (float(use.get("x")), float(use.get("y")), widths[use.get("{http://www.w3.org/1999/xlink}href")])
        for use in quick.iterfind(".//{*}use")
    ]
    circles = [
        points(path.get("d")) for path in plain.iterfind(".//{*}path") if "#ff0000" in path.get("style")
    ]
    theirs = [(*(own.min(axis=0) + own.max(axis=0)) / 2, np.ptp(own[:, 0])) for own in circles]
    assert len(theirs) == 200 and np.array(sorted(ours)) == pytest.approx(np.array(sorted(theirs)), abs=0.13)
