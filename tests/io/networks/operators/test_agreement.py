"""Flows are those of pypowsybl's own load flows, in every format."""

import numpy as np
import pytest

import pypsa_zonal as pz
from support.operators import UCTE, load_quietly, one_of_everything, powsybl, their_flows

pp = powsybl()


def assert_same_dc_flows(n, grid):
    assert pp.loadflow.run_dc(grid)[0].status == pp.loadflow.ComponentStatus.CONVERGED
    theirs, ours = their_flows(grid, n), pz.case_dispatch(n).flows.iloc[0]
    assert theirs.abs().max() > 10
    assert ours[theirs.index].to_numpy() == pytest.approx(theirs.to_numpy(), abs=1e-6)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    one_of_everything().save(file := tmp_path_factory.mktemp("grid") / "all.xiidm")
    return file, load_quietly(file)


def test_dc_flows_with_one_of_everything(saved):
    file, n = saved
    assert_same_dc_flows(n, pp.network.load(file))
    assert n.generators.at["tight", "p_case"] == 200  # the balancing has met a limit


def test_ac_voltages_and_losses_with_one_of_everything(saved):
    file, n = saved
    check, grid = pz.check_ac(pz.case_dispatch(n), engine="pypsa"), pp.network.load(file)
    # As in check_ac, only what feeds in covers the losses by its output.
    grid.remove_elements("cell")
    grid.create_loads(id="cell", voltage_level_id="f4", bus_id="f4a", p0=20.0, q0=-2.0)
    exactly = {"slackBusPMaxMismatch": "1e-5", "newtonRaphsonConvEpsPerEq": "1e-10"}
    parameters = pp.loadflow.Parameters(
        balance_type=pp.loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_P,
        provider_parameters=exactly | {"useActiveLimits": "false"},
    )
    pp.loadflow.run_ac(grid, parameters)
    theirs = grid.get_bus_breaker_view_buses().dropna(subset="v_mag").drop("f1b")
    kv = (check.voltages.iloc[0] * n.buses["v_nom"])[theirs.index]
    angles = check.angles.iloc[0][theirs.index] - theirs["v_angle"]
    assert len(theirs) == 8
    assert kv.to_numpy() == pytest.approx(theirs["v_mag"].to_numpy(), abs=1e-4)
    assert np.ptp(angles) < 1e-4


def test_each_tap_gives_the_flows_of_that_tap(write):
    n, grid = load_quietly(file := write(UCTE, name="grid.uct")), pp.network.load(file)
    [(name, taps)] = n.transformers["phase_shift_taps"].items()
    assert_same_dc_flows(n, grid)
    for tap, angle in (pair.split(":") for pair in taps.split()[::4]):
        n.transformers["phase_shift"] = float(angle)
        grid.update_phase_tap_changers(id=name, tap=int(tap))
        assert_same_dc_flows(n, grid)


@pytest.mark.parametrize(
    ("case", "format", "name"),
    [
        ("four_substations_node_breaker_network", "XIIDM", "grid.xiidm"),
        ("micro_grid_be_network", "XIIDM", "grid.xiidm.gz"),
        ("ieee57", "PSS/E", "grid.raw"),
        ("metrix_tutorial_six_buses_network", "CGMES", "grid.zip"),
    ],
)
def test_dc_flows_of_the_cases_that_pypowsybl_brings(tmp_path, case, format, name):
    getattr(pp.network, f"create_{case}")().save(file := tmp_path / name, format)
    n, grid = load_quietly(file), pp.network.load(file)
    assert_same_dc_flows(n, grid)


def test_dc_flows_of_a_grid_of_openrao(shared):
    file = shared / "remedial-actions" / "TestCase16NodesWithHvdc.xiidm"
    assert_same_dc_flows(load_quietly(file), pp.network.load(file))


def test_the_flows_that_openrao_expects_at_tap_1(shared):
    n = pz.load(shared / "remedial-actions" / "NETWORK_PST_FLOW_WITH_COUNTRIES.uct")
    assert sorted(pz.case_dispatch(n).flows["Line"].iloc[0]) == pytest.approx([25, 75])
    taps = dict(pair.split(":") for pair in n.transformers["phase_shift_taps"].item().split())
    n.transformers["phase_shift"] = float(taps["1"])
    flows = sorted(pz.case_dispatch(n).flows["Line"].iloc[0])
    assert flows == pytest.approx([-88.6527, 188.6527], abs=5e-5)


def test_hvdc_that_emulates_a_line_and_what_an_estimator_leaves_at_a_bus(tmp_path):
    grid = one_of_everything()
    grid.create_extensions(
        "hvdcAngleDroopActivePowerControl", id="vsc", droop=40.0, p0=10.0, enabled=True
    )
    grid.update_buses(id="f3_0", fictitious_p0=7.0)
    grid.save(tmp_path / "grid.xiidm")
    n = load_quietly(tmp_path / "grid.xiidm")
    assert_same_dc_flows(n, grid)
    assert abs(n.links.at["vsc", "p_case"] + 120) > 10


def test_an_outage_gives_the_flows_of_a_load_flow_without_the_line(saved):
    file, n = saved
    n, grid = n.copy(), pp.network.load(file)
    n.lines["s_max_pu"] = 0.01
    after = pz.check_security(pz.case_dispatch(n), ["b"]).set_index("name")["flow"]
    grid.update_lines(id="b", connected1=False, connected2=False)
    pp.loadflow.run_dc(grid)
    theirs = their_flows(grid, n)["Line"]
    assert after[["a", "t1 + t2"]].to_list() == pytest.approx(theirs[["a", "t1 + t2"]].to_list())
