"""How large the misfit of a sound normal term gets: it is half a χ² with the term's dimension.

SciPy has these functions, but importing them takes as long as a stock's Step 1.
"""

from __future__ import annotations

import functools
import math


def chance_beyond(misfit: float, dimension: int) -> float:
    if misfit == math.inf:
        return 0.0
    if misfit <= 0:
        return 1.0
    powers = (twice / 2 for twice in range(dimension % 2, dimension - 1, 2))
    series = sum(math.exp(power * math.log(misfit) - misfit - math.lgamma(power + 1)) for power in powers)
    return series + dimension % 2 * math.erfc(math.sqrt(misfit))


@functools.lru_cache(1024)
def misfit_at(chance: float, dimension: int) -> float:
    """The misfit that is exceeded with this chance."""
    if chance == 0:
        return math.inf
    low, high = 0.0, 2.0 * (dimension - math.log(chance))
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if chance_beyond(middle, dimension) > chance else (low, middle)
    return middle
