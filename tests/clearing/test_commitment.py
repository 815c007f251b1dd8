"""Uplift and extended prices, against brute force and against PyPSA's own relaxation."""

from dataclasses import dataclass
from itertools import groupby, product

import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx
from scipy.optimize import linprog

import pypsa_zonal as pz
from pypsa_zonal.clearing import best_profit
from pypsa_zonal.studies.design_text import parse_design
from support import plain_optimum, random_network, two_zones

EXTENDED = pz.Nodal(pricing="extended")


def one_bus(hours=1):
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=hours, freq="h"))
    n.add("Bus", "b")
    pz.set_zones(n, {"b": "Z"})
    return n


@pytest.fixture(scope="module")
def case_a():
    n = one_bus()
    buying = {"bus": "b", "p_min_pu": -1.0, "p_max_pu": 0.0}
    n.add("Generator", ["keen", "idle"], p_nom=[10, 14], marginal_cost=[300, 10], **buying)
    n.add("Generator", "peak", bus="b", p_nom=13, marginal_cost=100)
    n.add("Generator", "unit", bus="b", p_nom=12, marginal_cost=40, p_min_pu=11 / 12)
    n.generators.loc["unit", "committable"] = True
    return n


@pytest.fixture(scope="module")
def compared(case_a):
    designs = [pz.Unconstrained(), parse_design("flow-based:pricing=extended")]
    return pz.Comparison.run(case_a, designs, scope=None)


def test_case_a_runs_at_a_loss_of_330(compared):
    r = compared.results["Unconstrained"]
    assert r.prices["b"].item() == approx(10)
    assert r.details["uplift"].loc["Generator", "unit"].tolist() == approx([-330, 330, 330, 330])
    assert r.ledger.who_pays.loc["Z"].tolist() == approx([2900, 0, -330, 2570])
    assert r.accounts.loc["Z", ["generator_surplus", "unit_price"]].tolist() == approx([0, 40])


def test_extended_prices_move_only_money(compared):
    label = "FlowBased with extended prices"
    r, table = compared.results[label], compared.table
    assert r.prices["b"].item() == approx(40)
    assert r.dispatch["unit"].item() == approx(11)
    # The buyer at 10 takes the eleventh MW, and now pays 40 for it.
    assert r.details["uplift"]["uplift"]["Generator"].to_dict() == approx({"idle": 30, "unit": 0})
    assert compared.who_pays.loc[label, "Z"].tolist() == approx([2600, 0, -30, 2570])
    assert table["final_welfare"].tolist() == approx([2570, 2570])
    assert table["make_whole"].tolist() == approx([330, 30])


def test_sweeps_and_saved_results_keep_them(case_a, compared, tmp_path):
    ds = pz.sweep(case_a, [EXTENDED], workers=1)
    assert [ds[name].item() for name in ("uplift", "final_operator")] == approx([30, -30])
    pz.save(r := compared.results["FlowBased with extended prices"], tmp_path / "r.nc")
    again = pz.open_result(tmp_path / "r.nc")
    assert again.design == r.design
    pd.testing.assert_frame_equal(again.ledger.who_pays, r.ledger.who_pays)


def best_by_trying(unit, margins, hours):
    """Return a unit's best profit over all commitments that keep its up and down times."""
    steps, best = len(margins), -np.inf
    past = [1] * unit["up_time_before"] + [0] * unit["down_time_before"]
    change = np.eye(steps) - np.eye(steps, k=-1)
    first = np.eye(steps)[0] * unit["p_init"] * past[-1]
    for on in map(np.array, product([0, 1], repeat=steps)):
        runs = [(state, len(list(run))) for state, run in groupby([*past, *on])][:-1]
        if any(count < unit["min_up_time" if state else "min_down_time"] for state, count in runs):
            continue
        was = np.r_[past[-1], on[:-1]]
        starts, stops, size = on > was, on < was, unit["p_nom"]
        up = size * np.where(starts, unit["ramp_limit_start_up"], unit["ramp_limit_up"])
        down = size * np.where(stops, unit["ramp_limit_shut_down"], unit["ramp_limit_down"])
        limits = np.vstack([change, -change]), np.r_[up + first, down - first]
        run = linprog(-margins, *limits, bounds=np.c_[on * unit["p_min_pu"], on] * size)
        if run.success:
            switching = unit["start_up_cost"] * starts.sum() + unit["shut_down_cost"] * stops.sum()
            best = max(best, -hours * (run.fun + unit["stand_by_cost"] * on.sum()) - switching)
    return best


def drawn_unit(rng, up):
    return {
        "committable": True, "p_nom": rng.uniform(60, 120), "p_min_pu": 0.4, "p_init": 50.0,
        "start_up_cost": rng.uniform(100, 600), "shut_down_cost": rng.uniform(0, 99),
        "stand_by_cost": rng.uniform(0, 200), "min_up_time": 3, "min_down_time": 2,
        "up_time_before": int(up), "down_time_before": int(not up), "ramp_limit_up": 0.3,
        "ramp_limit_down": 0.35, "ramp_limit_start_up": 0.6, "ramp_limit_shut_down": 0.7,
    }  # fmt: skip


def test_lost_opportunity_equals_brute_force(monkeypatch):
    rng, n = np.random.default_rng(3), one_bus(6)
    n.snapshot_weightings = n.snapshot_weightings * 0.5
    units = {"coal": drawn_unit(rng, True), "oil": drawn_unit(rng, False)}
    units["ccgt"] = drawn_unit(rng, False)
    n.add("Generator", "coal", bus="b", marginal_cost=45, **units["coal"])
    n.add("Generator", "oil", bus="b", marginal_cost=35, **units["oil"])
    n.add("Bus", "gas", carrier="gas")
    n.add("Generator", "well", bus="gas", p_nom=900, marginal_cost=15)
    n.add("Link", "ccgt", bus0="gas", bus1="b", efficiency=0.5, marginal_cost=1, **units["ccgt"])
    n.add("Generator", ["base", "peak"], bus="b", p_nom=[60, 300], marginal_cost=[8, 120])
    n.add("Load", "town", bus="b", p_set=[90, 150, 140, 120, 100, 130])
    r = pz.clear(n, pz.Nodal())
    price, table = r.prices["b"].to_numpy(), r.details["uplift"].droplevel(0).loc[list(units)]
    margins = {"coal": price - 45, "oil": price - 35, "ccgt": 0.5 * price - 16}
    best = [best_by_trying(units[name], margins[name], 0.5) for name in units]
    assert (table["profit"] + table["lost_opportunity"]).tolist() == approx(best, abs=1e-3)
    assert table["make_whole"].tolist() == approx((-table["profit"]).clip(lower=0).tolist())
    assert (table["lost_opportunity"] > 1).sum() >= 2
    # In a large network, the units are modelled apart from the rest.
    monkeypatch.setattr(best_profit, "variables_per_snapshot", lambda n: 10**6)
    spiky = pd.DataFrame({"ccgt": [-40.0, 90, -60, 30, -80, 70]}, r.snapshots)
    apart = best_profit.best_profits(r.inputs, "Link", spiky, pz.Solver())
    assert apart.item() == approx(best_by_trying(units["ccgt"], spiky["ccgt"].to_numpy(), 0.5))
    assert apart.item() > 1
    paid = r.ledger.who_pays.sum()
    assert paid["operator"] == approx(-r.details["uplift"]["uplift"].sum())
    assert paid["total"] == approx(r.ledger.totals()["final_welfare"])


def test_extended_nodal_prices_are_those_of_pypsas_relaxation():
    n = random_network(5, hours=3, features=["commitment"])
    n.generators.loc["block", ["p_nom", "p_min_pu"]] = 400, 0.3
    r, relaxed = pz.clear(n, EXTENDED), plain_optimum(n, linearized_unit_commitment=True)
    assert r.prices.to_numpy() == approx(relaxed.buses_t.marginal_price.to_numpy())
    assert relaxed.generators_t.status["block"].between(0.01, 0.99).any()
    assert r.operation["Generator-status"]["block"].isin([0, 1]).all()


def test_congestion_income_follows_the_extended_prices():
    n = two_zones()
    n.generators.loc["dear", ["committable", "stand_by_cost"]] = True, 5000
    ptdf = pd.DataFrame({"N": [1.0], "S": [0.0], "ram": [100.0]}, ["tie"])
    r = pz.clear(n, pz.FlowBased(ptdf=ptdf, income="physical", pricing="extended"))
    assert r.border_rent["N", "S"].item() == approx(100 * (50 + 5000 / 500 - 10))
    assert r.ledger.who_pays["total"].sum() == approx(r.ledger.totals()["final_welfare"])


def test_each_window_is_priced_from_the_state_that_the_schedule_leaves():
    n = one_bus(2)
    n.add("Generator", "unit", bus="b", p_nom=100, marginal_cost=20, committable=True)
    n.generators.loc["unit", ["start_up_cost", "up_time_before"]] = 500, 0
    n.add("Load", "town", bus="b", p_set=[30, 100])
    r = pz.clear(n, EXTENDED, window=1, price_range=True)
    # Relaxed, three tenths of the unit would be on, and the second hour would start more.
    assert r.prices["b"].tolist() == approx([25, 20])
    assert r.details["price_range"].iloc[1].tolist() == approx([20, 4000]), "the lowest is taken"
    assert r.details["uplift"]["make_whole"].item() == approx(500 - 30 * 5)


def test_a_unit_that_the_co2_limit_holds_back_loses_no_opportunity():
    n = one_bus()
    n.add("Carrier", "coal", co2_emissions=0.4)
    coal = {"carrier": "coal", "efficiency": 0.4, "committable": True}
    n.add("Generator", "coal", bus="b", p_nom=100, marginal_cost=20, **coal)
    n.add("Generator", "clean", bus="b", p_nom=100, marginal_cost=90)
    n.add("Load", "town", bus="b", p_set=100)
    n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", sense="<=", constant=60)
    table = pz.clear(n, pz.Nodal()).details["uplift"]
    assert table.iloc[0].tolist() == approx([60 * 70, 0, 0, 0])


def test_an_unknown_pricing_is_refused(case_a):
    with pytest.raises(pz.InputError, match=r"pricing 'extnded'.*'extended'"):
        pz.clear(case_a, pz.Nodal(pricing="extnded"))
    with pytest.raises(pz.InputError, match="pricing 'convex'"):
        parse_design("ntc:pricing=convex")
    with pytest.raises(pz.InputError, match="keeps the commitment fixed"):
        pz.ACNodal(pricing="extended")


def test_orders_keep_their_rules():
    n = one_bus()
    n.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="30min"))
    n.snapshot_weightings = n.snapshot_weightings * 0.5
    order = {"time": n.snapshots[:1], "bus": "b", "side": "sell", "mw": 50, "price": 20}
    pz.add_orders(n, pd.DataFrame(order | {"minutes": 60}))
    margins = pd.DataFrame({n.generators.index[0]: [30.0, -10.0]}, n.snapshots)
    assert best_profit.best_profits(n, "Generator", margins, pz.Solver()).item() == approx(50 * 10)
    pz.add_orders(n, pd.DataFrame(order | {"block": "night"}))
    n.add("Generator", "unit", bus="b", p_nom=100, committable=True)
    with pytest.raises(pz.InputError, match="could leave the block 'night' at a loss"):
        pz.clear(n, EXTENDED)


def test_a_users_design_keeps_a_parameter_called_pricing():
    @dataclass(frozen=True)
    class Own(pz.Nodal):
        pricing: str = "uniform"

    n = pz.load("three-node")
    assert pz.clear(n, Own()).prices.equals(pz.clear(n, pz.Nodal()).prices)
    with pytest.raises(pz.InputError, match="unknown pricing"):
        pz.clear(n, pz.Nodal(pricing="uniform"))
