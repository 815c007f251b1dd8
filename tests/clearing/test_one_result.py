"""Where several results are equally good, one rule picks, whatever the design and the solver."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import pypsa_zonal as pz
from pypsa_zonal import compat
from support import two_zones

CAP = 4000.0
DESIGNS = [
    pz.Unconstrained(), pz.NTCZonal(), pz.Hybrid(["A"]), pz.Nodal(), pz.AreaFlow(),
    pz.FlowBased(reliability_margin=0), pz.OptimalZonal(),
]  # fmt: skip
every_design = pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.name)


def round_network(seed, hours=12, order=None, zoned=False):
    """A ring with chords whose sizes and prices are so round that most hours have ties."""
    rng, buses = np.random.default_rng(seed), np.array(list("abcdef"))
    ends = [(i, (i + 1) % 5) for i in range(5)] + [(0, 2), (4, 5)]
    lines = pd.DataFrame(buses[np.array(ends)], columns=["bus0", "bus1"]).rename("l{}".format)
    lines = lines.assign(x=10.0, s_nom=rng.choice([50.0, 100.0, 300.0], len(ends)))
    units = pd.DataFrame(
        {
            "bus": rng.choice(buses, 12),
            "p_nom": rng.choice([50.0, 100.0], 12),
            "marginal_cost": rng.choice([0.0, 20.0, 50.0], 12),
        }
    ).rename("g{}".format)
    load = 50.0 * rng.integers(1, rng.integers(2, 7, (hours, 1)), (hours, 6))
    if order is not None:
        lines, units = (table.sample(frac=1, random_state=order) for table in (lines, units))
    n = pypsa.Network(snapshots=range(hours))
    n.add("Bus", buses, v_nom=380.0)
    n.add("Line", lines.index, **lines)
    n.add("Generator", units.index, **units)
    n.add("Load", buses, bus=buses, p_set=pd.DataFrame(load, columns=buses))
    if zoned:
        pz.set_zones(n, dict(zip(buses, "AABBCC", strict=True)))
        for border in ("AB", "BC", "CA"):
            pz.add_ntc(n, *border, 100)
    return n


class Dense:
    """One hour of a nodal result, written with a PTDF for SciPy. Cutting a load is a bid."""

    def __init__(self, n, r, hour):
        buses, units = n.buses.index, n.generators
        ends = (buses.to_numpy() == n.lines[["bus0"]].to_numpy()) * 1.0
        ends -= buses.to_numpy() == n.lines[["bus1"]].to_numpy()
        self.ptdf = ends @ np.linalg.pinv(ends.T @ ends)
        self.load, self.rating = n.loads_t.p_set.loc[hour].to_numpy(), n.lines.s_nom.to_numpy()
        self.at = np.eye(6)[:, np.r_[buses.get_indexer(units.bus), 0:6]]
        self.size = np.r_[units.p_nom, self.load]
        self.cost = np.r_[units.marginal_cost, [CAP] * 6]
        self.x = np.r_[r.dispatch.loc[hour, units.index], r.unserved.loc[hour, buses]]
        self.flow = self.ptdf @ (self.at @ self.x - self.load)

    def least(self, weights, most_cost=1e9):
        effect, base = self.ptdf @ self.at, self.ptdf @ self.load
        rows = np.vstack([effect, -effect, self.cost])
        room = np.r_[self.rating + base, self.rating - base, most_cost]
        bounds = np.c_[0 * self.size, self.size]
        return linprog(weights, rows, room, [1 + 0 * self.x], [self.load.sum()], bounds).fun

    def least_prices(self, weights, most_rent=1e12):
        """Minimise over the system price and the shadow prices that support the dispatch."""
        prices = np.c_[np.ones(6), -self.ptdf.T]
        full = np.abs(self.flow) > self.rating - 1e-6
        bounds = [(None, None)] + [
            (0, 0) if not tight else (0, None) if flow > 0 else (None, 0)
            for tight, flow in zip(full, self.flow, strict=True)
        ]
        earned, rises, falls = self.at.T @ prices, self.x < self.size - 1e-6, self.x > 1e-6
        rows = np.vstack([earned[rises], -earned[falls], np.r_[0, self.flow]])
        room = np.r_[self.cost[rises], -self.cost[falls], most_rent]
        found = linprog(weights @ prices, rows, room, bounds=bounds)
        return found.fun if found.success else -np.inf


@pytest.mark.parametrize("seed", range(4))
def test_prices_and_shares_meet_the_rule_as_scipy_finds_it(seed):
    n = round_network(seed)
    r, choices = pz.clear(n, pz.Nodal(), price_range=True), 0
    for hour in n.snapshots:
        dense, prices = Dense(n, r, hour), r.prices.loc[hour].to_numpy()
        least_cost = dense.least(dense.cost)
        assert dense.cost @ dense.x == pytest.approx(least_cost, abs=1e-4)
        fill = dense.x / dense.size
        assert fill @ dense.x == pytest.approx(dense.least(fill, least_cost + 1e-7), abs=1e-4)

        bought = dense.load - dense.at @ dense.x
        rent = dense.least_prices(bought)
        assert prices @ bought == pytest.approx(rent, abs=1e-3)
        assert prices.sum() == pytest.approx(dense.least_prices(np.ones(6), rent + 1e-6), abs=1e-3)
        low, high = (
            [sign * dense.least_prices(sign * one) for one in np.eye(6)] for sign in (1, -1)
        )
        assert_allclose(r.details["price_range"].loc[hour], [*low, *high], atol=1e-4)
        choices += not np.allclose(low, high, atol=1e-4)
    assert r.info["price_choices"] == choices > 0


@pytest.mark.parametrize("design", DESIGNS[:-1], ids=lambda design: design.name)
@pytest.mark.parametrize("seed", [4, 5])
def test_neither_the_order_of_assets_nor_the_solver_shows(seed, design):
    one = pz.clear(round_network(seed, zoned=True), design)
    other = pz.clear(round_network(seed, order=1, zoned=True), design, [1, 5, 9], solver="highs")
    for table in ("prices", "dispatch", "unserved", "exchanges"):
        theirs = getattr(other, table)
        assert_allclose(getattr(one, table).reindex_like(theirs), theirs, atol=1e-4, err_msg=table)


def test_hours_that_storage_joins_follow_the_same_rule():
    n = round_network(6, zoned=True)
    apart = pz.clear(n, pz.NTCZonal())
    n.add("StorageUnit", "too dear", bus="a", p_nom=10, marginal_cost=9000, standing_loss=1)
    joined = pz.clear(n, pz.NTCZonal())
    for table in ("prices", "dispatch", "unserved", "exchanges"):
        assert_allclose(getattr(joined, table), getattr(apart, table), atol=1e-4, err_msg=table)
    assert joined.info["price_choices"] == apart.info["price_choices"] > 0


def chain(loads, sizes, rating=500.0):
    n = pypsa.Network()
    n.add("Bus", list("abc"), v_nom=380.0, zone=list("ABC"))
    n.add("Line", ["ab", "bc"], bus0=list("ab"), bus1=list("bc"), x=10.0, s_nom=rating)
    n.add("Generator", list("abc"), bus=list("abc"), p_nom=sizes, marginal_cost=40.0)
    n.add("Load", list("abc"), bus=list("abc"), p_set=loads)
    return n


@every_design
def test_an_exactly_tight_expansion_has_the_price_of_its_last_unit(design):
    n = chain([0, 0, 100], [100, 0, 0], rating=100.0)
    pz.add_tie_ntcs(n)
    r = pz.clear(n, design, price_range=True)
    assert_allclose(r.prices, 40)
    assert r.info["price_choices"] == 1
    assert r.details["price_range"]["high"].iloc[0, -1] == pytest.approx(CAP)


def test_least_rent_comes_before_the_lowest_price():
    n = two_zones()
    n.generators.loc["cheap", "p_nom"] = 100.0
    r = pz.clear(n, pz.Nodal(), price_range=True)
    assert_allclose(r.prices, [[50, 50]])
    assert_allclose(r.details["price_range"], [[10, 50, 50, 50]])
    assert_allclose(r.shadow_prices, 0, atol=1e-9)


def test_a_price_without_a_floor_is_the_one_nearest_to_zero():
    n = two_zones(hours=2)
    n.loads_t.p_set["town"] = [0.0, 50.0]
    n.add("Bus", "island")
    n.add("Generator", "paid to run", bus="island", p_nom=10, marginal_cost=-30)
    n.buses.loc["island", "zone"] = "I"
    r = pz.clear(n, pz.Nodal(), price_range=True)
    assert_allclose(r.prices, [[0, 0, -30], [10, 10, -30]])
    assert_allclose(r.details["price_range"].iloc[0], [-np.inf] * 3 + [10, 10, -30])


@every_design
def test_equal_bids_share_over_zones(design):
    r = pz.clear(chain([0, 0, 300], [100, 200, 300]), design)
    assert_allclose(r.dispatch, [[50, 100, 150]], atol=1e-6)


def test_equal_bids_share_as_far_as_the_border_allows():
    n = chain([0, 0, 300], [100, 200, 300])
    pz.add_ntc(n, "A", "B", 20)
    assert_allclose(pz.clear(n, pz.NTCZonal()).dispatch, [[20, 112, 168]], atol=1e-6)


@every_design
@pytest.mark.parametrize(
    ("sizes", "lost"),
    [([0, 0, 250], [50, 100, 0]), ([90, 0, 160], [10, 140, 0])],
    ids=["equal shares", "no export from a zone that is short"],
)
def test_a_shortage_is_shared(design, sizes, lost):
    r = pz.clear(chain([100, 200, 100], sizes), design)
    assert_allclose(r.unserved, [lost], atol=1e-6)


@pytest.mark.parametrize("price", [1000.0, CAP, 1e4])
def test_shedding_generators_share_by_the_load_at_their_bus(price):
    n = chain([100, 200, 0], [0, 0, 150])
    n.add(
        "Generator", list("abc"), suffix=" load", bus=list("abc"), carrier="load", sign=1e-3,
        p_nom=1e9, marginal_cost=price / 1e3,
    )  # fmt: skip
    r = pz.clear(n, pz.NTCZonal())
    assert_allclose(r.dispatch.filter(like="load"), [[50e3, 100e3, 0]], atol=1e-3)


def test_demand_at_the_price_is_served():
    n = chain([0, 0, 0], [100, 0, 0])
    n.add("Generator", ["x", "y"], bus=["b", "c"], p_nom=[50, 150], sign=-1, marginal_cost=-40.0)
    assert_allclose(pz.clear(n, pz.NTCZonal()).dispatch[["a", "x", "y"]], [[100, 25, 75]])


@pytest.mark.parametrize("shedders", [0, 1e9])
def test_redispatch_shares_what_it_must_shed(shedders):
    n = chain([0, 100, 200], [300, 0, 0], rating=[150.0, 500.0])
    n.add(
        "Generator", ["x", "y"], bus=["b", "c"], carrier="load", p_nom=shedders, marginal_cost=1e3
    )
    rd = pz.redispatch(pz.clear(n, pz.Unconstrained()), scope="system")
    assert_allclose(rd.unserved, [[0, 50, 100]], atol=1e-6)


@pytest.mark.parametrize("solver", ["auto", "highs"])
@pytest.mark.parametrize("kind", ["unit", "links"])
def test_storage_does_not_cycle_without_gain(kind, solver):
    n = pypsa.Network(snapshots=range(3))
    n.add("Bus", "x")
    n.add("Generator", "plant", bus="x", p_nom=100, marginal_cost=10, marginal_cost_quadratic=0.1)
    n.add("Load", "town", bus="x", p_set=[20, 50, 80])
    if kind == "unit":
        n.add("StorageUnit", "battery", bus="x", p_nom=50, max_hours=2)
    else:
        n.add("Bus", "cells", carrier="battery")
        n.add("Store", "cells", bus="cells", e_nom=100)
        n.add("Link", ["in", "out"], bus0=["x", "cells"], bus1=["cells", "x"], p_nom=50)
    operation = pz.clear(n, pz.Nodal(), solver=solver).operation
    out = operation["StorageUnit-p_dispatch"] if kind == "unit" else operation["Link-p"][["out"]]
    assert_allclose(out, [[0], [0], [30]], atol=1e-3)


def test_lossy_storage_burns_power_only_at_a_negative_price():
    n = pypsa.Network(snapshots=range(2))
    n.add("Bus", "x")
    n.add("Generator", "wind", bus="x", p_nom=100)
    n.add("Load", "town", bus="x", p_set=20)
    n.add("StorageUnit", "full", bus="x", p_nom=50, max_hours=0, efficiency_store=0.8)
    free = compat.copy_network(n)
    n.generators["marginal_cost"] = -5.0
    for network, out in ((free, 0), (n, 40)):
        assert_allclose(pz.clear(network, pz.Nodal()).operation["StorageUnit-p_dispatch"], out)
