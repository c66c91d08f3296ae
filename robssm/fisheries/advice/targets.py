"""Scale a year's F until it meets a target, and run a scenario of such years."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from robssm.errors import InputError
from robssm.fisheries.advice.projection import Paths, Projection
from robssm.fisheries.advice.scenario import KEEP_F, Target

# A target that needs more than this Fbar is taken to be impossible.
HIGHEST_FBAR = 100.0
_HALVINGS = 56  # of a bracket, to the last digit
_SET_BY_SSB = ("ssb", "next_ssb", "advice_rule")
_RELATIVE_TO = {"tac_scale": "last_tac", "advice_scale": "last_advice"}
_UNITS = "Weights have the units of the numbers at age times the mean weights."


class TargetError(InputError):
    """No F meets the target of a year."""

    def __init__(self, message: str, year: int = 0) -> None:
        super().__init__(message)
        self.year = year


def run(projection: Projection, targets: Mapping[int, Target]) -> Iterator[Paths]:
    """The paths of each year of `targets`, which start in the base year."""
    paths = None
    for year, target in targets.items():
        before, following = paths, targets.get(year + 1, KEEP_F)
        paths = projection.start() if before is None else before.advanced()
        try:
            if target.kind == "advice_rule":
                paths = _by_the_rule(paths.opened(), before, target.value, following)
            else:
                paths = _aimed(paths, target, following)
        except TargetError as error:
            raise TargetError(f"The target {target.kind} = {target.value:.10g} {error}", year) from None
        yield paths


def advised_f(ssb: float, fmsy: float, btrigger: float) -> float:
    """The ICES advice rule: FMSY, reduced in proportion where SSB lies below MSY Btrigger."""
    return fmsy * min(1.0, ssb / btrigger)


def _aimed(paths: Paths, target: Target, following: Target, is_trial: bool = False) -> Paths:
    """A trial comes as near to the target as it can, and does not complain."""
    kind, value = target
    if kind == "f_scale":
        return paths.scaled(value)
    paths = paths.opened()
    if kind == "f":
        return _at_fbar(paths, value)
    if kind == "next_ssb":
        return _leaving_ssb(paths, value, following)
    if kind == "ssb":
        return _spawning(paths, value)
    if last := _RELATIVE_TO.get(kind):
        if (catch := getattr(paths.projection.assumptions.management, last)) is None:
            raise TargetError(f"in {paths.year} needs {last} (--{last.replace('_', '-')}).")
        return _taking(paths, "catch", value * catch, is_trial)
    return _taking(paths, kind, value, is_trial)


def _at_fbar(paths: Paths, fbar: float) -> Paths:
    return paths.scaled(fbar / np.median(paths.fbar))


def _fbar_where(excess: Callable[[float], float], highest: float = HIGHEST_FBAR) -> float:
    from scipy.optimize import brentq

    return float(brentq(excess, 0, highest, xtol=1e-300, rtol=1e-12, maxiter=500))


def _taking(paths: Paths, kind: str, weight: float, is_trial: bool) -> Paths:
    if weight == 0:
        return paths.scaled(0)
    weigh = paths.biology.landings if kind == "landings" else paths.biology.catch
    selectivity = paths.f / np.median(paths.fbar)

    def taken(fbar: float | np.ndarray) -> np.ndarray:
        return weigh(paths.n, np.reshape(fbar, (-1, 1, 1)) * selectivity).sum(axis=-1)

    most = taken(HIGHEST_FBAR)
    if np.isnan(most).any():
        needs = (
            "landing weights and fractions (lw.dat, lf.dat)"
            if kind == "landings"
            else "catch weights (cw.dat)"
        )
        raise TargetError(f"in {paths.year} needs {needs} at every fished age, which the stock lacks.")
    if np.median(most) < weight:
        if is_trial:
            return _at_fbar(paths, HIGHEST_FBAR)
        raise TargetError(
            f"cannot be taken in {paths.year}: even an Fbar of {HIGHEST_FBAR:g} takes only "
            f"{_weight(np.median(most))}. {_UNITS}"
        )
    if kind != "exact_catch":
        return _at_fbar(paths, _fbar_where(lambda fbar: float(np.median(taken(fbar))) - weight))
    if (short := np.mean(most < weight)) and not is_trial:
        warnings.warn(
            f"In {paths.year}, {short:.2%} of the paths hold too few fish for an exact catch of "
            f"{weight:.10g}. They are fished out.",
            stacklevel=2,
        )
    low, high = np.zeros(len(most)), np.full(len(most), HIGHEST_FBAR)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_enough = taken(middle) >= weight
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return paths.scaled(high / np.median(paths.fbar))


def _next_ssb(paths: Paths, following: Target) -> float:
    after = paths.advanced()
    if after.biology.prop_f.any():
        # Part of next year's fishing comes before its spawning.
        after = _aimed(after, following, KEEP_F, is_trial=True)
    return float(np.median(after.ssb))


def _leaving_ssb(paths: Paths, ssb: float, following: Target) -> Paths:
    year = paths.year
    if following.kind in _SET_BY_SSB and paths.advanced().biology.prop_f.any():
        raise TargetError(
            f"in {year} cannot be followed by {following.kind}: this stock is fished before it spawns, so "
            f"its SSB in {year + 1} depends on that year's F. Give {year + 1} an F or a catch."
        )

    return _at_ssb(paths, ssb, year + 1, lambda fbar: _next_ssb(_at_fbar(paths, fbar), following))


def _spawning(paths: Paths, ssb: float) -> Paths:
    if not paths.biology.prop_f.any():
        raise TargetError(
            f"cannot be met in {paths.year}: this stock spawns before it is fished (pf.dat), so a year's F "
            "does not change that year's SSB. Do you mean next_ssb?"
        )
    return _at_ssb(paths, ssb, paths.year, partial(_own_ssb, paths))


def _own_ssb(paths: Paths, fbar: float) -> float:
    return float(np.median(_at_fbar(paths, fbar).ssb))


def _at_ssb(paths: Paths, ssb: float, year: int, left: Callable[[float], float]) -> Paths:
    """`left` gives the SSB of `year` at an Fbar."""
    if (most := left(0)) < ssb:
        raise TargetError(
            f"cannot be met in {paths.year}: even without fishing, the SSB of {year} is only "
            f"{_weight(most)}. {_UNITS}"
        )
    if (least := left(HIGHEST_FBAR)) > ssb:
        raise TargetError(
            f"cannot be met in {paths.year}: even an Fbar of {HIGHEST_FBAR:g} leaves an SSB of "
            f"{_weight(least)} in {year}. {_UNITS}"
        )
    return _at_fbar(paths, _fbar_where(lambda fbar: left(fbar) - ssb))


def _by_the_rule(paths: Paths, before: Paths | None, fmsy: float, following: Target) -> Paths:
    rule = paths.projection.assumptions.management
    blim, btrigger = rule.blim, rule.btrigger
    if btrigger is None:
        raise TargetError(f"in {paths.year} needs MSY Btrigger: give btrigger (--btrigger).")
    earlier = _ssb_before(paths, before) if rule.btrigger_year == "before" else None

    def compared(fbar: float) -> float:
        return _own_ssb(paths, fbar) if earlier is None else earlier

    def left(fbar: float) -> float:
        if rule.blim_year == "advice":
            return _own_ssb(paths, fbar)
        return _next_ssb(_at_fbar(paths, fbar), KEEP_F if following.kind in _SET_BY_SSB else following)

    # Where fishing comes before spawning, the SSB that sets F depends on that F.
    fbar = _fbar_where(lambda fbar: fbar - advised_f(compared(fbar), fmsy, btrigger), fmsy) if fmsy else 0.0
    if blim is not None and compared(fbar) < btrigger and left(fbar) < blim:
        fbar = _fbar_where(lambda fbar: left(fbar) - blim, fbar) if left(0) > blim else 0.0
    return _at_fbar(paths, fbar)


def _ssb_before(paths: Paths, before: Paths | None) -> float:
    """Before the base year it is the assessment's."""
    if before is not None:
        return float(np.median(before.ssb))
    if (ssb := paths.projection.result.stock["ssb"].get(paths.year - 1)) is None:
        raise TargetError(f"in {paths.year} needs the SSB of {paths.year - 1}, which is not assessed.")
    return float(ssb)


def _weight(weight: float) -> str:
    return f"{weight:,.0f}" if weight >= 1000 else f"{weight:.4g}"
