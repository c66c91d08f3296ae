import pytest


@pytest.fixture
def nile_csv(nile_flows, tmp_path):
    nile_flows.to_csv(tmp_path / "nile.csv")
    return tmp_path / "nile.csv"
