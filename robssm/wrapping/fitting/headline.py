"""The SSB that a template reports, as the result by which the influence of records is measured."""

from __future__ import annotations

import re

import numpy as np

from robssm.engine.interface import Headline
from robssm.spec.program import Parameter
from robssm.wrapping.data.bounds import natural, slopes
from robssm.wrapping.evaluation.session import Session

_SSB = re.compile(r"(?i)(log|ln)?[_.]?ssb")


def last_ssb(
    session: Session, parameters: tuple[Parameter, ...], theta: np.ndarray, y: np.ndarray, states: np.ndarray
) -> Headline | None:
    """The last value of the first ADREPORT that is called ssb, logssb or the like."""
    end = 0
    for name, size in session.adreport_sizes:
        end += size
        if size and (named := _SSB.fullmatch(name)):
            value, gradient = session.adreport_cell(end - 1, natural(parameters, theta), y, states)
            with np.errstate(all="ignore"):
                value, gradient = (np.exp(value), gradient) if named[1] else (value, gradient / value)
            if not (0 < value < np.inf and np.isfinite(gradient).all()):
                return None
            is_state = session.inputs.is_state
            by_theta = gradient[~is_state] * slopes(parameters, theta)
            return Headline(f"SSB from {name}[{size - 1}]", float(value), True, gradient[is_state], by_theta)
    return None
