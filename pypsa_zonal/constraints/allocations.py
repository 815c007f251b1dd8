"""Builders for what operators add to a domain: long-term allocations and allocation constraints."""

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression
from pypsa import Network

from pypsa_zonal.constraints.terms import (
    add_constraint,
    add_limit,
    add_variables,
    entries,
    mark,
    weighted_sum,
)
from pypsa_zonal.constraints.transport import BACKWARD, FORWARD
from pypsa_zonal.grid.areas import corridors
from pypsa_zonal.grid.domain import Domain
from pypsa_zonal.grid.exchanges import all_hubs, link_rates
from pypsa_zonal.grid.pooling import Pooling
from pypsa_zonal.market.zones import bus_zones

LTA_SHARE, LTA_TRADE, LTA_LIMIT = "LTA-share", "LTA-trade", "LTA-limit"
FLOW_BASED, POSITION_LIMIT = "Hub-flow_based", "Allocation-limit"
_SHARE = pd.Index(["1 − α"], name="name")


def define_long_term(n: Network, snapshots: pd.Index, domain: Domain, position: str) -> None:
    """Split each hub's `position` into ``Hub-flow_based`` and the part of long-term trade.

    ``position = flow_based + Σ positions·trade`` and ``trade ≤ share·allocation``, with the share
    ``1 − α`` from 0 to 1. The domain must then hold ``Σ ptdf·flow_based ≤ α·ram``.
    """
    assert domain.long_term is not None
    hubs, allocated = domain.hubs.index, domain.long_term.allocations.loc[snapshots]
    borders = pd.Index(map("->".join, allocated.columns), name="border")
    add_variables(n, snapshots, FLOW_BASED, hubs)
    add_variables(n, snapshots, LTA_TRADE, borders, lower=0)
    add_variables(n, snapshots, LTA_SHARE, _SHARE, lower=0)
    add_limit(n, f"{LTA_SHARE}-upper", LTA_SHARE, _SHARE, "<=", 1.0)
    # Of equal outcomes the one with the highest α is taken, and then the least long-term trade.
    mark(n, "last", LTA_SHARE, pd.Series(1e3, _SHARE))
    mark(n, "last", LTA_TRADE, pd.Series(1e-3, borders))

    trade, own = n.model.variables[LTA_TRADE], entries(hubs, hubs, 1.0)
    taken = domain.long_term.positions[domain.ram.index.get_indexer(snapshots)]
    moved = (trade * xr.DataArray(taken, [trade.indexes["snapshot"], hubs, borders])).sum("border")
    lhs = weighted_sum(n, hubs, {FLOW_BASED: own, position: -own}) + moved
    add_constraint(n, "Hub-long_term", lhs, "=", 0.0)
    lhs = weighted_sum(n, borders, {LTA_TRADE: entries(borders, borders, 1.0)})
    add_constraint(n, LTA_LIMIT, lhs - share_of(n, borders, allocated.to_numpy()), "<=", 0.0)


def share_of(n: Network, rows: pd.Index, mw: np.ndarray) -> LinearExpression:
    """Return ``(1 − α)·mw`` by snapshot and row; nothing where `mw` is infinite."""
    share = weighted_sum(n, rows, {LTA_SHARE: entries(rows, _SHARE.repeat(len(rows)), 1.0)})
    finite = np.where(np.isfinite(mw), mw, 0.0)
    return share * xr.DataArray(finite, [share.indexes["snapshot"], rows])


def define_position_limits(
    n: Network, snapshots: pd.Index, pooling: Pooling, limits: pd.DataFrame
) -> None:
    """Hold ``−import ≤ net position ≤ export`` for whole zones, over all their borders.

    `limits` has the columns ``(zone, "import" or "export")``. Call `define_trade` first.
    """
    if limits.columns.empty:
        return
    rows = pd.Index(map(" ".join, limits.columns), name="constraint")
    zones, ways = (limits.columns.get_level_values(level).to_numpy()[:, None] for level in (0, 1))
    sign, routes = np.where(ways == "export", 1.0, -1.0), corridors(pooling)
    leaving = (zones == routes["zone0"].to_numpy()) * 1.0 - (zones == routes["zone1"].to_numpy())
    export = pd.DataFrame(sign * leaving, rows, routes.index)
    lhs = weighted_sum(n, rows, {FORWARD: export, BACKWARD: -export})
    hubs = all_hubs(n, pooling)
    for _, ends in hubs[hubs["link"] != ""].groupby("port"):
        inside = sign * (zones == ends["bus"].map(bus_zones(n)).to_numpy())
        fed = inside * link_rates(n, ends).loc[snapshots].to_numpy()[:, None]
        flow = n.model.variables["Link-p"].sel(name=ends["link"].to_numpy())
        coords = [flow.indexes["snapshot"], rows, flow.indexes["name"]]
        lhs -= (flow * xr.DataArray(fed, coords)).sum("name")
    named = limits.set_axis(rows, axis=1)
    add_constraint(n, POSITION_LIMIT, lhs, "<=", lambda n: named.reindex(n.snapshots))
