"""The ADREPORT value by which influence is measured."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from robssm.engine.interface import Headline
from robssm.errors import InputError
from robssm.wrapping.data.bounds import natural, slopes
from robssm.wrapping.evaluation.session import Session
from robssm.wrapping.fitting.saved import Parts

_SSB = re.compile(r"(?i)(log|ln)?[_.]?ssb")


def chosen_headline(
    wanted: Any, sizes: list[tuple[str, int]], template: str, origin: int
) -> tuple[str, int] | None:
    """The name and cell of "biomass[3]"; for "biomass", its last cell. `sizes` are those of the ADREPORTs."""
    if wanted is None:
        return None
    known = {name: size for name, size in reversed(sizes) if size}
    if isinstance(wanted, str):
        if wanted in known:
            return wanted, known[wanted] - 1
        if (parts := re.fullmatch(r"(.*)\[([0-9]{1,9})\]", wanted)) and (name := parts[1]) in known:
            if 0 <= (cell := int(parts[2]) - origin) < known[name]:
                return name, cell
            raise InputError(
                f"headline is {wanted!r}, but the cells of {name} count from {origin} "
                f"to {known[name] - 1 + origin}."
            )
    names = ", ".join(reversed(known)) or "none"
    raise InputError(f"headline must name an ADREPORT of {template}, not {wanted!r}. It has: {names}.")


def reported_headline(
    session: Session, parts: Parts, theta: np.ndarray, y: np.ndarray, states: np.ndarray
) -> Headline | None:
    """The user's choice, or else the last value of the first ADREPORT called ssb, logssb or the like."""
    first = 0
    for name, size in session.adreport_sizes:
        as_ssb = _SSB.fullmatch(name)
        chosen, cell = parts.headline or (as_ssb and name, size - 1)
        if name == chosen and 0 <= cell < size:
            value, gradient = session.adreport_cell(first + cell, natural(parts.parameters, theta), y, states)
            label = name if size == 1 and not as_ssb else f"{name}[{cell + parts.inputs.origin}]"
            if as_ssb:
                with np.errstate(all="ignore"):
                    value, gradient = (np.exp(value), gradient) if as_ssb[1] else (value, gradient / value)
                label = f"SSB from {label}"
            if not (np.isfinite([value, *gradient]).all() and (value > 0 or not as_ssb)):
                return None
            is_state = session.inputs.is_state
            by_theta = gradient[~is_state] * slopes(parts.parameters, theta)
            return Headline(label, float(value), bool(as_ssb), gradient[is_state], by_theta)
        first += size
    return None
