"""VPA sets and FLStocks hold landings and discards, where a `Stock` has the catch and its landed fraction."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from robssm.readers.text import Place

CATCH_PARTS = ("catch", "landings", "discards", "catch_weight", "landing_weight", "discard_weight")


def catch_tables(
    parts: Mapping[str, pd.DataFrame],
    place: Place,
    notes: list[str],
    stated_fraction: pd.DataFrame | None = None,
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The catch in numbers, and the tables of a `Stock` that describe it. `parts` are among `CATCH_PARTS`."""
    tables = {name: table for name, table in parts.items() if name.endswith("_weight")}
    catch, landings, discards = (parts.get(name) for name in CATCH_PARTS[:3])
    if catch is None:
        if landings is None:
            raise place.error("there are no numbers at age of the catch, or of the landings.")
        catch = landings if discards is None else landings + discards
        notes.append(
            f"No total catch is given, so it is the landings{' plus the discards' * (discards is not None)}."
        )
    if landings is None and discards is not None:
        landings = catch - discards
    if landings is not None:
        # Without a catch there is no fraction, but the model's catch needs one: that of the year before.
        fraction = (landings.reindex_like(catch) / catch.where(catch > 0)).where(lambda own: own >= 0)
        if stated_fraction is not None:
            fraction = fraction.fillna(stated_fraction)
        tables["landing_fraction"] = fraction.ffill().bfill().fillna(1)
    if "catch_weight" not in tables and "landing_weight" in tables and "landing_fraction" in tables:
        landed = tables["landing_fraction"]
        by_part = (
            (share * tables.get(name, share * float("nan")).reindex_like(share)).mask(share == 0, 0)
            for name, share in (("landing_weight", landed), ("discard_weight", 1 - landed))
        )
        tables["catch_weight"] = next(by_part) + next(by_part)
    return catch, tables
