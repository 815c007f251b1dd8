import runpy
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def replay():
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / "replay_exchanges.py"))


def test_italy_is_replayed_to_the_cent(replay, shared):
    count, price_error, blocks, right, flow_error = replay["check_italy"](
        shared / "italy-2025-04"
    ).values()
    assert (count, blocks) == (2520, 564)
    assert price_error < 0.005
    assert right == blocks
    assert flow_error < 0.01


def test_iberia_is_replayed_to_the_cent(replay, shared):
    errors = replay["iberian_errors"](shared / "omie-2025-06-21")
    assert errors.shape == (24, 2)
    assert errors.max() < 0.005
