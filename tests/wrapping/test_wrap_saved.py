"""A saved wrapped fit holds code, and nothing else in it may become code."""

import copy
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import robssm as rs
from robssm.fitting.pipeline import estimate
from robssm.parallel.executor import local_executor
from robssm.storage.archive import pack, unpack
from robssm.storage.reader import read_result
from robssm.wrapping.replicates.simulation import Simulator
from robssm.wrapping.trust import remember

RELEASED = Path(__file__).parents[1] / "results/version1/template.robssm"
CODE = '0.hpp"\n#error injected; stop("injected")'


def test_a_foreign_template_warns_until_it_is_wrapped_here(tmp_path, monkeypatch):
    monkeypatch.setenv("ROBSSM_CACHE", str(tmp_path))
    problem = read_result(RELEASED).problem
    with pytest.warns(UserWarning, match="holds the C.. template .*trust_code=False"):
        rs.load(RELEASED)
    with warnings.catch_warnings(action="error"):
        rs.load(RELEASED, trust_code=True)
        remember(problem.parts.template)
        rs.load(RELEASED)
    fields = unpack(RELEASED)
    fields["problem"]["template"]["files"][0]["text"] += "\n"
    (tmp_path / "edited").write_bytes(pack(fields))
    with pytest.warns(UserWarning, match="not wrapped on this computer"):
        rs.load(tmp_path / "edited")


def test_distrusted_code_is_not_compiled(tmp_path, monkeypatch):
    monkeypatch.setenv("ROBSSM_CACHE", str(tmp_path / "cache"))
    result = read_result(RELEASED)
    problem = replace(result.problem, parts=replace(result.problem.parts, simulator=Simulator(None, [])))
    rs.Fit(problem, result.options, result.estimate).save(tmp_path / "fit")
    fit = rs.load(tmp_path / "fit", trust_code=False)
    assert result.problem.name in fit.summary()
    with pytest.raises(rs.InputError, match="trust_code=False forbids"):
        fit.simulate()
    with pytest.raises(rs.InputError, match="trust_code=False forbids"):
        fit.ml.simulate()
    assert not (tmp_path / "cache").exists()


def first(items):
    return items[0][1]


@pytest.mark.parametrize(
    "damage",
    [
        lambda saved: saved["files"][0]["includes"].update({"TMB.hpp": CODE}),
        lambda saved: saved["inputs"].update(random=[CODE]),
        lambda saved: saved["inputs"]["map"].append([CODE, np.zeros(1, int)]),
        lambda saved: saved["inputs"]["data"].append(["robssm_setup", first(saved["inputs"]["data"])]),
        lambda saved: first(saved["inputs"]["data"]).update(dim=[10**6]),
        lambda saved: first(saved["inputs"]["data"]).update(kind=CODE),
        lambda saved: saved["inputs"]["observed"].append(["y", np.array([10**6])]),
        lambda saved: saved["inputs"]["observed"].append(["y", np.array([-1])]),
        lambda saved: saved["sites"][0]["key"].__setitem__(1, CODE),
        lambda saved: saved["sites"][0].update(group=99),
        lambda saved: saved.update(defines=[["A", CODE]]),
        lambda saved: saved.update(y=np.ones(3)),
    ],
)
def test_other_fields_are_checked(damage, tmp_path):
    fields = copy.deepcopy(unpack(RELEASED))
    damage(fields["problem"]["template"])
    (tmp_path / "fit").write_bytes(pack(fields))
    with pytest.raises(rs.InputError, match="is damaged"):
        rs.load(tmp_path / "fit")


def test_a_fit_of_version_1_can_be_fitted_again():
    result = read_result(RELEASED)
    again = estimate(result.problem, result.options, local_executor())
    np.testing.assert_allclose(again.theta, result.estimate.theta, atol=1e-6)
    columns = ["name", "time", "weight", "observed", "expected"]
    pd.testing.assert_frame_equal(again.tables.weights[columns], result.tables.weights[columns], atol=1e-5)
