import os
from pathlib import Path

import pytest
from hypothesis import settings

# The tests run in two processes, whose idle BLAS threads would spin against each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def reference():
    """Two simulated videos and the R package's results for them."""
    return Path(__file__).parent / "data" / "reference"


@pytest.fixture(scope="session")
def lab_data():
    """Real videos, track files and vendor formats, which belong to others and are not shipped."""
    folder = os.environ.get("MFAIUQ_TEST_DATA")
    if not folder:
        pytest.skip("set MFAIUQ_TEST_DATA to a folder with real/, tracks/ and formats/")
    return Path(folder)
