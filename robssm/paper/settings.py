"""The size of a run, and the estimators that it compares."""

from __future__ import annotations

from dataclasses import dataclass

from robssm.fitting.options import DEFAULT_SEED, Options
from robssm.models.pollock_model import PAPER_C
from robssm.paper import published

ML, UNCORRECTED, PAPER, OURS = "ML", "Robust u.", "Robust c.", "Reweighted"
ROBUST = (PAPER, OURS)
MODEL_LABELS = {published.NON_STATIONARY: "Non-stationary", published.STATIONARY: "Stationary"}
SCENARIO_LABELS = {False: "At the model", True: "Contaminated"}


@dataclass(frozen=True)
class Settings:
    samples: int = published.SAMPLES  # for each model and scenario
    study_replicates: int = published.STUDY_REPLICATES
    data_replicates: int = published.DATA_REPLICATES
    our_replicates: int = 256  # in the study
    seed: int = DEFAULT_SEED

    def study_options(self, model: str) -> dict[str, Options]:
        return _options(model, self.study_replicates, self.our_replicates, self.seed)

    def data_options(self, model: str) -> dict[str, Options]:
        """Our estimator chooses its own number of replicates here, as it does for a user."""
        return _options(model, self.data_replicates, None, self.seed)


FULL = Settings()
QUICK = Settings(samples=3, study_replicates=128, data_replicates=512, our_replicates=64)


def _options(model: str, for_paper: int, for_ours: int | None, seed: int) -> dict[str, Options]:
    c = PAPER_C[model]
    return {
        PAPER: Options(c=c, laplace="exact", correction="plain", replicates=for_paper, seed=seed),
        OURS: Options(c=c, laplace="reweighted", correction="control", replicates=for_ours, seed=seed),
    }
