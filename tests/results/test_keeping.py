import pandas as pd

import pypsa_zonal as pz
from pypsa_zonal.results import keeping
from support import random_network


def test_large_tables_share_a_budget_and_come_back_the_same(monkeypatch):
    n = random_network(1, hours=4)
    first, second = (pz.clear(n, design) for design in (pz.Nodal(), pz.NTCZonal()))
    monkeypatch.setattr(keeping, "_LARGE", 10)
    monkeypatch.setattr(keeping, "_BUDGET", first.flows.size)
    before = first.loading
    assert first.loading is before
    assert second.loading is second.loading
    assert first.loading is not before
    pd.testing.assert_frame_equal(first.loading, before)


def test_small_tables_stay(monkeypatch):
    r = pz.clear(random_network(1), pz.Nodal())
    monkeypatch.setattr(keeping, "_BUDGET", 0)
    assert r.loading is r.loading
