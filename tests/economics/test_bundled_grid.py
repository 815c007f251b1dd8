"""The tools on the Nordic grid, which has cuts, HVDC links and two synchronous areas."""

import numpy as np
import pytest

import pypsa_zonal as pz
from pypsa_zonal import economics


@pytest.mark.slow
def test_identities_hold_on_the_nordic_grid():
    n = pz.load("nordic")
    nodal = pz.clear(n, pz.Nodal(), n.snapshots[-1])
    assert np.allclose(economics.explain_prices(nodal).prices, nodal.prices, rtol=0, atol=1e-3)
    assert np.allclose(economics.split_flows(nodal).sum(axis=1), nodal.flows.iloc[0])
    surplus = economics.trade_multilaterally(nodal.inputs).agent_surplus.sum(axis=1)
    assert np.allclose(surplus, nodal.welfare["total"], rtol=0, atol=0.1)
