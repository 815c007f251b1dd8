import logging
import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pypsa
import pytest

import pypsa_zonal as pz
from pypsa_zonal import compat
from pypsa_zonal.io.networks.reading import quietly
from support import two_zones


def settings():
    loggers = map(logging.getLogger, ("pypsa", "linopy", "pypsa.network.io"))
    return (
        [(logger.level, list(logger.filters)) for logger in loggers],
        list(warnings.filters),
        pypsa.options.general.allow_network_requests,
    )


@pytest.mark.parametrize("change", [compat.quiet, quietly])
def test_a_change_lasts_until_the_last_to_leave_whoever_came_first(change):
    before, first, second = settings(), change(), change()
    first.__enter__()
    during = settings()
    second.__enter__()
    first.__exit__(None, None, None)
    assert settings() == during != before
    second.__exit__(None, None, None)
    assert settings() == before


@pytest.fixture
def restless_threads():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.slow
def test_threads_clear_save_and_open_and_leave_the_process_as_it_was(tmp_path, restless_threads):
    n = two_zones(hours=3)
    n.export_to_netcdf(tmp_path / "grid.nc")

    def round_trip(number):
        result = pz.clear(n if number % 2 else pz.load(tmp_path / "grid.nc"), pz.Nodal())
        pz.save(result, tmp_path / f"{number}.nc")
        return pz.open_result(tmp_path / f"{number}.nc").prices

    alone, before = round_trip(0), settings()
    with ThreadPoolExecutor(4) as pool:
        for prices in pool.map(round_trip, range(4)):
            pd.testing.assert_frame_equal(prices, alone, check_freq=False, check_index_type=False)
    assert settings() == before


def test_public_functions_can_be_sent_to_other_processes():
    assert pickle.loads(pickle.dumps(pz.clear)) is pz.clear


def test_public_functions_keep_their_guard_when_they_are_looked_up_again():
    assert pz.clear is pz.clear
    assert pz.clear.__wrapped__.__module__ == "pypsa_zonal.clearing.run"
