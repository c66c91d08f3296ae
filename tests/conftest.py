import functools
import os
import subprocess
import sys
from pathlib import Path

import pytest
from statsmodels.datasets import nile as nile_data

import robssm as rs


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI") and os.environ.get("ROBSSM_REFERENCE_DATA"):
        report.outcome, report.longrepr = "failed", f"No test may skip in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("ROBSSM_REFERENCE_DATA")
    if not folder:
        pytest.skip("set ROBSSM_REFERENCE_DATA to the folder with pollock/, stocks/ and lowestoft/")
    return Path(folder)


@pytest.fixture(scope="session")
def nile_flows():
    frame = nile_data.load_pandas().data
    return frame.set_index(frame["year"].astype(int))["volume"].rename("y")


@pytest.fixture(scope="session")
def robust_nile(nile_flows):
    return rs.fit("local-level", nile_flows, jobs=1)


@pytest.fixture(scope="session")
def ml_stock(reference_data):
    return functools.cache(lambda name: rs.fit(reference_data / "stocks" / name, method="ml", jobs=1))


@pytest.fixture(scope="session")
def run_robssm():
    """The command, in a process of its own."""

    def run(*arguments, **environment):
        command = [sys.executable, "-m", "robssm", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)

    return run


@pytest.fixture(scope="session")
def found():
    """The values of each of a fit's findings with this code."""
    return lambda fit, code: [finding.values for finding in fit.findings if finding.code == code]
