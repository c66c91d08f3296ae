"""Thousands of cells or bubbles as a few shapes.

matplotlib styles and writes each member of a collection on its own, though most look alike.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection, PolyCollection
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

_FEWEST, _MOST_BUBBLES = 100, 4000
_DIAMETER_STEP = 0.25  # in points


def simplify_crowds(ax: Axes) -> None:
    """For a panel that is finished."""
    for crowd in list(ax.collections):
        if (
            isinstance(crowd, PolyCollection)
            and len(crowd.get_paths()) > _FEWEST
            and not crowd.get_rasterized()
        ):
            ax.add_collection(_cells_by_colour(crowd), autolim=False)
            crowd.set_visible(False)
        elif isinstance(crowd, PathCollection) and _are_bubbles(crowd):
            ax.add_artist(_Bubbles(crowd))
            crowd.set_visible(False)


def _cells_by_colour(cells: PolyCollection) -> Collection:
    cells.update_scalarmappable()
    paths = cells.get_paths()
    colours, kinds = np.unique(
        np.broadcast_to(cells.get_facecolor(), (len(paths), 4)), return_inverse=True, axis=0
    )
    merged = [
        Path.make_compound_path(*(paths[k] for k in np.flatnonzero(kinds == kind).tolist()))
        for kind in range(len(colours))
    ]
    look: dict[str, Any] = {"edgecolors": cells.get_edgecolor(), "linewidths": cells.get_linewidth()}
    return PathCollection(merged, facecolors=colours, zorder=cells.get_zorder(), **look)


def _are_bubbles(points: PathCollection) -> bool:
    """Of one shape and colour, and of many sizes."""
    is_plain = (
        points.get_array() is None and len(points.get_facecolor()) <= 1 and len(points.get_paths()) == 1
    )
    return is_plain and _FEWEST < len(points.get_sizes()) <= _MOST_BUBBLES


class _Bubbles(Artist):
    def __init__(self, points: PathCollection) -> None:
        super().__init__()
        self._points: Any = points
        self.set_zorder(points.get_zorder())

    def draw(self, renderer: Any) -> None:
        points = self._points
        context = renderer.new_gc()
        context.set_alpha(points.get_alpha())
        context.set_linewidth(points.get_linewidth()[0] * len(points.get_edgecolor()))
        for colour in points.get_edgecolor():
            context.set_foreground(tuple(colour))
        fill = next(map(tuple, points.get_facecolor()), None)
        steps = np.ceil(np.sqrt(np.ma.filled(points.get_sizes(), 0)) / _DIAMETER_STEP - 0.5)
        for step in np.unique(steps[steps > 0]):
            size = Affine2D().scale(renderer.points_to_pixels(step * _DIAMETER_STEP))
            places = Path(points.get_offsets()[steps == step])
            renderer.draw_markers(context, points.get_paths()[0], size, places, points.axes.transData, fill)
