"""Outages, minimum loads and support, on a fleet that can be reckoned by hand."""

import numpy as np
import pandas as pd
import pypsa
import pytest

import pypsa_zonal as pz
from pypsa_zonal.datasets.recipe import offers
from pypsa_zonal.datasets.recipe.assemble import _add_plants
from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.tables import Tables

HOURS = pd.date_range("2016-06-01", periods=4, freq="h")
FLEET = pd.DataFrame(
    [("lignite", 100.0, 0.4), ("OCGT", 60.0, 0.3), ("CCGT", 40.0, 0.5), ("wind", 100.0, 1.0)],
    ["lignite", "OCGT", "CCGT", "wind"],
    ["carrier", "p_nom", "efficiency"],
).assign(bus="DE", zone="DE")
FUELS = {"lignite": 4.0, "gas": 29.5, "co2": 0.0}  # lignite bids 13, CCGT 62 and OCGT 103


def germany(**given):
    recipe = Recipe.read("cee", 2016)
    n = pypsa.Network(snapshots=HOURS)
    n.add("Bus", "DE", zone="DE")
    given = {"availability": pd.DataFrame({"wind": 1.0}, HOURS), "prices": FUELS} | given
    _add_plants(n, FLEET, Tables.read(given, recipe), recipe)
    return n


def test_prices_fall_below_zero_and_spike():
    n = germany(
        minimum_loads={"lignite": 0.2, "DE lignite": 0.3},
        support={"DE wind": 20},
        outages=pd.DataFrame({"DE brown coal": [0, 0, 0, 70]}, HOURS),
    )
    n.add("Load", "DE", bus="DE", p_set=pd.Series([25, 125, 185, 185], HOURS))
    assert pz.clear(n, pz.Nodal()).prices["DE"].to_list() == pytest.approx([-50, -20, 13, 103])


def test_an_outage_is_shared_by_its_type_and_reaches_the_minimum_load_last():
    out = pd.DataFrame({"DE gas": [0, 50, 80, 500]}, HOURS)
    n = germany(minimum_loads={"gas": 0.2}, outages=out)
    mw = n.get_switchable_as_dense("Generator", "p_max_pu") * n.generators["p_nom"]
    assert mw.filter(like="GT").sum(axis=1).to_list() == pytest.approx([90, 40, 10, 0])
    assert mw["OCGT minimum"].to_list() == pytest.approx([12, 12, 6, 0])
    assert mw["lignite"].to_list() == pytest.approx([85] * 4)


def test_a_wind_farm_that_is_out_loses_its_share_of_the_wind():
    tables = {"availability": 0.2, "outages": [0, 25, 50, 100]}
    n = germany(**{key: pd.DataFrame({"DE wind": own}, HOURS) for key, own in tables.items()})
    assert n.generators_t.p_max_pu["wind"].to_list() == pytest.approx([0.2, 0.15, 0.1, 0])


def test_a_tariff_lowers_the_bid_by_the_top_up_that_is_expected():
    coal = np.array([5.0, 30.0, 50.0, 90.0])
    n = germany(support="stated", prices=pd.DataFrame(FUELS | {"coal": coal}, HOURS))
    values = np.outer(3 + (coal + 1.2) / 0.38, np.linspace(0.5, 1.1, 20001))
    top_up = (80 - values).clip(min=0).mean(axis=1)
    assert top_up[0] > 60 and top_up[-1] == 0
    assert -n.generators_t.marginal_cost["wind"].to_numpy() == pytest.approx(top_up, abs=0.01)


@pytest.mark.parametrize("region", ["cee", "nordic"])
def test_the_stated_steps_keep_every_mw(region):
    recipe = Recipe.read(region, 2016)
    cells = pd.MultiIndex.from_product([recipe.zones.index, recipe.carriers.index])
    plants = cells.to_frame(name=["zone", "carrier"]).set_axis(cells.map(" ".join)).assign(p_nom=1)
    for steps in (offers.support_steps, offers.minimum_steps):
        split = offers.in_steps(plants, steps("stated", recipe))
        assert len(split) > len(plants) and split.index.is_unique
        np.testing.assert_allclose(split.groupby(["zone", "carrier"])["p_nom"].sum(), 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"minimum_loads": {"coal": 30}}, "over 1"),
        ({"minimum_loads": {"wind": 0.1}}, "Only thermal"),
        ({"minimum_loads": "state"}, "'stated'"),
        ({"support": {"pumped hydro": 5}}, "Storage takes no"),
        ({"support": {"DE wind": -5}}, "zero or more"),
        ({"outages": pd.DataFrame({"DE coal": -1}, HOURS)}, "negative"),
        ({"outages": pd.DataFrame({"DE coal (GW)": 1}, HOURS)}, "not in MW"),
        ({"outages": pd.DataFrame({"DE coal": [1, 1, None, 1]}, HOURS)}, "no number"),
    ],
)
def test_bad_terms_are_refused_before_any_file_is_read(tmp_path, arguments, message):
    with pytest.raises(pz.InputError, match=message):
        pz.build("cee", source=tmp_path, **arguments)
