import numpy as np
import pandas as pd
import pypsa
import pytest
from numpy.testing import assert_allclose

import pypsa_zonal as pz
from pypsa_zonal.designs.area_flow.equivalent import Equivalent
from pypsa_zonal.inputs.preparation import prepare
from support import plain_optimum, random_network, two_zones


def equivalent_of(n, **parameters):
    inputs = prepare(n)
    return Equivalent(inputs, pz.AreaFlow(**parameters).pooling(inputs))


@pytest.fixture(scope="module")
def extended():
    n = random_network(5, features=["hvdc", "island", "storage", "elastic"])
    return pz.clear(n, pz.AreaFlow({"west": ["b0", "b1"]}))


def test_the_extended_model_of_the_thesis_grid_gives_its_nodal_and_zonal_prices():
    # Bjørndal, Topics on Electricity Transmission Pricing, chapter 7: nodal prices and case C1.
    n = pz.load("five-node")
    areas = {bus: bus for bus in n.buses.index}
    r = pz.clear(n, pz.AreaFlow(areas, ntc=False))
    assert_allclose(r.prices.iloc[0], [14.892, 17.695, 16.494, 16.894, 16.494], atol=0.002)
    assert_allclose(r.scheduled_flows, r.flows, atol=1e-6)
    assert r.info["fit_error"] < 1e-9
    costs = r.total(pz.congestion_cost(r))
    assert costs["exact"].sum() == pytest.approx(3606.557 - 3550.954, abs=0.002)
    # The bids are linear, so equation 3 is exact, whichever market gives the slopes.
    assert_allclose(costs["linear"], costs["exact"], atol=1e-6)

    uniform = pz.clear(n, pz.AreaFlow(areas, "equilibrium", ntc=False))
    assert_allclose(uniform.zonal_prices.iloc[0], [14.531, 17.001], atol=0.002)
    assert uniform.welfare["grid"].item() == pytest.approx(88.741, abs=0.002)
    assert_allclose(uniform.scheduled_flows, uniform.flows, atol=1e-6)
    costs = pz.congestion_cost(uniform, reference=r)
    assert_allclose(costs["linear"], costs["exact"], atol=1e-6)


def test_it_equals_pypsa_on_the_equivalent_grid():
    n = random_network(2)
    r = pz.clear(n, pz.AreaFlow(ntc=False))
    small, corridors = n.copy(), r.details["corridors"]
    zone = n.buses.zone
    border = [" – ".join(sorted(zone[[a, b]])) for a, b in n.lines[["bus0", "bus1"]].to_numpy()]
    small.remove("Line", n.lines.index)
    small.remove("Bus", n.buses.index)
    small.add("Bus", ["A", "B", "C"])
    small.generators["bus"], small.loads["bus"] = n.generators.bus.map(zone), n.loads.bus.map(zone)
    small.add(
        "Line", corridors.index, bus0=corridors.area0, bus1=corridors.area1, x=corridors.reactance,
        s_nom=n.lines.s_nom.groupby(border).sum()[corridors.index],
    )  # fmt: skip
    plain = plain_optimum(small)
    assert r.shadow_prices["Corridor"].max(axis=None) > 1
    assert_allclose(r.details["area_prices"], plain.buses_t.marginal_price[list("ABC")], atol=1e-6)
    assert_allclose(r.details["corridor_flows"], plain.lines_t.p0[corridors.index], atol=1e-6)


@pytest.mark.slow
def test_ntcs_limit_net_flows_and_the_accounts_add_up(extended):
    r = extended
    assert r.shadow_prices["NTC"].max(axis=None) > 1
    assert_allclose(r.rent["inside"][["B", "C", "I"]], 0, atol=1e-5)
    worth = (r.shadow_prices["Link"] * r.flows["Link"].abs()).sum(axis=1)
    worth += (r.shadow_prices["Corridor"] * r.details["corridor_flows"].abs()).sum(axis=1)
    for name, price in r.shadow_prices["NTC"].items():
        one, other = name.split("->")
        worth += price * (r.exchanges[one, other] - r.exchanges[other, one])
    assert_allclose(worth, r.welfare["grid"], atol=1e-4)


def test_congestion_costs_add_up_to_the_lost_welfare(extended):
    costs = extended.total(pz.congestion_cost(extended))["exact"]
    free = pz.clear(extended.inputs, pz.Unconstrained())
    lost = extended.total(free.welfare - extended.welfare)["total"]
    assert list(costs.index) == ["A", "B", "C", "I", "west"]
    assert costs.sum() == pytest.approx(lost, abs=1e-4)
    assert (costs > -1e-6).all()


def test_the_fit_recovers_reactances_up_to_scale():
    equivalent = equivalent_of(pz.load("five-node"), areas={bus: bus for bus in "12345"})
    rng = np.random.default_rng(0)
    true = rng.uniform(0.2, 5, len(equivalent.corridors))
    angles = rng.normal(size=(6, 5))
    fitted = equivalent.fit(angles @ equivalent.incidence / true)
    assert_allclose(fitted / fitted[0], true / true[0], rtol=1e-5)
    assert np.log(fitted / equivalent.grid.impedance).mean() == pytest.approx(0, abs=1e-4)


def test_no_nearby_reactances_fit_better():
    equivalent = equivalent_of(random_network(5), areas={"b0": "west", "b8": "east"})
    cases = equivalent.transfers("flat")
    fitted = equivalent.fit(cases)
    least = np.linalg.norm(equivalent.errors(fitted, cases))
    assert least > 1
    for change in np.random.default_rng(0).normal(0, 0.02, (50, len(fitted))):
        assert np.linalg.norm(equivalent.errors(fitted * np.exp(change), cases)) > least


def test_areas_given_as_net_export_curves():
    n = pypsa.Network()
    n.add("Bus", ["a", "b", "c"])
    n.add("Line", "a-b", bus0="a", bus1="b", x=1.0, s_nom=150.0)
    n.add("Line", "c-b", bus0="c", bus1="b", x=1.0, s_nom=500.0)
    pz.set_zones(n, {bus: bus for bus in "abc"})
    pz.add_net_export_curve(n, "a", "a", [(-200, 0), (800, 100)])  # 20 + E/10
    pz.add_net_export_curve(n, "b", "b", [(-900, 10), (-100, 90)])  # 100 + E/10
    pz.add_net_export_curve(n, "c", "c", [(-50, 5), (0, 5), (0, 15), (50, 15)])
    r = pz.clear(n, pz.AreaFlow(ntc=False))
    assert r.net_positions.iloc[0].to_list() == pytest.approx([150, -200, 50])
    assert r.prices.iloc[0].to_list() == pytest.approx([35, 80, 80])
    # At the system price of 57.5, a exports 375 MW: two triangles of 225 MW by 22.5.
    assert_allclose(pz.congestion_cost(r).iloc[0], [2531.25, 2531.25, 0] * 2, atol=1e-5)
    with pytest.raises(pz.InputError, match="do not fall"):
        pz.add_net_export_curve(n, "d", "a", [(0, 9), (10, 8)])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"areas": {"X": ["n", "s"]}}, "'X' lies in several zones"),
        ({"areas": "region"}, "unknown bus column"),
        ({"areas": {"m": "X"}}, "unknown bus 'm'"),
        ({"uniform": True}, "unknown rule"),
        ({"reactances": {("S", "N"): -1}}, "'N – S' has no positive reactance"),
        ({"reactances": {("S", "X"): 1}}, "unknown corridor"),
        ({"load_flows": pd.DataFrame({"tie": [1.0]})}, "lack the tie 'tie'"),
    ],
)
def test_refusals(parameters, message):
    with pytest.raises(pz.InputError, match=message):
        pz.clear(two_zones(), pz.AreaFlow(**parameters))
