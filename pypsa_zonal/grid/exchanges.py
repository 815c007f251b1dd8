"""How trade moves the hubs of a flow-based domain."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError
from pypsa_zonal.grid.areas import corridor_members
from pypsa_zonal.grid.physics import islands
from pypsa_zonal.grid.pooling import Pooling
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.market.components import capacity, hourly, is_link
from pypsa_zonal.market.ntc import Border


def all_hubs(n: Network, pooling: Pooling) -> pd.DataFrame:
    """Return a hub for each pool, and a virtual one for each end of a scheduled link.

    All have a ``pool``. A virtual hub, named ``{link} at {bus}``, has a ``link``, ``bus`` and
    ``port``.
    """
    rows = {pool: (pool, "", "", "") for pool in sorted(set(pooling.pools))}
    ends = branches(n)
    for (_, link), *buses in ends[
        is_link(ends.index) & ~ends.index.isin(pooling.dropped)
    ].itertuples():
        for port, bus in zip("01", buses, strict=True):
            rows[f"{link} at {bus}"] = (pooling.pools[bus], link, bus, port)
    columns = ["pool", "link", "bus", "port"]
    return pd.DataFrame(rows.values(), pd.Index(rows, name="hub"), columns, dtype=object)


def link_rates(n: Network, hubs: pd.DataFrame) -> pd.DataFrame:
    """Return by snapshot what each virtual hub feeds in for 1 MW on its link; 0 for other hubs."""
    efficiency = hourly(n, "Link", "efficiency", pd.Index(hubs["link"])).to_numpy()
    rates = np.where(hubs["port"] == "1", efficiency, np.where(hubs["port"] == "0", -1.0, 0.0))
    return pd.DataFrame(rates, n.snapshots, hubs.index)


def lacks_grid(n: Network, pooling: Pooling, pools: Sequence[str] | pd.Index) -> bool:
    """Tell whether no line or transformer touches some pools."""
    ends = branches(n)
    buses = pooling.pools.index[pooling.pools.isin(pools)]
    return not ends[~is_link(ends.index)].isin(list(buses)).any(axis=None)


def ac_routes(n: Network, pooling: Pooling, hubs: pd.DataFrame) -> pd.Index:
    """Return the routes whose trade makes up the positions of the zones among `hubs`.

    These are the corridors between them. Where there is no grid, links without a hub stand in.
    """
    routes = pooling.routes
    between = routes["pool0"].isin(hubs.index) & routes["pool1"].isin(hubs.index)
    is_ac = routes["link"] == ""
    if lacks_grid(n, pooling, hubs.index):
        is_ac = ~routes["link"].isin(hubs["link"])
    return routes.index[between & is_ac]


def route_positions(
    hubs: pd.DataFrame, routes: pd.DataFrame, ac: pd.Index, rates: np.ndarray
) -> np.ndarray:
    """Return hubs by routes, for each row of `rates`: the positions that 1 MW on a route takes."""
    names, pools, links = (np.asarray(v)[:, None] for v in (hubs.index, hubs["pool"], hubs["link"]))
    over_lines = (names == routes["pool0"].to_numpy()) * 1.0 - (names == routes["pool1"].to_numpy())
    virtual = (links == routes["link"].to_numpy()) * rates[..., None]
    return over_lines * routes.index.isin(ac) + virtual - (names == pools.T) @ virtual


def border_positions(
    n: Network, pooling: Pooling, hubs: pd.DataFrame, borders: Sequence[Border], owner: str
) -> np.ndarray:
    """Return snapshots by hubs by borders: the positions that 1 MW of trade across a border takes.

    It goes over lines if there are any, and else over the links in proportion to their size.
    """
    routes, ac, rates = pooling.routes, ac_routes(n, pooling, hubs), link_rates(n, hubs).to_numpy()
    ends = routes.loc[ac, ["pool0", "pool1"]].set_axis(["bus0", "bus1"], axis=1)
    island = pd.Series(islands(hubs.index, ends), hubs.index)
    found = np.zeros((len(rates), len(hubs), len(borders)))
    for at, (one, other) in enumerate(borders):
        way = (routes[["zone0", "zone1"]] == [one, other]).all(axis=1) * 1.0
        way -= (routes[["zone0", "zone1"]] == [other, one]).all(axis=1)
        own = routes[way != 0]
        if len(lines := own[own.index.isin(ac) | (own["link"] == "")]):
            own, size = lines[:1], np.ones(1)
        elif len(own):
            size = n.c.links.static["p_nom"][own["link"]].to_numpy()
            size = np.isinf(size) * 1.0 if np.isinf(size).any() else size + (size.sum() == 0)
        elif island.get(one, -1) == island.get(other, -2):
            found[:, :, at] = (hubs.index == one) * 1.0 - (hubs.index == other)
            continue
        else:
            raise InputError(
                f"{owner} has the border {one}->{other}, but nothing in the domain joins these "
                "zones. Leave it out, or add the line or link."
            )
        shares = way[own.index].to_numpy() * size / size.sum()
        found[:, :, at] = route_positions(hubs, own, ac, rates) @ shares
    return found


def route_trade(pooling: Pooling, flows: pd.DataFrame) -> pd.DataFrame:
    """Add up a table of flows on branches by route."""
    routes = pooling.routes
    linked = routes.loc[routes["link"] != "", "link"]
    on_links = flows[[("Link", link) for link in linked]].set_axis(linked.index, axis=1)
    members = corridor_members(pooling)
    on_lines = flows[list(members.index)].to_numpy() @ members.to_numpy(float)
    both = [pd.DataFrame(on_lines, flows.index, members.columns), on_links]
    return pd.concat(both, axis=1)[routes.index]


def most_trade(n: Network, routes: pd.DataFrame) -> np.ndarray:
    """Return by snapshot what each route could carry forward and then backward, grid aside."""
    links = pd.Index(routes["link"])
    both = np.hstack(
        [capacity(n, "Link", "p_max_pu", links), -capacity(n, "Link", "p_min_pu", links)]
    )
    return np.where(np.tile(links == "", 2), np.inf, both.clip(min=0))
