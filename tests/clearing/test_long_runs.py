"""What keeps a year of independent hours quick, against the plain way to the same result."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
import pytest
from numpy.testing import assert_allclose

import pypsa_zonal as pz
from pypsa_zonal.clearing import batching
from pypsa_zonal.grid.outage_factors import PAIR
from pypsa_zonal.parallel.mapping import on_workers
from pypsa_zonal.solve.lazy import LazyRows
from pypsa_zonal.solve.template import Template
from support import random_network

pytestmark = pytest.mark.filterwarnings("ignore::pypsa_zonal.BreachWarning")
SOFT = pz.Security(penalty=60)


def assert_same(one, other):
    assert_allclose(one.dispatch, other.dispatch, atol=2e-3)
    assert_allclose(one.flows, other.flows, atol=2e-3)
    if isinstance(one, pz.Result):
        assert_allclose(one.prices, other.prices, atol=1e-4)


@pytest.fixture
def solved_hours(monkeypatch):
    """The number of hours in each batch that this process solves."""
    sizes, solve = [], Template.solve

    def counted(template, session, data, *rest):
        sizes.append(len(data.steps))
        return solve(template, session, data, *rest)

    monkeypatch.setattr(Template, "solve", counted)
    return sizes


@pytest.mark.slow
def test_workers_find_the_very_same_secure_market(monkeypatch, solved_hours):
    monkeypatch.setattr(batching, "_MOST_HOURS", 3)
    n = random_network(4, hours=8)
    shared = pz.clear(n, pz.Nodal(SOFT), workers=2)
    assert not solved_hours
    alone = pz.clear(n, pz.Nodal(SOFT), workers=1)
    assert solved_hours == [3, 3, 2]
    for table in ("dispatch", "prices", "shadow_prices"):
        pd.testing.assert_frame_equal(
            getattr(shared, table), getattr(alone, table), check_exact=True
        )


@pytest.mark.slow
def test_a_worker_s_infeasible_hour_is_explained_as_at_home(monkeypatch):
    monkeypatch.setattr(batching, "_MOST_HOURS", 2)
    n = random_network(4, hours=5)
    n.add(
        "Generator", "must", bus="b0", p_nom=9000, p_min_pu=pd.Series([0, 0, 0, 1, 0], n.snapshots)
    )
    with pytest.raises(pz.InfeasibleError, match=r"03:00:00.*minimum of Generator 'must'"):
        pz.clear(n, pz.Nodal(), workers=2)


@pytest.mark.slow
def test_a_cluster_takes_the_batches_of_a_redispatch(monkeypatch, solved_hours, scheduler):
    market = pz.clear(random_network(4, hours=5), pz.NTCZonal())
    monkeypatch.setattr(batching, "_MOST_HOURS", 3)
    rd = pz.redispatch(market, "system", client=scheduler)
    assert solved_hours == [5]
    assert rd.volume.any(axis=None)
    assert_same(rd, pz.redispatch(market, "system"))


def test_a_time_limit_keeps_the_batches_on_one_clock(monkeypatch, solved_hours):
    monkeypatch.setattr(batching, "_MOST_HOURS", 3)
    pz.clear(random_network(4, hours=5), pz.Nodal(), solver=pz.Solver(time_limit=600), workers=2)
    assert solved_hours == [3, 2]


@pytest.mark.slow
def test_a_worker_s_warnings_arrive_in_order():
    def doubled(number):
        warnings.warn(f"saw {number}", pz.MarketWarning, stacklevel=1)
        return 2 * number

    with pytest.warns(pz.MarketWarning) as caught:
        assert list(on_workers(doubled, iter(range(7)), 7, 2, None)) == list(range(0, 14, 2))
    assert [str(own.message) for own in caught] == [f"saw {number}" for number in range(7)]


@pytest.fixture
def unscouted(monkeypatch):
    for module in ("designs.nodal", "redispatching.securing"):
        monkeypatch.setattr(f"pypsa_zonal.{module}.likely_pairs", lambda *_: np.empty(0, PAIR))


@pytest.mark.parametrize("seed", [1, 4])
def test_later_rounds_solve_fewer_hours_to_the_same_market(seed, unscouted, solved_hours):
    n = random_network(seed, hours=10, buses=14, features=["hvdc"])
    n.loads_t.p_set = n.loads_t.p_set.mul(np.linspace(0.05, 1, 10), axis=0)
    r = pz.clear(n, pz.Nodal(SOFT), price_range=True)
    assert solved_hours[0] == 10 > solved_hours[-1]

    def every_pair(n, snapshots):
        pz.constraints.define_contingencies(n, snapshots, SOFT)

    whole = pz.clear(n, pz.Nodal(), extra_functionality=every_pair, price_range=True)
    assert_same(r, whole)
    assert_allclose(r.details["price_range"], whole.details["price_range"], atol=1e-4)
    assert list(r.shadow_prices["Contingency"]) == list(r.details["contingencies"].index)


@pytest.mark.parametrize("scope", ["system", "countertrade"])
def test_later_rounds_solve_fewer_hours_to_the_same_redispatch(scope, unscouted, solved_hours):
    n = random_network(4, hours=10, buses=14)
    n.generators.loc[n.generators.index.str.startswith("peak"), "p_nom"] = 60.0
    market = pz.clear(n, pz.NTCZonal())
    rd = pz.redispatch(market, scope, security=True)
    assert rd.info["security_rounds"] > 1
    assert solved_hours[-1] < 10
    assert rd.shed.any(axis=None)
    whole = pz.redispatch(market, scope, security=True, extra_functionality=lambda *_: None)
    assert_allclose(rd.ledger.lost_load, whole.ledger.lost_load, atol=1e-3)
    assert_allclose(rd.ledger.welfare, whole.ledger.welfare, atol=1.0)


@pytest.fixture
def held_rows(monkeypatch):
    """The share of all rows in each program that a solve with lazy rows hands on."""
    shares, part = [], LazyRows._part

    def counted(lazy, program):
        shares.append(lazy.held.mean())
        return part(lazy, program)

    monkeypatch.setattr(LazyRows, "_part", counted)
    return shares


@pytest.mark.parametrize("features", [(), ("hvdc", "cut"), ("sloped", "elastic")], ids=str)
def test_a_domain_s_reached_rows_give_the_market_of_all(features, held_rows, monkeypatch):
    n = random_network(2, hours=5, buses=18, features=features)
    base = pz.clear(n, pz.Nodal(remedies=False))
    design = pz.FlowBased(threshold=0, security=SOFT, outages_per_branch=None, base_case=base)
    r = pz.clear(n, design, price_range=True)
    assert 0 < max(held_rows) < 0.5
    assert len(r.details["domain_breaches"])
    monkeypatch.setattr("pypsa_zonal.solve.template.FEW_ROWS", np.inf)
    whole = pz.clear(n, design, price_range=True)
    assert_same(r, whole)
    assert_allclose(r.details["price_range"], whole.details["price_range"], atol=1e-4)
    rents = [(own.shadow_prices["Domain"] * own.details["ram"]).sum(axis=1) for own in (r, whole)]
    assert_allclose(*rents, atol=1e-2)


def test_trade_that_only_the_domain_limits_has_an_end(held_rows):
    n = random_network(1)
    ends = n.buses.index.to_series().groupby(n.buses["zone"]).first()
    n.add("Generator", "well", bus=ends["A"], p_nom=np.inf, marginal_cost=1)
    n.add(
        "Generator", "sink", bus=ends["B"], p_nom=np.inf, p_min_pu=-1, p_max_pu=0, marginal_cost=9
    )
    table = pd.DataFrame({"A": 1.0, "B": 0.0, "C": 0.0, "ram": np.arange(700.0, 1000.0)})
    r = pz.clear(n, pz.FlowBased(ptdf=table.rename(index=str)))
    assert held_rows[-1] == 1
    assert_allclose(r.net_positions["A"], 700)


def test_a_subclass_s_budget_over_all_hours_outlasts_the_rounds(unscouted):
    @dataclass(frozen=True)
    class Rationed(pz.Nodal):
        def define(self, n, snapshots):
            super().define(n, snapshots)
            wind = n.model["Generator-p"].sel(name=["wind b0", "wind b1"]).sum()
            n.model.add_constraints(wind <= 500, name="budget")

    r = pz.clear(random_network(1, hours=6), Rationed(True))
    assert r.info["security_rounds"] > 1
    assert r.dispatch[["wind b0", "wind b1"]].sum().sum() == pytest.approx(500)


def test_load_stays_served_when_only_a_later_round_begins_to_burn_power(unscouted):
    """In the first hour, all load is served only if wind gives way to gas."""
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2030", periods=3, freq="h"))
    n.add("Bus", list("wgLnmspe"), v_nom=380.0)
    lines = {"wg": (1, 999), "wL": (10, 95), "gL": (9, 999), "ns1": (20, 60), "ns2": (20, 60)}
    lines |= {"nm": (12, 999), "ms": (8, 999), "ps1": (10, 100), "ps2": (10, 100)}
    for name, (x, s_nom) in lines.items():
        n.add("Line", name, bus0=name[0], bus1=name[1], x=x, s_nom=s_nom)
    n.add("Generator", ["w", "n"], bus=["w", "n"], p_nom=[200, 100], carrier="wind")
    n.add("Generator", list("gmp"), bus=list("gmp"), p_nom=300, marginal_cost=[50, 50, 10])
    load = pd.DataFrame({"L": [200.0, 50, 50], "s": [100.0, 300, 100]}, n.snapshots)
    n.add("Load", load.columns, bus=load.columns, p_set=load)
    n.add("Link", ["out", "back"], bus0=["n", "e"], bus1=["e", "n"], p_nom=900, efficiency=0.97)
    pz.set_zones(n, {"X": list("wgL"), "Y": list("nmspe")})
    rd = pz.redispatch(pz.clear(n, pz.NTCZonal()), "system", security=["ns1", "ps1"])
    assert rd.info["security_rounds"] > 1
    assert rd.info["losses_penalised"]
    assert_allclose(rd.ledger.lost_load, 0, atol=1e-4)
