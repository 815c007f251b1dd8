"""Windows against one solve of the whole period."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pypsa
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import pypsa_zonal as pz
from pypsa_zonal import compat
from pypsa_zonal.clearing import pipeline
from pypsa_zonal.clearing.windows import layout, programs, stretches
from pypsa_zonal.clearing.windows.state import State
from pypsa_zonal.clearing.windows.stocks import Stocks
from pypsa_zonal.inputs.preparation import prepare
from support import hydro_year, random_network, two_zones

pytestmark = pytest.mark.filterwarnings("ignore:In these windows the cyclic")
HOURS = 6


def cost(r):
    return r.total(r.asset_costs).sum() + 4000 * r.total(r.unserved).sum()


def coupled(kind, seed=1):
    """A random network whose hours are joined in one way, with data that varies by the hour."""
    features = [kind] if kind in ("ramps", "commitment") else ["storage"] * (kind != "link ramps")
    n, rng = random_network(seed, HOURS, 6, features), np.random.default_rng(seed)
    n.snapshot_weightings.iloc[:] = 2.0
    if kind == "link ramps":
        n.add(
            "Link", "cable", bus0="b0", bus1="b4", p_nom=90, ramp_limit_up=0.2, ramp_limit_down=0.1
        )
    if kind == "inflow":
        n.storage_units_t.inflow["pump"] = [0, 0, 90, 200, 0, 40]
        n.storage_units_t.p_min_pu["pump"] = -rng.random(HOURS)
        n.storage_units_t.marginal_cost["pump"] = rng.random(HOURS)
        n.stores_t.e_min_pu["tank"] = rng.uniform(0, 0.3, HOURS)
    if kind == "set level":
        n.storage_units_t.state_of_charge_set["pump"] = [np.nan] * 4 + [100, np.nan]
    if kind == "cyclic":
        n.storage_units["cyclic_state_of_charge"], n.stores["e_cyclic"] = True, True
    if kind == "budget":
        n.generators.loc["wind b0", "e_sum_max"] = 300.0
    return n


CARRIED = ["storage", "inflow", "set level", "ramps", "link ramps", "commitment"]


@pytest.mark.parametrize("kind", [*CARRIED, "cyclic", "budget"])
def test_windows_that_see_to_the_end_equal_one_solve(kind):
    n = coupled(kind)
    r = pz.clear(n, pz.Nodal(), window=2, overlap=HOURS)
    assert cost(r) == approx(cost(pz.clear(n, pz.Nodal())), rel=1e-7)
    assert not r.rolled


@pytest.mark.parametrize("kind", CARRIED)
def test_the_rest_of_an_optimum_is_optimal_from_the_state_handed_on(kind):
    inputs = prepare(coupled(kind, seed=2))
    whole, stocks = pz.clear(inputs, pz.Nodal()), Stocks(inputs)
    state = State(stocks.initial, stocks.offset, True)
    for hours in (inputs.snapshots[:1], inputs.snapshots[1:3]):
        past = {name: frame.loc[hours] for name, frame in whole.operation.items()}
        state = state.after(state.window(inputs, hours), stocks, past)
    rest = pz.clear(state.window(inputs, inputs.snapshots[3:]), pz.Nodal())
    assert rest.total(rest.asset_costs).sum() == approx(
        2 * whole.asset_costs[3:].sum().sum(), rel=1e-7
    )


@pytest.mark.parametrize(("kind", "models"), [("inflow", 1), ("ramps", 1), ("set level", 2)])
def test_one_model_serves_all_windows(kind, models, monkeypatch):
    n, built, build = coupled(kind), [], programs.modelled
    full = pz.clear(n, pz.NTCZonal(), window=2, extra_functionality=lambda n, snapshots: None)
    monkeypatch.setattr(programs, "modelled", lambda *a: built.append(1) or build(*a))
    fast = pz.clear(n, pz.NTCZonal(), window=2)
    assert len(built) == models
    assert_allclose(fast.dispatch, full.dispatch, atol=1e-5)
    assert_allclose(fast.prices, full.prices, atol=1e-5)


def town(hours, load=30.0, price=70.0):
    n = pypsa.Network(snapshots=range(hours))
    n.add("Bus", "x")
    n.add("Generator", "gas", bus="x", p_nom=100, marginal_cost=price)
    n.add("Load", "town", bus="x", p_set=load)
    return n


@pytest.mark.parametrize("overlap", [0, 1])
@pytest.mark.parametrize("kind", ["unit", "store"])
def test_a_window_keeps_the_water_that_it_can(kind, overlap):
    n, rain = town(5), [80.0, 80.0, 0, 0, 0]
    if kind == "unit":
        n.add("StorageUnit", "dam", bus="x", p_nom=50, p_min_pu=0, max_hours=10, inflow=rain)
    else:
        n.add("Bus", "lake", carrier="water")
        n.add("Store", "lake", bus="lake", e_nom=500)
        n.add("Generator", "river", bus="lake", p_nom=1, p_max_pu=rain)
        n.add("Link", "turbine", bus0="lake", bus1="x", p_nom=50)
    r = pz.clear(n, pz.Nodal(), window=2, overlap=overlap)
    assert_allclose(r.details["storage_levels"].T, [[50, 100, 70, 40, 10]])


def test_cyclic_storage_starts_at_a_level_that_is_allowed():
    n = town(4, load=90)
    n.add("Store", "lake", bus="x", e_nom=1000, e_min_pu=0.2, e_cyclic=True)
    n.add(
        "StorageUnit",
        "pump",
        bus="x",
        p_nom=5,
        state_of_charge_initial=99,
        cyclic_state_of_charge=True,
    )
    with pytest.warns(pz.MarketWarning, match="need not end there"):
        assert cost(pz.clear(n, pz.Nodal(), window=2)) == approx(70 * (360 - 5))


def test_a_window_in_a_dead_end_is_solved_with_those_before():
    n = town(4, load=0)
    n.add("Store", "tank", bus="x", e_nom=120, e_min_pu=[0, 0, 0, 1.0])
    n.generators.loc["gas", "p_nom"] = 50
    assert cost(pz.clear(n, pz.Nodal(), window=1)) == approx(70 * 120)


@pytest.mark.parametrize(("rating", "demand"), [(60, 30), (40, 0)])
@pytest.mark.parametrize("shed_cost", [None, 150])
def test_redispatch_sheds_no_load_for_a_storage_level(rating, demand, shed_cost):
    n = pypsa.Network(snapshots=range(4))
    n.add("Bus", ["a", "b"], v_nom=380, zone="Z")
    n.add("Line", "ab", bus0="a", bus1="b", x=10, s_nom=rating)
    n.add("Generator", "plant", bus="a", p_nom=500, marginal_cost=[11, 10, 90, 80])
    n.add("Load", ["city", "town"], bus=["a", "b"], p_set=[200, demand])
    n.add("StorageUnit", "pump", bus="b", p_nom=100, max_hours=4)
    rd = pz.redispatch(pz.clear(n, pz.NTCZonal(), window=1, overlap=1), shed_cost=shed_cost)
    assert rd.ledger.lost_load.max() < 1e-6
    assert rd.flows.abs().max(axis=None) == approx(rating)
    assert rd.operation["StorageUnit-p_store"]["pump"].max() == approx(rating - demand)


def test_redispatch_in_windows_pays_for_losses():
    n = town(4, load=0)
    n.add("Bus", "y")
    n.add("Link", "hvdc", bus0="x", bus1="y", p_nom=500, efficiency=0.95)
    n.add("Load", "far", bus="y", p_set=76)
    n.add("StorageUnit", "small", bus="x", p_nom=1)
    n.buses["zone"] = "Z"
    rd = pz.redispatch(pz.clear(n, pz.NTCZonal(), window=2))
    assert rd.total(rd.production_cost).sum() == approx(4 * 80 * 70)


WEEKS = 12 * 168
PLAN = pz.Foresight(168, 24)


@cache
def seasons(*features):
    return hydro_year(3, WEEKS, features)


@pytest.mark.slow
@pytest.mark.parametrize("features", [("co2", "tank"), ("budget", "open")], ids=str)
def test_planned_windows_come_near_perfect_foresight_and_hold_all_limits(features):
    n = seasons(*features)
    r, best = (pz.clear(n, pz.Nodal(), window=window) for window in (PLAN, None))
    assert r.rolled
    assert 1 - 1e-9 <= cost(r) / cost(best) < 1.005

    units, operation = n.storage_units, r.operation
    level = operation["StorageUnit-state_of_charge"]
    before = level.shift()
    before.iloc[0] = level.iloc[-1].where(
        units.cyclic_state_of_charge, units.state_of_charge_initial
    )
    gained = n.get_switchable_as_dense("StorageUnit", "inflow") - operation["StorageUnit-spill"]
    gained += operation["StorageUnit-p_store"] * units.efficiency_store
    assert_allclose(
        level - before,
        gained - operation["StorageUnit-p_dispatch"] / units.efficiency_dispatch,
        atol=1e-5,
    )
    energy = r.dispatch.sum()
    assert energy.between(n.generators.e_sum_min - 1e-4, n.generators.e_sum_max + 1e-4).all()
    if "co2" in features:
        emitted = energy @ n.generators.carrier.map(n.carriers.co2_emissions).fillna(0)
        assert emitted <= n.global_constraints.constant["co2"] + 1e-4
        prices = (x.details["global_constraints"].price["co2"] for x in (r, best))
        assert next(prices) == approx(next(prices), rel=0.15)
        tank = operation["Store-e"]["cavern"]
        assert tank.iloc[0] == approx(
            tank.iloc[-1] * (1 - 1e-5) - operation["Store-p"]["cavern"].iloc[0]
        )


@pytest.mark.slow
def test_the_number_of_workers_changes_nothing(monkeypatch):
    monkeypatch.setattr(layout, "_STRETCH", 6)
    alone = pz.clear(seasons(), pz.NTCZonal(), window=PLAN, workers=1)
    at_home, stretch = [], stretches.Rolling.stretch
    monkeypatch.setattr(stretches.Rolling, "stretch", lambda *a: at_home.append(1) or stretch(*a))
    shared = pz.clear(seasons(), pz.NTCZonal(), window=PLAN, workers=2)
    assert len(at_home) < 2
    pd.testing.assert_frame_equal(alone.dispatch, shared.dispatch, check_exact=True)
    pd.testing.assert_frame_equal(alone.prices, shared.prices, check_exact=True)


@pytest.mark.slow
def test_a_planned_comparison_is_redispatched_saved_and_drawn(tmp_path):
    n = hydro_year(0, 4 * 168)
    n.lines["s_nom"] = 350.0
    c = pz.Comparison.run(n, [pz.NTCZonal(), pz.Nodal()], scope="system", window=PLAN)
    rd = c.redispatches["NTCZonal"]
    assert rd.volume.any(axis=None)
    assert rd.fits.all()
    assert rd.ledger.stored_energy == approx(0, abs=1e-4)
    # The operator keeps to the market's levels, so its peer is one solve that must meet them too.
    n.storage_units_t.state_of_charge_set = (
        rd.operation["StorageUnit-state_of_charge"].iloc[167::168].reindex(n.snapshots)
    )
    assert cost(rd) == approx(cost(pz.clear(n, pz.Nodal())), rel=0.005)
    pz.save(c, tmp_path / "year.nc")
    opened = pz.open_result(tmp_path / "year.nc").results["Nodal"]
    assert opened.rolled
    for name in ("water_values", "planned_levels"):
        assert_allclose(opened.details[name], c.results["Nodal"].details[name])
    left = pz.plots.storage(c).axes[0]
    assert_allclose(left.lines[2].get_ydata(), opened.details["storage_levels"].sum(axis=1) / 1e3)


def dam():
    n = town(4, load=50, price=[20, 40, 60, 80])
    n.add(
        "StorageUnit",
        "dam",
        bus="x",
        p_nom=50,
        p_min_pu=0,
        max_hours=4,
        state_of_charge_initial=100,
    )
    return n


@pytest.mark.parametrize(
    ("given", "released"),
    [
        ({"water_values": {"dam": 50}}, [0, 0, 50, 50]),
        ({"water_values": {"dam": 70}}, [0, 0, 0, 50]),
        ({"levels": pd.DataFrame({"dam": [90, 0]}, [0, 3])}, [10, 30, 30, 30]),
    ],
)
def test_windows_follow_the_users_plan(given, released):
    r = pz.clear(dam(), pz.Nodal(), window=pz.Foresight(1, 0, **given))
    assert r.operation["StorageUnit-p_dispatch"]["dam"].to_list() == approx(released)


def test_windows_follow_a_solved_file(tmp_path):
    best = pz.clear(dam(), pz.Nodal())
    with compat.quiet():
        best.network.export_to_netcdf(tmp_path / "solved.nc")
    plan = pz.Foresight.of(pz.load(tmp_path / "solved.nc"), window=1, overlap=0)
    assert cost(pz.clear(dam(), pz.Nodal(), window=plan)) == approx(cost(best))
    assert cost(pz.clear(dam(), pz.Nodal(), window=1)) > 2 * cost(best)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: "weekly", "positive number of snapshots"),
        (lambda: pz.Foresight(0), "1 or more"),
        (lambda: pz.Foresight(levels=3), "Give a table"),
        (lambda: pz.Foresight(1, levels={"lake": 3}), "'lake'"),
        (lambda: pz.Foresight(1, water_values={"dam": "high"}), "not all finite"),
        (lambda: pz.Foresight(1, levels=pd.DataFrame({"dam": [1]}, [9])), "some of the snapshots"),
        (lambda: pz.Foresight.of(dam()), "has been solved"),
    ],
)
def test_a_wrong_plan_is_refused(make, words):
    with pytest.raises(pz.InputError, match=words):
        pz.clear(dam(), pz.Nodal(), window=make())


def test_a_huge_model_is_announced_before_it_is_built(monkeypatch):
    monkeypatch.setattr(pipeline, "_HUGE_MODEL", 10)
    monkeypatch.setattr(pipeline, "modelled", None)
    with warnings.catch_warnings():
        warnings.simplefilter("error", pz.MarketWarning)
        with pytest.raises(pz.MarketWarning, match=r"storage unit 'dam'.*window=\"auto\""):
            pz.clear(dam(), pz.Nodal())


def sunny(days):
    """Solar and a battery, with too little gas for a night without it."""
    hour = np.arange(24 * days)
    n = town(len(hour), load=100.0)
    n.add("Carrier", "gas", co2_emissions=0.4)
    n.generators.loc["gas", ["p_nom", "carrier"]] = 70.0, "gas"
    sun = np.sin((hour - 6) * np.pi / 12).clip(min=0) * (0.9 + 0.1 * np.cos(hour / 100))
    n.add("Generator", "solar", bus="x", p_nom=400, p_max_pu=sun, carrier="solar")
    n.add("StorageUnit", "battery", bus="x", p_nom=150, max_hours=5, cyclic_state_of_charge=True)
    return n


@pytest.mark.slow
def test_the_plan_knows_that_a_battery_cycles_daily():
    n = sunny(35)
    best = pz.clear(n, pz.Nodal())
    limit = 1.05 * 0.4 * best.dispatch["gas"].sum()
    n.add("GlobalConstraint", "CO2", carrier_attribute="co2_emissions", sense="<=", constant=limit)
    r = pz.clear(n, pz.Nodal(), window=PLAN)
    assert cost(r) < 1.005 * cost(best)
    assert r.details["global_constraints"].price["CO2"] == approx(0, abs=1e-6)


def test_a_budget_on_what_may_be_negative_holds_only_at_the_end():
    n = town(8, load=50, price=[90] * 4 + [10] * 4)
    n.add("Generator", "border", bus="x", p_nom=20, p_min_pu=-1, e_sum_max=0)
    assert cost(pz.clear(n, pz.Nodal(), window=pz.Foresight(2, 0))) == approx(
        4 * (30 * 90 + 70 * 10)
    )


def test_a_given_level_and_value_also_steer_the_last_window():
    plan = pz.Foresight(2, 0, levels={"dam": 100}, water_values={"dam": 70})
    assert pz.clear(dam(), pz.Nodal(), window=plan).details["storage_levels"].iloc[-1, 0] == approx(
        100
    )


@pytest.mark.parametrize(
    "window", [2, pz.Foresight(2, 0, water_values={"dam": 30})], ids=["blind", "valued"]
)
@pytest.mark.parametrize("weight", [1.0, 52.0])
def test_a_comparison_in_windows_leaves_the_water_that_the_market_did(window, weight):
    n = two_zones(6)
    n.snapshot_weightings["objective"] = weight
    pz.add_ntc(n, "N", "S", 150)
    n.add(
        "StorageUnit", "dam", bus="s", p_nom=250, p_min_pu=0, max_hours=20, inflow=400,
        state_of_charge_initial=500,
    )  # fmt: skip
    c = pz.Comparison.run(n, [pz.NTCZonal()], window=window, scope="countertrade")
    rd, last = c.redispatches["NTCZonal"], "StorageUnit-state_of_charge"
    assert rd.fits.all()
    assert rd.operation[last].iloc[-1, 0] >= rd.market.operation[last].iloc[-1, 0] - 1e-4
    assert rd.ledger.stored_energy == approx(weight * rd.operation[last].iloc[-1, 0])


def test_a_sum_in_extra_functionality_is_said_to_hold_by_window():
    def capped(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sum() <= 1000, name="cap")

    with pytest.warns(pz.MarketWarning, match="'cap'.*each window"):
        pz.clear(dam(), pz.Nodal(), window=2, extra_functionality=capped)
