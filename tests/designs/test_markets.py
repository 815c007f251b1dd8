"""Small cases whose answers can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pypsa_zonal as pz
from pypsa_zonal import compat
from support import plain_optimum, random_network, two_zones


def test_hourly_ntc_sets_trade_rent_and_accounts():
    n = two_zones(2)
    n.snapshot_weightings = pd.Series([1.0, 3.0], n.snapshots)
    pz.add_ntc(n, "N", "S", pd.Series([50, 250], n.snapshots), 0)
    r = pz.clear(n, pz.NTCZonal())
    assert r.exchanges["N", "S"].to_list() == approx([50, 250])
    assert r.shadow_prices["NTC", "N->S"].to_list() == approx([40, 40])
    assert r.violations[["name", "overload"]].to_numpy().tolist() == [["tie", approx(150)]]
    with pytest.raises(pz.InfeasibleError, match=r"01:00.*net position.*Line 'tie'.*countertrade"):
        pz.redispatch(r)

    accounts = pz.redispatch(r, "system").accounts
    traded, moved = 50 + 3 * 250, 3 * 150 - 50
    assert accounts.loc["N", "redispatch_cost"] == approx(-10 * moved)
    assert accounts.loc["S"].to_dict() == approx(
        {
            "consumption": 1200,
            "demand_cost": 50 * 1200,
            "generator_income": 50 * 800,
            "generation_cost": 50 * 800,
            "generator_surplus": 0,
            "redispatch_cost": 50 * moved,
            "rent_inside": 0,
            "rent_border": 40 * traded / 2,
            "congestion_rent": 40 * traded / 2,
            "loss_charges": 0,
            "lost_load_cost": 0,
            "unit_price": 50 + (50 * moved - 20 * traded) / 1200,
        }
    )


def test_a_border_without_ntc_gets_its_tie_ratings():
    n = two_zones()
    n.add("Line", "second", bus0="s", bus1="n", x=10, s_nom=100, s_max_pu=0.5)
    n.add("Link", "cable", bus0="n", bus1="s", p_nom=30)
    with pytest.warns(pz.MarketWarning, match="N–S"):
        assert pz.clear(n, pz.NTCZonal()).exchanges["N", "S"].item() == approx(180)


def test_unservable_load_shows_the_cap():
    n = two_zones()
    n.generators.loc["dear", "p_nom"] = 120
    n.add("Bus", "stray", zone="S")
    n.add("Load", "hut", bus="stray", p_set=7)
    pz.set_price_cap(n, 2000)
    r = pz.clear(n, pz.Nodal())
    assert r.prices.iloc[0].to_list() == approx([10, 2000, 2000])
    assert r.unserved.iloc[0].to_list() == approx([0, 80, 7])
    assert r.welfare["consumers"].item() == approx(0)
    assert list(r.dispatch) == ["cheap", "dear"]


def test_a_cut_is_one_sided_and_can_be_relaxed():
    n = two_zones()
    pz.add_cut(n, "south", 90, {"tie": 1}, load={"s": 0.1})
    pz.add_cut(n, "north", 5, {"tie": -1})
    r = pz.clear(n, pz.Nodal())
    assert r.flows["Line", "tie"].item() == approx(60)
    assert r.shadow_prices["Cut"].iloc[0].to_dict() == approx({"south": 40, "north": 0})
    pz.relax_cuts(n, "south")
    overload = pz.clear(n, pz.Nodal()).violations.iloc[0]
    assert overload[["name", "flow", "relaxed"]].to_list() == ["south", approx(130), True]


def test_stepped_and_sloped_bids_cross():
    n = two_zones()
    n.remove("Generator", n.generators.index)
    n.remove("Load", "town")
    pz.add_bid(n, "hydro", "n", "supply", [(20, 5), (20, 15), (120, 35)])
    pz.add_bid(n, "mill", "s", "demand", [(30, 90), (30, 40), (130, 0)])
    r = pz.clear(n, pz.Nodal())
    # 15 + 0.2·(q − 20) = 40 − 0.4·(q − 30)
    assert r.flows["Line", "tie"].item() == approx(205 / 3)
    assert r.prices["s"].item() == approx(15 + 0.2 * (205 / 3 - 20))


@pytest.mark.parametrize(
    "bid",
    [{"sign": -1, "marginal_cost": -30}, {"p_min_pu": -1, "p_max_pu": 0, "marginal_cost": 30}],
)
def test_a_users_own_demand_bid_is_demand(bid):
    n = two_zones()
    n.add("Generator", "smelter", bus="n", p_nom=40, **bid)
    r = pz.clear(n, pz.Nodal())
    assert r.cost.item() == approx(140 * 10 + 200 * 50)
    assert r.surplus.loc["N", "consumers"] == approx(40 * 20)


def test_trade_takes_the_direct_route_and_the_rest_is_unplanned():
    n = two_zones()
    n.add("Bus", "e", v_nom=380.0, zone="E")
    n.add("Line", ["ne", "es"], bus0=["n", "e"], bus1=["e", "s"], x=10, s_nom=900)
    r = pz.clear(n, pz.Unconstrained())
    assert r.exchanges.iloc[0][lambda mw: mw > 1e-9].to_dict() == {("N", "S"): approx(300)}
    assert r.unplanned_flows["N"].iloc[0].to_dict() == approx({"E": 100, "S": -100})


def test_hvdc_in_the_second_stage():
    n = two_zones()
    n.add("Link", "parallel", bus0="n", bus1="s", p_nom=120, p_min_pu=-1)
    n.add("Bus", "i", zone="I")
    n.add("Link", "only", bus0="n", bus1="i", p_nom=60, p_min_pu=-1)
    n.add("Load", "isle", bus="i", p_set=80)
    n.add("Generator", "diesel", bus="i", p_nom=80, marginal_cost=200)
    pz.add_ntc(n, "N", "S", 200)
    pz.add_ntc(n, "N", "I", 45)
    zonal, free = pz.clear(n, pz.NTCZonal()), pz.clear(n, pz.Unconstrained())
    assert zonal.flows.droplevel(0, axis=1).iloc[0].to_dict() == approx(
        {"tie": 80, "parallel": 120, "only": 45}, abs=1e-4
    )
    assert free.prices.iloc[0].to_list() == approx([10, 10, 10])
    assert free.violations.set_index("name")["overload"].to_dict() == approx(
        {"tie": 80, "only": 20}
    )


def test_committed_units_leave_real_prices():
    n = two_zones()
    n.generators.loc["dear", ["committable", "p_min_pu", "start_up_cost", "up_time_before"]] = (
        True,
        0.1,
        700.0,
        0,
    )
    r = pz.clear(n, pz.Nodal())
    assert r.prices.iloc[0].to_list() == approx([10, 50])
    assert r.cost.item() == approx(1000 + 10_000 + 700)


@pytest.mark.slow
def test_commitment_with_sloped_bids_equals_brute_force():
    n = random_network(9, hours=1, features=("sloped", "elastic", "commitment"))
    n.generators.loc["block", "start_up_cost"] = 2500.0
    welfare = pz.clear(n, pz.Nodal()).welfare["total"].item()
    n.generators.loc["block", "committable"] = False
    on = (
        pz.clear(n, pz.Nodal()).welfare["total"].item()
        - 60
        - 2500 / n.snapshot_weightings.objective.item()
    )
    n.generators.loc["block", "active"] = False
    assert welfare == approx(max(on, pz.clear(n, pz.Nodal()).welfare["total"].item()), rel=1e-6)


def test_an_angle_limit_binds_on_every_pypsa():
    n = two_zones(3)
    n.lines["v_ang_max"] = np.degrees(40 * 10 / 380**2)
    assert pz.clear(n, pz.Nodal()).flows["Line", "tie"].to_list() == approx([40] * 3)


def test_a_process_converts_and_earns_as_a_producer():
    n = two_zones()
    n.add("Bus", "gas", carrier="gas")
    n.add("Generator", "well", bus="gas", p_nom=900, marginal_cost=15)
    n.add("Process", "turbine", bus0="gas", bus1="s", rate0=-2, rate1=1, p_nom=50)
    r = pz.clear(n, pz.Nodal())
    assert r.agent_surplus["Process", "turbine"].item() == approx(50 * (50 - 30))
    assert r.network.c.processes.dynamic.p0["turbine"].item() == approx(100)


def test_a_solved_expansion_is_cleared_at_its_optimal_capacities():
    n = two_zones()
    n.add(
        "Transformer",
        "new",
        bus0="n",
        bus1="s",
        x=0.001,
        s_nom=10,
        s_nom_extendable=True,
        capital_cost=5,
    )
    n.generators.loc["cheap", ["p_nom", "p_nom_extendable", "capital_cost"]] = 0.0, True, 1.0
    with pytest.raises(pz.InputError, match=r"'cheap' is extendable.*unsolved"):
        pz.clear(n, pz.Nodal())
    solved = plain_optimum(n)
    r = pz.clear(solved, pz.Nodal())
    assert r.flows["Transformer", "new"].item() == approx(solved.transformers_t.p0["new"].item())
    assert r.dispatch["cheap"].item() == approx(solved.generators.p_nom_opt["cheap"])
    assert solved.generators.p_nom["cheap"] == 0


@pytest.mark.slow
def test_clearing_leaves_the_network_untouched():
    n = random_network(3, features=("elastic", "cut", "storage", "inactive"))
    before = compat.copy_network(n)
    pz.redispatch(pz.clear(n, pz.Hybrid(["A"]), n.snapshots[1:]), "system").network  # noqa: B018
    assert n.equals(before)


def test_extra_functionality_may_join_the_hours():
    def quota(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sel(name="cheap").sum() <= 130, name="quota")

    r = pz.clear(two_zones(3), pz.Nodal(), extra_functionality=quota)
    assert r.cost.sum() == approx(130 * 10 + 770 * 50)
    assert pz.redispatch(r, "system").cost.sum().sum() == 0


@pytest.mark.parametrize("features", [("sloped",), ("commitment",)])
@pytest.mark.slow
def test_a_named_linopy_solver_gives_the_same(features):
    n = random_network(1, hours=1, features=features)
    ours, named = (pz.clear(n, pz.NTCZonal(), solver=solver) for solver in (None, "highs"))
    assert named.prices.to_numpy() == approx(ours.prices.to_numpy(), abs=1e-3)
    assert named.flows.to_numpy() == approx(ours.flows.to_numpy(), abs=1e-2)


@pytest.mark.slow
def test_compare_records_an_infeasible_design_and_goes_on():
    n = two_zones()
    n.generators.loc["cheap", "p_min_pu"] = 0.4
    pz.add_ntc(n, "N", "S", 250)
    table = pz.compare(n, [pz.Nodal(), pz.NTCZonal()], scope=None)
    assert "Line 'tie'" in table.loc["Nodal", "error"]
    assert "minimum of Generator 'cheap'" in table.loc["Nodal", "error"]
    assert table.loc["NTCZonal", ["welfare change", "congestion_rent", "error"]].to_list() == [
        approx(-2000),
        approx(10_000),
        "",
    ]
