"""Process residuals: the steps of the states, in standard deviations of their own process."""

from __future__ import annotations

from collections.abc import Container

import numpy as np
import pandas as pd

from robssm.diagnostics.residuals import spec_problem
from robssm.diagnostics.state_posterior import StatePosterior
from robssm.engine.spec_tables import labelled_rows
from robssm.fitting.options import check_count
from robssm.gaussian.linearise import StatePath
from robssm.results.result import Result


def process_residuals(result: Result, columns: Container[int], seed: int) -> pd.DataFrame:
    """group, name, index, time, residual, for the states `columns`, whose steps must be normal.

    Fitted states are smoother than real ones, so their steps would be too small. Those of one path drawn
    from the states' joint distribution are independent and standard normal if the model holds.
    """
    check_count("seed", seed, 0, 2**63 - 1)
    times, posterior = spec_problem(result, "Process residuals").dataset.times, StatePosterior(result)
    fitted, states = posterior.path, posterior.sample(np.random.default_rng(seed))
    path = StatePath(fitted.program, fitted.theta, **fitted.tables | {"state": states})
    frames = []
    for density in path.program.densities:
        if density.kind == "transition" and density.columns[0] in columns:
            span, step = slice(density.start, density.stop), path.expand(density.samples)
            noise, errors = step.by_draw[span], (states[:, density.columns] - step.value)[span]
            # Where steps are correlated, each is judged given those of the younger ages.
            roots = np.linalg.cholesky(noise @ noise.swapaxes(1, 2))
            residuals = np.linalg.solve(roots, errors[:, :, None])[:, :, 0]
            for column, own in zip(density.columns, residuals.T, strict=True):
                state = path.program.states[column]
                frames.append(labelled_rows(state.name, state.index, times[span], residual=own))
                frames[-1].insert(0, "group", density.terms[0].group)
    return pd.concat(frames, ignore_index=True)
