import numpy as np
import pandas as pd
import pytest

import pypsa_zonal as pz
from pypsa_zonal.datasets.bundled import bundled_names
from pypsa_zonal.market.cuts import stated_cuts

NORWAY = ["NO1", "NO2", "NO3", "NO4", "NO5"]
BERGEN = ["Bergen 1", "Bergen 2"]


@pytest.fixture(scope="module")
def cee():
    return pz.load("cee")


@pytest.fixture(scope="module")
def nordic():
    return pz.load("nordic")


@pytest.fixture(scope="module")
def nordic_nodal(nordic):
    return pz.clear(nordic, pz.Nodal())


def by_zone(n, assets, column):
    return assets[column].groupby(assets["bus"].map(n.buses["zone"])).sum()


def test_names():
    variants = {"four-node", "four-node-extended", "two-markets", "two-markets-joined"}
    others = {"cee", "nordic", "three-node", "five-node", "six-bus", "ten-bus"}
    assert set(bundled_names()) == variants | others


def test_ten_bus_has_the_papers_ac_data():
    n = pz.load("ten-bus")
    n.calculate_dependent_values()
    line = n.lines.loc["7-8"]
    per_unit = [line.r_pu * 100, line.x_pu * 100, line.b_pu / 100, line.s_nom]
    assert per_unit == pytest.approx([0.0017, 0.018, 0.6348, 94])
    assert n.buses.index[n.buses["zone"] == "supply"].tolist() == ["1", "2", "4", "7"]
    assert (n.generators["q_max"] == np.inf).all()


def test_cee_has_the_papers_totals(cee):
    assert len(cee.buses) >= 120
    totals = {"load": by_zone(cee, cee.loads, "p_set")}
    for carrier, share in {"wind": 0.21, "solar": 0.09}.items():
        plants = cee.generators[cee.generators["carrier"] == carrier]
        totals[carrier] = by_zone(cee, plants, "p_nom")
        assert (plants["p_max_pu"] == share).all()
    expected = [[8636, 217, 1959], [64421, 29071, 24807], [19499, 1616, 3], [3692, 3, 508]]
    np.testing.assert_allclose(pd.DataFrame(totals).loc[["CZ", "DE", "PL", "SK"]], expected)
    assert (cee.lines["s_max_pu"] == 0.8).all()


def test_nordic_has_the_papers_hours_and_areas(nordic):
    assert len(nordic.buses) >= 100
    assert set(nordic.buses["zone"]) == {*NORWAY, "SE1", "SE2", "SE3", "SE4", "FI", "DK1", "DK2"}
    assert nordic.snapshots.strftime("%d.%m").tolist() == ["06.01", "01.08", "07.10", "15.12"]
    norwegian = nordic.loads["bus"].map(nordic.buses["zone"]).isin(NORWAY)
    load = nordic.loads_t.p_set.loc[:, norwegian].sum(axis=1)
    np.testing.assert_allclose(load, [23990, 8480, 14220, 20950])
    labelled = [cut.name for cut in stated_cuts(nordic) if "illustrative" not in cut.name]
    assert labelled == BERGEN


@pytest.mark.parametrize(("name", "apart"), [("cee", set()), ("nordic", {"DK1"})])
def test_only_jutland_is_a_synchronous_area_of_its_own(name, apart):
    n = pz.load(name)
    n.determine_network_topology()
    areas = n.buses["sub_network"]
    assert areas.nunique() == 1 + len(apart)
    assert (areas != areas.mode()[0]).equals(n.buses["zone"].isin(apart))


@pytest.mark.slow
def test_arna_is_at_the_cap_in_winter_until_the_bergen_cuts_are_relaxed(nordic_nodal):
    at_cap = np.isclose(nordic_nodal.prices["Arna"], 2000, atol=1e-3)
    assert at_cap.tolist() == [True, False, False, True]
    assert nordic_nodal.unserved["Arna"].iloc[-1] > 1
    n = pz.load("nordic")
    pz.relax_cuts(n, BERGEN)
    assert pz.clear(n, pz.Nodal()).prices.max(axis=None) < 200


@pytest.mark.slow
@pytest.mark.parametrize("design", [pz.NTCZonal(), pz.Hybrid(nodal=NORWAY)], ids=["ntc", "hybrid"])
def test_nordic_can_be_redispatched_by_zone_with_shedding_only_in_bergen(nordic, design):
    shed = pz.redispatch(pz.clear(nordic, design), scope="zone").shed
    assert shed.drop(columns="NO5").max(axis=None) < 1e-3


@pytest.mark.slow
def test_german_wind_loops_through_poland():
    n, inflows = pz.load("cee"), []
    for wind in (0.21, 0.5):
        n.generators.loc[n.generators["carrier"] == "wind", "p_max_pu"] = wind
        result = pz.clear(n, pz.NTCZonal())
        assert result.exchanges["DE", "PL"].iloc[0] <= 200 + 1e-6
        inflows.append(result.flows["Line", "Vierraden-Krajnik"].iloc[0])
    assert inflows[1] > max(inflows[0], 200)
    assert pz.redispatch(result, scope="zone").shed.max(axis=None) < 1e-3


@pytest.mark.slow
def test_nodal_dispatch_has_a_sound_ac_power_flow(cee, nordic_nodal):
    for result in (pz.clear(cee, pz.Nodal()), nordic_nodal):
        check = pz.check_ac(result)
        assert check.converged.all()
        assert 0.9 < check.voltages.min(axis=None) < check.voltages.max(axis=None) < 1.1
