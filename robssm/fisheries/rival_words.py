"""The table of rivals in an analyst's words."""

from __future__ import annotations

import math
from collections.abc import Iterator

import pandas as pd

from robssm.findings import spans
from robssm.fisheries.comparison.evidence import CLEAR_ODDS
from robssm.readers.fleet import CATCH_NAME

# Healthy stocks have probable shifts too. Without a retrospective pattern, some shift must be this sure.
NEARLY_SURE = 0.9999


def verdict(rivals: pd.DataFrame, rho: float, usual: tuple[float, float]) -> tuple[str, bool]:
    """The finding, and whether it is a cause for doubt. `rho` is the fit's own, for SSB, or NaN."""
    has_pattern = bool(rho < usual[0] or rho > usual[1])
    if rivals.empty:
        other = " The pattern may have another cause, such as natural mortality or a gradual drift."
        return f"No lasting shift in a survey or the catch is likelier than none.{other * has_pattern}", False
    failed = list(rivals.loc[~rivals["converged"], "group"])
    failures = f" Not all the runs with a shift in {' and in '.join(failed)} converged." * bool(failed)
    close = rivals[rivals["probability"] * CLEAR_ODDS > rivals["probability"].max()]
    matters = rivals["probability"].sum() >= NEARLY_SURE and not close["change"].between(*usual).all()
    calm = "Mohn's rho is not known." if math.isnan(rho) else "There is no retrospective pattern to explain."
    if not (has_pattern or matters):
        count = f"{len(rivals)} possible shift{'s' * (len(rivals) > 1)}"
        text = f"The table of rivals has {count}, as healthy stocks often do: adopt none without a cause."
        return f"{calm} {text}{failures}", bool(failed)
    if len(close) > 1:
        text = f"The data cannot tell apart a shift in {' and one in '.join(close['group'])}."
        if close["change"].notna().all():
            text += f" They move the last SSB by {' and by '.join(f'{x:+.0%}' for x in close['change'])}."
    else:
        text = f"The data favour one shift: {_story(rivals.iloc[0])}."
    if not has_pattern:
        text = f"{calm} Yet the records clearly hold a shift, and it matters to the last SSB. {text}"
    elif cures := list(rivals.loc[rivals["rho"].between(*usual), "group"]):
        text += f" A shift in {' or in '.join(cures)} brings Mohn's rho within the usual range."
    elif not failed:
        text += " No shift brings Mohn's rho within the usual range, so none explains the whole pattern."
    return f"{text} The fit has adopted none.{failures}", True


def listed(rivals: pd.DataFrame) -> Iterator[str]:
    for number, (_, rival) in enumerate(rivals.iterrows(), start=1):
        yield f"{number}. {_supposing(rival)}"
        yield f"   {rival['adoption']}"


def _supposing(rival: pd.Series) -> str:
    figures = f"evidence {rival['evidence']:.1f}, probability {rival['probability']:.2f}"
    text = f"Suppose that {_story(rival)}: {figures}."
    if pd.isna(ssb := rival["ssb"]):
        return text
    rho = f", and Mohn's rho {rival['rho']:+.3f}" if pd.notna(rival["rho"]) else ""
    return f"{text} Then the last SSB is {ssb:,.{0 if ssb > 100 else 2}f} ({rival['change']:+.0%}){rho}."


def _story(rival: pd.Series) -> str:
    first, factor, starts = rival["first"], rival["factor"], range(rival["earliest"], rival["latest"] + 1)
    unsure = f" (it may start in {spans(starts)})" * (len(starts) > 1)
    if rival["group"] == CATCH_NAME:
        return f"the reported catch is {factor:.2f} times the real one in {first}–{rival['last']}{unsure}"
    return f"the catchability of {rival['group']} is {factor:.2f} times as high from {first}{unsure}"
