"""Networks as PyPSA's tools leave them: roles, capacities, CO2 and units."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import pypsa_zonal as pz
from pypsa_zonal import compat
from support import one_zone, plain_optimum, random_network, two_zones


def sector_coupled():
    """`two_zones` in the manner of PyPSA-Eur: plants are links, and demand sits behind a link."""
    n = two_zones(2)
    n.remove("Generator", "dear")
    carriers = {
        "gas": "gas",
        "air": "co2",
        "low": "low voltage",
        "heat": "heat",
        "cells": "battery",
    }
    n.add("Bus", list(carriers), carrier=list(carriers.values()))
    n.add("Generator", "well", bus="gas", p_nom=1e4, marginal_cost=20.0, carrier="gas")
    n.add("Store", "air", bus="air", e_nom=1e6, e_min_pu=-1, carrier="co2")
    n.add(
        "Link",
        "CCGT",
        bus0="gas",
        bus1="s",
        bus2="air",
        p_nom=1000,
        efficiency=0.5,
        efficiency2=0.2,
    )
    n.add(
        "Link", "feeder", bus0="s", bus1="low", p_nom=1000, carrier="electricity distribution grid"
    )
    n.loads.loc["town", "bus"] = "low"
    n.add("Load", "radiators", bus="heat", p_set=[90.0, 30.0])
    n.add("Link", "heat pump", bus0="low", bus1="heat", p_nom=100, efficiency=3.0)
    n.add("Store", "cells", bus="cells", e_nom=10, carrier="battery")
    n.add(
        "Link",
        ["charger", "discharger"],
        bus0=["s", "cells"],
        bus1=["cells", "s"],
        p_nom=5,
        efficiency=0.9,
    )
    n.add(
        "Generator",
        "low load",
        bus="low",
        carrier="load",
        sign=1e-3,
        p_nom=1e9,
        marginal_cost=100.0,
    )
    n.add(
        "Generator",
        "heat vent",
        bus="heat",
        carrier="heat vent",
        p_nom=1e3,
        p_min_pu=-1,
        p_max_pu=0,
    )
    return n


def test_each_asset_has_one_role():
    roles = pz.roles(sector_coupled())["role"]
    assert roles["Generator"].to_dict() == {
        "cheap": "plant",
        "well": "fuel",
        "low load": "lost load",
        "heat vent": "sink",
    }
    assert roles["Link"].to_dict() == {
        "CCGT": "plant", "feeder": "distribution", "heat pump": "converter", "charger": "storage",
        "discharger": "storage",
    }  # fmt: skip
    assert roles["Load"].to_dict() == {"town": "demand", "radiators": "other demand"}
    assert roles["Store"].to_dict() == {"air": "emissions", "cells": "storage"}


def test_a_sector_coupled_network_clears_as_in_pypsa_and_books_by_zone():
    n = sector_coupled()
    c = pz.Comparison.run(n, [pz.Unconstrained(), pz.Nodal()], scope="system")
    r, plain = c.results["Nodal"], plain_optimum(n)
    assert r.total(r.cost) == approx(plain.objective)
    assert r.mean_prices.to_dict() == approx({"N": 10, "S": 40})
    assert r.total(r.production_cost)[["N", "S"]].to_list() == approx([2000, 40 * (230 + 210)])
    assert c.redispatches["Unconstrained"].total(
        c.redispatches["Unconstrained"].cost
    ).sum() == approx(30 * 440)


def test_a_stated_role_overrules_the_reading():
    n = two_zones()
    n.generators.loc["dear", "carrier"] = "load"
    assert pz.clear(n, pz.Nodal()).ledger.totals()["lost_load"] == approx(200)
    pz.set_role(n, "Generator", "dear", "plant")
    assert pz.clear(n, pz.Nodal()).ledger.totals()["lost_load"] == 0
    with pytest.raises(pz.InputError, match="plnat"):
        pz.set_role(n, "Generator", "dear", "plnat")


def test_a_shedding_generator_is_lost_load_and_no_production():
    n = one_zone()
    n.generators.loc["dear", "p_nom"] = 150.0
    n.add("Generator", "s load", bus="s", carrier="load", sign=1e-3, p_nom=1e9, marginal_cost=100.0)
    c = pz.Comparison.run(n, [pz.NTCZonal(), pz.Nodal()])
    r = c.results["Nodal"]
    assert r.total(r.cost) == approx(100 * 10 + 150 * 50)
    assert r.prices.iloc[0]["s"] == approx(1e5)
    assert_allclose(c.table["lost_load"], 50)


def emitting():
    n = two_zones(4)
    n.add("Carrier", "coal", co2_emissions=1.0)
    n.generators.loc["cheap", "carrier"] = "coal"
    n.add("GlobalConstraint", "CO2", carrier_attribute="co2_emissions", sense="<=", constant=200.0)
    return n


def test_a_co2_limit_is_held_priced_and_scaled_with_the_hours():
    n = emitting()
    assert pz.clear(n, pz.Nodal()).details["global_constraints"].price["CO2"] == approx(40)
    with pytest.warns(pz.MarketWarning, match="scaled to 25 %"):
        assert pz.clear(n, pz.Nodal(), n.snapshots[:1]).dispatch["cheap"].sum() == approx(50)


@pytest.mark.parametrize(("price", "expected"), [(30.0, 40), ("solved", 50)])
def test_a_co2_price_replaces_the_limit(price, expected):
    n = compat.copy_network(plain_optimum(emitting()))
    pz.set_co2_price(n, price)
    assert_allclose(pz.clear(n, pz.Nodal()).prices["n"], expected)


def test_capacities_are_the_solved_ones_or_those_chosen():
    n = two_zones()
    n.add(
        "Generator",
        "new",
        bus="s",
        p_nom=20,
        p_nom_extendable=True,
        marginal_cost=1,
        capital_cost=2,
    )
    with pytest.raises(pz.InputError, match="present"):
        pz.clear(n, pz.Nodal())
    solved = compat.copy_network(plain_optimum(n))
    assert pz.clear(solved, pz.Nodal()).dispatch["new"].iloc[0] == approx(300)
    pz.set_capacities(solved, "present")
    assert pz.clear(solved, pz.Nodal()).dispatch["new"].iloc[0] == approx(20)


@pytest.mark.filterwarnings("ignore::pypsa_zonal.MarketWarning")
def test_a_line_that_was_not_built_is_open():
    n = two_zones()
    n.add("Line", "candidate", bus0="n", bus1="s", x=10.0, s_nom=0.0)
    assert pz.clear(n, pz.Nodal()).flows["Line", "tie"].iloc[0] == approx(100)


def test_one_investment_period_is_a_plain_network():
    n = two_zones(2)
    n.investment_periods = [2040]
    n.add("Generator", "retired", bus="s", p_nom=500, build_year=1990, lifetime=30)
    r = pz.clear(n, pz.Nodal())
    assert r.total(r.cost) == approx(2 * (100 * 10 + 200 * 50))


def test_a_zonal_model_needs_no_grid():
    n = pypsa.Network()
    n.add("Bus", ["NO", "DE"])
    n.add("Link", "cable", bus0="NO", bus1="DE", p_nom=100, p_min_pu=-1)
    n.add("Generator", ["NO", "DE"], bus=["NO", "DE"], p_nom=500, marginal_cost=[10, 50])
    n.add("Load", "DE", bus="DE", p_set=300)
    pz.set_zones(n, {"NO": "NO", "DE": "DE"})
    assert pz.clear(n, pz.NTCZonal()).mean_prices.to_dict() == approx({"NO": 10, "DE": 50})


def test_countertrade_is_the_least_that_fits_the_grid():
    n = two_zones()
    pz.add_ntc(n, "N", "S", 130)
    rd = pz.Comparison.run(n, [pz.NTCZonal()]).redispatches["NTCZonal"]
    assert rd.countertrade.iloc[0].to_dict() == approx({"N": -30, "S": 30})


def in_kilowatts(n):
    units = n.generators.index[::2]
    n.generators.loc[units, "p_nom"] *= 1e3
    n.generators.loc[units, ["sign", "marginal_cost"]] *= 1e-3
    n.generators.loc[units, "marginal_cost_quadratic"] *= 1e-6


def with_idle_giants(n):
    n.add("Generator", "giant", bus="b3", p_nom=1e9, marginal_cost=1e9)


@pytest.mark.parametrize("features", [(), ("sloped",)], ids=str)
@pytest.mark.parametrize("change", [in_kilowatts, with_idle_giants])
def test_units_of_measure_and_idle_giants_change_nothing(change, features):
    plain, changed = (random_network(21, 2, 6, features) for _ in range(2))
    change(changed)
    designs = [pz.NTCZonal(), pz.OptimalZonal("rationing"), pz.Nodal()]
    one, other = (pz.compare(n, designs).drop(columns="error") for n in (plain, changed))
    assert np.isfinite(one["final_welfare"]).all()
    pd.testing.assert_frame_equal(one, other, rtol=1e-6, atol=1e-2)
