"""Branches without impedance, against the same network merged by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pypsa_zonal as pz

NODE = {"a": "a", "b": "b", "c": "c", "b2": "b", "b3": "b", "c2": "c"}


@pytest.fixture(scope="module")
def pair(triangle):
    """The ring with a chain of couplers at b and one beside a line at c; and merged by hand."""

    def build(rating=900.0):
        split, merged = triangle(), triangle()
        for n in (split, merged):
            n.add("Generator", "third", bus="b", p_nom=100, marginal_cost=12,
                  marginal_cost_quadratic=0.05)  # fmt: skip
        split.add("Bus", ["b2", "b3", "c2"], v_nom=220, v_mag_pu_set=[0.95, 1.05, 1.0])
        split.add("Line", "b-b2", bus0="b", bus1="b2", s_nom=rating)
        split.add("Transformer", "b3-b2", bus0="b3", bus1="b2", s_nom=900, phase_shift=360.0)
        split.add("Line", "c-c2", bus0="c", bus1="c2", s_nom=900, b=1e-4)
        split.add("Line", "beside", bus0="c2", bus1="c", r=1, x=5, b=2e-4, s_nom=900)
        merged.add("ShuntImpedance", "both", bus="c", b=3e-4)
        split.lines.loc["bc", "bus0"] = "b2"
        split.generators.loc["third", "bus"] = "b3"
        split.loads.loc["town", "bus"] = "c2"
        return split, merged

    return build


@pytest.fixture(scope="module")
def cleared(pair):
    return [pz.clear(n, pz.Nodal()) for n in pair()]


def assert_same_by_bus(split, merged, atol):
    assert_allclose(split[list(NODE)], merged[list(NODE.values())], atol=atol, rtol=0)


@pytest.mark.parametrize("reactive_limits", [False, True])
def test_the_load_flow_is_that_of_the_merged_network(cleared, engine, reactive_limits):
    ac, by_hand = (pz.check_ac(r, engine=engine, reactive_limits=reactive_limits) for r in cleared)
    assert_same_by_bus(ac.voltages, by_hand.voltages, 1e-8)
    assert_same_by_bus(ac.angles, by_hand.angles, 1e-6)
    assert (ac.voltages["b"] == ac.voltages["b3"]).all()
    assert_allclose(ac.losses, by_hand.losses, atol=1e-5)
    assert_allclose(ac.loading[by_hand.loading.columns], by_hand.loading, atol=1e-4)
    # The plants on both sides share by the widths of their ranges.
    assert_allclose(ac.reactive_power["b"], 0.75 * by_hand.reactive_power["b"], atol=1e-4)
    assert_allclose(ac.reactive_power["b3"], 0.25 * by_hand.reactive_power["b"], atol=1e-4)


def test_couplers_carry_what_kirchhoff_leaves_them(pair):
    n = pair(rating=900)[0]
    pz.add_cut(n, "over", 1000, flows={"b-b2": 2.0})
    r = pz.clear(n, pz.Nodal())
    ac = pz.check_ac(r, engine="pypsa")
    third = r.dispatch["third"] * (1 + ac.losses / r.dispatch.sum(axis=1))
    assert_allclose(ac.flows["Transformer", "b3-b2"], third)
    assert_allclose(ac.loading["Transformer", "b3-b2"], np.hypot(third, ac.reactive_power["b3"]))
    assert_allclose(ac.flows["Line", "b-b2"], ac.flows["Line", "bc"] - third)
    assert_allclose(ac.cut_flows["over"], 2 * ac.flows["Line", "b-b2"])
    assert_allclose(ac.flows["Line", "c-c2"], [300, 220])
    assert_allclose(ac.flows["Line", "beside"], 0, atol=1e-3)


def test_runpp_agrees_on_closed_switches(cleared):
    pp = pytest.importorskip("pandapower")
    ac, net = pz.check_ac(cleared[0]), pz.to_pandapower(cleared[0])
    assert sorted(net.switch.name) == ["b-b2", "b3-b2", "c-c2"]
    assert net.switch.closed.all() and (net.switch.et == "b").all()
    pp.runpp(net, distributed_slack=True, enforce_q_lims=True, numba=False)
    assert_allclose(net.res_bus.vm_pu, ac.voltages.loc[0], atol=1e-7)
    assert_allclose(net.res_bus.va_degree, ac.angles.loc[0], atol=1e-6)
    assert_allclose(net.res_gen.q_mvar, ac.reactive_power.loc[0, net.gen.name], atol=1e-4)


def test_an_ideal_transformer_joins_two_levels(radial):
    pp = pytest.importorskip("pandapower")
    n = radial([100], r=2.0)
    by_hand = pz.check_ac(n).voltages.loc[0]
    n.add("Bus", "yard", v_nom=20)
    n.add("Transformer", "ideal", bus0="town", bus1="yard", s_nom=200)
    n.loads["bus"] = "yard"
    assert_allclose(pz.check_ac(n).voltages.loc[0], by_hand[["plant", "town", "town"]])
    with pytest.warns(pz.MarketWarning, match="'yard' to another voltage level"):
        net = pz.to_pandapower(n)
    pp.runpp(net, numba=False)
    assert_allclose(net.res_bus.vm_pu, by_hand[["plant", "town", "town"]])


@pytest.mark.parametrize("options", [{}, {"method": "pre-1998"}, {"hub": "c2", "swing": "b3"}])
def test_loss_factors_are_those_of_the_merged_network(cleared, options):
    found = pz.loss_factors(cleared[0], **options)
    by_hand = pz.loss_factors(cleared[1], **{k: NODE.get(v, v) for k, v in options.items()})
    assert_same_by_bus(found.injection, by_hand.injection, 1e-7)
    assert_same_by_bus(found.withdrawal, by_hand.withdrawal, 1e-7)
    assert_allclose(found.net_injection.T.groupby(NODE).sum().T, by_hand.net_injection, atol=1e-4)
    assert_allclose(found.net_injection["c2"], [-300, -220])


@pytest.mark.usefixtures("ipopt")
@pytest.mark.parametrize("design", [pz.ACNodal(), pz.ACZonal(), pz.ACNodal("b2")])
def test_ac_prices_are_those_of_the_merged_network(pair, design):
    split, merged = pair()
    split.buses.loc["b3", "v_mag_pu_max"] = merged.buses.loc["b", "v_mag_pu_max"] = 1.02
    r = pz.clear(split, design)
    by_hand = pz.clear(merged, type(design)(NODE.get(design.reference)))
    assert_same_by_bus(r.prices, by_hand.prices, 1e-5)
    assert_same_by_bus(r.details["voltages"], by_hand.details["voltages"], 1e-6)
    assert_allclose(r.dispatch, by_hand.dispatch, atol=1e-4)
    for part in by_hand.details["price_parts"].columns.unique("part"):
        assert_same_by_bus(*(x.details["price_parts"][part] for x in (r, by_hand)), 1e-5)


@pytest.mark.usefixtures("ipopt")
@pytest.mark.parametrize("reference", ["a", "b2"])
def test_the_rating_of_a_coupler_binds(pair, reference):
    n, step = pair(rating=40.0)[0], 0.2
    n.loads_t.p_set["town"] = [300.0, 300.0 + step]
    r = pz.clear(n, pz.ACNodal(reference))
    assert_allclose(r.loading["Line", "b-b2"], 1, atol=1e-6)
    assert (r.prices["b2"] - r.prices["b"] > 1).all()
    assert r.cost.diff()[1] / step == pytest.approx(r.prices["c2"].mean(), abs=1e-3)
    parts = r.details["price_parts"]
    assert_allclose(parts.T.groupby("bus").sum().T[r.prices.columns], r.prices, atol=1e-5)
    assert_allclose(parts["congestion"].eval("b2 - b"), r.prices.eval("b2 - b"), atol=1e-5)
    assert_allclose(parts["congestion"][reference], 0, atol=1e-9)
    ac = pz.check_ac(r, engine="pypsa", reactive_limits=True)
    assert ac.feasible.all()
    assert_allclose(ac.loading, r.details["apparent_power"], atol=1e-3)

    n.lines.loc["b-b2", "s_nom"] += step
    wider = pz.clear(n, pz.ACNodal())
    worth = (r.shadow_prices["Line", "b-b2"] + wider.shadow_prices["Line", "b-b2"]) / 2
    assert_allclose((r.cost - wider.cost) / step, worth, atol=1e-3)


@pytest.mark.usefixtures("ipopt")
def test_the_assessment_is_that_of_the_merged_network(pair):
    found, by_hand = (pz.assess(n, symmetric=True) for n in pair())
    assert_same_by_bus(*(x.table["gap"].unstack() for x in (found, by_hand)), 1e-4)
    assert_allclose(found.surplus, by_hand.surplus, atol=1e-2)


@pytest.fixture
def only_a_coupler(radial):
    n = radial([120])
    n.lines["x"], n.loads["q_set"] = 0.0, 50.0
    n.buses["v_mag_pu_set"] = [1.04, 1.0]
    return n


def test_a_grid_of_one_coupler(only_a_coupler, engine):
    ac = pz.check_ac(only_a_coupler, engine=engine)
    assert ac.feasible.all() and ac.losses[0] == 0
    assert_allclose(ac.voltages, 1.04)
    assert_allclose([ac.flows.iloc[0, 0], ac.loading.iloc[0, 0]], [120, 130])
    assert_allclose(pz.loss_factors(only_a_coupler).injection, 0)


@pytest.mark.usefixtures("ipopt")
def test_prices_in_a_grid_of_couplers(only_a_coupler):
    n = only_a_coupler
    n.add("Bus", ["empty", "void", "dark", "cut off"])
    n.add("Line", ["idle", "dead"], bus0=["empty", "dark"], bus1=["void", "cut off"], s_nom=10)
    n.add("Load", "cut off", bus="cut off", p_set=5.0)
    assert_allclose(pz.clear(n, pz.ACNodal()).prices, [[10, 10, *[4000] * 4]], rtol=1e-6)
    n.lines.loc["line", "s_nom"] = 65.0
    r = pz.clear(n, pz.ACNodal())
    assert r.unserved.loc[0, "town"] == pytest.approx(60, abs=1e-4)


@pytest.mark.parametrize(
    ("component", "data", "message"),
    [
        ("Transformer", {"tap_ratio": 1.05}, "'odd' has a tap but no impedance"),
        ("Transformer", {"phase_shift": 30.0}, "'odd' has a phase shift but no impedance"),
        ("Line", {}, "'line', 'odd' have no impedance and contain a loop"),
    ],
)
def test_what_cannot_be_merged_is_named(radial, component, data, message):
    n = radial([100])
    n.lines["x"] = 0.0 if component == "Line" else 10.0
    n.add(component, "odd", bus0="plant", bus1="town", s_nom=100, **data)
    with pytest.raises(pz.InputError, match=message):
        pz.check_ac(n, engine="pypsa")


def test_a_node_at_its_reactive_limit_lets_its_voltage_go(pair, engine):
    checks = []
    for n in pair():
        n.generators["q_max"] = pd.Series({"dear": 6.0, "third": 2.0})
        checks.append(pz.check_ac(pz.clear(n, pz.Nodal()), engine=engine, reactive_limits=True))
    assert_allclose(checks[0].reactive_power.loc[0, ["b", "b3"]], [6, 2], atol=1e-5)
    assert_same_by_bus(checks[0].voltages, checks[1].voltages, 1e-8)
    assert checks[0].voltages.loc[0, "b"] < 1.01
