import pandas as pd
import pytest

from pypsa_zonal.datasets.recipe.series import durations


@pytest.mark.parametrize(
    ("minutes", "hours"),
    [
        ([0], [1]),
        ([0, 600], [1, 1]),
        ([0, 15, 30, 600], [0.25] * 4),
        ([0, 60, 75], [1, 0.25, 0.25]),
    ],
)
def test_a_snapshot_lasts_until_the_next(minutes, hours):
    times = pd.Timestamp("2016-01-01") + pd.to_timedelta(minutes, "min")
    assert durations(times).tolist() == hours
