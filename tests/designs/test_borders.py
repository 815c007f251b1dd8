"""Ramp limits and losses of borders, against programs written out here."""

import math
from itertools import product

import numpy as np
import pandas as pd
import pypsa
import pytest
from scipy.optimize import linprog

import pypsa_zonal as pz
from pypsa_zonal.inputs.border_terms import loss_shares
from support import random_network, two_zones

approx = pytest.approx
# From, to, NTC forward and backward, ramp and loss.
RING = [("A", "B", 90, 70, 120, 0.03), ("B", "C", 80, 100, 60, 0.05), ("C", "A", 50, 60, None, 0)]


def zones_only(costs, loads, borders, hours=1.0, size=200.0):
    """A bus, a load and a plant for each zone, and a dear reserve; the NTCs are the grid."""
    n, names = pypsa.Network(), list("ABC"[: np.shape(loads)[1]])
    n.set_snapshots(pd.date_range("2030-01-01", periods=len(loads), freq=f"{hours * 60:g}min"))
    n.snapshot_weightings = n.snapshot_weightings * hours
    n.add("Bus", names)
    n.add("Load", names, bus=names, p_set=pd.DataFrame(loads, n.snapshots, names, float))
    bids = pd.DataFrame(costs, n.snapshots, names, float)
    n.add("Generator", names, bus=names, p_nom=size, marginal_cost=bids)
    n.add("Generator", names, suffix=" reserve", bus=names, p_nom=500.0, marginal_cost=300.0)
    pz.set_zones(n, dict(zip(names, names, strict=True)))
    for one, other, forward, backward, ramp, loss in borders:
        pz.add_ntc(n, one, other, forward, backward, ramp=ramp, loss=loss)
    return n


def by_hand(costs, loads, borders, hours=1.0, forward=None, before=None):
    """Return cost, prices and net flows. `forward` says by period and border which way is open."""
    steps, zones = np.shape(loads)
    at = np.arange(steps * (2 * zones + 2 * len(borders))).reshape(steps, -1)
    plant, reserve, out, back = np.split(at, np.cumsum([zones, zones, len(borders)]), axis=1)
    cost, upper = np.zeros(at.size), np.zeros(at.size)
    cost[plant], cost[reserve], upper[plant], upper[reserve] = costs, 300, 200, 500
    balance, rows, limits = np.zeros((steps, zones, at.size)), [], []
    for t, z in product(range(steps), range(zones)):
        balance[t, z, [plant[t, z], reserve[t, z]]] = 1
    for t, (k, (one, other, ahead, behind, ramp, loss)) in product(
        range(steps), enumerate(borders)
    ):
        ends = ["ABC".index(one), "ABC".index(other)]
        balance[t, ends, out[t, k]], balance[t, ends, back[t, k]] = (-1, 1 - loss), (1 - loss, -1)
        upper[out[t, k]] = ahead * (forward is None or forward[t][k])
        upper[back[t, k]] = behind * (forward is None or not forward[t][k])
        if ramp is not None and (t or before is not None):
            change, start = np.zeros(at.size), 0 if t else before[k]
            change[[out[t, k], back[t, k]]] = 1, -1
            change[[out[t - 1, k], back[t - 1, k]]] += np.array([-1, 1]) * (t > 0)
            rows += [change, -change]
            limits += [ramp * hours + start, ramp * hours - start]
    equal = balance.reshape(-1, at.size), np.ravel(loads)
    best = linprog(cost, rows or None, limits or None, *equal, np.c_[0 * upper, upper])
    if not best.success:
        return math.inf, None, None
    return best.fun * hours, best.eqlin.marginals.reshape(steps, -1), best.x[out] - best.x[back]


def drawn(seed, steps, lowest=5):
    rng = np.random.default_rng(seed)
    return rng.uniform(lowest, lowest + 80, (steps, 3)), rng.uniform(40, 170, (steps, 3))


def net(r, borders):
    return np.transpose([r.exchanges[a, b] - r.exchanges[b, a] for a, b, *_ in borders])


def test_a_ring_of_zones_equals_a_program_by_hand(tmp_path):
    data = (*drawn(1, 8), RING, 0.25)
    pz.save(pz.clear(zones_only(*data), pz.NTCZonal()), tmp_path / "r.nc")
    r, (cost, prices, flows) = pz.open_result(tmp_path / "r.nc"), by_hand(*data)
    assert r.inputs.meta["pypsa_zonal"]["borders"][0]["ramp"] == 120
    assert r.total(r.cost) == approx(cost)
    assert r.prices.to_numpy() == approx(prices)
    assert net(r, RING) == approx(flows, abs=1e-6)
    assert r.shadow_prices["Ramp", "B->C"].max() > 1
    assert r.border_losses["B", "A"].to_numpy() == approx(0.03 * (-flows[:, 0]).clip(min=0))
    assert r.net_positions.sum(axis=1).to_numpy() == approx(r.border_losses.sum(axis=1))
    assert r.rent["inside"].to_numpy() == approx(0, abs=1e-6)
    assert r.border_rent.sum(axis=1).to_numpy() == approx(r.rent.sum(axis=1))
    assert r.ledger.who_pays["total"].sum() == approx(r.ledger.totals()["final_welfare"])
    links = r.network.links_t
    assert (links.p0 + links.p1).sum(axis=1).to_numpy() == approx(r.border_losses.sum(axis=1))


def test_negative_prices_waste_nothing():
    data = (*drawn(4, 3, lowest=-70), RING[:2])
    ways = (np.reshape(way, (3, 2)) for way in product([True, False], repeat=6))
    best = min(by_hand(*data, forward=way)[0] for way in ways)
    assert by_hand(*data)[0] < best - 1, "running both ways would pay"
    r = pz.clear(zones_only(*data), pz.Nodal())
    assert r.total(r.cost) == approx(best)
    assert r.fits.all()


def test_two_opposed_links_are_one_cable():
    n = two_zones()
    n.remove("Line", "tie")
    n.add("Link", ["north", "south"], bus0=["s", "n"], bus1=["n", "s"], p_nom=np.inf)
    n.generators.loc["cheap", "marginal_cost"] = -50
    pz.add_ntc(n, "N", "S", math.inf, loss=0.04)
    r = pz.clear(n, pz.NTCZonal())
    assert r.flows["Link"].iloc[0].tolist() == approx([0, 300 / 0.96])
    assert r.prices.iloc[0].tolist() == approx([-50, -50 / 0.96])
    assert r.rent.to_numpy() == approx(0, abs=1e-6)


def test_a_surplus_that_only_waste_could_take_is_infeasible():
    n = zones_only([[10, 10]], [[20, 97]], [("B", "A", 900, 900, None, 0.03)])
    n.generators.loc["A", "p_min_pu"] = 0.7
    with pytest.raises(pz.InfeasibleError, match="both ways over 'A – B'"):
        pz.clear(n, pz.NTCZonal())


def test_windows_hand_on_the_flow():
    costs, loads = drawn(2, 6)
    r = pz.clear(zones_only(costs, loads, RING, 0.5), pz.NTCZonal(), window=2)
    flows = [None]
    for own in (slice(start, start + 2) for start in (0, 2, 4)):
        flows += list(by_hand(costs[own], loads[own], RING, 0.5, before=flows[-1])[2])
    assert net(r, RING) == approx(np.array(flows[1:]), abs=1e-6)
    assert r.violations.empty


def test_the_system_price_skips_them_and_its_redispatch_pays():
    data = (*drawn(3, 4), [(a, b, 900, 900, ramp, loss) for a, b, _, _, ramp, loss in RING[:2]])
    free = pz.clear(zones_only(*data), pz.Unconstrained())
    assert np.ptp(free.prices.to_numpy(), axis=1) == approx(0)
    assert set(free.violations["component"]) == {"Ramp"}
    assert free.ledger.final_welfare.isna().all()
    worth = 4000 * data[1].sum() - by_hand(*data)[0]
    assert pz.redispatch(free, "system").ledger.totals()["final_welfare"] == approx(worth, abs=1e-3)


def test_trade_over_a_line_loses_power_and_ramps():
    n = two_zones(hours=2)
    n.lines.loc["tie", ["bus0", "bus1", "s_nom"]] = "s", "n", 400.0
    n.loads_t.p_set["town"] = [48.0, 300.0]
    pz.add_ntc(n, "N", "S", 400, ramp=100, loss=0.04)
    r = pz.clear(n, pz.Hybrid(["S"]))
    assert r.flows["Line", "tie"].tolist() == approx([-50, -150])
    assert r.dispatch["dear"].tolist() == approx([0, 300 - 144])
    # One more MW sent in the first hour lets one more be sent in the second, which saves 38.
    assert r.prices["s"].tolist() == approx([(10 - 38) / 0.96, 50])
    assert r.fits.all()


@pytest.mark.filterwarnings("ignore::pypsa_zonal.MarketWarning")
def test_no_design_gains_by_skipping_a_loss_in_a_meshed_grid():
    n = random_network(2, hours=2, features=["hvdc"])
    n.links["efficiency"] = 1.0
    pz.add_ntc(n, "A", "B", 60, loss=0.04)
    n.lines["s_nom"] *= 100
    r = pz.clear(n, pz.NTCZonal())
    assert r.violations.empty
    assert not r.fits.any(), "the loop flows cross the border too"
    rd = pz.redispatch(r, "system")
    crossing = rd.physical_exchanges["A", "B"] + rd.physical_exchanges["B", "A"]
    assert rd.injections.sum(axis=1).to_numpy() == approx(0.04 * crossing)
    assert crossing.min() > 1
    assert rd.fits.all()


def test_terms_stay_until_they_are_changed(zoned):
    pz.add_ntc(zoned, "NO", "SE", 10)
    assert zoned.meta["pypsa_zonal"]["version"] == 1
    pz.add_ntc(zoned, "NO", "SE", 10, ramp=600, loss=0.1)
    pz.add_ntc(zoned, "SE", "NO", 100, ramp=math.inf)
    assert zoned.meta["pypsa_zonal"]["borders"] == [{"from": ["NO"], "to": ["SE"], "loss": 0.1}]
    assert zoned.meta["pypsa_zonal"]["version"] == 2
    pz.add_ntc(zoned, "SE", "NO", 100, loss=0)
    assert zoned.meta["pypsa_zonal"]["borders"] == []


@pytest.mark.parametrize(
    ("to", "terms", "cause"),
    [
        ("SE", {"loss": 3}, "loss is 3. Give a share"),
        ("SE", {"loss": -0.1}, "loss is -0.1"),
        ("SE", {"ramp": -600}, "ramp is -600 MW per hour"),
        ("SE", {"ramp": math.nan}, "ramp is nan"),
        ("SE", {"ramp": pd.Series([1.0])}, "ramp is a Series"),
        (["SE", "NA"], {"loss": 0.02}, "NO->SE\\+NA: A joint interface has no loss"),
    ],
)
def test_terms_without_meaning_are_refused(zoned, to, terms, cause):
    with pytest.raises(pz.InputError, match=cause):
        pz.add_ntc(zoned, "NO", to, 100, **terms)
    assert not zoned.meta


def test_what_cannot_hold_a_loss_says_so():
    n = two_zones()
    pz.add_ntc(n, "N", "S", 100, loss=0.02)
    for design in (pz.OptimalZonal(), pz.ACNodal()):
        with pytest.raises(pz.InputError, match="the loss of the border 'N->S'"):
            pz.clear(n, design)
    n.add("Link", "cable", bus0="n", bus1="s", p_nom=50, efficiency=0.97)
    with pytest.raises(pz.InputError, match="link 'cable' an efficiency too"):
        loss_shares(n)


def test_a_table_gives_them(zoned, write):
    rows = "from;to;mw;Ramp (MW/h);Losses\nNO;SE;900;600;0,03\nSE;NO;800;;0,03\nNO;SE+NA;5;50;\n"
    pz.add_tables(zoned, ntcs=write(rows + "SE+NA;NO;5;;\n"))
    assert zoned.meta["pypsa_zonal"]["borders"] == [
        {"from": ["NO"], "to": ["SE"], "ramp": 600, "loss": 0.03},
        {"from": ["NO"], "to": ["NA", "SE"], "ramp": 50},
    ]


@pytest.mark.parametrize(
    ("heading", "cells", "cause"),
    [
        ("loss %", (0.5, 0.5), "row 1, column 'loss %': The unit is %"),
        ("ramp [MW/min]", (30, 30), "Give MW per hour"),
        ("loss", (3, ""), "row 2, column 'loss': The loss is 3"),
        ("ramp", (600, 450), "row 3, column 'ramp': An earlier row gives this border 600"),
        ("ramps", (600, 600), "Did you mean 'ramp'"),
    ],
)
def test_faults_in_a_table_have_their_place(zoned, write, heading, cells, cause):
    file = write("from,to,mw,{}\nNO,SE,900,{}\nSE,NO,800,{}\n".format(heading, *cells))
    with pytest.raises(pz.InputError, match=cause):
        pz.add_tables(zoned, ntcs=file)
