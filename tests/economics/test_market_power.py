import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_zonal as pz
from pypsa_zonal import compat, economics
from support import random_network, two_zones

OWNERS = {"1": "A", "2": "B", "3": "C"}


def three_markets(limit=None):
    """Chapter 9: three equal markets, on a triangle whose line 1-2 has a limit, or unconnected."""
    n, buses = pypsa.Network(), list(OWNERS)
    n.add("Bus", buses)
    n.add("Generator", buses, bus=buses, p_nom=30, marginal_cost=1)
    demand = {"p_nom": 10, "sign": -1, "marginal_cost": -10, "marginal_cost_quadratic": 0.5}
    n.add("Generator", [f"demand {bus}" for bus in buses], bus=buses, **demand)
    if limit is not None:
        ends = {"bus0": list("112"), "bus1": list("233")}
        n.add("Line", ["1-2", "1-3", "2-3"], **ends, x=1, s_nom=[limit, np.inf, np.inf])
    return n


@pytest.mark.parametrize(("limit", "case"), [(None, "monopoly"), (0.51, "oligopoly")])
def test_equilibria_of_the_thesis(thesis, near, limit, case):
    found = economics.cournot(three_markets(limit), OWNERS)
    assert found.equilibrium.all()
    outcome = np.c_[found.owners["output"], found.prices.iloc[0], found.owners["profit"]]
    assert outcome.tolist() == [near(thesis["cournot"][case])] * 3


def test_a_weak_line_leaves_no_pure_equilibrium():
    found = economics.cournot(three_markets(0.3), OWNERS, rounds=15)
    assert not found.equilibrium.any()
    assert "No pure Cournot equilibrium" in repr(found)
    assert list(found.owners["congests"]) == ["Line 1-2", "Line 1-2", ""]


def test_gains_and_thresholds_against_closed_forms(thesis, near):
    """Under nodal prices, withholding by owner A leaves it ``p = 8.875 − 1.5k − 5q/6``."""
    k, profit = 0.3, thesis["cournot"]["oligopoly"][2]
    gains = economics.withholding_gains(three_markets(k), OWNERS, "cournot").iloc[0]
    assert gains["gain_at_import_limit"] == near((4.5 - 1.5 * k) ** 2 - profit)
    assert gains["gain"] == near(0.3 * (7.875 - 1.5 * k) ** 2 - profit)
    limits = economics.withholding_threshold(three_markets(k), OWNERS, "1-2").iloc[0]
    assert limits["import_limit"] == pytest.approx(thesis["cournot"]["threshold"], abs=1e-4)
    assert limits["nodal"] == pytest.approx((7.875 - (profit / 0.3) ** 0.5) / 1.5, abs=1e-4)


def test_an_owner_at_two_buses_with_a_dearer_plant():
    n = three_markets(np.inf)
    n.generators.loc["2", "marginal_cost"] = 2.0
    n.generators["firm"] = ["A", "A", "B", "", "", ""]
    found = economics.cournot(n, "firm")
    assert list(found.dispatch.iloc[0, :3]) == pytest.approx([9, 0, 9], abs=1e-3)


@pytest.mark.parametrize("features", [["elastic", "sloped", "shifter", "island"], ["cut", "hvdc"]])
@pytest.mark.slow
def test_best_withholding_against_a_scan_with_clear(features):
    n = random_network(6, hours=1, features=features)
    n.generators.loc["base b4", ["p_nom", "marginal_cost"]] = 600, 15
    row = economics.withholding_gains(n, {"base b4": "A"}).iloc[0]
    outputs = np.r_[np.linspace(0, row["output"], 60), row["best_output"] - 1e-3]
    scan = compat.copy_network(n)
    series = [(c, key, frame) for c in n.components for key, frame in c.dynamic.items()]
    scan.set_snapshots(range(len(outputs)))
    for component, key, frame in series:
        repeated = pd.DataFrame(frame.to_numpy()[[0] * len(outputs)], scan.snapshots, frame.columns)
        scan.components[component.name].dynamic[key] = repeated
    scan.generators_t.p_max_pu["base b4"] = outputs / 600
    profits = pz.clear(scan, pz.Nodal()).agent_surplus["Generator", "base b4"]
    assert row["gain"] > 10
    assert profits.max() == pytest.approx(row["profit"] + row["gain"], abs=0.2)


def test_a_pivotal_owner_behind_a_full_line_gets_the_price_cap():
    found = economics.cournot(two_zones(), {"dear": "A"})
    assert found.equilibrium.all()
    assert list(found.prices.iloc[0]) == pytest.approx([10, 4000])
    assert found.owners["profit"].iloc[0] == pytest.approx(200 * (4000 - 50))


def test_bad_owners_are_named():
    n = three_markets()
    for owners, message in [
        ({"4": "A"}, "unknown"),
        ({"demand 1": "A"}, "is demand"),
        ({}, "No gen"),
    ]:
        with pytest.raises(pz.InputError, match=message):
            economics.cournot(n, owners)


def test_an_output_that_a_scheduled_link_fixes_is_refused():
    n = two_zones()
    n.lines["active"] = False
    n.add("Link", "cable", bus0="n", bus1="s", p_nom=100, p_set=40)
    with pytest.raises(pz.InputError, match="fixes the output of 'cheap'"):
        economics.cournot(n, {"cheap": "A"})
