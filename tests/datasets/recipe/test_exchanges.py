"""Trade with zones outside the region."""

import numpy as np
import pandas as pd
import pytest

import pypsa_zonal as pz
from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.entries import crossings, entry_shares
from pypsa_zonal.datasets.recipe.exchanges import add_exchanges, border_exports
from pypsa_zonal.datasets.recipe.geography import nearest

HOURS = pd.date_range("2023-01-01", periods=2, freq="h")


def exports(columns, region="cee", year=2023):
    recipe = Recipe.read(region, year)
    found = border_exports(pd.DataFrame(columns, HOURS), HOURS, recipe).iloc[0]
    return found.set_axis(map(" ".join, found.index)).to_dict(), str(recipe.notes)


def test_directions_are_netted_in_any_spelling():
    given = {"DE->FR": 900, "FR > DE": 100, "BZN|DK1 > BZN|DE-LU [MW]": 500, "Poland to SE": -50}
    found, notes = exports(given | {"DE->PL": 7, "FR->ES": 7})
    assert found == {"DE FR": 800, "DE DK1": -500, "PL SE4": -50}
    assert "'DE->PL', 'FR->ES'" in notes and "No trade on CZ–AT" in notes


def test_a_net_export_leaves_the_rest_to_the_borders_that_are_open():
    found, _ = exports({"SE": 1000, "SE4->PL": 400}, "nordic", 2015)
    assert found == {"SE4 PL": 400, "SE4 DE": 600}
    found, _ = exports({"SE": 1700, "SE4->PL": 400}, "nordic", 2016)
    assert found == pytest.approx({"SE4 PL": 400, "SE4 DE": 600, "SE4 LT": 700})


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"DE->IT": 1}, "neighbours of 'DE'.*'AT', 'BE'"),
        ({"DE->Frnace": 1}, "Name a direction"),
        ({"DE->PL": 1}, "No column"),
        ({"DE->FR": 1, "Germany > France": 1}, "are alike"),
        ({"DE->FR (GW)": 1}, "not in MW"),
        ({"DE->FR": [1, np.nan]}, "no number for 'DE->FR'"),
        ({"SK": 500, "SK->HU": 100, "SK->UA": 0}, "'SK' is not the sum"),
        ({"CZ": 500, "AT->CZ": 100}, "are alike"),
    ],
)
def test_bad_exchanges_are_refused(columns, message):
    with pytest.raises(pz.InputError, match=message):
        exports(columns)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nordic", "cee"])
def test_every_border_is_entered_in_its_zone_near_its_ties(detailed, name):
    n = detailed[name]
    ties = crossings()[crossings().index.isin(n.buses["zone"], level="zone")]
    for (zone, neighbour), own in ties.groupby(level=[0, 1]):
        shares = entry_shares(n, zone, neighbour)
        buses = n.buses.loc[shares.index]
        assert shares.sum() == pytest.approx(1) and set(buses["zone"]) == {zone}
        assert nearest(buses, own)[0].max() < 110


@pytest.mark.slow
def test_an_exchange_is_no_demand_and_no_redispatch_moves_it(detailed):
    closed = detailed["nordic"]
    n = closed.copy()
    schedule = {("NO2", "NL"): 700.0, ("FI", "RU"): -1000.0, ("SE4", "DE"): 600.0}
    add_exchanges(n, pd.DataFrame(schedule, n.snapshots))
    n.lines["s_max_pu"] = 0.5
    r = pz.clear(n, pz.NTCZonal())
    final, traded = pz.redispatch(r, scope="system"), n.generators["carrier"] == "exchange"
    assert set(pz.roles(n).loc["Generator", "role"][traded]) == {"exchange"}
    assert r.consumption.sum().sum() == pytest.approx(closed.loads["p_set"].sum())
    assert final.moves.abs().sum().sum() > 100
    for outcome in (r, final):
        by_zone = outcome.by_zone(outcome.by_bus(outcome.dispatch.loc[:, traded], "Generator"))
        assert by_zone[["NO2", "FI", "SE4"]].iloc[0].to_list() == pytest.approx([-700, 1000, -600])
