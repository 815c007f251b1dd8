import pandas as pd
import pytest

import pypsa_zonal as pz
from support import two_zones


@pytest.mark.slow
def test_the_extra_cost_buys_room_for_losses_and_reactive_power(radial):
    n = radial([100, 450, 200], r=1.0)
    n.add("Generator", "local", bus="town", p_nom=400, marginal_cost=50,
          p_max_pu=pd.Series([1.0, 1.0, 0.0]))  # fmt: skip
    pz.add_cut(n, "feeder", pd.Series([500, 500, 200]), flows={"line": 1.0})
    rd = pz.redispatch(pz.clear(n, pz.Unconstrained()))
    assert pz.check_ac(rd, engine="pypsa").feasible.tolist() == [True, False, False]
    ac = pz.check_ac(rd, secure=True, engine="pypsa")
    assert ac.feasible.all() and ac.rounds >= 1
    assert 0.99 < ac.relative_loading.loc[1, ("Line", "line")] <= 1
    assert 198 < ac.cut_flows.loc[2, "feeder"] <= 200
    _, moved, shed = [100, 300, 200] - ac.redispatch.flows["Line", "line"]
    assert ac.summary()["extra_cost"].tolist() == pytest.approx([0, 40 * moved, (4000 - 10) * shed])
    assert ac.summary()["extra_shed"].tolist() == pytest.approx([0, 0, shed])
    assert ac.limits.loc[0].isna().all()


def test_what_a_redispatch_cannot_mend_stays_infeasible(radial):
    n = radial([299], r=2.0, p_min_pu=299 / 2000)
    r = pz.clear(n, pz.Nodal())
    ac = pz.check_ac(r, secure=True, engine="pypsa")
    assert not ac.feasible.any() and "no redispatch meets tighter limits" in ac.note
    with pytest.raises(pz.InputError, match="takes a result of clear or redispatch"):
        pz.check_ac(r.network, secure=True)


@pytest.mark.slow
def test_the_nodal_result_of_scigrid_converges(shared):
    n = pz.load(shared / "scigrid-de" / "scigrid-de.nc")
    n.storage_units["active"] = False
    ac = pz.check_ac(pz.clear(n, pz.Nodal()))
    assert len(ac.converged) == 24 and ac.converged.all()


@pytest.mark.slow
def test_securing_keeps_the_n_minus_1_criterion_of_a_redispatch(tmp_path):
    n = two_zones()
    n.add("Line", "twin", bus0="n", bus1="s", x=10.0, r=1.0, s_nom=100.0)
    n.add("Bus", "w", v_nom=380.0, zone="S")
    n.add("Line", "spur", bus0="s", bus1="w", x=10.0, r=5.0, s_nom=50.0)
    n.add("Load", "village", bus="w", p_set=80.0)
    n.add("Generator", "diesel", bus="w", p_nom=80.0, marginal_cost=90.0)
    first = pz.redispatch(pz.clear(n, pz.Unconstrained()), "system", security=True)
    pz.save(first, tmp_path / "first.nc")
    secure = pz.check_ac(pz.open_result(tmp_path / "first.nc"), secure=True)
    assert secure.rounds > 0
    assert secure.redispatch.dispatch["cheap"].item() == pytest.approx(100)
