"""The ρ functions, applied to a log-density z with the constant c (Aeberhard et al. 2020, section 3.2).

ssh:          ρ(z) = z above -c, and c asinh((z + c) / c) - c below
loglogistic:  ρ(z) = log((1 + exp(z + c)) / (1 + exp(c)))
"""

import numpy as np
from numpy.typing import ArrayLike

RHO_NAMES = ("ssh", "loglogistic")

# Both functions are the identity at this c, to the last bit, and unlike infinity it is safe on an AD tape.
NO_DOWNWEIGHTING = 1e30


def rho_code(name: str | None) -> int:
    """The number by which C++ and R know a function; 0 is the identity."""
    return 0 if name is None else RHO_NAMES.index(name) + 1


def rho(name: str, z: ArrayLike, c: ArrayLike) -> np.ndarray:
    z, c = np.asarray(z, float), np.asarray(c, float)
    if name == "ssh":
        return np.maximum(z, -c) + c * np.arcsinh(np.minimum(z + c, 0) / c)
    return z + np.logaddexp(0, -(z + c)) - np.logaddexp(0, -c)


def weight(name: str, z: ArrayLike, c: ArrayLike) -> np.ndarray:
    """ρ'(z), between 0 and 1."""
    z, c = np.asarray(z, float), np.asarray(c, float)
    if name == "ssh":
        return 1 / np.sqrt(1 + np.square(np.minimum(z + c, 0) / c))
    return np.exp(-np.logaddexp(0, -(z + c)))
