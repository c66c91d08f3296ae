"""An estimator that is written outside the package, and what a fit keeps of the weights that it used."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.api import prepare
from robssm.diagnostics.state_filter import fitted_path
from robssm.estimators.estimator import Estimator
from robssm.estimators.ml import fit_ml
from robssm.findings import warning
from robssm.fitted import result_of
from robssm.fitting.options import Options
from robssm.fitting.pipeline import estimate
from robssm.gaussian.path_filter import PathFilter
from robssm.inference.step1 import Rule, Step1
from robssm.parallel.executor import local_executor
from robssm.storage.out_folder import OutFolder
from robssm.storage.results_folder import write_results

DROPPED = warning("dropped", "Record {time} was dropped.")


def series(seed):
    generator = np.random.default_rng(seed)
    return generator.normal(generator.normal(0, 0.5, 100).cumsum(), 1)


class WithoutRecordFive(Estimator):
    def step1(self, job, ml):
        slots = job.problem.slots
        problem = job.problem.leaving_out(~slots.of_states & (slots.time == 5))
        return Step1(problem, fit_ml(problem, problem.engine(job.engine)), Rule()), None

    def concluded(self, draft, outcome, engine):
        shown = np.maximum(draft.used_weights, 0.3)
        return replace(draft, weights=shown).with_findings(DROPPED(time=np.int64(5)))

    def described(self, estimate, step1, solved, given_theta):
        tables = replace(estimate.tables, states=estimate.tables.states.assign(se=7.0))
        return replace(estimate, tables=tables, extra_tables={"story": pd.DataFrame({"time": [5]})})


def test_a_new_estimator_reaches_the_results_and_the_saved_fit(monkeypatch, tmp_path):
    y = series(0)
    y[5] += 30
    missing = rs.fit("local-level", np.where(np.arange(100) == 5, np.nan, y), method="ml", jobs=1)
    monkeypatch.setattr(Options, "estimator", WithoutRecordFive())
    problem, options = prepare("local-level", y)[0], Options(replicates=8)
    fit = rs.Fit(problem, options, estimate(problem, options, local_executor(1)))
    write_results(result_of(fit), OutFolder(tmp_path))
    for own in (fit, rs.load(tmp_path)):
        assert list(own.params) == pytest.approx(list(missing.params), rel=1e-5)
        assert list(own.outliers()["weight"]) == [0.3] and (own.states["se"] == 7).all()
        assert own.findings == (rs.Finding("dropped", "warning", {"time": 5}, "Record 5 was dropped."),)
        assert own.warnings == ("Record 5 was dropped.",)
        assert list(result_of(own).exported_tables()["story"]["time"]) == [5]
    assert json.loads((tmp_path / "summary.json").read_text())["findings"] == [
        {"code": "dropped", "severity": "warning", "text": "Record 5 was dropped.", "values": {"time": 5}}
    ]
    assert list(pd.read_csv(tmp_path / "story.csv")["time"]) == [5]


@pytest.mark.parametrize(("seed", "shifted"), [(2, 3), (3, 3), (4, 2)])
def test_the_default_and_its_filter_end_in_the_same_doubt(seed, shifted):
    """Each weighs in its own way whether the last records are errors or a jump."""
    y = series(seed)
    y[-shifted:] += 8
    fit = rs.fit("local-level", y, correction="none", jobs=1)
    smoothed, filtered = fit.states.iloc[-1], fit.filtered.iloc[-1]
    assert smoothed["se"] > 2 and filtered["se"] == pytest.approx(smoothed["se"], rel=0.1)
    assert filtered["estimate"] == pytest.approx(smoothed["estimate"], abs=0.1 * smoothed["se"])


@pytest.mark.parametrize("options", [{"rho": "ssh"}, {"c": 3}], ids=str)
def test_the_filter_ends_where_the_fit_does(options):
    """Under a tuned ρ record 97 is left out, although it shows a weight of 0.4."""
    y = series(2)
    y[-3:] += 8
    result = result_of(rs.fit("local-level", y, correction="none", jobs=1, **options))
    filtered = PathFilter(*fitted_path(result, result.estimate.theta)).run()
    used = result.estimate.used_weights.reshape(100, -1)
    step, noise = result.params["sigma_level"] ** 2, result.params["sigma_obs"] ** 2
    precision = 0.0
    for of_step, of_record in used:
        precision = precision * of_step / (of_step + step * precision) if precision else 0.0
        precision += of_record / noise
    # The filter works in deviations from the fitted states.
    assert filtered.mean[0] == pytest.approx(0, abs=1e-6)
    assert filtered.covariance[0, 0] == pytest.approx(1 / precision, rel=1e-6)
