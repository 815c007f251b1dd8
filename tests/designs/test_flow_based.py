import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pypsa_zonal as pz
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.grid.shift_keys import shift_keys
from pypsa_zonal.inputs.borders import interface_limits
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.market.ntc import stated_interfaces
from support import random_network, two_zones
from support.domains import Recalled

NO_MARGINS = {"reliability_margin": 0, "min_ram": None}


@pytest.fixture(scope="module")
def meshed():
    n = random_network(3, features=["sloped", "elastic", "cut", "shifter", "hvdc", "island"])
    return n, pz.clear(n, pz.Nodal())


@pytest.fixture(scope="module")
def coupled(meshed):
    n, nodal = meshed
    return pz.clear(n, pz.FlowBased("generation", base_case=Recalled(nodal)))


def domain(meshed, **parameters):
    nodal = meshed[1]
    design = pz.FlowBased(base_case=Recalled(nodal), **parameters)
    return design.domain(nodal.inputs, Settings()).tables()


def test_the_triangle_by_hand():
    # Nodal: 114.483 MW from bus 1 fill line 1-2. A margin of 2 MW there costs 2 / (2/3) MW.
    r = pz.clear(pz.load("three-node"), pz.FlowBased())
    export, ptdf = 114.483 - 3, r.details["ptdf"].loc["Line 1-2, forward"]
    prices = [0.2 * export, 0.8 * (40 - 0.04 * export) / 0.84]
    assert ptdf["A"] - ptdf["B"] == pytest.approx(2 / 3)
    assert r.exchanges["A", "B"].item() == pytest.approx(export, abs=1e-3)
    assert r.zonal_prices.iloc[0].to_list() == pytest.approx(prices, abs=1e-3)
    shadow_price = r.shadow_prices["Domain", "Line 1-2, forward"].item()
    assert shadow_price == pytest.approx(1.5 * (prices[1] - prices[0]), abs=1e-3)


@pytest.mark.slow
def test_a_zone_for_each_bus_without_margins_is_nodal(meshed):
    n, nodal = meshed[0].copy(), meshed[1]
    pz.set_zones(n, {bus: bus for bus in n.buses.index})
    r = pz.clear(n, pz.FlowBased(base_case="unconstrained", **NO_MARGINS))
    assert nodal.shadow_prices["Cut"].max(axis=None) > 1
    assert_allclose(r.prices, nodal.prices, atol=1e-6)
    assert_allclose(r.dispatch, nodal.dispatch, atol=1e-5)
    assert r.violations.empty
    assert_allclose(r.welfare, nodal.welfare, atol=1e-4)


def test_with_every_outage_it_is_secure_nodal():
    n = pz.load("five-node")
    n.lines["s_nom"] = 20.0
    pz.set_zones(n, {bus: bus for bus in n.buses.index})
    nodal = pz.clear(n, pz.Nodal(security=True))
    design = pz.FlowBased(
        security=True, outages_per_branch=None, base_case=Recalled(nodal), **NO_MARGINS
    )
    assert nodal.shadow_prices["Contingency"].max(axis=None) > 0.1
    assert_allclose(pz.clear(n, design).prices, nodal.prices, atol=1e-6)


def test_exchanges_and_rents_add_up(coupled):
    r, ram = coupled, coupled.details["ram"]
    positions = r.details["positions"]
    assert_allclose(positions[r.net_positions.columns], r.net_positions, atol=1e-6)
    assert_allclose(positions["lossy at b7"], 0.95 * r.flows["Link", "lossy"], atol=1e-6)
    assert r.prices.T.groupby(r.zones).std().max(axis=None) < 1e-7
    assert_allclose(r.rent["inside"], 0, atol=1e-5)
    prices = r.shadow_prices
    assert prices["Domain"].max(axis=None) > 1
    worth = (prices["Domain"] * ram.replace(np.inf, 0)).sum(axis=1)
    worth += (prices["Link"] * r.flows["Link"].abs()).sum(axis=1)
    assert_allclose(worth, r.welfare["grid"], atol=1e-4)


def test_the_base_case_lies_on_the_linearisation(meshed):
    nodal, tables = meshed[1], domain(meshed, shift_keys="flat", threshold=0, **NO_MARGINS)
    links = nodal.flows["Link"]
    positions = nodal.net_positions.assign(
        **{
            "lossy at b1": -links["lossy"],
            "lossy at b7": 0.95 * links["lossy"],
            "cable at i0": -links["cable"],
            "cable at b3": 0.97 * links["cable"],
        }
    )
    flows = tables["f0"] + positions @ tables["ptdf"].T
    assert_allclose(flows["cut"], nodal.cut_flows["cut"], atol=1e-6)
    for name, flow in nodal.flows["Line"].items():
        assert_allclose(flows[f"Line {name}, backward"], -flow, atol=1e-6)


def test_threshold_margin_and_minimum(meshed):
    wide = domain(meshed, threshold=0, **NO_MARGINS)
    narrow = domain(meshed, threshold=0.5, reliability_margin=0.15, min_ram=0.7)
    all_elements, kept = wide["elements"], narrow["ram"].columns
    assert set(kept) == set(all_elements.query("tie or sensitivity >= 0.5").index)
    assert len(kept) < len(all_elements)
    fmax = wide["fmax"][kept]
    assert_allclose(narrow["ram"], np.maximum(wide["ram"][kept] - 0.15 * fmax, 0.7 * fmax))


def test_a_result_can_be_cleared_again_from_its_tables(meshed, coupled):
    again = pz.clear(
        meshed[0], pz.FlowBased(ptdf=coupled.details["ptdf"], ram=coupled.details["ram"])
    )
    assert_allclose(again.prices, coupled.prices, atol=1e-6)


def test_a_published_domain_with_an_ntc_outside_it():
    n = two_zones(hours=3)
    n.add("Bus", "e", v_nom=380.0)
    n.add("Line", "east", bus0="e", bus1="s", x=10.0, s_nom=500.0)
    n.add("Generator", "foreign", bus="e", p_nom=500.0, marginal_cost=20.0)
    pz.set_zones(n, {"n": "N", "s": "S", "e": "E"})
    pz.add_ntc(n, "E", "S", 40)
    pz.add_ntc(n, "N", "S", 1)
    # The middle hour differs from the first and the last, and has an element of its own.
    first, middle, last = n.snapshots
    ptdf = pd.DataFrame(
        [[0.3, -0.2, 60], [0.3, -0.1, 60], [0, -0.5, 70], [0.3, -0.2, 60]],
        pd.MultiIndex.from_tuples([(first, "a"), (middle, "a"), (middle, "b"), (last, "a")]),
        ["N", "S", "ram"],
    )
    r = pz.clear(n, pz.FlowBased(ptdf=ptdf))
    assert r.exchanges["N", "S"].to_list() == pytest.approx([120, 140, 120])
    assert r.exchanges["E", "S"].to_list() == pytest.approx([40] * 3)
    assert r.shadow_prices["NTC", "E->S"].to_list() == pytest.approx([30] * 3)


def test_an_element_may_be_critical_in_some_hours_only():
    n = two_zones(hours=3)
    ram = pd.DataFrame({"a": [np.inf, 60, np.inf]}, n.snapshots)
    design = pz.FlowBased(ptdf=pd.DataFrame({"N": 1, "S": 0}, ["a"]), ram=ram)
    assert pz.clear(n, design).dispatch["cheap"].to_list() == pytest.approx([300, 60, 300])


def test_ntcs_from_the_grid_fit_the_domain():
    n = random_network(3, features=["island"])
    design = pz.FlowBased(base_case=Recalled(pz.clear(n, pz.Nodal())), region=["A", "B", "C"])
    tables = design.domain(prepare(n), Settings()).tables()
    alone = pz.add_grid_ntcs(n, design, simultaneous=False)
    together = pz.add_grid_ntcs(n, design)
    ptdf, ram = tables["ptdf"], tables["ram"]
    loading = pd.DataFrame({(a, b): (ptdf[a] - ptdf[b]).clip(lower=0) for a, b in together})
    slack = ram - together @ loading.T
    assert slack.min(axis=None) > -1e-9
    for border, load in loading.items():
        assert_allclose((ram - np.outer(alone[border], load)).min(axis=1), 0, atol=1e-9)
        assert (slack.loc[:, load > 1e-9].min(axis=1) < 0.02).all()
    stored = interface_limits(n, stated_interfaces(n))
    assert_allclose(stored["C->A"], together["C", "A"])
    assert_allclose(stored["I->B"], 70)


def test_shift_keys(meshed):
    n, nodal = meshed
    pools, operation = nodal.zones, nodal.operation
    zone_a = (pools == "A").to_numpy()
    plants = [f"{kind} b{i}" for kind in ("base", "peak") for i in range(3)]
    sizes = n.generators.p_nom[plants].groupby(n.generators.bus).sum()
    assert_allclose(shift_keys(nodal.inputs, pools, "capacity")[0, zone_a], sizes / sizes.sum())
    assert_allclose(shift_keys(nodal.inputs, pools, "flat")[0, zone_a], 1 / 3)
    made = nodal.by_bus(nodal.dispatch.clip(lower=0), "Generator").loc[:, zone_a]
    keys = shift_keys(nodal.inputs, pools, "generation", operation)
    assert_allclose(keys[:, zone_a], made.div(made.sum(axis=1), axis=0))
    own = {"b0": 3, "b2": 1, "b3": 1, "b6": 1, "i0": 1}
    assert_allclose(shift_keys(nodal.inputs, pools, own)[0, zone_a], [0.75, 0, 0.25])
    with pytest.raises(pz.InputError, match="add up to zero"):
        shift_keys(nodal.inputs, pools, {"b0": 1})


def test_a_zone_in_two_synchronous_areas_is_priced_in_parts():
    n = two_zones()
    n.lines["active"] = False
    n.add("Link", "cable", bus0="n", bus1="s", p_nom=70.0)
    pz.set_zones(n, {"n": "Z", "s": "Z"})
    with pytest.warns(pz.MarketWarning, match="'Z' spans several synchronous areas"):
        r = pz.clear(n, pz.FlowBased())
    assert r.prices.iloc[0].to_list() == pytest.approx([10, 50])


def test_designs_with_tables_compare_by_value():
    ptdf = pd.DataFrame({"N": [0.5], "ram": [10]})
    assert pz.FlowBased(ptdf=ptdf) == pz.FlowBased(ptdf=ptdf.copy()) != pz.FlowBased(ptdf=2 * ptdf)
    assert len({pz.FlowBased(), pz.FlowBased(), pz.FlowBased(min_ram=0.7), pz.AreaFlow()}) == 3
    assert pz.FlowBased(min_ram=0.7, security=True).name == "FlowBased(min_ram=0.7, N-1)"


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"min_ram": 70}, "share from 0 to 1"),
        ({"shift_keys": "flatt"}, "Did you mean 'flat'"),
        ({"base_case": "zonal"}, "unknown base case"),
        ({"region": ["X"]}, "unknown zone 'X'"),
        ({"ptdf": pd.DataFrame({"N": [1]})}, "needs ptdf"),
        ({"ptdf": pd.DataFrame({"N": [1], "ram": [1]}), "min_ram": 0.7}, "Leave out min_ram"),
        ({"ptdf": pd.DataFrame({"X": [1], "ram": [1]})}, "unknown hub 'X'"),
        ({"ptdf": pd.DataFrame({"N": [np.nan], "ram": [1]})}, "gap or a text under 'N'"),
        ({"ptdf": pd.DataFrame({"N": [1]}, ["a"]), "ram": {"b": 1}}, "'a' has PTDFs but no RAM"),
        ({"ptdf": pd.DataFrame({"N": [1]}), "ram": pd.DataFrame({0: [1]})}, "lacks the snapshot"),
    ],
)
def test_refusals(parameters, message):
    with pytest.raises(pz.InputError, match=message):
        pz.clear(two_zones(), pz.FlowBased(**parameters))
