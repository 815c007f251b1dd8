import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pypsa_zonal as pz
from pypsa_zonal.compat import copy_network
from pypsa_zonal.market.components import set_hourly

pytest.importorskip("casadi")

# $/h, from the baseline of the IEEE PES Power Grid Library.
PGLIB = {
    "5_pjm": 1.7552e4,
    "14_ieee": 2.1781e3,
    "30_ieee": 8.2085e3,
    "118_ieee": 9.7214e4,
    "300_ieee": 5.6522e5,
    "1354_pegase": 1.2588e6,
}
# Large against the solver's error in the cost, about 5e-5.
STEP = 0.2


def assert_consistent(r):
    """The parts add up to the prices, and a load flow gives back the voltages."""
    parts = r.details["price_parts"].T.groupby("bus").sum().T
    assert_allclose(parts[r.prices.columns], r.prices, atol=1e-4)
    ac = pz.check_ac(r, engine="pypsa", reactive_limits=True)
    assert ac.feasible.all()
    assert_allclose(ac.voltages, r.details["voltages"], atol=1e-6, rtol=0)
    assert_allclose(ac.flows, r.flows[ac.flows.columns], atol=1e-3)


def objective(r):
    return r.asset_costs.sum(axis=1) + 4000 * r.unserved.sum(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", PGLIB)
def test_pglib_objectives_and_pypower_prices(shared, name):
    path = shared / "pglib" / f"pglib_opf_case{name}.m"
    n = pz.load(path)
    r = pz.clear(n, pz.ACNodal())
    assert r.cost.iloc[0] + n.generators.fixed_cost.sum() == pytest.approx(PGLIB[name], rel=1e-4)
    assert_consistent(r)
    if len(n.buses) <= 30:
        pypower = pytest.importorskip("pypower.api")
        case = {"version": "2", "baseMVA": 100.0}
        for table, rows in re.findall(r"mpc\.(\w+) = \[\n(.*?)\];", path.read_text(), re.S):
            case[table] = np.loadtxt(rows.replace(";", "").splitlines(), comments="%", ndmin=2)
        case["gen"] = np.pad(case["gen"], ((0, 0), (0, 11)))
        case.pop("areas", None)
        bus = pypower.runopf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_COMPTOL=1e-9))[
            "bus"
        ]
        assert_allclose(r.prices.iloc[0], bus[:, 13], atol=2e-3)
        assert_allclose(r.details["reactive_prices"].iloc[0], bus[:, 14], atol=2e-3)


@pytest.fixture(scope="module")
def stressed(varied_grid):
    """Every kind of limit binds. Later hours repeat the first with one small change each."""
    n = varied_grid(hours=6)
    n.loads_t.p_set.iloc[:] = n.loads_t.p_set.iloc[0].to_numpy()
    n.lines.loc["a-b", "s_nom"] = 230
    n.lines.loc["y-z", "v_ang_max"] = 0.1
    n.buses.loc["f", "v_mag_pu_min"] = 1.08

    def changed(hour, value):
        return pd.Series(value + STEP * (np.arange(6) == hour), n.snapshots)

    n.loads_t.p_set["e"] += changed(1, 0.0)
    n.loads_t.p_set["y"] += changed(2, 0.0)
    set_hourly(n, "Load", "q_set", changed(3, 60.0).to_frame("e"))
    set_hourly(n, "Line", "s_max_pu", (changed(4, 230.0) / 230).to_frame("a-b"))
    pz.add_cut(n, "west", changed(5, 300.0), flows={"a-d": 1.0}, generation={"a": 0.1},
               load={"b": 0.1})  # fmt: skip
    return pz.clear(n, pz.ACNodal(reference=["c", "z"]))


def test_prices_are_the_derivatives_of_the_cost(stressed):
    r, cost = stressed, objective(stressed).to_numpy()
    slopes = np.array(
        [
            r.prices["e"],
            r.prices["y"],
            r.details["reactive_prices"]["e"],
            -r.shadow_prices["Line", "a-b"],
            -r.shadow_prices["Cut", "west"],
        ]
    )
    # A difference quotient is the mean of the slopes at its two ends.
    found = (slopes[:, 0] + np.diag(slopes[:, 1:])) / 2
    assert np.abs(found).min() > 0.01
    assert_allclose(found, (cost[1:] - cost[0]) / STEP, atol=1e-3)


def test_all_limits_hold_and_the_parts_add_up(stressed):
    r, parts = stressed, stressed.details["price_parts"].iloc[0].unstack("part")
    assert_consistent(r)
    assert r.loading["Line", "a-b"].iloc[0] == pytest.approx(1.0)
    assert abs(r.details["angles"].eval("y - z").iloc[0]) == pytest.approx(0.1)
    assert (parts.abs().max() > 0.01).all()
    assert_allclose(parts.loc[["c", "z"], ["loss", "congestion", "voltage"]], 0)
    assert_allclose(parts.loc[["a", "y"], "energy"], r.prices[["c", "z"]].iloc[0])
    assert r.info["optimum"] == "local" and "optimum is local" in repr(r)
    assert r.violations.empty
    assert_allclose(pz.check_ac(pz.redispatch(r), engine="pypsa").voltages, r.details["voltages"])


def test_the_network_and_the_accounts_carry_the_losses(stressed):
    r, n = stressed, stressed.network
    lost = sum((c.p0 + c.p1).sum(axis=1) for c in (n.lines_t, n.transformers_t))
    lost += 1e-5 * (220 * n.buses_t.v_mag_pu["e"]) ** 2
    assert_allclose(lost, r.details["losses"]["losses"])
    assert_allclose(r.injections.sum(axis=1), lost + (n.links_t.p0 + n.links_t.p1).sum(axis=1))
    assert_allclose(r.welfare["total"], 4000 * r.inputs.loads_t.p_set.sum(axis=1) - objective(r))


def test_the_loss_part_is_the_loss_factor_against_the_reference(paper_case):
    r = pz.clear(paper_case("B")[0], pz.ACNodal())
    factors = pz.loss_factors(r, hub="7", swing="7").withdrawal
    assert r.info["reference"] == ["7"]
    assert_allclose(r.details["price_parts"]["loss"], factors * r.prices["7"].iloc[0], atol=1e-6)


def test_load_is_curtailed_at_the_cap_and_lone_buses_have_it(radial):
    n = radial([100, 400])
    n.add("Bus", ["empty", "cut off"])
    n.add("Load", "cut off", bus="cut off", p_set=5.0)
    r = pz.clear(n, pz.ACNodal())
    assert_allclose(r.prices, [[10, 10, 4000, 4000], [10, 4000, 4000, 4000]], rtol=1e-6)
    # At 300 MVA and 1.1 p.u. the line uses x·I² of reactive power.
    served = np.sqrt(300**2 - (10 * (3 / 1.1) ** 2) ** 2)
    assert_allclose(r.unserved[["town", "cut off"]], [[0, 5], [400 - served, 5]], atol=1e-4)


@pytest.mark.slow
def test_what_ties_hours_together_keeps_to_the_dc_schedule(radial):
    n = radial([100, 250, 120], r=2.0, ramp_limit_up=0.04, ramp_limit_down=0.04)
    n.add("StorageUnit", "battery", bus="town", p_nom=20, max_hours=1, efficiency_store=0.9)
    n.add("Generator", "peaker", bus="town", p_nom=200, marginal_cost=90, committable=True,
          p_min_pu=0.05, start_up_cost=10, up_time_before=0)  # fmt: skip
    n.add("Generator", "dam", bus="town", p_nom=50, e_sum_max=10)
    n.add("Generator", "reserve", bus="town", p_nom=50, marginal_cost=200)
    with pytest.warns(pz.MarketWarning, match="storage unit 'battery'"):
        r = pz.clear(n, pz.ACNodal())
    dc = pz.clear(n, pz.Nodal())
    assert_allclose(r.network.storage_units_t.p, dc.network.storage_units_t.p, atol=1e-6)
    assert 75 < r.dispatch["plant"].diff().abs().max() <= 80
    assert r.dispatch["dam"].sum() == pytest.approx(10, abs=1e-4)
    assert ((r.dispatch["peaker"] > 1e-6) == (dc.dispatch["peaker"] > 1e-6)).all()
    assert (r.details["losses"] > 0).all(axis=None) and r.unserved.max(axis=None) < 1e-4


def test_failures_name_their_cause(radial):
    n = radial([100])
    with pytest.raises(pz.SolverError, match=r"did not converge.*Maximum_Iterations.*MW out of"):
        pz.clear(n, pz.ACNodal(), solver=pz.Solver("ipopt", options={"max_iter": 0}))
    with pytest.raises(pz.InputError, match="no_such_option"):
        pz.clear(n, pz.ACNodal(), solver=pz.Solver("ipopt", options={"no_such_option": 0}))
    with pytest.raises(pz.InputError, match="extra_functionality"):
        pz.clear(n, pz.ACNodal(), extra_functionality=print)
    with pytest.raises(pz.InputError, match=r"unknown bus 'twon'\. Did you mean 'town'"):
        pz.clear(n, pz.ACNodal("twon"))
    with pytest.raises(pz.InputError, match="prices the losses itself"):
        pz.ACNodal(losses=pz.LossAdjustment({}))
    capped = copy_network(n)
    capped.add("Carrier", "coal", co2_emissions=0.3)
    capped.generators["carrier"] = "coal"
    capped.add("GlobalConstraint", "co2", sense="<=", constant=1)
    with pytest.raises(pz.InputError, match=r"constraint 'co2'.*set_co2_price.*--co2-price"):
        pz.clear(capped, pz.ACNodal())
    pz.set_co2_price(capped, 100)
    assert pz.clear(capped, pz.ACNodal()).prices.loc[0, "plant"] == pytest.approx(10 + 30)
    n.add("ShuntImpedance", "bank", bus="town", b=0.05)
    with pytest.raises(pz.InfeasibleError, match=r"locally infeasible.*'town' is .* MVAr outside"):
        pz.clear(n, pz.ACNodal())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nordic", "cee"])
def test_an_hour_of_the_bundled_grids_solves(name):
    n = pz.load(name)
    assert_consistent(pz.clear(n, pz.ACNodal(), n.snapshots[-1]))
