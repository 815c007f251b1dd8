"""Opening lines, against trying every set of them."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pypsa_zonal as pz
from support import random_network
from support.remedies import Hour, replayed, spent, with_shifters

LINES = ["l0", "l3", "l5", "l9", "l10", "l11"]


@pytest.fixture(scope="module")
def switched():
    n = random_network(6, 3)
    return n, pz.clear(n, pz.Nodal(remedies=pz.Remedies(switching=LINES, most_open=2)))


def test_the_best_openings_are_found_hour_by_hour(switched):
    n, r = switched
    assert_allclose(spent(r), [Hour(n, at).best_openings(LINES, 2) for at in range(3)])
    assert len(r.topologies) > 1 and r.info["switching_gap"] == 0
    for at, (_, opened) in enumerate(r.opened["Line"].iterrows()):
        names, hour = list(opened.index[opened]), Hour(n, at)
        # Each of them is needed.
        for name in names:
            assert hour.least_cost(opened=set(names) - {name}) > spent(r).iloc[at] + 1e-3
    flows = replayed(r, 0)
    assert_allclose([flows.get(name, 0) for name in n.lines.index], r.flows.iloc[0], atol=1e-6)


def test_what_follows_a_result_sees_each_hours_grid(switched):
    r = switched[1]
    ac = pz.check_ac(r, reactive_limits=False)
    assert ac.flows.index.equals(r.snapshots) and ac.dc_error.abs().max(axis=None) < 3
    assert_allclose(ac.flows + ac.dc_error, r.flows[ac.flows.columns], atol=1e-6)
    hour = r.opened.any(axis=1).idxmax()
    explained = pz.economics.explain_prices(r, snapshots=hour)
    assert_allclose(explained.prices, r.prices.loc[[hour]], atol=1e-6)
    with pytest.raises(pz.InputError, match="needs one grid"):
        pz.economics.explain_prices(r)
    for convention in ("pro-rata", "powsybl"):
        parts = pz.economics.split_flows(r, convention=convention)
        assert_allclose(parts.sum(axis=1), r.flows.to_numpy().ravel(), atol=1e-6)
    worst = pz.check_security(r).query("snapshot == @hour").iloc[0]
    after = replayed(r, r.snapshots.get_loc(hour), worst["outage"])
    assert after[worst["name"]] == pytest.approx(worst["flow"])
    with pytest.raises(pz.InputError, match="needs switching too"):
        pz.redispatch(r, remedies=False)


def test_a_secure_redispatch_opens_what_brute_force_does():
    n, outages = with_shifters(4, 1), ["l1", "l4", "l9", "l12"]
    n.lines["activation_cost"] = 5.0
    criterion, remedies = (
        pz.Security(outages, 1.2, curative=True),
        pz.Remedies(switching=LINES, most_open=2),
    )
    market = pz.clear(n, pz.NTCZonal())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*will stay closed")
        done = pz.redispatch(market, "system", 4000, 0, security=criterion, remedies=remedies)
    assert done.opened.any(axis=None)
    best = Hour(n).best_openings(LINES, 2, outages, cost=5.0, rating=1.2, curative=True)
    assert_allclose(spent(done), best)
    assert pz.check_security(done, criterion).empty


def test_a_long_list_is_screened_and_its_gap_holds():
    n = random_network(6, 1)
    remedies = pz.Remedies(switching=list(n.lines.index), searched=3)
    with pytest.warns(pz.MarketWarning, match="3 most promising of 13"):
        r = pz.clear(n, pz.Nodal(remedies=remedies))
    hour = Hour(n)
    best, closed = hour.best_openings(n.lines.index, 1), hour.least_cost()
    assert spent(r).item() < closed - 1
    assert (spent(r).item() - best) * r.weights.item() <= r.info["switching_gap"] + 1e-6


def test_the_grid_is_never_split():
    n = random_network(6, 1, features=["island"])
    remedies = pz.Remedies(switching=["island", *n.lines.index[:9]], most_open=9)
    with pytest.warns(pz.MarketWarning, match="'Line island' will stay closed"):
        r = pz.clear(n, pz.Nodal(remedies=remedies))
    opened = r.opened["Line"].iloc[0]
    assert opened.any() and not Hour(n).splits(opened.index[opened])
    assert np.isfinite(r.ledger.final_welfare).all()
