"""Small random markets, and uniform prices by a brute force that uses nothing of the package."""

from dataclasses import dataclass
from itertools import pairwise, product

import clarabel
import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

import pypsa_zonal as pz
from pypsa_zonal import compat
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.designs.optimal_zonal.hours import read_hours
from pypsa_zonal.inputs.preparation import prepare

CAP = 200.0
LINES = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2), (3, 4), (1, 4)]
REACTANCE = np.array([1.0, 2.0, 1.5, 1.0, 3.0, 1.0, 2.0])
BUSES = 5
SELLERS, BUYERS, LOADS = [0, 0, 1, 2, 3, 4], [1, 2, 4], [3]
HVDC = (0, 4)


@dataclass
class Market:
    """Bids as ``price = intercept + side * slope * MW``, with side 1 for sellers, -1 for buyers."""

    intercept: np.ndarray
    slope: np.ndarray
    size: np.ndarray
    limits: np.ndarray
    hvdc: float
    cut: float

    bus = np.array(SELLERS + BUYERS + LOADS)
    side = np.repeat([1, -1], [len(SELLERS), len(BUYERS + LOADS)])


def random_market(seed):
    """Every third market has only steps; in the others bids are steps or slopes by chance."""
    rng, count = np.random.default_rng(seed), len(Market.bus)
    intercept = 10.0 * np.where(
        Market.side > 0, rng.integers(-1, 6, count), rng.integers(3, 9, count)
    )
    slope = rng.choice([0, 0.25, 0.5], count) * (seed % 3 > 0)
    intercept[-1], slope[-1] = CAP, 0.0
    size = rng.choice([40.0, 80.0], count)
    size[-1] = rng.uniform(10, 90)
    limits = rng.uniform(8, 60, len(LINES))
    return Market(intercept, slope, size, limits, rng.uniform(0, 10), rng.uniform(10, 50))


def as_network(markets, zones=None):
    """Return one network with a snapshot for each market."""
    n = pypsa.Network()
    n.set_snapshots(range(len(markets)))
    n.snapshot_weightings["objective"] = 1.0 + np.arange(len(markets)) % 3
    n.add("Bus", [str(bus) for bus in range(BUSES)], x=[0, 1, 1, 0, 2.0], y=[0, 0, 1, 1, 0.5])

    def table(pick, names):
        return pd.DataFrame([pick(market) for market in markets], n.snapshots, names)

    lines, (one, other) = [f"{a}-{b}" for a, b in LINES], np.array(LINES).T.astype(str)
    limits = table(lambda m: m.limits, lines)
    n.add("Line", lines, bus0=one, bus1=other, x=REACTANCE, s_nom=1.0, s_max_pu=limits)
    cable = table(lambda m: [m.hvdc], ["cable"])
    n.add("Link", ["cable"], bus0="0", bus1="4", p_nom=1.0, p_max_pu=cable, p_min_pu=-cable)
    bids, side = [f"bid {i}" for i in range(len(Market.bus) - 1)], Market.side[:-1]
    size = table(lambda m: m.size[:-1], bids)
    n.add(
        "Generator",
        bids,
        bus=Market.bus[:-1].astype(str),
        p_nom=1.0,
        p_max_pu=size * (side > 0),
        p_min_pu=-size * (side < 0),
        marginal_cost=table(lambda m: m.intercept[:-1], bids),
        marginal_cost_quadratic=table(lambda m: m.slope[:-1] / 2, bids),
    )
    n.add("Load", ["town"], bus="3", p_set=table(lambda m: m.size[-1:], ["town"]))
    limit = pd.Series([market.cut for market in markets], n.snapshots)
    pz.add_cut(n, "cut", limit, {"0-1": 1.0, "0-2": 0.35}, {"0": 0.1})
    pz.set_price_cap(n, CAP)
    if zones is not None:
        pz.set_zones(n, {str(bus): zone for bus, zone in enumerate(zones)})
    return n


def _ptdf():
    incidence = np.zeros((len(LINES), BUSES))
    for line, ends in enumerate(LINES):
        incidence[line, list(ends)] = 1, -1
    admitted = incidence / REACTANCE[:, None]
    return admitted @ np.linalg.pinv(incidence.T @ admitted)


PTDF = _ptdf()


def best_welfare(market, zones, rule):
    """Try every combination of the zones' price intervals; -inf if none is feasible."""
    zone_of = np.unique(zones, return_inverse=True)[1][market.bus]
    ends = np.c_[market.intercept, market.intercept + market.side * market.slope * market.size]
    choices = []
    for zone in range(zone_of.max() + 1):
        kinks = np.unique(ends[zone_of == zone])
        choices.append([(kink, kink) for kink in kinks] + list(pairwise(kinks)))
    return max(_welfare(market, zone_of, np.array(spans), rule) for spans in product(*choices))


def _welfare(market, zone_of, spans, rule):
    """The variables are each bid's MW, the flow on the cable, and the zonal prices."""
    count, side = len(market.bus), market.side
    unit = np.eye(count + 1 + len(spans))
    mw, cable, price = unit[:count], unit[count], unit[count + 1 :]
    margin = side * (spans.mean(axis=1)[zone_of] - market.intercept)
    step, width = market.slope == 0, market.slope * market.size
    out = np.where(step, margin < 0, margin <= 0)
    full = np.where(step, margin > 0, margin >= width)
    most, least = market.size * ~out, market.size * (full & (rule == "equilibrium"))
    if (side * np.where(side > 0, least, most)).sum() > 0 or (
        side * np.where(side > 0, most, least)
    ).sum() < 0:
        return -np.inf

    injection = np.eye(BUSES)[:, market.bus] * side @ mw
    injection[list(HVDC)] += [-cable, cable]
    flows = PTDF @ injection
    cut = flows[0] + 0.35 * flows[4] + 0.1 * (mw[0] + mw[1])
    moving = ~step & ~out & ~full
    loss = (market.slope[:, None] * mw - side[:, None] * price[zone_of])[moving]
    offset = -(side * market.intercept)[moving]
    sides = [
        (injection.sum(axis=0, keepdims=True), [0.0]),
        (loss, offset),
        *([(-loss, -offset)] if rule == "equilibrium" else []),
        *((sign * flows, market.limits) for sign in (1, -1)),
        ([cable, -cable, cut], [market.hvdc, market.hvdc, market.cut]),
        (np.r_[mw, -mw], np.r_[most, -least]),
        (np.r_[price, -price], np.r_[spans[:, 1], -spans[:, 0]]),
    ]
    matrix, bound = (np.concatenate(part) for part in zip(*sides, strict=True))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(np.diag(market.slope @ mw)),
        (side * market.intercept) @ mw,
        sparse.csc_matrix(matrix),
        bound,
        [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(len(bound) - 1)],
        settings,
    ).solve()
    status = str(solution.status)
    assert "Solved" in status or "PrimalInfeasible" in status, status
    return -solution.obj_val if "Solved" in status else -np.inf


def market_in_any_zones(n):
    """Return ``clear(zones, rule)`` for a letter by bus, which builds PyPSA's model only once."""
    inputs = prepare(n)
    hours = list(read_hours(inputs, Settings()))

    def clear(zones, rule="equilibrium", snapshots=None):
        chosen = hours if snapshots is None else [hours[at] for at in snapshots]
        zoned = compat.copy_network(inputs, pd.Index([hour.snapshot for hour in chosen]))
        pz.set_zones(zoned, dict(zip(zoned.buses.index, zones, strict=True)))
        return pz.OptimalZonal(rule).clear_hours(zoned, chosen, pz.Solver())

    return clear
