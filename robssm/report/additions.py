"""The sections that advice and checks add to a stock's report."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from robssm.errors import InputError
from robssm.fisheries.advice.reference_points import DEFAULT_SPR
from robssm.fisheries.checks import Checks
from robssm.fisheries.stock_result import StockResult
from robssm.report.blocks import Section

Additions = dict[str, list[Section]]  # by the keyword of `report_page`


def added_sections(
    result: StockResult,
    advice: pd.DataFrame | None = None,
    checks: Checks | None = None,
    spr: float | Sequence[float] = DEFAULT_SPR,
) -> Additions:
    # These import matplotlib, which is slow.
    from robssm.report.advice import advice_sections
    from robssm.report.checks import check_sections

    added = {}
    if advice is not None:
        added["advice"] = advice_sections(result, advice, spr)
    if checks is not None:
        if not isinstance(checks, Checks) or checks.fingerprint != result.fingerprint:
            raise InputError("checks must be what this fit's check() returned.")
        added["checks"] = check_sections(result, checks)
    return added
