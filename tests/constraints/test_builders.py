from pytest import approx

import pypsa_zonal as pz
from support import plain_optimum, random_network


def test_builders_work_in_a_users_own_optimisation():
    n = random_network(3, features=("shifter", "cut", "island"))
    design = pz.Hybrid(["A", "B"])

    def market(n, snapshots):
        pz.constraints.define_load_shedding(n, snapshots)
        design.define(n, snapshots)

    own, r = plain_optimum(n, extra_functionality=market), pz.clear(n, design)
    assert own.objective == approx(r.total(r.cost))
    assert own.buses_t.marginal_price[r.prices.columns].to_numpy() == approx(r.prices.to_numpy())
