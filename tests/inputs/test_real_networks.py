"""What users' networks bring with them: default carriers, leftovers, storage and windows."""

import pytest
from pytest import approx

import pypsa_zonal as pz
from support import one_zone, two_zones


def test_a_plant_behind_a_bus_of_the_default_carrier_keeps_its_efficiency():
    n = one_zone()
    n.remove("Generator", "cheap")
    n.add("Bus", "gas", zone="Z")
    n.add("Generator", "well", bus="gas", p_nom=2000, marginal_cost=12)
    n.add("Link", "turbine", bus0="gas", bus1="s", p_nom=1000, efficiency=0.4)
    assert pz.clear(n, pz.NTCZonal()).zonal_prices["Z"].item() == approx(12 / 0.4)


def test_a_battery_behind_a_bus_of_the_default_carrier_keeps_its_power():
    n = one_zone()
    n.add("Bus", "cells", zone="Z")
    n.add("Store", "cells", bus="cells", e_nom=500, e_initial=500)
    n.add("Link", "inverter", bus0="cells", bus1="s", p_nom=10, efficiency=0.95)
    assert pz.clear(n, pz.Unconstrained()).dispatch["cheap"].item() == approx(300 - 9.5)


def test_the_system_price_ignores_the_ramp_limit_of_hvdc():
    n = two_zones(2)
    n.remove("Line", "tie")
    n.add("Link", "cable", bus0="n", bus1="s", p_nom=50, ramp_limit_up=0.5)
    assert pz.clear(n, pz.Unconstrained()).prices.to_numpy() == approx(10)


def test_set_points_left_by_a_power_flow_are_refused():
    n = two_zones()
    n.generators["p_set"] = [100.0, 200.0]
    with pytest.raises(pz.InputError, match="left from a power flow"):
        pz.clear(n, pz.Nodal())


def test_heat_is_not_in_the_unit_price_and_low_voltage_is():
    n = one_zone()
    n.add("Bus", ["heat", "homes"], carrier=["heat", "low voltage"], zone="Z")
    n.add("Generator", "boiler", bus="heat", p_nom=900, marginal_cost=1)
    n.add("Link", "feeder", bus0="s", bus1="homes", p_nom=900)
    n.add("Load", ["heat", "homes"], bus=["heat", "homes"], p_set=[800, 60])
    pz.make_elastic(n, -0.25, 10)
    assert "homes (elastic)" in n.generators.index
    accounts = pz.clear(n, pz.NTCZonal()).accounts.loc["Z"]
    assert accounts[["consumption", "unit_price"]].to_list() == approx([360, 10])


@pytest.mark.parametrize("change", ["scaled", "removed"])
@pytest.mark.slow
def test_outdated_demand_bids_are_announced_and_renewed(change, recwarn):
    n = two_zones()
    pz.make_elastic(n, -0.25, 50)
    if change == "scaled":
        n.loads["p_set"] *= 1.5
    else:
        n.remove("Load", "town")
    with pytest.warns(pz.MarketWarning, match="'town' has changed"):
        pz.clear(n, pz.Nodal())
    pz.make_elastic(n, -0.25, 50)
    assert pz.clear(n, pz.Nodal()).consumption["s"].item() == approx(450 * (change == "scaled"))
    assert not [warning for warning in recwarn if warning.category is pz.MarketWarning]
