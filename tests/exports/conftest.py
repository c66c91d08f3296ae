import functools

import pytest

import robssm as rs
from robssm.fitted import result_of


@pytest.fixture(scope="package")
def fitted(reference_data):
    @functools.cache
    def fit(name):
        return result_of(rs.fit(reference_data / "sam_fits" / name, method="ml", jobs=1))

    return fit
