"""Builders for commercial trade: copper plates, the routes between them, and NTCs."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints.borders import define_borders
from pypsa_zonal.constraints.grid import define_grid
from pypsa_zonal.constraints.terms import (
    add_constraint,
    add_to_balance,
    add_variables,
    entries,
    mark,
    weighted_sum,
)
from pypsa_zonal.grid.pooling import Pooling
from pypsa_zonal.inputs.borders import interface_limits, interfaces

FORWARD, BACKWARD = "Trade-forward", "Trade-backward"


def define_market_grid(n: Network, snapshots: pd.Index, pooling: Pooling) -> None:
    """Keep the physics that a market sees, and put pools and trade in place of the rest."""
    define_grid(n, snapshots, pooling.dropped)
    define_pools(n, snapshots, pooling.pools)
    define_trade(n, snapshots, pooling)


def define_pools(n: Network, snapshots: pd.Index, pools: pd.Series) -> None:
    """Let the buses of each pool trade freely, which gives them one price.

    Each bus sends ``Bus-pooled`` to its pool, and ``Σ pooled = 0`` in each pool.
    """
    if pools.empty:
        return
    buses = pools.index.rename("name")
    add_variables(n, snapshots, "Bus-pooled", buses)
    add_to_balance(n, {"Bus-pooled": entries(buses, buses, -1.0)})
    rows = pd.Index(pools.unique(), name="pool")
    add_constraint(
        n,
        "Pool-balance",
        weighted_sum(n, rows, {"Bus-pooled": entries(pools, buses, 1.0)}),
        "=",
        0.0,
    )


def define_trade(n: Network, snapshots: pd.Index, pooling: Pooling) -> None:
    """Add trade ``forward, backward ≥ 0`` on every route: equations 2b and 2c of the hybrid paper.

    On a scheduled link, ``forward − backward`` is the link's flow, with its rating and its losses.
    Ties go to the least total trade, and then to the routes first in the alphabet. The losses and
    ramp limits of borders hold for the trade.
    """
    if len(pooling.routes):
        _define_routes(n, snapshots, pooling.routes)
    if pooling.has_borders:
        define_borders(n, snapshots, {FORWARD: pooling.spread, BACKWARD: -pooling.spread})


def _define_routes(n: Network, snapshots: pd.Index, routes: pd.DataFrame) -> None:
    # Square roots keep different sets of routes from adding up to the same weight.
    order = np.sqrt(np.arange(len(routes)) + np.pi)
    for variable in (FORWARD, BACKWARD):
        add_variables(n, snapshots, variable, routes.index, lower=0)
        mark(n, "last", variable, pd.Series(1 + 0.01 * order / order[-1], routes.index))
        mark(n, "transfer", variable, pd.Series(1.0, routes.index))

    plain, linked = routes[routes["link"] == ""], routes[routes["link"] != ""]
    if len(plain):
        delivery = pd.concat(
            [entries(plain["bus0"], plain.index, -1.0), entries(plain["bus1"], plain.index, 1.0)]
        )
        add_to_balance(n, {FORWARD: delivery, BACKWARD: -delivery})
    if len(linked):
        own = entries(linked.index, linked.index, 1.0)
        terms = {
            FORWARD: own,
            BACKWARD: -own,
            "Link-p": entries(linked.index, linked["link"], -1.0),
        }
        add_constraint(n, "Trade-on_link", weighted_sum(n, linked.index, terms), "=", 0.0)


def define_interfaces(
    n: Network, snapshots: pd.Index, pooling: Pooling, netted: Collection[str] = ()
) -> None:
    """Hold the NTCs: equation 8 of the hybrid paper and equation 7 of the Nordic paper.

    Gross, ``Σ trade out ≤ NTC``. On an interface with a zone in `netted`,
    ``Σ trade out − Σ trade in ≤ NTC``.
    """
    routes = pooling.routes
    along = list(zip(routes["zone0"], routes["zone1"], strict=True))
    against = [border[::-1] for border in along]
    limited = interfaces(n, along + against)
    if not limited:
        return
    rows = pd.Index([interface.name for interface in limited], name="interface")
    out, back = (
        pd.DataFrame(
            [[b in i.borders for b in borders] for i in limited], rows, routes.index, dtype=float
        )
        for borders in (along, against)
    )
    net = np.array([[any(zone in netted for zone in i.exporters + i.importers)] for i in limited])
    lhs = weighted_sum(n, rows, {FORWARD: out - back * net, BACKWARD: back - out * net})
    add_constraint(n, "NTC-limit", lhs, "<=", lambda n: interface_limits(n, limited))
