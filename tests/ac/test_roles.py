"""What an asset is to the AC tools, against plain networks that mean the same."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pypsa_zonal as pz

GRID = ["a", "b", "c"]
pytestmark = pytest.mark.filterwarnings("ignore:The AC designs clear one hour")


def put_town_behind_a_link(n, efficiency=1.0):
    n.add("Bus", "c low voltage", carrier="low voltage")
    n.add("Link", "distribution", bus0="c", bus1="c low voltage", p_nom=1e4, efficiency=efficiency)
    n.loads.loc["town", "bus"] = "c low voltage"
    return n


def burn_gas_at_a(n, stock=False):
    """The plant 'cheap' as a link that also fills a store of CO2, at the same costs."""
    n.remove("Generator", "cheap")
    n.add("Bus", ["gas", "air"], carrier=["gas", "co2"], v_mag_pu_set=[0.0, 2.0])
    if stock:
        n.add("Store", "gas", bus="gas", e_nom=1e7, e_initial=1e7, marginal_cost=4)
    else:
        n.add("Generator", "gas", bus="gas", p_nom=1e5, marginal_cost=4)
    n.add("Store", "air", bus="air", carrier="co2", e_nom=np.inf, marginal_cost=-5)
    n.add("Link", "cheap", bus0="gas", bus1="a", bus2="air", p_nom=1000, efficiency=0.5,
          efficiency2=0.2, marginal_cost_quadratic=0.02 / 4)  # fmt: skip
    return n


def add_shedder(n, bus, price=3000.0, name="shedder", carrier="load"):
    n.add("Generator", name, bus=bus, carrier=carrier, sign=1e-3, p_nom=1e9,
          marginal_cost=price / 1e3)  # fmt: skip
    return n


def check(n, engine="pypsa"):
    return pz.check_ac(pz.clear(n, pz.Nodal()), engine=engine, reactive_limits=True)


def assert_same_check(found, expected):
    assert list(found.voltages) == GRID and expected.converged.all()
    assert_allclose(found.voltages, expected.voltages, atol=1e-7)
    assert_allclose(found.flows, expected.flows, atol=1e-3)
    assert_allclose(found.reactive_power, expected.reactive_power, atol=1e-3)
    assert found.violations["name"].tolist() == expected.violations["name"].tolist()


def assert_same_market(r, expected):
    assert_allclose(r.prices[GRID], expected.prices[GRID], atol=1e-4, rtol=1e-7)
    assert_allclose(r.flows, expected.flows, atol=1e-3)
    assert_allclose(r.details["voltages"], expected.details["voltages"], atol=1e-5)
    assert r.info["reference"] == expected.info["reference"]


def test_a_sector_coupled_network_has_the_load_flow_of_the_plain_one(triangle, engine):
    n = add_shedder(burn_gas_at_a(put_town_behind_a_link(triangle())), "c")
    n.add("Generator", "dump", bus="c", p_nom=1e6, p_min_pu=-1, p_max_pu=0)
    assert_same_check(check(n, engine), check(triangle(), engine))


def test_runpp_and_loss_factors_see_only_the_grid(triangle):
    r, plain = (
        pz.clear(n, pz.Nodal())
        for n in (burn_gas_at_a(put_town_behind_a_link(triangle())), triangle())
    )
    assert_allclose(pz.loss_factors(r).injection, pz.loss_factors(plain).injection, atol=1e-7)
    pp = pytest.importorskip("pandapower")
    net = pz.to_pandapower(r)
    pp.runpp(net, distributed_slack=True, enforce_q_lims=True, numba=False)
    assert_allclose(net.res_bus.vm_pu, pz.check_ac(plain).voltages.loc[0], atol=1e-7)


@pytest.mark.parametrize("both_ways", [False, True])
def test_a_discharger_regulates_and_covers_losses(triangle, both_ways):
    n, plain = triangle(), triangle()
    plain.add("Generator", "battery", bus="c", p_nom=90)
    n.add("Bus", "tank", carrier="battery")
    n.add("Store", "tank", bus="tank", e_nom=1e4, e_initial=1e4)
    if both_ways:
        n.add("Link", "inverter", bus0="c", bus1="tank", p_nom=90, p_min_pu=-1)
    else:
        n.add("Link", ["charger", "discharger"], bus0=["c", "tank"], bus1=["tank", "c"],
              p_nom=100, efficiency=0.9)  # fmt: skip
    assert_same_check(check(n), check(plain))


@pytest.mark.parametrize("place", ["c", "c low voltage"])
def test_lost_load_takes_its_reactive_power_along_and_covers_no_losses(triangle, place):
    n, plain = add_shedder(put_town_behind_a_link(triangle()), place), triangle()
    for network in (n, plain):
        network.generators["p_max_pu"] = network.generators.p_max_pu.where(
            network.generators.carrier == "load", 0.3
        )
    plain.loads_t.p_set["town"] = 160.0
    plain.loads_t.q_set["town"] = 90 * 160 / pd.Series([300, 220])
    assert_same_check(check(n), check(plain))


@pytest.mark.usefixtures("ipopt")
@pytest.mark.parametrize("stock", [False, True])
def test_a_link_from_a_fuel_bus_clears_like_a_generator(triangle, stock):
    n = burn_gas_at_a(put_town_behind_a_link(triangle()), stock)
    assert_same_market(*(pz.clear(network, pz.ACNodal()) for network in (n, triangle())))


@pytest.mark.usefixtures("ipopt")
@pytest.mark.parametrize("design", [pz.ACNodal(), pz.ACZonal()])
@pytest.mark.parametrize("shedder", [False, True])
def test_load_behind_a_link_is_shed_like_any_other(triangle, design, shedder):
    n, plain = put_town_behind_a_link(triangle()), triangle()
    for network in (n, plain):
        network.remove("Load", "village")
        network.generators["p_max_pu"] = 0.25
    if shedder:
        add_shedder(n, "c low voltage")
        pz.set_price_cap(plain, 3000)
    r, expected = (pz.clear(network, design) for network in (n, plain))
    assert expected.unserved["c"].min() > 20
    assert_same_market(r, expected)
    assert_allclose(r.prices["c low voltage"], r.prices["c"], rtol=1e-7)
    assert pz.check_ac(r, engine="pypsa", reactive_limits=True).feasible.all()


@pytest.mark.usefixtures("ipopt")
def test_a_shedder_makes_no_reactive_power_beyond_its_load(triangle):
    n = add_shedder(triangle(), "c", price=1000.0)
    n.generators.loc[["cheap", "dear"], "p_max_pu"] = 0.05
    r = pz.clear(n, pz.ACNodal())
    assert_allclose(r.network.generators_t.p["shedder"] / 1e3, [300, 220], atol=1e-3)
    assert_allclose(r.details["reactive_injections"]["c"], 0, atol=1e-3)


@pytest.mark.usefixtures("ipopt")
def test_bids_behind_a_link_answer_to_the_zonal_price(triangle):
    n = put_town_behind_a_link(triangle(), efficiency=0.9)
    n.add("Generator", "roof", bus="c low voltage", p_nom=200, marginal_cost=15,
          marginal_cost_quadratic=0.1)  # fmt: skip
    r = pz.clear(n, pz.ACZonal())
    assert_allclose(r.prices["c low voltage"], r.prices["a"] / 0.9)
    assert_allclose(15 + 0.2 * r.dispatch["roof"], r.prices["c low voltage"], atol=1e-4)
    with pytest.raises(pz.InputError, match="'cheap', which converts energy"):
        pz.clear(burn_gas_at_a(n), pz.ACZonal())


@pytest.mark.usefixtures("ipopt")
def test_random_factors_fall_where_somebody_trades(triangle):
    n = put_town_behind_a_link(triangle())
    n.add("Bus", "d", v_nom=220)
    n.add("Line", "cd", bus0="c", bus1="d", r=1, x=10, s_nom=100)
    found = pz.assess(add_shedder(n, "d"), factors="random", samples=1)
    charged = found.table["loss_charge"].unstack().ne(0).all()
    assert charged.to_dict() == {"a": False, "b": True, "c": True, "d": False}


@pytest.mark.usefixtures("ipopt")
@pytest.mark.parametrize("design", [pz.ACNodal(), pz.ACZonal(), pz.ACZonal(thorough=True)])
@pytest.mark.parametrize("change", ["unmet load", "backstop", "sink", "kW"])
def test_idle_extremes_and_kilowatts_change_nothing(triangle, design, change):
    n, plain, unit = triangle(), triangle(), 1e-3 if change == "kW" else 1.0
    for network in (n, plain):
        pz.add_cut(network, "local", 400, flows={"ab": 1.0}, generation={"b": 0.1})
    if change == "kW":
        n.generators.loc["dear", ["sign", "p_nom"]] = 1e-3, 3e5
        n.generators.loc["dear", ["marginal_cost", "marginal_cost_quadratic"]] *= [1e-3, 1e-6]
        add_shedder(n, "c", price=1e5)
    elif change == "sink":
        n.add("Generator", change, bus="c", p_nom=1e9, p_min_pu=-1, p_max_pu=0, marginal_cost=-1e9)
    else:
        n.add("Generator", change, bus="c", p_nom=1e9, marginal_cost=1e9)
    r, expected = pz.clear(n, design), pz.clear(plain, design)
    assert_same_market(r, expected)
    assert_allclose(r.network.generators_t.p["dear"] * unit, expected.dispatch["dear"], atol=1e-4)
    assert_allclose(r.asset_costs.sum(axis=1), expected.cost, atol=1e-3)


@pytest.mark.usefixtures("ipopt")
def test_extremes_count_where_they_are_needed(radial):
    n = radial([100, 100])
    n.add("Bus", "island")
    n.add("Load", "island", bus="island", p_set=pd.Series([10.0, 2e6]))
    n.add("Generator", ["dear", "dearer"], bus="island", p_nom=[1e6, 1e9], marginal_cost=[2e4, 1e6])
    pz.set_price_cap(n, 1e9)
    r = pz.clear(n, pz.ACNodal())
    assert_allclose(r.prices[["town", "island"]], [[10, 2e4], [10, 1e6]], rtol=1e-5)
    assert_allclose(r.dispatch[["dear", "dearer"]], [[10, 0], [1e6, 1e6]], atol=1e-3)


def fleet(radial, loads):
    n = radial(loads, r=1.0, committable=True, p_nom_mod=100, p_min_pu=0.5, stand_by_cost=1,
               q_min=-500.0, q_max=500.0)  # fmt: skip
    n.generators.loc["plant", "p_nom"] = 500.0
    return n


def test_a_fleet_has_the_reactive_range_of_its_running_modules(radial):
    n = fleet(radial, [150, 150])
    n.loads["q_set"] = 170.0
    n.generators_t.status = pd.DataFrame({"plant": [2.0, 3.0]})
    found = pz.check_ac(n, engine="pypsa").violations.query("kind == 'reactive'")
    assert found[["snapshot", "limit"]].to_numpy().tolist() == [[0, 200]]


@pytest.mark.usefixtures("ipopt")
def test_a_fleet_keeps_to_its_running_modules(radial):
    n = fleet(radial, [120, 200])
    n.add("Generator", "peaker", bus="town", p_nom=50, marginal_cost=90)
    n.add("Generator", "off", bus="town", p_nom=500, marginal_cost=99, committable=True,
          p_min_pu=0.5, q_min=50.0, q_max=60.0)  # fmt: skip
    r = pz.clear(n, pz.ACNodal())
    assert_allclose(r.network.generators_t.status[["plant", "off"]], [[2, 0], [2, 0]])
    lost = r.details["losses"]["losses"]
    assert_allclose(r.dispatch["plant"], [120 + lost[0], 200], atol=1e-4)
    assert pz.check_ac(r, engine="pypsa", reactive_limits=True).feasible.all()
