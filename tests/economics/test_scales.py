"""Neither a huge idle unit nor the unit of power changes what the tools find."""

import numpy as np
import pandas as pd
import pytest

import pypsa_zonal as pz
from pypsa_zonal import economics
from pypsa_zonal.economics import Right
from support import random_network, two_zones

OWNERS = {"base b4": "A", "base b1": "B"}


def grid():
    n = random_network(6, hours=1, buses=6, features=["sloped", "cut", "hvdc"])
    for bus in n.buses.index:
        pz.add_bid(n, f"buyer {bus}", bus, "demand", [(0, 200), (60, 0)])
    n.generators.loc["peak b2", "p_min_pu"] = 0.5
    n.generators.loc["base b4", ["p_nom", "marginal_cost"]] = 600, 15
    return n


def idle_plants(n):
    buses = n.buses.index
    n.add("Generator", "idle " + buses, bus=buses, p_nom=1e9, marginal_cost=1e9)


def idle_sink(n):
    n.add("Generator", "idle", bus="b2", p_nom=1e9, p_min_pu=-1, p_max_pu=0, marginal_cost=-1e9)


def kilowatts(n):
    units = n.generators
    units[["sign", "marginal_cost"]] *= 1e-3
    units["marginal_cost_quadratic"] *= 1e-6
    units["p_nom"] *= 1e3


def cournot(n):
    owners = OWNERS | {name: "A" for name in n.generators.index if name == "idle b4"}
    found = economics.cournot(n, owners, rounds=4)
    return found.prices, found.owners[["output", "profit", "gain"]]


def withholding(n):
    return (economics.withholding_gains(n, OWNERS).drop(columns="congests"),)


def trades(n):
    found = economics.trade_multilaterally(n, [("b0", "b4")])
    return found.marginal_values, found.bus_surplus, found.trades[["accepted", "gain"]]


def procedure(n):
    found = economics.zonal_procedure(n, optimal=False)
    return found.steps, found.summary[["overload", "welfare"]]


def explanation(n):
    found = economics.explain_prices(pz.clear(n, pz.Nodal()))
    return found.prices, found.limit_prices


def rights(n):
    awarded = economics.award_rights(n, [], Right("b0", "b3", 1))
    table = economics.revenue_adequacy(pz.clear(n, pz.Nodal()), awarded)
    return (table.astype(float),)


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(one, other, rtol=1e-6, atol=1e-3)


@pytest.mark.parametrize("tool", [cournot, withholding, trades, procedure, explanation, rights])
@pytest.mark.parametrize("change", [idle_plants, idle_sink, kilowatts])
def test_idle_units_and_kilowatts_change_nothing(tool, change):
    change(n := grid())
    assert_same(tool(n), tool(grid()))


@pytest.mark.parametrize("size", [1e9, np.inf])
@pytest.mark.parametrize("tool", [cournot, withholding, trades, procedure])
@pytest.mark.parametrize("unit", ["base b4", "dump"])
def test_capacity_that_is_never_reached_changes_nothing(tool, size, unit):
    def sized(mw):
        n = grid()
        n.add("Generator", "dump", bus="b2", p_nom=5e3, p_min_pu=-1, p_max_pu=0, marginal_cost=-5)
        n.generators.loc[unit, "p_nom"] = mw
        return n

    assert_same(tool(sized(size)), tool(sized(5e3)))


def test_a_unit_far_beyond_the_cap_stays_where_the_grid_needs_it():
    n = two_zones()
    n.add("Generator", "smelter", bus="s", p_nom=700, p_min_pu=-1, p_max_pu=-1)
    n.add("Generator", "last resort", bus="s", p_nom=1e9, marginal_cost=1e6)
    assert economics.trade_multilaterally(n).dispatch["last resort"].item() == pytest.approx(100)


def test_an_idle_unit_sets_no_price_in_a_zone_at_the_end_of_its_bids():
    n = random_network(4, hours=1, buses=6, features=["cut"])
    n.add("Load", "smelter", bus="b5", p_set=900)
    expected = procedure(n)
    idle_plants(n)
    assert_same(procedure(n), expected)
