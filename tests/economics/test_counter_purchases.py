from dataclasses import replace

import numpy as np
import pytest

import pypsa_zonal as pz
from pypsa_zonal import economics
from support import random_network, two_zones


@pytest.fixture(scope="module")
def unconstrained():
    return pz.clear(pz.load("five-node"), pz.Unconstrained())


def test_the_operator_pays_the_dead_weight_loss(unconstrained, thesis, near):
    case, bought = thesis["five_nodes"], economics.counter_purchase(unconstrained)
    assert bought.operator_cost.iloc[0] == near(case["unconstrained"] - case["nodal"])
    assert bought.violations.empty


@pytest.mark.slow
def test_free_participation_reaches_the_nodal_dispatch(meshed, zonal):
    bought = economics.counter_purchase(zonal)
    assert np.allclose(bought.dispatch, meshed.dispatch, atol=1e-4)


def test_only_flexible_units_move_and_they_gain_their_mark_up(unconstrained):
    bought = economics.counter_purchase(unconstrained, 1, 2, ["supply 1", "demand 2"])
    # A trade from 1 to 2 puts 7/15 on the line, which is 18.515 MW over its limit.
    mw = unconstrained.violations["overload"].iloc[0] * 15 / 7
    moves = bought.moves.iloc[0]
    assert moves[moves.abs() > 1e-6].to_dict() == pytest.approx({"supply 1": -mw, "demand 2": mw})
    assert bought.operator_cost.iloc[0] == pytest.approx((0.1 + 0.05) / 2 * mw**2 + 3 * mw)


def test_a_mark_up_turns_the_operator_to_demand():
    n = two_zones(hours=3)
    n.add("Generator", "factory", bus="s", sign=-1, p_nom=200, marginal_cost=-59)
    n.loads["p_set"] = 100.0
    market = pz.clear(n, pz.Unconstrained())
    bought = economics.counter_purchase(market, {"dear": 15, "factory": 1}, {"factory": 30})
    assert np.allclose(bought.moves["factory"], 200)
    assert np.allclose(bought.operator_cost, 200 * (59 + 1 - 10))


@pytest.mark.slow
def test_storage_and_converters_can_be_left_out():
    n = random_network(2, hours=2, features=["storage", "gas"])
    market = pz.clear(n, pz.Unconstrained())
    bought = economics.counter_purchase(market, 2, 1, n.generators.index.drop("well"))
    assert bought.violations.empty
    assert bought.moves.abs().max(axis=None) > 1
    for variable in ("StorageUnit-p_store", "StorageUnit-p_dispatch", "Store-p", "Link-p"):
        assert np.allclose(bought.operation[variable], market.operation[variable])


def test_refusals(unconstrained):
    with pytest.raises(pz.InputError, match="Did you mean 'supply 1'"):
        economics.counter_purchase(unconstrained, flexible=["suply 1"])
    with pytest.raises(pz.InputError, match="zero or more"):
        economics.counter_purchase(unconstrained, up=-1)
    with pytest.raises(pz.InputError, match="lossless"):
        economics.counter_purchase(replace(unconstrained, design=pz.ACNodal()))
    with pytest.raises(pz.InfeasibleError):
        economics.counter_purchase(unconstrained, flexible=["supply 1"])


def test_free_participation_also_leads_from_uniform_prices_to_the_nodal_dispatch():
    n = pz.load("five-node")
    done = pz.economics.counter_purchase(pz.clear(n, pz.OptimalZonal()), scope="system")
    nodal = pz.clear(n, pz.Nodal())
    assert done.dispatch.to_numpy() == pytest.approx(nodal.dispatch.to_numpy(), abs=1e-5)
