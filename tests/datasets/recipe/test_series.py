"""The user's tables, and costs. None of this needs the source files."""

import numpy as np
import pandas as pd
import pytest

import pypsa_zonal as pz
from pypsa_zonal.datasets.recipe import series
from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.costs import marginal_costs, with_reservoir_steps

HOURS = pd.date_range("2016-01-31 23:00", periods=2, freq="h")
LOAD = pd.DataFrame({"NO": 10000.0, "SE": 20000.0, "FI": 9000.0, "DK": 3000.0}, HOURS)


@pytest.fixture
def recipe():
    return Recipe.read("nordic", 2016)


def table(**columns):
    return pd.DataFrame({name.replace("_", " "): v for name, v in columns.items()}, HOURS)


def test_a_zones_own_load_is_taken_out_of_its_countrys(recipe):
    load = series.zone_load(LOAD.assign(NO1=4000.0, DE=1.0), HOURS, recipe).iloc[0]
    assert load["NO1"] == 4000
    assert load.groupby(recipe.zones["country"]).sum().to_dict() == pytest.approx(
        LOAD.iloc[0].to_dict()
    )
    assert load["SE3"] == pytest.approx(0.629 * 20000)
    assert "'DE'" in recipe.notes[-1]["text"]


def test_availability_goes_from_zone_to_country_to_a_stated_stand_in(recipe):
    given = table(NO1_wind=0.1, NO_wind=0.2, SE3_nuclear=0.5, solar=0.3)
    given["SE|WTON"] = 0.6
    given["NO|HROR"] = [0.2, 1.4]
    found = series.zone_availability(given, HOURS, recipe)
    wind = found["wind"].iloc[0]
    assert wind[["NO1", "NO2", "SE4", "FI"]].to_list() == pytest.approx([0.1, 0.2, 0.6, 0.3])
    assert found["nuclear"].iloc[0].to_dict() == {"SE3": 0.5}
    assert (found["solar"] == 0.3).all(axis=None)
    assert found["run of river"]["NO1"].to_list() == [0.2, 1.0]
    assert any("wind in 'FI'" in note["text"] for note in recipe.notes)


def test_times_with_a_zone_become_utc():
    local = LOAD.tz_localize("UTC").tz_convert("Europe/Oslo")
    assert series.checked(local, "load").index.equals(HOURS)


def test_an_exports_headings_name_zones_and_countries(recipe):
    names = {"NO": "Actual Total Load [MW] - Norway (NO)", "SE": "sweden", "FI": "10YFI-1--------U"}
    found = series.zone_load(LOAD.rename(columns=names), HOURS, recipe)
    pd.testing.assert_frame_equal(found, series.zone_load(LOAD, HOURS, recipe))
    with pytest.raises(pz.InputError, match="are for the same place"):
        series.zone_load(LOAD.assign(Norway=1.0), HOURS, recipe)
    quarters = pd.date_range(HOURS[0], periods=2, freq="15min")
    with pytest.raises(pz.InputError, match="not in MW"):
        series.zone_load(pd.DataFrame({"NO [MWh]": 1.0}, quarters), quarters, recipe)


def test_quarter_hours_are_averaged_and_late_hours_are_noted(recipe):
    quarters = pd.date_range(HOURS[0], periods=8, freq="15min")
    given = pd.DataFrame({"no_1 Wind": np.arange(8) / 10}, quarters)
    found = series.zone_availability(given, quarters[::4], recipe)
    assert found["wind"]["NO1"].to_list() == pytest.approx([0.15, 0.55])
    months = pd.DataFrame({"gas": [20.0, 30.0]}, pd.to_datetime(["2015-12-01", "2016-01-01"]))
    assert series.hourly_prices(months, HOURS, recipe)["gas"].to_list() == [30, 30]
    assert any("hold to the end" in note["text"] for note in recipe.notes)


def test_costs_follow_monthly_prices_and_water_values(recipe):
    months = pd.to_datetime(["2016-01-01", "2016-02-01"])
    given = {"gas": [20.0, 30.0], "co2": 10.0, "coal": 8.0, "NO water": 40.0, "NO5 water": 20.0}
    prices = series.hourly_prices(pd.DataFrame(given, months), HOURS, recipe)
    plants = pd.DataFrame(
        [("CCGT", 0.5, "FI"), ("hydro", 1.0, "NO1"), ("hydro", 1.0, "NO5"), ("hydro", 1.0, "SE1")],
        ["gas", "Oslo", "Sima", "Luleå"],
        ["carrier", "efficiency", "zone"],
    ).assign(p_nom=100.0)
    steps = with_reservoir_steps(plants, recipe)
    costs = marginal_costs(steps, prices, recipe)
    assert steps["p_nom"].sum() == pytest.approx(400)
    assert costs["gas"].to_list() == pytest.approx([2 + 22.5 / 0.5, 2 + 32.5 / 0.5])
    assert costs.iloc[0].filter(like="Oslo").to_list() == pytest.approx([2.5, 28, 36, 44, 56])
    assert costs["Sima 5"].iloc[0] == pytest.approx(28)
    assert costs["Luleå 5"].iloc[0] == pytest.approx(1.4 * (3 + (8 + 1.2 + 3.4) / 0.38))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "nordics"}, "Did you mean 'nordic'"),
        ({"year": 2035}, "2010 to 2025"),
        ({"load": LOAD["NO"]}, "DataFrame"),
        ({"load": LOAD.drop(columns="DK")}, "'DK1', 'DK2'.*'DK'"),
        ({"load": LOAD.assign(SE=[1.0, np.nan])}, "'SE' at 2016-02-01"),
        ({"load": LOAD.assign(SE=["1,5", "2"])}, "no number for 'SE'"),
        ({"load": LOAD.assign(FI=-1.0)}, "'FI' is negative"),
        ({"load": LOAD.assign(NO1=11000.0)}, "more load than the whole"),
        ({"load": LOAD.set_axis(HOURS[[0, 0]])}, "more than once"),
        ({"availability": table(NO_wnd=0.2)}, "Did you mean 'wind'"),
        ({"availability": table(NO_wind=21.0)}, "from 0 to 1"),
        ({"availability": table(NO_HROR=50.0)}, "from 0 to 1"),
        ({"availability": table(NO_wind=0.2, NO_WTON=0.3)}, "twice"),
        ({"availability": table(DE_wind=0.2)}, "No column"),
        ({"load": LOAD, "availability": table(wind=0.2)[:1]}, "'wind' at 2016-02-01"),
        ({"prices": {"gass": 20}}, "Did you mean 'gas'"),
        ({"load": LOAD, "prices": table(gas=20.0)[1:]}, "'gas' at 2016-01-31"),
    ],
)
def test_bad_input_is_refused_before_any_file_is_read(tmp_path, arguments, message):
    with pytest.raises(pz.InputError, match=message):
        pz.build(**{"name": "nordic", "source": tmp_path} | arguments)
