import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pypsa_zonal.ac.load_flow import engines, hours as loadflow
from pypsa_zonal.ac.load_flow.check import check_ac, to_pandapower
from pypsa_zonal.compat import copy_network
from pypsa_zonal.errors import InputError
from pypsa_zonal.market.cuts import add_cut, relax_cuts


def test_it_equals_the_power_flow_of_pypsa(dispatched):
    ac = check_ac(dispatched, engine="pypsa", snapshots=dispatched.snapshots[0])
    n = copy_network(dispatched, dispatched.snapshots[:1])
    n.remove("Line", "spare")
    n.remove("StorageUnit", "battery")
    n.generators_t.p_set, n.links_t.p_set = n.generators_t.p.copy(), n.links_t.p0.copy()
    regulating = ["d", "b", "y", "lone"]
    n.add("Generator", regulating, bus=regulating, p_set=[40.0, 0.0, 0.0, 1e-12])
    n.generators["control"] = "PV"
    n.pf(distribute_slack=True, x_tol=1e-8)

    assert_allclose(ac.voltages, n.buses_t.v_mag_pu[ac.voltages.columns], atol=1e-8)
    for component, solved in {"Line": n.lines_t, "Transformer": n.transformers_t}.items():
        names = ac.flows[component].columns
        apparent = np.maximum(np.hypot(solved.p0, solved.q0), np.hypot(solved.p1, solved.q1))
        assert_allclose(ac.flows[component], solved.p0[names], atol=1e-5)
        assert_allclose(ac.loading[component], apparent[names], atol=1e-5)
    assert_allclose(ac.losses, n.buses_t.p.sum(axis=1), atol=1e-5)


def test_the_converted_network_gives_the_same_in_runpp(dispatched):
    pp = pytest.importorskip("pandapower")
    n = copy_network(dispatched)
    n.generators["q_min"] = pd.Series({"c": -200.0})
    hour = n.snapshots[1]
    ac, net = check_ac(n), to_pandapower(n, hour)
    assert ac.reactive_power.loc[hour, "c"] == pytest.approx(-200, abs=1e-5)
    # runpp distributes the slack of one area at a time.
    net.bus["in_service"] = ~net.bus.name.isin(["x", "y", "z", "lone"])
    pp.runpp(net, distributed_slack=True, enforce_q_lims=True, numba=False)
    kept = net.bus.in_service.to_numpy()
    assert_allclose(net.res_bus.vm_pu[kept], ac.voltages.loc[hour][kept], atol=1e-7)
    assert_allclose(net.res_bus.va_degree[kept], ac.angles.loc[hour][kept], atol=1e-6)


def test_a_radial_line_follows_the_closed_form(radial, engine):
    ac = check_ac(radial([100, 400]), engine=engine)
    angle = np.arcsin(2 * 0.1 * np.array([1.0, 4.0])) / 2
    assert_allclose(ac.voltages["town"], np.cos(angle))
    assert_allclose(ac.loading["Line", "line"], np.array([100, 400]) / np.cos(angle))
    assert ac.feasible.tolist() == [True, False]
    assert ac.violations[["snapshot", "kind", "name"]].to_numpy().tolist() == [
        [1, "loading", "line"],
        [1, "voltage", "town"],
    ]
    assert ac.violations["limit"].tolist() == [300, 0.9]


def test_an_hour_past_the_nose_is_diagnosed_and_the_rest_go_on(radial, engine):
    ac = check_ac(radial([100, 1000, 200]), engine=engine)
    assert ac.converged.tolist() == ac.feasible.tolist() == [True, False, True]
    # The line carries 1/(2x) = 500 MW at most.
    assert any(f"up to {share}%" in ac.diagnosis[1] for share in (48, 49, 50))
    assert "'town'" in ac.diagnosis[1] and "'town'" in repr(ac)
    assert ac.voltages.loc[1].isna().all() and np.isnan(ac.losses[1])
    assert ac.summary().loc[1].drop(["converged", "feasible"]).isna().all()


def test_a_failing_area_leaves_the_other_solved(dispatched, engine):
    n = copy_network(dispatched)
    n.lines.loc[["x-y", "y-z"], "x"] = 1e4
    ac = check_ac(n, engine=engine)
    assert not ac.converged.any()
    assert ac.voltages["y"].isna().all() and ac.voltages["e"].notna().all()


def test_a_lack_of_reactive_power_is_named(radial, engine):
    n = radial([600])
    n.add("Generator", "condenser", bus="town", q_min=0.0, q_max=20.0)
    ac = check_ac(n, engine=engine, reactive_limits=True)
    assert "solves without reactive limits; bus 'town' lacks most, 180 MVAr" in ac.diagnosis[0]


def test_charging_in_the_wrong_unit_is_suspected(radial, engine):
    n = radial([100], q_min=-100.0, q_max=100.0)
    n.add("Generator", "other", bus="town", q_min=-50.0, q_max=50.0)
    n.lines["b"] = 0.9
    ac = check_ac(n, engine=engine, reactive_limits=True)
    assert "even without load" in ac.diagnosis[0] and "line charging (S)" in ac.diagnosis[0]


def test_ramping_up_finds_what_a_cold_start_misses(radial, monkeypatch):
    n, expected = radial([480]), np.cos(np.arcsin(0.96) / 2)
    monkeypatch.setattr(engines, "MAX_ITERATIONS", 4)
    assert check_ac(n, engine="pypsa").voltages.loc[0, "town"] == pytest.approx(expected)
    monkeypatch.setattr(loadflow, "_SMALLEST_STEP", 1)
    assert not check_ac(n, engine="pypsa").converged[0]


def test_the_first_guess_follows_taps_and_set_points(radial, monkeypatch):
    n = radial([0])
    n.buses["v_mag_pu_set"] = [1.08, 1.0]
    n.add("Bus", "yard", v_nom=100)
    n.add("Transformer", "step", bus0="plant", bus1="yard", s_nom=100, x=1e-4, tap_ratio=0.8)
    monkeypatch.setattr(engines, "MAX_ITERATIONS", 2)
    assert check_ac(n, engine="pypsa").voltages.loc[0, "yard"] == pytest.approx(1.08 / 0.8)


def test_a_bus_leaves_its_limit_when_the_need_ends(radial, engine):
    n = radial([280, 50, 280])
    n.add("Generator", "condenser", bus="town", q_min=-10.0, q_max=10.0)
    ac = check_ac(n, engine=engine, reactive_limits=True)
    needed = 1000 * (1 - np.cos(np.arcsin(0.05)))
    assert_allclose(ac.reactive_power["town"], [10, needed, 10], atol=1e-5)
    assert (ac.voltages["town"] < 1 - 1e-9).tolist() == [True, False, True]


def test_without_pandapower_the_result_says_so(radial, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower", None)
    n = radial([280], q_min=-10.0, q_max=10.0)
    ac = check_ac(n)
    assert (ac.engine, ac.reactive_limits_held) == ("pypsa", False)
    assert "reactive limits not held" in repr(ac)
    assert ac.violations["kind"].tolist() == ["reactive"]
    with pytest.raises(InputError, match=r"pypsa-zonal\[ac\]"):
        check_ac(n, engine="pandapower")


def test_default_reactive_limits_follow_the_kind_of_plant(radial):
    n = radial([100])
    n.loads["q_set"] = 150.0
    n.add("Generator", ["gas", "farm", "slack"], bus="town", p_nom=[100, 200, 1e6],
          carrier=["gas", "onwind", "load"])  # fmt: skip
    ac = check_ac(n, engine="pypsa", reactive_limits=True)
    expected = 100 * np.sqrt(1 / 0.9**2 - 1) + 200 * np.sqrt(1 / 0.95**2 - 1)
    assert ac.reactive_power.loc[0, "town"] == pytest.approx(expected)


def test_a_curtailed_load_keeps_its_power_factor(radial):
    whole, curtailed = radial([100]), radial([100])
    whole.loads["q_set"] = 30.0
    curtailed.loads["q_set"], curtailed.loads_t.p_set = 60.0, 2 * curtailed.loads_t.p_set
    assert_allclose(*(check_ac(n, engine="pypsa").voltages for n in (whole, curtailed)))


def test_cuts_and_the_dc_error_include_the_losses(radial):
    n = radial([200], r=2.0)
    add_cut(n, "export", 351, flows={"line": 1.0}, generation={"plant": 0.5}, load={"town": 0.25})
    ac = check_ac(n, engine="pypsa")
    assert ac.losses[0] > 8
    assert ac.dc_error.loc[0, ("Line", "line")] == pytest.approx(-ac.losses[0])
    assert ac.cut_flows.loc[0, "export"] == pytest.approx(350 + 1.5 * ac.losses[0])
    assert ac.violations["name"].tolist() == ["export"]
    relax_cuts(n, "export")
    assert check_ac(n, engine="pypsa").feasible.all()


def test_a_direct_current_grid_follows_ohms_law(radial, engine):
    n = radial([100], r=5.0)
    n.buses["carrier"] = "DC"
    ac = check_ac(n, engine=engine)
    assert ac.voltages.loc[0, "town"] == pytest.approx((1 + np.sqrt(1 - 4 * 0.05)) / 2)
    assert ac.feasible.all()


def test_the_network_is_left_untouched(dispatched):
    before = copy_network(dispatched)
    check_ac(dispatched, engine="pypsa")
    assert dispatched.equals(before)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("lines", "x", np.inf, "'line' has no finite impedance"),
        ("generators", "q_min", 1e5, "'plant' has q_min above q_max"),
        ("generators", "q_max", "much", "must be numbers"),
        ("buses", "v_mag_pu_set", 0.0, "no positive v_mag_pu_set"),
    ],
)
def test_bad_data_is_named(radial, table, column, value, message):
    n = radial([100])
    getattr(n, table)[column] = value
    with pytest.raises(InputError, match=message):
        check_ac(n, engine="pypsa")


def test_only_a_dispatch_can_be_checked(varied_grid, dispatched):
    with pytest.raises(InputError, match="no dispatch"):
        check_ac(varied_grid())
    with pytest.raises(InputError, match="not str"):
        check_ac("nordic")
    with pytest.raises(InputError, match="Did you mean 'pandapower'"):
        check_ac(dispatched, engine="pandapowr")
