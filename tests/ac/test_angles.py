"""Phase shifts count modulo a full turn, and angle limits have two sides."""

import numpy as np
import pypsa
import pytest
from numpy.testing import assert_allclose

import pypsa_zonal as pz

# Each is beside a network with the same flows: a ring's shifts count only by their sum.
SHIFTS = [
    ([330.0, 0.0, 30.0, -30.0], [0.0, 0.0, 0.0, 0.0]),
    ([120.0, 120.0, 120.0, 120.0], [0.0, 0.0, 0.0, 0.0]),
    ([150.0, 150.0, 62.0, -210.0], [0.0, 0.0, 2.0, 0.0]),
]
NAMES = ["ab", "bc", "ca", "twin"]


def ring(shifts):
    n = pypsa.Network()
    n.add("Bus", ["a", "b", "c"], v_nom=110)
    n.add("Transformer", NAMES, bus0=list("abca"), bus1=list("bcab"), r=0.01, x=0.2, s_nom=200,
          phase_shift=shifts)  # fmt: skip
    n.add("Generator", ["cheap", "dear"], bus=["a", "c"], p_nom=300, marginal_cost=[10, 50])
    n.add("Load", ["b", "c"], bus=["b", "c"], p_set=[60, 150])
    return n


@pytest.mark.parametrize(("shifts", "plain"), SHIFTS)
def test_whole_turns_change_neither_flows_nor_angle_violations(shifts, plain, engine):
    checks = []
    for angles in (shifts, plain):
        solved = pz.clear(ring(angles), pz.Nodal()).network
        own = (np.array(angles) + 180) % 360 - 180
        solved.transformers["v_ang_min"], solved.transformers["v_ang_max"] = own - 1, own + 30
        checks.append(pz.check_ac(solved, engine=engine))
    assert_allclose(checks[0].flows, checks[1].flows, atol=1e-5)
    assert checks[0].violations["name"].tolist() == checks[1].violations["name"].tolist() == ["ca"]
    assert_allclose(*(check.violations["excess"] for check in checks), atol=1e-6)


@pytest.mark.usefixtures("ipopt")
@pytest.mark.parametrize(("shifts", "plain"), SHIFTS)
def test_whole_turns_do_not_change_ac_prices_under_angle_limits(shifts, plain):
    results = []
    for angles in (shifts, plain):
        n, own = ring(angles), (np.array(angles) + 180) % 360 - 180
        n.transformers["v_ang_min"], n.transformers["v_ang_max"] = own - 3, own + 30
        results.append(pz.clear(n, pz.ACNodal()))
    r, expected = results
    assert expected.details["angles"].eval("c - a").iloc[0] == pytest.approx(plain[2] - 3)
    assert_allclose(r.prices, expected.prices, atol=1e-4)
    assert_allclose(r.flows, expected.flows, atol=1e-3)
    assert pz.check_ac(r, engine="pypsa", reactive_limits=True).feasible.all()


@pytest.mark.parametrize("coupler", ["ab", "bc", "ca"])
def test_a_coupler_may_close_a_full_turn(coupler):
    flows = []
    for shift in (120.0, 0.0):
        n = ring([shift] * 4)
        n.add("Bus", "d", v_nom=110)
        n.add("Line", "coupler", bus0="d", bus1=coupler[1], s_nom=500)
        n.transformers.loc[coupler, "bus1"] = "d"
        flows.append(pz.check_ac(pz.clear(n, pz.Nodal()), engine="pypsa").flows)
    assert flows[0].notna().all(axis=None)
    assert_allclose(*flows, atol=1e-5)
