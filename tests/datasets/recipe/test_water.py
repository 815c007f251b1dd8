"""Reservoirs by zone, and their inflow."""

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_zonal as pz
from pypsa_zonal.clearing.windows.coarse import coarse_network
from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.storage import add_reservoirs
from pypsa_zonal.datasets.recipe.tables import Tables
from pypsa_zonal.datasets.recipe.zonal import by_zone
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.market import store

HOURS = pd.date_range("2017-01-02", periods=6, freq="h")
READ = pd.date_range("2017-01-02", periods=4, freq="2h")
LOAD = pd.DataFrame({"NO": 15000.0, "SE": 16000.0, "FI": 9000.0, "DK": 3000.0}, HOURS)


def water(**given):
    recipe = Recipe.read("nordic", 2017)
    return Tables.read({"load": LOAD} | given, recipe).water, str(recipe.notes)


def test_the_inflow_that_made_some_levels_is_found_again():
    inflow, output = np.repeat([50.0, 0.0, 700.0], 2), np.array([10, 400, 30, 0, 90, 200.0])
    levels = 5000 + np.append(0, np.cumsum(inflow - output))[::2]
    found, _ = water(
        levels=pd.DataFrame({"BZN|NO2": levels}, READ),
        hydro_output=pd.DataFrame({"NO2": output}, HOURS),
    )
    assert found.inflow["NO2"].to_numpy() == pytest.approx(inflow)
    assert (found.start["NO2"], found.end["NO2"]) == (levels[0], levels[-1])


def test_a_negative_balance_is_made_up_later_and_no_water_is_lost():
    levels = pd.DataFrame({"SE": [5000, 4700, 5100, 5000]}, READ)
    found, notes = water(levels=levels, hydro_output=pd.DataFrame({"SE": 100}, HOURS))
    assert found.inflow["SE"].to_list() == pytest.approx([0, 0, 250, 250, 50, 50])
    assert "fall faster" in notes


def test_readings_beyond_the_hours_are_interpolated():
    levels = pd.DataFrame(
        {"FI": [1000, 3400]}, pd.to_datetime(["2017-01-01 12:00", "2017-01-02 12:00"])
    )
    found, _ = water(levels=levels, hydro_output=pd.DataFrame({"FI": 5}, HOURS))
    assert found.inflow["FI"].to_list() == pytest.approx([105] * 6)
    assert (found.start["FI"], found.end["FI"]) == pytest.approx((2200, 2800))


FLOW, LEVELS = pd.DataFrame({"NO2": 100.0}, HOURS), pd.DataFrame({"NO2": 5000.0}, READ)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "cee", "load": None, "inflow": FLOW}, "has no reservoirs"),
        ({"load": None, "inflow": FLOW}, "hours with dates"),
        ({"load": LOAD.drop(HOURS[3]), "inflow": FLOW}, "every hour"),
        ({"inflow": -FLOW}, "negative"),
        ({"inflow": FLOW[:3]}, "no number"),
        ({"inflow": FLOW.add_suffix(" (GWh)")}, "not in MW"),
        ({"inflow": FLOW.set_axis(["CH"], axis=1)}, "No column"),
        ({"inflow": FLOW.assign(NO=1)}, "also in its country's"),
        ({"inflow": FLOW, "hydro_output": FLOW}, "Keep one"),
        ({"hydro_output": FLOW}, "give its reservoir levels"),
        ({"levels": LEVELS}, "Give its inflow"),
        ({"inflow": FLOW, "levels": LEVELS[:3]}, "do not cover"),
        ({"inflow": FLOW, "levels": LEVELS[1:]}, "do not cover"),
        ({"inflow": FLOW, "levels": LEVELS / 100}, "not a share"),
        ({"inflow": FLOW, "levels": LEVELS.add_suffix(" (GWh)")}, "not in MWh"),
    ],
)
def test_bad_water_is_refused_before_any_file_is_read(tmp_path, arguments, message):
    with pytest.raises(pz.InputError, match=message):
        pz.build(**{"name": "nordic", "source": tmp_path, "load": LOAD} | arguments)


@pytest.mark.slow
def test_reservoirs_keep_their_water_and_act_as_one_in_a_zone(sources, detailed):
    hours = HOURS[:2]
    n = pz.build(
        "nordic",
        source=sources,
        load=LOAD[:2].mul([0.9, 1.1], axis=0),
        inflow=pd.DataFrame({"NO2": [500, 4000], "SE": 6000}, hours),
        levels=pd.DataFrame({"NO2": [2e7, 2e7 - 7000]}, READ[:2]),
        exchanges=pd.DataFrame({"NO2->NL": [700, -700]}, hours),
    )
    installed = [pz.build_quality(own).capacity["hydro"] for own in (n, detailed["nordic"])]
    pd.testing.assert_series_equal(*installed)
    dams = n.storage_units.query("carrier == 'hydro'")
    size = (dams["p_nom"] * dams["max_hours"]).groupby(dams["bus"].map(n.buses["country"])).sum()
    assert size.to_dict() == pytest.approx({"NO": 33.388e6, "SE": 31.458e6})

    pz.relax_cuts(n, ["Bergen 1", "Bergen 2"])
    full, merged = (pz.clear(own, pz.NTCZonal(), window="auto") for own in (n, by_zone(n)))
    np.testing.assert_allclose(merged.zonal_prices, full.zonal_prices, atol=1e-3)
    rivers = full.dispatch.filter(regex="hydro river$")
    made = full.by_bus(rivers, "Generator")
    made += full.by_bus(full.operation["StorageUnit-p_dispatch"][dams.index], "StorageUnit")
    made = full.by_zone(made).sum()
    assert [made["NO2"], made.filter(like="SE").sum()] == pytest.approx([4500 + 7000, 12000])
    assert full.details["water_values"]["StorageUnit"][dams.index].min().min() > 0


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"inflow": FLOW, "levels": LEVELS * 4}, "in MWh"),
        ({"inflow": FLOW, "levels": LEVELS * 1e4}, "in MWh"),
        ({"inflow": FLOW * 168}, "not the MWh of a day or week"),
        ({"inflow": FLOW.set_axis(["NO1"], axis=1)}, "no reservoir plants"),
    ],
)
def test_water_that_does_not_fit_the_plants_is_refused(given, message):
    n, plants = pypsa.Network(snapshots=HOURS), pd.DataFrame([("NO2", "hydro", 200.0, "bus")])
    plants.columns = ["zone", "carrier", "p_nom", "bus"]
    available = pd.DataFrame({("NO2", "hydro"): 1.0}, HOURS)
    with pytest.raises(pz.InputError, match=message):
        add_reservoirs(n, plants, water(**given)[0], available, Recipe.read("nordic", 2017))


def test_the_plan_has_the_mean_of_an_hourly_ntc():
    n = pypsa.Network(snapshots=HOURS)
    n.add("Bus", ["a", "b"], zone=["A", "B"])
    n.add("Line", "ab", bus0="a", bus1="b", x=1, s_nom=100)
    n.add("Generator", "g", bus="a", p_nom=10)
    pz.add_ntc(n, "A", "B", pd.Series([9, 9, 9, 0, 9, 0], HOURS))
    coarse, _ = coarse_network(prepare(n), 6, 1)
    limit = store.read(coarse, "ntcs", [])[0]["forward"]
    assert store.unpack_limit(limit, coarse.snapshots, "It") == pytest.approx([6])
