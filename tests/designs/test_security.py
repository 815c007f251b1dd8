import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pypsa_zonal as pz
from pypsa_zonal import compat
from pypsa_zonal.grid.outage_factors import PAIR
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
    every = outages.factors.rows(np.arange(len(grid.branches)))
    for lost in outages.factors.lost:
        kept = 1 - 1 / circuits if grid.branches[lost][0] == "Line" else 0
        weaker = Grid(n, None if kept else grid.branches.delete(lost))
        if kept:
            weaker.impedance[lost] /= kept
        after = pd.Series(weaker.flows(injections, weaker.phase_shifts(n))[0], weaker.branches)
        predicted = before + every[:, lost] * before[lost]
        predicted[lost] *= kept
        assert_allclose(predicted, after.reindex(grid.branches, fill_value=0), atol=1e-8)


def test_a_lost_link_hands_its_flow_to_the_lines():
    n = two_zones()
    n.add("Link", "cable", bus0="n", bus1="s", p_nom=70.0)
    found = Outages(prepare(n), pz.Security(["cable"])).heaviest()
    assert found[["name", "outage", "factor"]].to_numpy().tolist() == [["tie", "cable", 1.0]] * 2


@pytest.mark.parametrize(
    ("security", "message"),
    [
        (["island"], "'Line island' splits the grid"),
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


def test_small_factors_are_found_where_they_overload():
    n = random_network(2, hours=2, buses=60)
    r = pz.clear(n, pz.Nodal())
    grid, found = Grid(r.inputs), pz.check_security(r)
    expected = {}
    for lost in grid.branches:
        weaker = Grid(r.inputs, grid.branches.drop(lost))
        names = weaker.branches.get_level_values(1)
        excess = np.abs(weaker.flows(r.injections.to_numpy())) - n.lines.s_nom[names].to_numpy()
        for hour, at in np.argwhere(excess > 1e-4):
            expected[n.snapshots[hour], names[at], lost[1]] = excess[hour, at]
    overloads = found.set_index(["snapshot", "name", "outage"])["overload"]
    assert overloads.to_dict() == pytest.approx(expected)
    lost_flow = r.flows["Line"].stack()[list(zip(found["snapshot"], found["outage"], strict=True))]
    assert (overloads.to_numpy() < 1e-3 * lost_flow.abs().to_numpy()).any()


@pytest.mark.parametrize("features", [["sloped", "hvdc"], ["commitment", "ramps", "gas"]])
def test_the_rounds_reach_the_optimum_under_every_pair(features):
    n = random_network(3, features=features)
    r = pz.clear(n, pz.Nodal(security=True))

    def every_pair(n, snapshots):
        pz.constraints.define_contingencies(n, snapshots, pz.Security())

    written_out = pz.clear(n, pz.Nodal(), extra_functionality=every_pair)
    assert_allclose(r.dispatch, written_out.dispatch, atol=1e-3)
    assert_allclose(r.prices, written_out.prices, atol=1e-4)


@pytest.mark.parametrize("guess", [True, False])
def test_a_limit_that_is_just_met_has_its_say_in_the_prices(guess, monkeypatch):
    if not guess:
        monkeypatch.setattr("pypsa_zonal.designs.nodal.likely_pairs", lambda *_: np.empty(0, PAIR))
    n = two_zones()
    n.add("Line", "second", bus0="n", bus1="s", x=10.0, s_nom=80.0)
    n.generators.loc["cheap", "p_nom"] = 80.0
    r = pz.clear(n, pz.Nodal(security=True), price_range=True)
    # Any price between the two bids is valid in the north, and the least rent is at the higher.
    ends = r.details["price_range"].xs("n", axis=1, level="bus").iloc[0]
    assert ends.to_list() == pytest.approx(n.generators.marginal_cost.to_list())
    assert r.prices.iloc[0].to_list() == pytest.approx([ends["high"]] * 2)


def test_independent_hours_take_one_round():
    r = pz.clear(random_network(4, hours=6, buses=20), pz.Nodal(security=True))
    assert r.info["security_rounds"] == 1
    assert r.shadow_prices["Contingency"].max(axis=None) > 1


@pytest.mark.parametrize("window", [None, 2])
def test_a_redispatch_with_storage_is_secure(window):
    market = pz.clear(random_network(4, hours=4, features=["storage"]), pz.Nodal(), window=window)
    assert len(pz.check_security(market))
    assert pz.check_security(pz.redispatch(market, "countertrade", security=True)).empty


def test_cuts_at_full_loading_are_only_those_that_bind():
    n = random_network(4)
    secure = pz.clear(n, pz.Nodal(security=True))
    cuts = pz.add_security_cuts(n, loading=1.0)
    r = pz.clear(n, pz.Nodal())
    assert len(cuts) < len(secure.details["contingencies"])
    assert_allclose(r.dispatch, secure.dispatch, atol=1e-6)
