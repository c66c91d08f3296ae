import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("ROBSSM_REFERENCE_DATA")
    if not folder:
        pytest.skip("set ROBSSM_REFERENCE_DATA to the folder with pollock/, stocks/ and lowestoft/")
    return Path(folder)
