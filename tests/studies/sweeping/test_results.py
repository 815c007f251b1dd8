import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pypsa_zonal as pz
from pypsa_zonal.results.summary import market_figures, redispatch_figures
from pypsa_zonal.studies.sweeping import solving, study
from pypsa_zonal.studies.sweeping.figures import HOURLY
from pypsa_zonal.studies.sweeping.stacking import stackable_groups
from support.networks import plain_optimum, random_network

HYBRID = pz.Hybrid(["A"])


@pytest.fixture
def clears(monkeypatch):
    """The number of snapshots in each market that is cleared."""
    sizes, clear = [], solving.clear_prepared

    def counted(n, *arguments):
        sizes.append(len(n.snapshots))
        return clear(n, *arguments)

    monkeypatch.setattr(solving, "clear_prepared", counted)
    return sizes


def built_by_hand(wind=1.0, load=1.0, ntc=1.0, elasticity=-0.25):
    n = random_network(3, hours=2, features=["sloped", "cut", "hvdc", "shifter"])
    n.generators.loc[n.generators["carrier"] == "wind", "p_nom"] *= wind
    n.loads_t.p_set *= load
    for one, other in ["AB", "BC", "CA"]:
        pz.add_ntc(n, one, other, pd.Series([90.0, 40.0], n.snapshots) * ntc, 60 * ntc)
    pz.add_cut(n, "hourly", pd.Series([15.0, 25.0], n.snapshots), {"l1": 1.0})
    pz.make_elastic(n, elasticity, 50.0)
    return n


def test_a_stacked_scenario_equals_that_network_cleared_alone(clears):
    ds = pz.sweep(
        built_by_hand(),
        [HYBRID],
        wind_capacity=[2.5, 0.4],
        load=[1.2],
        ntc=[0.5, 2.0],
        elasticity=[-0.1, -0.4],
        redispatch="system",
        hourly=list(HOURLY),
    )
    assert clears == [16]
    assert ds["cost"].dims == ("design", "elasticity", "load", "ntc", "wind_capacity")
    assert all(ds[name].attrs["units"] for name in set(ds) - {"status", "error"})

    ours = ds.sel(design="Hybrid(A)", wind_capacity=0.4, load=1.2, ntc=2.0, elasticity=-0.4)
    r = pz.clear(built_by_hand(0.4, 1.2, 2.0, -0.4), HYBRID)
    rd = pz.redispatch(r, "system")
    assert len(r.violations) and abs(rd.totals["cost"].sum()) > 1
    for name, total in (market_figures(r) | redispatch_figures(rd)).items():
        assert float(ours[name]) == pytest.approx(total, rel=1e-7, abs=1e-3), name
    tables = {
        "price": r.mean_prices,
        "bus_price": r.total(r.prices) / r.weights.sum(),
        "zonal_welfare": r.surplus["total"],
        "net_position": r.total(r.net_positions),
        "exchange": r.total(r.exchanges),
        "zonal_redispatch_cost": rd.totals["cost"],
        "hourly_price": r.zonal_prices,
        "hourly_bus_price": r.prices,
        "hourly_dispatch": r.dispatch,
        "hourly_flow": r.flows,
    }
    for name, table in tables.items():
        np.testing.assert_allclose(ours[name], table, rtol=1e-7, atol=1e-3, err_msg=name)
    assert ours["snapshot"].to_index().equals(r.snapshots)


def test_costs_are_those_of_plain_pypsa_and_its_solved_network_still_stacks(clears):
    n = random_network(5, hours=2)
    n.generators_t.p_max_pu.loc[:, :] = 0.3
    solved = plain_optimum(n)
    ds = pz.sweep(solved, [pz.Nodal()], wind=[0.9, 0.3])
    assert ds["cost"].sel(wind=0.3).item() == pytest.approx(solved.objective)
    assert clears == [4]


@pytest.mark.slow
def test_a_failure_is_pinned_on_its_own_scenario_and_stage(windy):
    def north(n, case):
        if case == "typo":
            raise KeyError("nucular")
        n.generators.loc["cheap", "p_min_pu"] = {"free": 0.0, "stiff": 0.25, "flood": 0.9}[case]

    cases = ["free", "typo", "stiff", "flood"]
    with pytest.warns(pz.MarketWarning, match="3 of 4 runs"):
        ds = pz.sweep(
            windy, pz.NTCZonal(), windy.snapshots[0], case=(north, cases), redispatch="system"
        )
    ds = ds.squeeze("design")
    assert ds["status"].values.tolist() == ["ok", "failed", "infeasible", "infeasible"]
    free, typo, stiff, flood = ds["error"].values
    assert (free, typo) == ("", "KeyError: 'nucular'")
    assert "cannot be redispatched" in stiff and "2030-01-01 00:00:00" in flood
    np.testing.assert_allclose(ds["cost"], [6500, np.nan, 6500, np.nan])
    np.testing.assert_allclose(ds["redispatch_cost"], [2000, np.nan, np.nan, np.nan])
    np.testing.assert_allclose(ds["overloaded_branches"], [1, np.nan, 1, np.nan])


def test_functions_may_change_the_grid_and_the_zones(windy):
    def merge(n):
        merged = n.copy()
        merged.meta = {}
        pz.set_zones(merged, {"n": "all", "s": "all"})
        merged.add("Line", "second", bus0="n", bus1="s", x=5.0, s_nom=200.0)
        return merged

    ds = pz.sweep(windy, [pz.Nodal()], plan={"today": None, "merged": merge}).squeeze("design")
    np.testing.assert_allclose(ds["cost"], [2 * 1000 + (150 + 100) * 50, (250 + 200) * 10])
    assert ds["zone"].values.tolist() == ["N", "S", "all"]
    np.testing.assert_allclose(ds["price"], [[10, 50, np.nan], [np.nan, np.nan, 10]])


@pytest.mark.parametrize(
    ("change", "together"),
    [
        (lambda n: n.generators.__setitem__("marginal_cost", 3.0), True),
        (lambda n: n.lines.__setitem__("s_max_pu", 0.7), True),
        (lambda n: n.lines.__setitem__("x", 3.0), False),
        (lambda n: n.generators_t.p_set.__setitem__("cheap", 3.0), False),
        (lambda n: n.snapshot_weightings.__setitem__("objective", 3.0), False),
        (lambda n: n.generators.__setitem__("p_nom", np.inf), False),
        (lambda n: pz.set_price_cap(n, 100), False),
        (lambda n: pz.add_cut(n, "new", 5, {"tie": 1}), False),
    ],
)
def test_only_differences_in_hourly_data_are_stacked(windy, change, together):
    other = windy.copy()
    change(other)
    assert (stackable_groups({0: windy, 1: other}, resize=True) == [[0, 1]]) == together


def test_storage_runs_alone_in_rolling_windows(windy, clears):
    windy.add("StorageUnit", "pump", bus="s", p_nom=90, state_of_charge_initial=60)
    windy.generators_t.marginal_cost["dear"] = [50.0, 80.0]
    assert stackable_groups({0: windy, 1: windy.copy()}, resize=True) == [[0], [1]]
    ds = pz.sweep(windy, [pz.Nodal()], wind=[0.25], window=1)
    # Seeing one hour at a time, the pump is emptied in the first, and not kept for the second.
    assert ds["cost"].item() == pytest.approx(2 * 1000 + 90 * 50 + 150 * 80)
    assert clears == [2]


@pytest.mark.slow
def test_a_long_run_in_parts_equals_it_whole(monkeypatch, clears, tmp_path):
    n = random_network(2, hours=6, features=["sloped"])
    whole = pz.sweep(n, [pz.NTCZonal()])
    monkeypatch.setattr(study, "_HOURS_IN_PART", 3)
    in_parts = pz.sweep(n, [pz.NTCZonal()], workers=1, out=tmp_path)
    assert clears == [6, 3, 3] and whole["overloaded_branches"] > 0
    xr.testing.assert_allclose(in_parts, whole, atol=1e-4)

    (tmp_path / "parts" / "00001.npz").unlink()
    half = pz.open_sweep(tmp_path).squeeze("design")
    assert half["status"] == "pending" and half["cost"].isnull() and half["price"].isnull().all()
    assert half["hourly_price"].notnull().all("zone").values.tolist() == [True] * 3 + [False] * 3


@pytest.mark.slow
def test_the_ac_check_sees_each_scenarios_dispatch(windy):
    ds = pz.sweep(windy, [pz.NTCZonal()], wind=[1.0, 0.0], ac="pypsa").squeeze("design")
    windy.generators_t.p_max_pu["mill"] = 0.0
    alone = pz.check_ac(pz.clear(windy, pz.NTCZonal()), engine="pypsa").summary()
    calm = ds.sel(wind=0.0)
    assert calm["ac_losses"] == pytest.approx(alone["losses"].sum())
    assert calm["ac_max_loading"] == pytest.approx(alone["max_loading"].max())
    assert (calm["ac_converged_hours"], calm["ac_feasible_hours"]) == (2, 0)
    assert ds["ac_losses"].sel(wind=1.0) < calm["ac_losses"] / 2
