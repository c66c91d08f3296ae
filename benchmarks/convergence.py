"""How often the default Step 1 converges on samples from the paper's design, half of them contaminated."""

import sys

import numpy as np
import pandas as pd

from robssm.api import prepare
from robssm.fitting.options import Options
from robssm.fitting.pipeline import Wanted, estimate
from robssm.models.pollock_model import PAPER_C
from robssm.paper.design import YEARS, design
from robssm.parallel.executor import InlineExecutor, local_executor


def fit_sample(model: str, number: int) -> dict:
    contaminated = number % 2 == 1
    problem, _ = prepare(model, design(model).stock(number, contaminated))
    options = Options(c=PAPER_C[model], correction="none")
    found = estimate(problem, options, InlineExecutor(), wanted=Wanted(errors=False, tables=False))
    catch = [term.group for _, term in problem.program.terms].index("catch")
    weight = found.weights.reshape(len(YEARS), -1)[YEARS.index(2000), catch]
    return {
        "converged": found.converged,
        "on a boundary": found.boundary.any(),
        "weight of the bad record": weight if contaminated else np.nan,
    }


def main(samples: int = 200) -> None:
    for model in PAPER_C:
        fits = pd.DataFrame(local_executor().map(fit_sample, model, range(samples)))
        weights = fits["weight of the bad record"].dropna()
        print(
            f"{model}: {fits['converged'].sum()} of {samples} converged, {fits['on a boundary'].sum()} on a "
            f"boundary. The bad record's weight is under 0.05 in {(weights < 0.05).sum()} of {len(weights)} "
            f"(median {weights.median():.4f}, largest {weights.max():.4f})."
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
