"""Find cells by their values, for records that no derivative reaches."""

from __future__ import annotations

import numpy as np

from robssm.wrapping.data.values import Node


def origin(values: np.ndarray, arrays: dict[str, Node]) -> tuple[str, np.ndarray, bool] | None:
    """The array and cells that `values` are, or are the logarithms of, if there is no doubt about it."""
    if not len(values) or np.isnan(values).any():
        return None
    wanted, found = values.astype(np.float32), []
    for is_logged in (False, True):
        for name, node in arrays.items():
            if node["kind"] == "numbers" and len(node["cells"]) >= len(wanted):
                with np.errstate(all="ignore"):
                    cells = (np.log(node["cells"]) if is_logged else node["cells"]).astype(np.float32)
                if (positions := _positions(wanted, cells, node["dim"])) is not None:
                    found.append((name, positions, is_logged))
        if found:
            break
    return found[0] if len(found) == 1 else None


def _positions(wanted: np.ndarray, cells: np.ndarray, dim: list[int]) -> np.ndarray | None:
    if not np.isin(wanted, cells).all():
        return None
    by_column = np.arange(len(cells))
    for order in (by_column, by_column.reshape(dim, order="F").ravel()):
        # Equal values leave no doubt if the search from the front and that from the back agree.
        forward, backward = (_in_turn(wanted[::step], cells, order[::step]) for step in (1, -1))
        if len(forward) == len(wanted) and forward == backward[::-1]:
            return np.array(forward)
    order = np.argsort(cells)
    first, last = (np.searchsorted(cells[order], wanted, side) for side in ("left", "right"))
    return order[first] if (last - first == 1).all() else None


def _in_turn(wanted: np.ndarray, cells: np.ndarray, order: np.ndarray) -> list[int]:
    positions: list[int] = []
    for position in order:
        if len(positions) < len(wanted) and cells[position] == wanted[len(positions)]:
            positions.append(position)
    return positions
