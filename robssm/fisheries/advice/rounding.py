"""Rounding as in ICES advice (Technical Guidelines 16.5.4)."""

from __future__ import annotations

import math

# A solved target is met to about 12 digits, and an F of 0.199999999999 is 0.20.
_TRUSTED_DIGITS = 9


def ices_round(value: float) -> float:
    """For F and percentages: two significant digits, or three if the first is 1."""
    if not value or not math.isfinite(value):
        return value + 0.0
    mantissa, exponent = _parts(value)
    places = _decimals(mantissa, exponent)
    return float(f"{round(float(f'{mantissa}e{exponent}') * 10.0**places)}e{-places}")


def ices_text(value: float) -> str:
    """With the trailing zeros that are significant, as in 0.30. Empty for NaN."""
    rounded = ices_round(value)
    if not rounded or not math.isfinite(rounded):
        return "" if math.isnan(rounded) else f"{rounded:.0f}"
    return f"{rounded:.{max(_decimals(*_parts(rounded)), 0)}f}"


def _decimals(mantissa: float, exponent: int) -> int:
    return (2 if abs(mantissa) < 2 else 1) - exponent


def _parts(value: float) -> tuple[float, int]:
    mantissa, exponent = f"{value:.{_TRUSTED_DIGITS}e}".split("e")
    return float(mantissa), int(exponent)
