import numpy as np
import pytest
from numpy.testing import assert_allclose

import pypsa_zonal as pz
from support import plain_optimum

pytestmark = pytest.mark.slow


@pytest.fixture
def germany(shared):
    return pz.load(shared / "scigrid-de" / "scigrid-de.nc")


def test_nodal_equals_plain_pypsa(germany):
    r, plain = pz.clear(germany, pz.Nodal()), plain_optimum(germany)
    assert r.total(r.cost) == pytest.approx(plain.objective, rel=1e-9)
    # Prices are unique where there is load; a bus between two full lines has a range.
    loaded = r.consumption.columns[(r.consumption > 0).all()]
    gap = (r.prices - plain.buses_t.marginal_price)[loaded].abs()
    assert gap.max(axis=None) < 1e-4


def test_an_elastic_day_has_everyone_on_their_bid(germany):
    pz.make_elastic(germany, -0.25, 40.0)
    r = pz.clear(germany, pz.Nodal())
    n, p = r.network, r.dispatch

    def dense(attribute):
        return n.get_switchable_as_dense("Generator", attribute)[p.columns]

    margin = (
        r.prices[n.generators.bus].to_numpy()
        - dense("marginal_cost")
        - 2 * dense("marginal_cost_quadratic") * p
    )
    can_rise = p < dense("p_max_pu") * n.generators.p_nom - 1e-6
    can_fall = p > dense("p_min_pu") * n.generators.p_nom + 1e-6
    assert (can_rise & can_fall).to_numpy().sum() > 24 * 400
    assert margin[can_rise].max(axis=None) < 1e-3
    assert margin[can_fall].min(axis=None) > -1e-3
    assert r.violations.empty
    # With the bids met, the prices are right if the rent is that of the limits alone.
    limits = np.r_[n.lines.s_nom[r.shadow_prices["Line"].columns], n.transformers.s_nom]
    assert_allclose(r.welfare["grid"], r.shadow_prices @ limits, rtol=1e-7)
