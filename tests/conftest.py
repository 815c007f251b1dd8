import gc
from pathlib import Path

import pytest

pytest_plugins = ["support.fixtures"]

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared():
    """The folder of public data sets, which is not part of the project."""
    if not SHARED_DATA.is_dir():
        pytest.skip("needs the public data sets in ../shared/data")
    return SHARED_DATA


def pytest_collection_finish():
    """Keep the garbage collector off the libraries, as it would walk them for every model."""
    gc.freeze()
    gc.set_threshold(50_000)
