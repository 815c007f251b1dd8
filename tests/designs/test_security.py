import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pypsa_zonal as pz
from pypsa_zonal import compat
from pypsa_zonal.grid.outages import Outages
from pypsa_zonal.grid.physics import Grid
from pypsa_zonal.inputs.preparation import prepare
from support import plain_optimum, random_network, two_zones


@pytest.fixture(scope="module")
def secure():
    n = random_network(4, features=["storage"])
    return n, pz.clear(n, pz.Nodal(security=True))


@pytest.mark.slow
def test_nodal_equals_pypsas_own_with_few_of_its_constraints(secure):
    n, r = secure
    plain = compat.copy_network(n)
    with compat.quiet():
        plain.optimize.optimize_security_constrained(solver_options={"output_flag": False})
    assert r.total(r.cost) == pytest.approx(plain.objective, rel=1e-9)
    assert_allclose(r.prices, plain.buses_t.marginal_price[r.prices.columns], atol=1e-6)
    assert 0 < len(r.details["contingencies"]) < len(n.lines) ** 2 / 5
    assert pz.check_security(r).empty


def test_the_rent_is_what_the_limits_are_worth(secure):
    n, r = secure
    watched = r.details["contingencies"]["name"]
    worth = r.shadow_prices["Line"] @ n.lines.s_nom
    worth += r.shadow_prices["Contingency"] @ watched.map(n.lines.s_nom)
    assert r.shadow_prices["Contingency"].max(axis=None) > 1
    assert_allclose(worth, r.welfare["grid"], atol=1e-6)


def test_a_secure_market_needs_no_redispatch(secure):
    rd = pz.redispatch(secure[1], "system")
    assert rd.moves.abs().max(axis=None) < 1e-6


def test_redispatch_makes_an_insecure_market_secure():
    n = two_zones()
    n.add("Line", "second", bus0="n", bus1="s", x=10.0, s_nom=80.0)
    r = pz.clear(n, pz.Nodal())
    found = pz.check_security(r).set_index("name")
    assert found["outage"].to_dict() == {"tie": "second", "second": "tie"}
    assert found["overload"].to_dict() == pytest.approx({"tie": 60, "second": 80})
    rd = pz.redispatch(r, "system", security=pz.Security(rating=1.25))
    assert rd.dispatch.iloc[0].to_list() == pytest.approx([100, 200])
    # Load may be shed although nothing is overloaded before an outage.
    n.generators.loc["dear", "p_nom"] = 150
    rd = pz.redispatch(pz.clear(n, pz.Nodal()), "system", security=["second"])
    assert rd.shed["S"].item() == pytest.approx(50)


def test_derived_cuts_make_a_plain_nodal_market_secure():
    n = two_zones(hours=2)
    n.add("Line", "second", bus0="s", bus1="n", x=10.0, s_nom=80.0)
    n.lines_t.s_max_pu["second"] = [1.0, 0.5]
    cuts = pz.add_security_cuts(n)
    assert cuts.loc["Line second after Line tie, backward", "factor"] == pytest.approx(-1)
    assert pz.clear(n, pz.Nodal()).dispatch["cheap"].to_list() == pytest.approx([80, 40])


def test_the_design_works_in_pypsas_own_solve():
    n = two_zones()
    n.lines["num_parallel"] = 2.0
    solved = plain_optimum(n, extra_functionality=pz.Nodal(security=True).define)
    assert solved.lines_t.p0["tie"].item() == pytest.approx(50)


@pytest.mark.parametrize("circuits", [1, 3])
def test_factors_give_the_load_flow_without_the_circuit(circuits):
    n = prepare(random_network(1, hours=1, features=["shifter", "island"]))
    n.lines["num_parallel"] = float(circuits)
    grid, outages = Grid(n), Outages(n, pz.Security())
    injections = np.random.default_rng(0).normal(0, 100, (1, len(grid.buses)))
    before = grid.flows(injections, grid.phase_shifts(n))[0]
    assert list(outages.skipped) == [("Line", "island")] * (circuits == 1)
    for lost, factors in zip(outages.lost, outages.factors.T, strict=True):
        kept = 1 - 1 / circuits if grid.branches[lost][0] == "Line" else 0
        weaker = Grid(n, None if kept else grid.branches.delete(lost))
        if kept:
            weaker.impedance[lost] /= kept
        after = pd.Series(weaker.flows(injections, weaker.phase_shifts(n))[0], weaker.branches)
        predicted = before + factors * before[lost]
        predicted[lost] *= kept or 1
        assert_allclose(predicted, after.reindex(grid.branches, fill_value=0), atol=1e-8)


def test_a_lost_link_hands_its_flow_to_the_lines():
    n = two_zones()
    n.add("Link", "cable", bus0="n", bus1="s", p_nom=70.0)
    assert Outages(prepare(n), pz.Security(["cable"])).factors.tolist() == [[1.0]]


@pytest.mark.parametrize(
    ("security", "message"),
    [
        (["island"], "'Line island' splits the grid"),
        (["cable"], "between synchronous areas"),
        (["l00"], "Did you mean 'l0'"),
        (["l1"], r"Write \('Line', 'l1'\)"),
        (3, "Give True"),
    ],
)
def test_refusals(security, message):
    n = random_network(1, hours=1, features=["island"])
    n.add("Link", "l1", bus0="b0", bus1="b1")
    with pytest.raises(pz.InputError, match=message):
        pz.clear(n, pz.Nodal(security))
