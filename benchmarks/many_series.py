"""200 local levels of 100 values in one call: the builds they need, and their time beside statsmodels."""

import os
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from measuring import show, timed
from statsmodels.tsa.statespace.structural import UnobservedComponents

import robssm as rs
from robssm.build.cache import cache_root

SERIES, LENGTH = 200, 100
OF_MODELS = ("templates", "kernels")


def table() -> pd.DataFrame:
    """Each column has a name, a scale and missing values of its own, and two errors."""
    generator, shape = np.random.default_rng(0), (LENGTH, SERIES)
    values = generator.normal(generator.normal(0, 0.5, shape).cumsum(axis=0), 1)
    values[generator.integers(0, LENGTH, (2, SERIES)), np.arange(SERIES)] += 10
    values[generator.random(shape) < 0.02] = np.nan
    return pd.DataFrame(values * generator.lognormal(0, 2, SERIES)).add_prefix("gauge ")


def by_statsmodels(frame: pd.DataFrame) -> None:
    for name in frame:
        UnobservedComponents(frame[name].to_numpy(), "llevel").fit(disp=False)


def main() -> None:
    warnings.simplefilter("ignore")
    frame, seconds = table(), {}
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ):
        for kept in cache_root().iterdir():
            if kept.name not in OF_MODELS:
                Path(folder, kept.name).symlink_to(kept)
        os.environ["ROBSSM_CACHE"] = folder
        fits, seconds["robust, all cores, with the build"] = timed(lambda: rs.fit_many(frame))
        builds = {kind: len(list(Path(folder, kind).glob("*/*.so"))) for kind in OF_MODELS}
        rs.fit(frame.iloc[:, 0], jobs=1)
        seconds["robust, one core"] = timed(lambda: rs.fit_many(frame, jobs=1))[1]
        seconds["ML, one core"] = timed(lambda: rs.fit_many(frame, method="ml", jobs=1))[1]
    seconds["statsmodels' ML, one core"] = timed(lambda: by_statsmodels(frame))[1]
    times = pd.Series(seconds)
    title = f"{SERIES} series of {LENGTH}: {fits.status['converged'].sum()} converged; built {builds}"
    show(title, pd.DataFrame({"seconds": times, "over statsmodels": times / times.iloc[-1]}))


if __name__ == "__main__":
    main()
