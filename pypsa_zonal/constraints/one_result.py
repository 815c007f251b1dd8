"""Builders that pick one result where several are equally good. They change no cost."""

import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints.terms import balance_constraints, mark, prefer_small
from pypsa_zonal.inputs.roles import demand_bids, shedders, transmission_links, with_role
from pypsa_zonal.market.buses import consumer_buses, feeders
from pypsa_zonal.market.components import BRANCHES, active, extremes
from pypsa_zonal.market.cuts import flow_variable
from pypsa_zonal.market.store import price_cap
from pypsa_zonal.market.zones import bus_zones

# Serving one MW more comes before cycling one MW less.
_CYCLING, _SPILL = 0.03, 0.01


def define_market_rule(n: Network, snapshots: pd.Index) -> None:
    """State the rule of every market.

    Prices have the least congestion rent, and then are the lowest. The schedule serves the most
    demand, discharges the least, shares equal bids and a shortage, and then trades the least.
    """
    define_shared_shortage(n, snapshots)
    define_price_rule(n, snapshots)
    links, signs = transmission_links(n), active(n, "Generator")["sign"]
    mark(n, "last", "Link-p", pd.Series(1.0, _one_way(n, links)))

    bids = signs.drop(with_role(n, "Generator", "fuel", "sink"))
    mark(
        n,
        "share",
        "Generator-p",
        bids[active(n, "Generator")["bus"][bids.index].isin(consumer_buses(n))],
    )
    mark(n, "share", "Link-p", pd.Series(1.0, _one_way(n, with_role(n, "Link", "plant"))))
    prefer_small(n, "Load-shed", pd.Series(1.0, with_role(n, "Load", "demand")))
    prefer_small(n, "Generator-p", signs[demand_bids(n).union(shedders(n))])
    define_least_cycling(n, snapshots)


def define_price_rule(n: Network, snapshots: pd.Index) -> None:
    """Let prices have the least congestion rent, and then be the lowest."""
    zones = pd.Series(pd.factorize(bus_zones(n))[0] + 1, bus_zones(n).index)
    for name in balance_constraints(n.model.constraints):
        mark(n, "area", name, feeders(n)[consumer_buses(n)].map(zones).fillna(len(zones) + 1))
    for component in BRANCHES:
        names = transmission_links(n) if component == "Link" else active(n, component).index
        mark(n, "transfer", flow_variable(component), pd.Series(1.0, names))


def define_least_cycling(n: Network, snapshots: pd.Index) -> None:
    """Let storage neither discharge nor spill without gain."""
    pumps = active(n, "StorageUnit")["sign"][extremes(n, "StorageUnit", "p_min_pu")[0] < 0]
    prefer_small(n, "StorageUnit-p_dispatch", _CYCLING * pumps)
    prefer_small(n, "StorageUnit-spill", pd.Series(_SPILL, active(n, "StorageUnit").index))
    stores = _one_way(n, with_role(n, "Link", "storage"))
    dischargers = stores[active(n, "Link")["bus1"][stores].isin(consumer_buses(n))]
    prefer_small(n, "Link-p", pd.Series(_CYCLING, dischargers))


def define_shared_shortage(n: Network, snapshots: pd.Index, firm_bids: bool = False) -> None:
    """Let loads that are as good to cut as each other lose equal shares.

    So do flat bids at the price cap, or all `firm_bids`.
    """
    loads, units = with_role(n, "Load", "demand"), active(n, "Generator").loc[shedders(n)]
    own = units["sign"][units["bus"].isin(consumer_buses(n))]
    bids = active(n, "Generator")["sign"][demand_bids(n)]
    if not firm_bids:
        bids = bids[_price_takers(n, bids)]
    for part in ("share", "shortage"):
        mark(n, part, "Load-shed", pd.Series(1.0, loads))
        mark(n, part, "Generator-p", pd.concat([own, bids]))
    mark(n, "unsized", "Generator-p", own)
    for name in balance_constraints(n.model.constraints):
        mark(n, "area", name, pd.Series(-1, consumer_buses(n)))


def _price_takers(n: Network, signs: pd.Series) -> pd.Series:
    worth = [end[signs.index] / signs for end in extremes(n, "Generator", "marginal_cost")]
    flat = extremes(n, "Generator", "marginal_cost_quadratic")[1][signs.index] == 0
    return flat & (worth[0] >= price_cap(n)) & (worth[1] >= price_cap(n))


def _one_way(n: Network, links: pd.Index) -> pd.Index:
    return links[extremes(n, "Link", "p_min_pu")[0][links] >= 0]
