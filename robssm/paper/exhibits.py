"""What the page is made of. Each exhibit is also a file of its own."""

from __future__ import annotations

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

_DOTS_PER_INCH, _PALETTE = 110, 256


@dataclass(frozen=True, eq=False)
class Table:
    kind: ClassVar[str] = "table"

    name: str
    title: str
    caption: str
    frame: pd.DataFrame
    verdict: str = ""  # how close it is to the paper
    formats: Mapping[str, str] = field(
        default_factory=dict
    )  # by column, for the page; the CSV has all digits
    folded: bool = False

    @property
    def file(self) -> str:
        return f"{self.kind}-{self.name}.csv"

    def write(self, out: Path) -> None:
        self.frame.to_csv(out / self.file, index=False)

    def rows(self) -> list[list[str]]:
        return [
            [_shown(value, self.formats.get(str(column), "#.3g")) for column, value in row.items()]
            for row in self.frame.to_dict("records")
        ]


def _shown(value: Any, number_format: str) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return format(value, number_format).rstrip(".") if isinstance(value, float) else str(value)


@dataclass(frozen=True, eq=False)
class Picture:
    kind: ClassVar[str] = "figure"

    name: str
    title: str
    caption: str
    figure: Figure
    verdict: str = ""
    folded: bool = False

    @property
    def file(self) -> str:
        return f"{self.kind}-{self.name}.png"

    def write(self, out: Path) -> None:
        drawn = io.BytesIO()
        self.figure.savefig(drawn, format="png", dpi=_DOTS_PER_INCH, pil_kwargs={"compress_level": 0})
        # A palette makes the file a third of the size.
        with Image.open(drawn) as image:
            reduced = image.convert("RGB").quantize(
                _PALETTE, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE
            )
        reduced.save(out / self.file, optimize=True)


Exhibit = Table | Picture
