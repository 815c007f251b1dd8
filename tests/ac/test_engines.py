"""The engines give the same load flows, wherever one is chosen."""

import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import pypsa_zonal as pz
from pypsa_zonal.ac.load_flow import engines
from pypsa_zonal.ac.load_flow.grid import bus_power
from pypsa_zonal.ac.load_flow.schedule import Schedule, solved_network
from pypsa_zonal.cli.app import build_app
from pypsa_zonal.compat import copy_network, lightsim


@pytest.fixture(params=["lightsim2grid", "pandapower"])
def other(request):
    """An engine to hold against PyPSA's, which both stacks have."""
    pytest.importorskip(request.param)
    return request.param


@pytest.fixture
def fast():
    pytest.importorskip("lightsim2grid")
    return "lightsim2grid"


def phasors(ac):
    return ac.voltages * np.exp(1j * np.radians(ac.angles))


def agreed(n, engine, reactive_limits=True):
    """Return the engine's check, having held it against PyPSA's."""
    one, two = (
        pz.check_ac(n, engine=name, reactive_limits=reactive_limits) for name in (engine, "pypsa")
    )
    assert one.engine == engine and one.converged.all()
    assert_allclose(phasors(one), phasors(two), atol=1e-7, rtol=0)
    labels = ["snapshot", "kind", "name"]
    assert one.violations[labels].equals(two.violations[labels])
    return one


@pytest.mark.parametrize("reactive_limits", [False, True])
def test_they_agree_with_taps_phase_shifters_shunts_and_islands(dispatched, other, reactive_limits):
    agreed(dispatched, other, reactive_limits)


def test_a_plant_at_its_reactive_limit_still_covers_losses(dispatched, other):
    n = copy_network(dispatched)
    n.generators["q_min"] = pd.Series({"c": -200.0})
    assert_allclose(agreed(n, other).reactive_power["c"], -200, atol=1e-5)


def test_they_follow_hourly_set_points_and_plants_that_start_and_stop(triangle, other):
    n = triangle()
    n.set_snapshots(range(6))
    n.add("Generator", "roof", bus="c", p_nom=100, q_min=0.0, q_max=0.0)
    output = [[380, 0, 0], [80, 300, 0], [0, 300, 80], [380, 0, 0], [380, 0, 0], [380, 0, 0]]
    n.generators_t.p = pd.DataFrame(output, n.snapshots, n.generators.index, dtype=float)
    n.loads_t.p_set = n.loads_t.p = pd.DataFrame({"village": 80.0, "town": 300.0}, n.snapshots)
    set_points = [1.03, 1.03, 1.03, 1.03, 1.03 + 5e-8, 1.02]
    n.buses_t.v_mag_pu_set = pd.DataFrame({"a": set_points}, n.snapshots)
    assert_allclose(agreed(n, other, False).voltages["a"], set_points, atol=1e-12, rtol=0)


def test_they_go_on_from_an_hour_that_needs_no_iteration(radial, other):
    assert agreed(radial([0, 100, 100, 0, 250], r=1.0), other).losses.idxmax() == 4


def test_they_agree_on_a_real_grid(other):
    r = pz.clear(pz.load("cee"), pz.Nodal())
    assert (agreed(r, other).voltages != 1).any(axis=None)


def test_lightsim2grid_solves_to_the_tolerance_after_a_small_change(dispatched, fast):
    schedule = Schedule.of(solved_network(dispatched))
    buses, newton = schedule.grid.areas[0], engines.area_solvers(fast, schedule.grid, schedule)[0]
    regulated, shares = (schedule.q_min < schedule.q_max)[0, buses], schedule.shares[0, buses]
    voltage = np.ones(len(buses), complex)
    for scale in (1, 1 + 2e-8):
        power = scale * schedule.power[0, buses] / 100
        voltage = newton.solve(engines.Equations(power, shares, regulated, voltage))
        gap = bus_power(newton.admittance, voltage) - power
        assert np.abs(gap.real - shares * gap.real.sum()).max() < engines.TOLERANCE
        assert np.abs(gap.imag[~regulated]).max() < engines.TOLERANCE


def test_lightsim2grid_keeps_its_model_from_hour_to_hour(radial, fast, monkeypatch):
    built, build = [], lightsim.grid_model
    monkeypatch.setattr(lightsim, "grid_model", lambda parts: built.append(1) or build(parts))
    assert pz.check_ac(radial([100, 200, 50, 250], r=1.0), engine=fast).converged.all()
    assert len(built) == 1


def test_lightsim2grid_holds_reactive_limits_and_is_never_the_default(radial, fast):
    n = radial([100])
    assert pz.check_ac(n, engine=fast).reactive_limits_held
    assert engines.choose_engine(None) != fast


def test_a_missing_engine_names_its_extra(radial, monkeypatch):
    monkeypatch.setitem(sys.modules, "lightsim2grid", None)
    n = radial([100])
    for run in (
        lambda: pz.check_ac(n, engine="lightsim2grid"),
        lambda: pz.loss_factors(n, engine="lightsim2grid"),
        lambda: pz.sweep(n, [pz.Nodal()], load=[1.0], ac="lightsim2grid"),
    ):
        with pytest.raises(pz.InputError, match=r"pypsa-zonal\[lightsim\]"):
            run()


def test_loss_factors_are_the_same(dispatched, other):
    one, two = (pz.loss_factors(dispatched, engine=name).injection for name in (other, "pypsa"))
    assert_allclose(one, two, atol=1e-8)
    assert one.abs().max(axis=None) > 1e-3


def test_the_secure_redispatch_is_the_same(triangle, fast):
    n = triangle()
    n.lines.loc["ca", "s_nom"] = 130
    r = pz.clear(n, pz.Nodal())
    one, two = (
        pz.check_ac(r, secure=True, engine=name, reactive_limits=True) for name in (fast, "pypsa")
    )
    assert one.engine == fast and one.rounds == two.rounds > 0
    assert_allclose(one.extra_cost, two.extra_cost, rtol=1e-6, atol=1e-6)


def test_a_sweep_takes_the_engine(triangle, fast):
    ds = pz.sweep(triangle(), [pz.Nodal()], load=[1.0], ac=fast, workers=1)
    alone = pz.check_ac(pz.clear(triangle(), pz.Nodal()), engine=fast)
    assert ds.attrs["ac_engine"] == fast
    assert ds["ac_losses"].item() == pytest.approx(alone.losses.sum())


def test_the_command_line_takes_the_engine(triangle, fast, tmp_path):
    triangle().export_to_netcdf(path := tmp_path / "triangle.nc")
    done = CliRunner().invoke(build_app(), ["clear", str(path), "--ac-engine", fast])
    assert done.exit_code == 0 and "AC check by lightsim2grid" in done.output


def test_the_command_line_refuses_an_unknown_engine_before_it_clears():
    done = CliRunner().invoke(build_app(), ["compare", "absent.nc", "--ac-engine", "lightsim"])
    assert done.exit_code == 2 and "Did you mean 'lightsim2grid'" in done.output
