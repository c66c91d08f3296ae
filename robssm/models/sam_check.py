"""A saved SAM fit carries its own answer. Compare ours with it, and say how that came out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robssm.engine.likelihood import log_likelihood_at
from robssm.engine.spec_problem import SpecProblem
from robssm.fitting.estimate import Estimate
from robssm.models.sam_model import at_sams_parameters
from robssm.parallel.executor import Executor
from robssm.readers import Stock
from robssm.readers.stock import input_digest
from robssm.spec.evaluate import Formulas, table_leaf
from robssm.spec.language.families import LOG_ROOT_TWO_PI

NLL_TOLERANCE, SSB_TOLERANCE = 1e-3, 1e-4
# Where the likelihood is flat, two good optimisers may leave SSB this far apart.
SSB_TOLERANCE_OF_OPTIMA = 1e-2


def compared_with_sam(found: Estimate, stock: Stock, executor: Executor) -> Estimate:
    """`found` with the verdict as a note or a warning."""
    saved = stock.saved_fit
    if saved is None:
        return found
    if input_digest(stock) != saved.input_digest:
        note = f"The stock was changed after {saved.source} was read, so SAM's answer is not compared."
        return replace(found, notes=(note, *found.notes))
    if not np.isfinite(saved.nll):
        warning = f"{saved.source} holds no finished fit, so the model could not be checked against SAM."
        return replace(found, warnings=(warning, *found.warnings))
    problem = SpecProblem.from_model(*at_sams_parameters(stock))
    # That is the worker which has loaded TMB.
    call = executor.call_aside if found.engine == "kernel" else executor.call
    log_likelihood, _, states = call(log_likelihood_at, problem, problem.start)
    nll, gap, offset = -log_likelihood, _ssb_gap(problem, states, saved.ssb), _missing_cell_offset(stock)
    figures = f"At SAM's parameters the nll is {nll:.4f}, and SAM's is {saved.nll:.4f}"
    figures += f", or {saved.nll - offset:.4f} without what it adds for missing cells" if offset else ""
    figures += "." if gap is None else f"; SSB differs by at most {gap:.4%}."
    name = f"SAM {saved.version}".strip()
    if not abs(nll + offset - saved.nll) <= NLL_TOLERANCE or not (gap or 0) <= SSB_TOLERANCE:
        warning = (
            f"This model does NOT reproduce {name}. {figures} The fit may have been edited after SAM ran, "
            "or come from a version of SAM with another likelihood."
        )
        return replace(found, warnings=(warning, *found.warnings))
    found = replace(found, notes=(f"This model reproduces {name}. {figures}", *found.notes))
    return _with_optima_compared(found, problem, saved.nll - offset, saved.ssb)


def _with_optima_compared(found: Estimate, problem: SpecProblem, nll: float, ssb: np.ndarray) -> Estimate:
    ml = found.ml or found
    gap = _ssb_gap(problem, ml.states, ssb) or 0.0
    if not ml.converged or (abs(ml.nll - nll) <= NLL_TOLERANCE and gap <= SSB_TOLERANCE_OF_OPTIMA):
        return found
    text = (
        f"The ML fit is not at SAM's parameters: its nll is {abs(ml.nll - nll):.4f} "
        f"{'lower (better)' if ml.nll < nll else 'higher'}, and its SSB differs by up to {gap:.2%}."
    )
    if gap <= SSB_TOLERANCE_OF_OPTIMA:
        return replace(found, notes=(found.notes[0], text, *found.notes[1:]))
    return replace(found, warnings=(text, *found.warnings))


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
