"""A solved market as the base case of a flow-based domain."""

import pytest
from numpy.testing import assert_allclose

import pypsa_zonal as pz
from support import random_network

pytestmark = pytest.mark.filterwarnings("ignore::pypsa_zonal.BreachWarning")
SOFT = pz.Security(penalty=40)


@pytest.fixture(scope="module")
def solved():
    n = random_network(1, hours=4, features=("shifter", "cut"))
    n.transformers[["phase_shift_min", "phase_shift_max"]] = -3.0, 3.0
    return n, pz.clear(n, pz.Nodal(SOFT))


@pytest.mark.parametrize("hours", [slice(None), slice(1, 3)], ids=["all", "some"])
def test_it_gives_the_market_that_flow_based_finds_alone_in_other_zones(solved, hours):
    n, nodal = solved[0].copy(), solved[1]
    assert len(nodal.actions)
    pz.set_zones(n, n.buses["zone"].replace({"B": "A"}))
    shared, alone = (
        pz.clear(n, pz.FlowBased(security=SOFT, **base), n.snapshots[hours])
        for base in ({"base_case": nodal}, {"shifters": True})
    )
    assert_allclose(shared.details["ram"], alone.details["ram"], atol=1e-6)
    assert_allclose(shared.flows, alone.flows, atol=1e-5)
    assert 0 < len(shared.details["base_breaches"]) == len(alone.details["base_breaches"])


def test_a_forecast_of_other_loads_keeps_its_own_margins(solved):
    n, nodal = solved[0].copy(), solved[1]
    design = pz.FlowBased(base_case=nodal)
    foreseen = pz.clear(n, design)
    n.loads_t.p_set *= 0.8
    found = pz.clear(n, design)
    lines = found.details["elements"].query("component == 'Line'").index
    assert_allclose(found.details["ram"][lines], foreseen.details["ram"][lines], atol=1e-6)
    assert found.cost.sum() < foreseen.cost.sum()


def test_it_is_saved_with_the_result(solved, tmp_path):
    r = pz.clear(solved[0], pz.FlowBased(base_case=solved[1]))
    pz.save(r, tmp_path / "r.nc")
    design = pz.open_result(tmp_path / "r.nc").design
    assert_allclose(pz.clear(solved[0], design).prices, r.prices)


def test_one_of_other_hours_or_another_grid_is_refused(solved):
    n, nodal = solved[0].copy(), solved[1]
    with pytest.raises(pz.InputError, match="no snapshot '2030-01-01 03:00:00'"):
        pz.clear(n, pz.FlowBased(base_case=pz.clear(n, pz.Nodal(), n.snapshots[:3])))
    n.lines.loc["l0", "x"] *= 2
    with pytest.raises(pz.InputError, match="other lines"):
        pz.compare(n, [pz.FlowBased(base_case=nodal)])


def test_one_with_other_set_points_is_refused(solved):
    n = solved[0].copy()
    n.transformers["phase_shift"] = -1.0
    with pytest.raises(pz.InputError, match="'shifter' has another phase_shift"):
        pz.clear(n, pz.FlowBased(base_case=solved[1]))
