"""The models that ship with robssm, each written with the public spec.

A series model takes the name of its column. A stock model takes a `Stock`, and also returns its data frame.
"""

from robssm.models.pollock_model import pollock
from robssm.models.sam_model import sam
from robssm.models.series import (
    ar1,
    gompertz,
    local_level,
    local_linear_trend,
    stochastic_volatility,
    surplus_production,
)
from robssm.models.structural_model import structural

__all__ = [
    "ar1",
    "gompertz",
    "local_level",
    "local_linear_trend",
    "pollock",
    "sam",
    "stochastic_volatility",
    "structural",
    "surplus_production",
]
