import numpy as np
import pytest

import pypsa_zonal as pz
from pypsa_zonal import economics
from support import random_network, two_zones


def test_replay_of_table_3_2(triangle, thesis, near):
    case = thesis["three_nodes"]
    trading = economics.trade_multilaterally(triangle.inputs, [("2", "3"), ("1", "3")])
    sales = trading.log[trading.log["mw"] > 0].to_numpy().tolist()
    assert sales == [[bus, near(mw), near(price)] for bus, mw, price in case["trades"]]
    assert trading.trades["proposed"].iloc[2] == near(case["curtailed_proposal"])
    assert list(trading.trades["curtailed_by"]) == ["Line 1-2", "", "Line 1-2", ""]
    assert list(trading.marginal_values.iloc[0]) == near(case["prices"])
    surplus = trading.bus_surplus.iloc[0]
    assert list(surplus) == pytest.approx(case["trade_surplus"], abs=case["rounded_tolerance"])
    assert surplus.sum() == near(case["surplus"])
    (vector,) = trading.loading_vectors.to_numpy()
    assert 3 * (vector - vector[2]) == pytest.approx(case["load_factors"][0])


def test_trades_end_in_the_nodal_dispatch_with_several_congested_limits(meshed):
    assert ((meshed.shadow_prices > 0.01).sum(axis=1) > 1).all()
    trading = economics.trade_multilaterally(meshed.inputs, [("b0", "b4", "i0")])
    assert np.allclose(trading.dispatch, meshed.dispatch, atol=1e-4)
    assert np.allclose(trading.marginal_values, meshed.prices, atol=1e-4)
    assert np.allclose(trading.agent_surplus.sum(axis=1), meshed.welfare["total"], rtol=1e-10)
    assert trading.violations.empty
    assert (trading.trades["gain"].drop(0, level="trade", errors="ignore") > 0).all()


def test_stepped_bids_a_unit_that_must_run_and_load_at_the_cap():
    n = random_network(4, features=["cut"])
    n.generators.loc["peak b2", "p_min_pu"] = 0.2
    n.add("Load", "smelter", bus="b6", p_set=1500)
    nodal, trading = pz.clear(n, pz.Nodal()), economics.trade_multilaterally(n)
    assert nodal.unserved.max(axis=None) > 1
    assert np.allclose(trading.agent_surplus.sum(axis=1), nodal.welfare["total"], rtol=1e-10)
    assert np.allclose(trading.unserved.sum(axis=1), nodal.unserved.sum(axis=1))
    assert (trading.log.xs((0, "peak b2"), level=("trade", "name"))["mw"] > 60).all()


def test_storage_is_refused_by_name():
    n = two_zones()
    n.add("StorageUnit", "pump", bus="s", p_nom=10)
    with pytest.raises(pz.InputError, match="storage unit 'pump'"):
        economics.trade_multilaterally(n)
