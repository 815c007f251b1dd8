import numpy as np
import pytest

import pypsa_zonal as pz
from pypsa_zonal.constraints import define_uniform_prices
from pypsa_zonal.studies.design_text import parse_design
from support import plain_optimum, random_network, two_zones


def one_zone(hours=1):
    n = two_zones(hours)
    pz.set_zones(n, {"n": "all", "s": "all"})
    return n


def test_rationing_reports_what_is_held_back_and_works_in_compare():
    design = parse_design("optimal-zonal:rule=rationing")
    comparison = pz.Comparison.run(one_zone(), [design, pz.OptimalZonal()])
    r = comparison.results["OptimalZonal(rationing)"]
    assert r.prices.iloc[0].to_list() == [50, 50]
    assert r.details["price_range"].iloc[0].to_list() == [50, 4000]
    assert r.details["held_back"].iloc[0].to_list() == pytest.approx([400, 0, 0])
    assert r.details["lost_profit"]["Generator", "cheap"].item() == pytest.approx(400 * 40)
    assert r.shadow_prices["Line", "tie"].item() == pytest.approx(40)
    assert comparison.table.loc[design.name, "redispatch_cost"] == pytest.approx(0, abs=1e-6)
    assert "the line 'tie' by 200 MW" in comparison.table.loc["OptimalZonal", "error"]


def test_scarcity_a_price_range_and_losses():
    n = two_zones(hours=2)
    n.loads_t.p_set["town"] = [300.0, 700.0]
    n.generators.loc["cheap", "p_nom"] = 80.0
    losses = pz.LossAdjustment({"n": 2.0, "s": 0.0})
    r = pz.clear(n, pz.OptimalZonal(losses=losses))
    assert r.unserved["s"].to_list() == pytest.approx([0, 120])
    # Any price above its bid and its loss charge suits the north, so it takes the nodal one.
    assert r.details["price_range"].xs("N", axis=1, level="zone").iloc[0].to_list() == [12, np.inf]
    assert r.prices.to_numpy() == pytest.approx(np.array([[50, 50], [4000, 4000]]))


def test_endless_bids_and_demand_by_sign():
    n = one_zone()
    n.generators["p_nom"] = np.inf
    n.add("Generator", "plant", bus="s", sign=-1, p_nom=50, marginal_cost=-70)
    r = pz.clear(n, pz.OptimalZonal("rationing"))
    assert r.dispatch.iloc[0].to_list() == pytest.approx([100, 250, 50])
    assert r.details["price_range"].iloc[0].to_list() == [50, 70]
    assert r.details["held_back"]["Generator"].iloc[0].to_list() == [np.inf, 0, 0]


def test_a_cut_on_one_line_is_named_as_a_cut():
    n = one_zone()
    n.lines["s_nom"] = 1000.0
    pz.add_cut(n, "pass", 250, {"tie": 1.0})
    with pytest.raises(pz.InfeasibleError, match=r"overload the cut 'pass' by 50 MW\. Split"):
        pz.clear(n, pz.OptimalZonal())


def test_a_zone_across_islands_is_the_cause():
    n = one_zone()
    n.remove("Line", "tie")
    n.add("Load", "village", bus="n", p_set=10)
    with pytest.raises(pz.InfeasibleError, match="parts that are not connected"):
        pz.clear(n, pz.OptimalZonal())


def test_the_time_limit_gives_feasible_prices_with_their_gap():
    n = random_network(1, hours=1, features=("elastic", "shifter", "cut"))
    with pytest.warns(pz.MarketWarning, match="time limit"):
        hasty = pz.clear(n, pz.OptimalZonal("rationing", time_limit=1e-9))
    best = pz.clear(n, pz.OptimalZonal("rationing")).details["optimality"]["objective"].item()
    found = hasty.details["optimality"].iloc[0]
    assert not hasty.info["finished"] and hasty.info["gap"] > 1e-6
    assert found["bound"] <= best <= found["objective"] + 1e-6
    assert hasty.violations.empty


def test_storage_can_be_held_to_its_nodal_schedule():
    n = two_zones(hours=2)
    n.loads_t.p_set["town"] = [40.0, 300.0]
    n.add("StorageUnit", "pump", bus="s", p_nom=30, efficiency_store=0.8)
    n.add("Store", "tank", bus="s", e_nom=10)
    r = pz.clear(n, pz.OptimalZonal(storage="nodal"))
    assert r.operation["StorageUnit-p_dispatch"]["pump"].to_list() == pytest.approx([0, 24])
    assert r.operation["Store-e"]["tank"].to_list() == pytest.approx([10, 0])
    assert r.dispatch.to_numpy() == pytest.approx(np.array([[80, 0], [100, 166]]))


@pytest.mark.parametrize(
    ("feature", "message"),
    [
        ("storage", "storage unit 'pump'.*storage='nodal'"),
        ("ramps", "ramp limit .* 'base b0'"),
        ("commitment", "commitment of the generator 'block'"),
        ("gas", "link 'boiler'"),
    ],
)
def test_what_has_no_hourly_bid_is_refused_by_name(feature, message):
    with pytest.raises(pz.InputError, match=message):
        pz.clear(random_network(0, features=(feature,)), pz.OptimalZonal())


def test_extra_functionality_may_not_join_hours():
    def budget(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sum() <= 1e4, name="budget")

    with pytest.raises(pz.InputError, match="hour by hour"):
        pz.clear(two_zones(2), pz.OptimalZonal(), extra_functionality=budget)


@pytest.mark.parametrize(
    "arguments", [{"rule": "ration"}, {"gap": 1}, {"time_limit": 0}, {"storage": "free"}]
)
def test_bad_parameters(arguments):
    with pytest.raises(pz.InputError):
        pz.OptimalZonal(**arguments)


def test_the_builder_works_in_plain_pypsa():
    n = one_zone()
    n.add("Generator", "buyer", bus="s", p_nom=300, p_min_pu=-1, p_max_pu=0, marginal_cost=30)
    n.add("Generator", "bargain", bus="n", p_nom=50, p_min_pu=-1, p_max_pu=0, marginal_cost=20)
    solved = plain_optimum(
        n, extra_functionality=lambda n, snapshots: define_uniform_prices(n, snapshots, "rationing")
    )
    # The dear plant must run, and at its price nobody buys the north's cheap power.
    assert solved.generators_t.p.iloc[0].to_list() == pytest.approx([100, 200, 0, 0], abs=1e-6)
