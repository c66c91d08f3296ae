"""A saved SAM fit carries its own answer. Compare ours with it, and say how that came out."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from robssm.engine.likelihood import log_likelihood_at
from robssm.engine.spec_problem import SpecProblem
from robssm.estimators.estimate import Estimate
from robssm.findings import Finding, note, warning
from robssm.models.sam_model import at_sams_parameters
from robssm.parallel.executor import Executor
from robssm.readers import Stock
from robssm.readers.stock import input_digest
from robssm.spec.evaluate import Formulas, table_leaf
from robssm.spec.language.families import LOG_ROOT_TWO_PI

NLL_TOLERANCE, SSB_TOLERANCE = 1e-3, 1e-4
# Where the likelihood is flat, two good optimisers may leave SSB this far apart.
SSB_TOLERANCE_OF_OPTIMA = 1e-2


def _figures(nll: float, sams_nll: float, offset: float, ssb_gap: float | None) -> str:
    text = f"At SAM's parameters the nll is {nll:.4f}, and SAM's is {sams_nll:.4f}"
    text += f", or {sams_nll - offset:.4f} without what it adds for missing cells" if offset else ""
    return text + ("." if ssb_gap is None else f"; SSB differs by at most {ssb_gap:.4%}.")


def _other_optimum(nll: float, sams_nll: float, ssb_gap: float) -> str:
    return (
        f"The ML fit is not at SAM's parameters: its nll is {abs(nll - sams_nll):.4f} "
        f"{'lower (better)' if nll < sams_nll else 'higher'}, and its SSB differs by up to {ssb_gap:.2%}."
    )


STOCK_CHANGED = note(
    "sam_not_compared", "The stock was changed after {source} was read, so SAM's answer is not compared."
)
UNFINISHED = warning(
    "sam_unfinished", "{source} holds no finished fit, so the model could not be checked against SAM."
)
REPRODUCED = note("sam_reproduced", lambda sam, **own: f"This model reproduces {sam}. {_figures(**own)}")
NOT_REPRODUCED = warning(
    "sam_not_reproduced",
    lambda sam, **own: (
        f"This model does NOT reproduce {sam}. {_figures(**own)} The fit may have been edited after SAM ran, "
        "or come from a version of SAM with another likelihood."
    ),
)
NEAR_OPTIMUM, OTHER_OPTIMUM = (
    note("sam_near_optimum", _other_optimum),
    warning("sam_other_optimum", _other_optimum),
)


def compared_with_sam(found: Estimate, stock: Stock, executor: Executor) -> Iterator[Finding]:
    if (saved := stock.saved_fit) is None:
        return
    if (is_changed := input_digest(stock) != saved.input_digest) or not np.isfinite(saved.nll):
        yield (STOCK_CHANGED if is_changed else UNFINISHED)(source=str(saved.source))
        return
    problem = SpecProblem.from_model(*at_sams_parameters(stock))
    # That is the worker which has loaded TMB.
    call = executor.call_in_background if found.engine == "kernel" else executor.call
    log_likelihood, _, states = call(log_likelihood_at, problem, problem.start)
    nll, gap, offset = -log_likelihood, _ssb_gap(problem, states, saved.ssb), _missing_cell_offset(stock)
    values: dict[str, Any] = {"nll": nll, "sams_nll": saved.nll, "offset": offset, "ssb_gap": gap}
    is_same = abs(nll + offset - saved.nll) <= NLL_TOLERANCE and (gap or 0) <= SSB_TOLERANCE
    yield (REPRODUCED if is_same else NOT_REPRODUCED)(sam=f"SAM {saved.version}".strip(), **values)
    if is_same and (ml := found.ml or found).converged:
        gap, theirs = _ssb_gap(problem, ml.states, saved.ssb) or 0.0, saved.nll - offset
        if not gap <= SSB_TOLERANCE_OF_OPTIMA:
            yield OTHER_OPTIMUM(nll=ml.nll, sams_nll=theirs, ssb_gap=gap)
        elif abs(ml.nll - theirs) > NLL_TOLERANCE:
            yield NEAR_OPTIMUM(nll=ml.nll, sams_nll=theirs, ssb_gap=gap)


def _ssb_gap(problem: SpecProblem, states: np.ndarray, theirs: np.ndarray) -> float | None:
    """The largest relative difference, or None if SAM's SSB was not saved."""
    length = problem.shape[0]
    if len(theirs) != length:
        return None
    (node,) = (item.node for item in problem.program.derived if item.name == "ssb")
    tables = {"state": states.reshape(problem.shape), "covariate": problem.dataset.covariates}
    (ours,) = Formulas(problem.program, [node])(table_leaf(problem.start, np.arange(length), **tables))
    return float(np.abs(ours[theirs > 0] / theirs[theirs > 0] - 1).max(initial=0))


def _missing_cell_offset(stock: Stock) -> float:
    """SAM integrates missing cells out by Laplace's method, which misses 1 where the errors are a t mixture.

    This is what that adds to its nll if the ages are independent.
    """
    offset = 0.0
    for fleet, share in zip(stock.fleets, stock.config.frac_mix_obs, strict=True):
        if share > 0 and fleet.has_ages and not fleet.sum_of:
            normal, heavy = (1 - share) * np.exp(-LOG_ROOT_TWO_PI), share * 2 / (np.pi * np.sqrt(3))
            curvature = (normal + heavy * 4 / 3) / (normal + heavy)
            offset -= fleet.n_missing * (np.log(normal + heavy) + LOG_ROOT_TWO_PI - np.log(curvature) / 2)
    return float(offset)
