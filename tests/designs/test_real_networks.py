"""What users' networks bring with them: default carriers, leftovers, storage and windows."""

import pandas as pd
import pytest
from pytest import approx

import pypsa_zonal as pz
from support import two_zones


def one_zone(hours=1):
    n = two_zones(hours)
    pz.set_zones(n, {"Z": ["n", "s"]})
    return n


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


@pytest.mark.parametrize("burner", ["storage", "links"])
@pytest.mark.slow
def test_redispatch_does_not_burn_wind_to_dodge_the_penalty(burner):
    n = one_zone()
    n.generators.loc["cheap", ["carrier", "marginal_cost"]] = "wind", 0.0
    if burner == "storage":
        n.add("StorageUnit", "pump", bus="n", p_nom=900, max_hours=0, efficiency_store=0.7)
    else:
        n.add("Bus", "e", zone="Z")
        n.add("Link", ["out", "back"], bus0=["n", "e"], bus1=["e", "n"], p_nom=900, efficiency=0.97)
    rd = pz.redispatch(pz.clear(n, pz.NTCZonal()))
    assert rd.curtailed["Z"].item() == approx(200)
    assert rd.info["losses_penalised"]


@pytest.mark.slow
def test_redispatch_volume_counts_storage():
    n = one_zone()
    n.add("StorageUnit", "lake", bus="s", p_nom=80, state_of_charge_initial=80, marginal_cost=20)
    totals = pz.redispatch(pz.clear(n, pz.NTCZonal())).totals.loc["Z"]
    assert totals[["up", "down", "cost"]].to_list() == approx([200, 200, 80 * 10 + 120 * 40])


@pytest.mark.parametrize("rating", [900.0, 480.0])
@pytest.mark.slow
def test_redispatch_in_windows_looks_as_far_ahead_as_the_market(rating):
    """The dear plant must start early to reach 350 MW in the last hour."""
    n = one_zone(4)
    n.lines["s_nom"] = rating
    n.generators.loc["dear", ["p_nom", "ramp_limit_up"]] = 500.0, 0.25
    n.loads_t.p_set["town"] = [300.0, 300, 300, 850]
    r = pz.clear(n, pz.NTCZonal(), window=2, overlap=2)
    assert r.dispatch["dear"].iloc[1] > 0
    whole = pz.redispatch(pz.clear(n, pz.NTCZonal()))
    assert pz.redispatch(r).dispatch.to_numpy() == approx(whole.dispatch.to_numpy())
    assert (whole.cost.sum().item() > 0) == (rating < 500)


@pytest.mark.slow
def test_a_window_without_inflow():
    n = two_zones(4)
    inflow = pd.Series([200.0, 200, 0, 0], n.snapshots)
    n.add("StorageUnit", "lake", bus="s", p_nom=50, max_hours=1, inflow=inflow)
    lake = pz.clear(n, pz.Nodal(), window=2).network.storage_units_t
    assert lake.spill["lake"].sum() + lake.p["lake"].sum() == approx(400)
    assert lake.spill["lake"].to_list()[2:] == [0, 0]


@pytest.mark.slow
def test_windows_invent_no_down_time():
    n = two_zones(2)
    n.loads_t.p_set["town"] = [50.0, 300]
    attributes = ["committable", "p_min_pu", "up_time_before", "min_down_time"]
    n.generators.loc["dear", attributes] = True, 0.2, 0, 3
    assert pz.clear(n, pz.Nodal(), window=1).dispatch["dear"].to_list() == approx([0, 200])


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
