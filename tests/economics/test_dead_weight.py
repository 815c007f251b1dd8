import numpy as np
import pytest

import pypsa_zonal as pz
from pypsa_zonal.economics import dead_weight_loss
from support import random_network, two_zones

B, C = 0.05, np.array([0.1, 0.5, 0.2, 0.3, 0.6])
RESPONSE = 1 / (2 * B) + 1 / (2 * C)


@pytest.mark.parametrize("name", ["Z1", "Z2"])
def test_table_7_6_and_the_formula_of_the_thesis(thesis, near, name):
    case, n = thesis["zone_allocation"], pz.load("five-node")
    n.lines.loc["4-5", "s_nom"] = case["limit"]
    pz.set_zones(n, case[name]["zones"])
    zonal, nodal = pz.clear(n, pz.OptimalZonal()), pz.clear(n, pz.Nodal())
    for result, printed in ((zonal, case[name]), (nodal, case["OD"])):
        assert list(result.consumption.iloc[0]) == near(printed["demand"])
        assert list((result.consumption + result.injections).iloc[0]) == near(printed["supply"])
    loss = dead_weight_loss(zonal, nodal).iloc[0]
    given, optimal = zonal.prices.iloc[0], nodal.prices.iloc[0]
    assert loss["welfare"].sum() == near(case["nodal"] - case["zonal"])
    assert np.allclose(loss["welfare"], RESPONSE * (given + optimal) * (given - optimal))
    assert np.allclose(loss["triangle"], RESPONSE * (given - optimal) ** 2)


def test_against_the_system_price_the_triangles_are_the_whole_loss(thesis, near):
    case, n = thesis["five_nodes"], pz.load("five-node")
    loss = dead_weight_loss(pz.clear(n, pz.Nodal()), pz.clear(n, pz.Unconstrained())).iloc[0]
    assert loss["triangle"].sum() == near(case["unconstrained"] - case["nodal"])


@pytest.mark.parametrize(
    "features", [["elastic", "sloped", "shifter"], ["hvdc", "island", "storage", "gas"]]
)
def test_the_losses_add_up_to_the_welfare_lost(features):
    n = random_network(2, features=features)
    n.add("Load", "smelter", bus="b6", p_set=1500)
    nodal, zonal = pz.clear(n, pz.Nodal()), pz.clear(n, pz.NTCZonal())
    assert nodal.unserved.max(axis=None) > 1
    loss = dead_weight_loss(zonal, nodal)
    lost = nodal.welfare["total"] - zonal.welfare["total"]
    assert lost.abs().min() > 1
    assert np.allclose(loss["welfare"].sum(axis=1), lost, rtol=1e-7)
    assert nodal.total(loss["triangle"]).min() > -1e-3
    if "hvdc" not in features:
        forgone = ((zonal.injections - nodal.injections) * nodal.prices).sum(axis=1)
        assert np.allclose(loss["triangle"].sum(axis=1) + forgone, lost, rtol=1e-7)


def test_a_line_left_half_empty_and_a_redispatch():
    n = two_zones()
    pz.add_ntc(n, "N", "S", 60)
    nodal = pz.clear(n, pz.Nodal())
    loss = dead_weight_loss(pz.clear(n, pz.NTCZonal()), nodal).iloc[0]
    assert list(loss) == pytest.approx([-40 * 10, 40 * 50, 0, 0])
    free = pz.clear(n, pz.Unconstrained())
    final = dead_weight_loss(pz.redispatch(free, scope="system"), free).iloc[0]
    assert list(final) == pytest.approx([-200 * 10, 200 * 50, 0, 200 * 40])


def test_load_that_a_redispatch_sheds_is_lost_at_its_bus():
    n = two_zones()
    n.generators.loc["dear", "p_nom"] = 150
    free = pz.clear(n, pz.Unconstrained())
    loss = dead_weight_loss(pz.redispatch(free, scope="system"), free)["welfare"].iloc[0]
    assert list(loss) == pytest.approx([-200 * 10, 150 * 50 + 50 * 4000])


def test_a_reference_of_another_network_is_refused(triangle):
    with pytest.raises(pz.InputError, match="same buses"):
        dead_weight_loss(pz.clear(two_zones(), pz.Nodal()), triangle)
    with pytest.raises(pz.InputError, match="not a Network"):
        dead_weight_loss(triangle, triangle.inputs)
