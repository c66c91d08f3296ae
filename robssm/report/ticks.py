"""An axis's ticks, labels and grid as one artist.

matplotlib makes five artists for each tick and measures its label three times, which was half of the time
that a report took. The places and the texts still come from the axis's own locator and formatter.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import IdentityTransform

# From a label's anchor down to its baseline, in font sizes: beside a y axis, and under an x axis.
_BASELINE_DROP = (0.38, 0.76)


def simplify_ticks(ax: Axes) -> None:
    """For a panel that is finished. An axis with a title, a common factor or a log scale stays as it is."""
    for axis in (ax.xaxis, ax.yaxis):
        if not axis.get_visible() or axis.get_label_text() or axis.get_scale() != "linear":
            continue
        places = np.asarray(axis.get_majorticklocs(), float)
        labels = axis.get_major_formatter().format_ticks(list(places))
        if not axis.get_major_formatter().get_offset():
            low, high = sorted(axis.get_view_interval())
            shown = np.abs(places - (low + high) / 2) <= (high - low) * (0.5 + 1e-9)
            ax.add_artist(_Ticks(axis, places[shown], [labels[k] for k in np.flatnonzero(shown)]))
            axis.set_visible(False)


class _Ticks(Artist):
    zorder = 0.5

    def __init__(self, axis: Axis, places: np.ndarray, labels: list[str]) -> None:
        super().__init__()
        self._axis, self._places, self._labels = axis, places, labels

    def draw(self, renderer: Any) -> None:
        ax, model = self._axis.axes, self._axis.majorTicks[0]
        is_x = self._axis is ax.xaxis
        # A point is its place along the axis, and its share of the way across the panel.
        order = slice(None, None, 1 if is_x else -1)
        transform = ax.get_xaxis_transform() if is_x else ax.get_yaxis_transform()
        feet, heads = (
            transform.transform(np.column_stack([self._places, np.full(len(self._places), end)][order]))
            for end in (0, 1)
        )
        outward = renderer.points_to_pixels(1) * np.array([0, -1])[order]
        if model.gridline.get_visible():
            _lines(renderer, feet, heads, model.gridline.get_color(), model.gridline.get_linewidth())
        mark = model.tick1line
        _lines(renderer, feet, feet + mark.get_markersize() * outward, mark.get_markeredgecolor(), 0.8)
        if model.label1.get_visible():
            text = Text()
            text.update_from(model.label1)
            text.set(figure=ax.figure, transform=IdentityTransform())
            gap = mark.get_markersize() + rcParams["xtick.major.pad"]
            drop = _BASELINE_DROP[is_x] * renderer.points_to_pixels(text.get_fontproperties().get_size())
            context = renderer.new_gc()
            context.set_foreground(text.get_color())
            for (x, y), label in zip(feet + gap * outward, self._labels, strict=True):
                text.set_position((x, y))
                if "$" in label or "\n" in label:
                    text.set_text(label)
                    text.draw(renderer)
                elif label:
                    # The browser aligns the text, so it need not be measured.
                    from_top = renderer.get_canvas_width_height()[1] - y + drop
                    renderer.draw_text(context, x, from_top, label, text.get_fontproperties(), 0, mtext=text)


def _lines(renderer: Any, starts: np.ndarray, ends: np.ndarray, colour: Any, width: float) -> None:
    if len(starts):
        context = renderer.new_gc()
        context.set_foreground(colour)
        context.set_linewidth(width)
        path = Path(np.hstack([starts, ends]).reshape(-1, 2), [Path.MOVETO, Path.LINETO] * len(starts))
        renderer.draw_path(context, path, IdentityTransform())
