from dataclasses import dataclass
from itertools import product

import networkx as nx
import numpy as np
import pytest

import pypsa_zonal as pz
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.designs.optimal_zonal.hours import read_hours
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.studies.zone_search.exact import best_of_all
from pypsa_zonal.studies.zone_search.partitions import Partitions
from pypsa_zonal.studies.zone_search.scoring import Scorer
from support import random_network
from support.uniform_prices import (
    Market,
    as_network,
    best_welfare,
    market_in_any_zones,
    random_market,
)

# The last two are among the few in which all four designs differ in welfare.
MARKETS = [random_market(seed) for seed in (*range(10), 14, 28, 50)]
RULES = ["equilibrium", "rationing"]
MONEY = 1e-3


@pytest.fixture(scope="module")
def clear():
    return market_in_any_zones(as_network(MARKETS))


@pytest.fixture(scope="module")
def feasible():
    return [
        at for at, m in enumerate(MARKETS) if best_welfare(m, list("AABBB"), RULES[0]) > -np.inf
    ]


@pytest.mark.parametrize("rule", RULES)
def test_prices_against_brute_force(clear, rule):
    expected = np.array([best_welfare(market, list("AABBB"), rule) for market in MARKETS])
    possible = np.flatnonzero(np.isfinite(expected))
    r = clear("AABBB", rule, possible)
    assert r.welfare["total"].to_numpy() == pytest.approx(expected[possible], abs=MONEY)
    assert r.violations.empty
    assert r.info["gap"] <= 1e-8
    assert (r.details["optimality"]["nodes"] > 1).any()
    assert (len(possible) < len(MARKETS)) == (rule == "equilibrium")
    for at in np.flatnonzero(np.isinf(expected)):
        with pytest.raises(pz.InfeasibleError, match="overload the"):
            clear("AABBB", rule, [at])


@pytest.mark.parametrize("rule", RULES)
def test_the_rule_holds_for_every_bid_across_the_price_range(clear, feasible, rule):
    r = clear("AABBB", rule, feasible)
    intercept, slope, size = (
        np.array([getattr(MARKETS[at], name) for at in feasible])
        for name in ("intercept", "slope", "size")
    )
    mw = np.c_[r.dispatch.abs(), size[:, -1] - r.unserved["3"]]
    assert (mw < 1e-6).any() and (mw > size - 1e-6).any()
    zones = np.array(list("AABBB"))[Market.bus]
    low, high = (r.details["price_range"][end][zones].to_numpy() for end in ("low", "high"))
    chosen = r.prices.to_numpy()[:, Market.bus]
    assert (low <= chosen).all() and (chosen <= high).all()

    def breaches(price):
        margin = Market.side * (price - intercept) - slope * mw
        held = (margin > 1e-5) & (mw < size - 1e-5) & (rule == "equilibrium")
        return held | ((margin < -1e-5) & (mw > 1e-5))

    assert not any(breaches(price).any() for price in (low, chosen, high))
    for beyond, zone in product((low - 0.01, high + 0.01), "AB"):
        limited = np.isfinite(beyond[:, zones == zone][:, 0])
        assert breaches(beyond)[limited][:, zones == zone].any(axis=1).all()


def test_welfare_is_ordered(clear, feasible):
    n = as_network([MARKETS[at] for at in feasible])
    results = [pz.clear(n, pz.Unconstrained()), pz.clear(n, pz.Nodal())]
    results += [clear("AABBB", rule, feasible) for rule in RULES[::-1]]
    steps = -np.diff([r.welfare["total"] for r in results], axis=0)
    assert steps.min() > -MONEY
    assert (steps.max(axis=1) > 1).all()


@pytest.mark.parametrize("rule", RULES)
def test_a_finer_partition_is_never_worse(clear, feasible, rule):
    welfare = [clear(z, rule, feasible).welfare["total"] for z in ("AABBB", "AABCC", "ADBCC")]
    gains = np.diff(welfare, axis=0)
    assert gains.min() > -MONEY
    assert gains.max() > 1


def test_zones_for_two_hours_against_brute_force():
    markets = [random_market(seed) for seed in (4, 7)]
    n, welfare = as_network(markets), {}
    for rest in list(product(["Z1", "Z2"], repeat=4))[1:]:
        hourly = [best_welfare(market, ["Z1", *rest], "equilibrium") for market in markets]
        welfare["Z1", *rest] = n.snapshot_weightings["objective"] @ hourly
    best = pz.find_zones(n, 2)
    assert best.exact
    assert welfare[tuple(best.zones)] == pytest.approx(max(welfare.values()), abs=MONEY)
    assert best.table.loc["best", "welfare"] == pytest.approx(max(welfare.values()), abs=MONEY)


def test_branch_and_bound_against_every_partition():
    n = random_network(2, hours=1, buses=7, features=("elastic",))
    for component in ("Generator", "Load"):
        n.remove(component, n.components[component].static.query("bus == 'b3'").index)
    grid, inputs = nx.Graph(n.lines[["bus0", "bus1"]].to_numpy().tolist()), prepare(n)
    scorer, costs = (
        Scorer(list(read_hours(inputs, Settings())), "equilibrium"),
        {False: [], True: []},
    )
    for rest in list(product([0, 1], repeat=6))[1:]:
        zones = np.array([0, *rest])
        if scored := scorer.cheaper(zones, None, np.inf):
            parts = [grid.subgraph(n.buses.index[zones == zone]) for zone in (0, 1)]
            costs[all(map(nx.is_connected, parts))].append(scored.cost)
    assert min(costs[False]) < min(costs[True]) - 1
    for contiguous, found in costs.items():
        best, exact = best_of_all(None, scorer, Partitions(inputs, 2, None, contiguous), np.inf)
        assert exact and best.cost == pytest.approx(min(found), abs=0.01)


@dataclass(frozen=True)
class WithBinaries(pz.Design):
    def define(self, n, snapshots):
        pz.OptimalZonal("rationing").define(n, snapshots)


@pytest.mark.slow
def test_the_search_agrees_with_the_builder_on_a_grid_with_everything():
    features = ("sloped", "elastic", "cut", "shifter", "hvdc", "island", "inactive")
    n = random_network(1, hours=1, buses=7, features=features)
    r = pz.clear(n, pz.OptimalZonal("rationing"))
    plain = pz.clear(n, WithBinaries(), solver=pz.Solver(mip_gap=1e-8))
    assert r.welfare["total"].item() == pytest.approx(plain.welfare["total"].item(), rel=1e-7)
    assert r.details["optimality"].eval("objective - nodal").item() > 1
    assert r.violations.empty
