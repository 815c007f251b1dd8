import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pypsa
import pytest
from shapely import box

import pypsa_zonal as pz
from pypsa_zonal.market.cuts import stated_cuts
from pypsa_zonal.market.ntc import stated_interfaces
from pypsa_zonal.market.zones import bus_zones
from support import two_zones

NORTH, SOUTH = box(5, 51, 15, 56), box(5, 46, 15, 51)
POLYGONS = gpd.GeoDataFrame({"zone": ["up", "down"]}, geometry=[NORTH, SOUTH], crs=4326)


@pytest.mark.parametrize(
    "zones",
    [
        {"n": "up", "s": "down"},
        {"up": ["n"], "down": ["s"]},
        pd.Series({"s": "down", "n": " up "}),
        "region",
        {"up": NORTH, "down": SOUTH},
        POLYGONS,
        POLYGONS.to_crs(3035),
    ],
    ids=lambda zones: type(zones).__name__,
)
def test_zones_come_in_many_forms(zones):
    n = two_zones()
    n.add("Bus", "gas", carrier="gas")
    n.buses["region"] = ["up", "down", None]
    pz.set_zones(n, zones)
    assert n.buses.zone.to_list() == ["up", "down", ""]


def test_a_bus_just_off_the_coast_joins_the_nearest_zone():
    n = two_zones()
    n.buses.loc["n", "y"] = 56.1
    with pytest.warns(pz.MarketWarning, match="'n' lies in no polygon"):
        pz.set_zones(n, POLYGONS)
    assert n.buses.zone["n"] == "up"


WRONG = [
    (lambda n: pz.set_zones(n, {"n": "N"}), "'s' has no zone"),
    (lambda n: pz.set_zones(n, {"n": "N", "s": "S", "w": "W"}), "unknown bus 'w'"),
    (lambda n: pz.set_zones(n, {"N": ["n", "s"], "S": ["s"]}), "'s' is in two zones"),
    (lambda n: pz.set_zones(n, "zones"), "Did you mean 'zone'"),
    (lambda n: pz.set_zones(n, {"up": NORTH}), "'s' lies over 30 km outside"),
    (lambda n: pz.set_zones(n, {"up": NORTH, "all": NORTH | SOUTH}), "'n' lies in two zones"),
    (lambda n: pz.add_ntc(n, "N", "X", 1), "unknown zone 'X'"),
    (lambda n: pz.add_ntc(n, "N", ["N", "S"], 1), "different zones"),
    (lambda n: pz.add_ntc(n, "N", "S", np.nan), "N->S, forward, is nan"),
    (lambda n: pz.add_ntc(n, "N", "S", 1, -1), "backward, is -1 MW"),
    (lambda n: pz.add_ntc(n, "N", "S", pd.Series([1], n.snapshots[:1])), "no value for.*01:00"),
    (lambda n: pz.add_cut(n, "c", 1, {"tei": 1}), "unknown branch 'tei'. Did you mean 'tie'"),
    (lambda n: pz.add_cut(n, "c", 1, load={"x": 1}), "cut 'c' names the unknown bus 'x'"),
    (lambda n: pz.add_cut(n, "c", 1, {"tie": np.nan}), "weight of 'tie' is nan"),
    (lambda n: pz.add_cut(n, "c", 1), "is empty"),
    (lambda n: pz.relax_cuts(n, "c"), "unknown cut 'c'"),
    (
        lambda n: pz.add_bid(n, "b", "n", "supply", [(0, 9), (5, 8)]),
        "'b' is a supply curve that falls",
    ),
    (lambda n: pz.add_bid(n, "b", "n", "demand", [(0, 8), (5, 9)]), "demand curve that rises"),
    (lambda n: pz.add_bid(n, "b", "n", "supply", [(5, 8), (4, 9)]), "goes back from 5 to 4"),
    (lambda n: pz.add_bid(n, "b", "n", "supply", [(5, np.nan)]), "'b': a price is nan"),
    (lambda n: pz.add_bid(n, "b", "n", "supply", []), "no volume"),
    (lambda n: pz.add_bid(n, "b", "x", "supply", [(5, 8)]), "'b' names the unknown bus 'x'"),
    (lambda n: pz.add_bid(n, "dear", "n", "supply", [(5, 8)]), "'dear' is taken"),
    (lambda n: pz.make_elastic(n, 0.25, 50), "negative number"),
    (lambda n: pz.make_elastic(n, -0.25, {"X": 50}), "unknown zone 'X'"),
    (lambda n: pz.set_price_cap(n, 0), "positive"),
]


@pytest.mark.parametrize(("call", "message"), WRONG, ids=[message for _, message in WRONG])
def test_wrong_data_is_named_and_changes_nothing(call, message):
    n = two_zones(2)
    before = n.copy()
    with pytest.raises(pz.InputError, match=message):
        call(n)
    assert n.equals(before)


def test_a_later_ntc_replaces_the_earlier():
    n = two_zones()
    pz.add_ntc(n, "N", "S", 1, 2)
    pz.add_ntc(n, "S", "N", 3, 4)
    assert {i.name: i.limit for i in stated_interfaces(n)} == {"S->N": 3, "N->S": 4}


def test_elastic_demand_has_the_stated_elasticity_and_can_be_undone():
    n = two_zones(3)
    n.loads_t.p_set["town"] = [300.0, 0.0, 200.0]
    pz.make_elastic(n, -0.5, 99)
    pz.make_elastic(n, -0.25, {"S": 40})
    # The price of 50 is a quarter above the reference.
    taken = pz.clear(n, pz.Nodal()).consumption["s"]
    assert taken.to_list() == pytest.approx([300 * 15 / 16, 0, 200 * 15 / 16], abs=1e-6)
    pz.make_inelastic(n)
    assert list(n.generators.index) == ["cheap", "dear"]
    assert n.loads.active.all()


@pytest.mark.parametrize("names", [("NA", "NO"), ("001", "002")])
@pytest.mark.parametrize("form", ["copy", "netcdf", "csv"])
def test_market_data_survives_storage(form, names, tmp_path):
    n = two_zones(2)
    pz.set_zones(n, dict(zip("ns", names, strict=True)))
    pz.add_ntc(n, *names, pd.Series([50, 70], n.snapshots), np.inf)
    pz.add_cut(n, "Ørskog", 60, {"tie": 1}, {"n": 0.1})
    if form == "copy":
        back = n.copy()
    else:
        path = tmp_path / ("n.nc" if form == "netcdf" else "n")
        (n.export_to_netcdf if form == "netcdf" else n.export_to_csv_folder)(path)
        with pypsa.option_context("general.allow_network_requests", False):
            back = pypsa.Network(path)
    assert tuple(bus_zones(back)) == names
    assert stated_interfaces(back) == stated_interfaces(n)
    assert stated_cuts(back) == stated_cuts(n)


def test_market_data_of_version_1_opens():
    n = two_zones(2)
    n.meta = json.loads(Path(__file__).with_name("meta_v1.json").read_text("utf-8"))
    r = pz.clear(n, pz.NTCZonal())
    assert r.exchanges["N", "S"].to_list() == pytest.approx([50, 70])
    assert r.violations[["name", "flow"]].to_numpy().tolist() == [["Ørskog", pytest.approx(77)]]
    assert r.welfare["consumers"].iloc[0] == pytest.approx(300 * (2000 - 50))


def test_market_data_of_a_later_version_is_refused():
    n = two_zones()
    n.meta["pypsa_zonal"]["version"] = 99
    with pytest.raises(pz.InputError, match="version 99"):
        pz.clear(n, pz.Nodal())
