"""How a zonal market sees the grid: copper plates, and the routes between them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import require_known
from pypsa_zonal.grid.physics import islands
from pypsa_zonal.inputs.branches import branches, free_links
from pypsa_zonal.market.components import is_link
from pypsa_zonal.market.names import respelled
from pypsa_zonal.market.reading import once
from pypsa_zonal.market.zones import bus_zones


@dataclass(frozen=True, eq=False)
class Pooling:
    """The split of a grid into a part with physics and a part with trade."""

    pools: pd.Series
    """The copper plate of each bus outside the nodal area: its zone, as far as it is connected."""
    dropped: pd.MultiIndex
    """The branches that the market does not see."""
    routes: pd.DataFrame
    """``bus0``, ``bus1``, ``zone0``, ``zone1``, and ``link`` if the route is a scheduled link."""
    ties: pd.DataFrame
    """For each dropped branch between zones, its ``route`` and its ``direction`` on that route."""
    has_borders: bool = True
    """False for the system price, which knows no losses and ramp limits of borders."""

    @cached_property
    def spread(self) -> pd.DataFrame:
        """Ties by routes: the MW that one MW of trade puts on each, evenly within a route."""
        ties, routes = self.ties, self.routes.index
        # Trade skips the losses of a link's own, so it goes on lines where a route has any.
        line = pd.Series(~is_link(ties.index), ties.index)
        ties = ties[line | ~line.groupby(ties["route"]).transform("any").astype(bool)]
        member = ties["route"].to_numpy()[:, None] == routes.to_numpy()
        shares = member * ties[["direction"]].to_numpy() / member.sum(axis=0).clip(min=1)
        return pd.DataFrame(shares, ties.index, routes)


def pool_grid(n: Network, nodal: Iterable[str] = (), schedule_links: bool = True) -> Pooling:
    """Keep the grid inside and between the `nodal` zones, and pool the rest.

    The market schedules a link that touches the nodal area or crosses a border with no AC tie,
    unless `schedule_links` is off. It always schedules one that is not free to follow the grid's
    needs. Any other link is dropped, like the lines beside it.
    """
    return _pool_grid(n, tuple(nodal), schedule_links)


@once
def _pool_grid(n: Network, nodal: tuple[str, ...], schedule_links: bool) -> Pooling:
    zones, ends = bus_zones(n), branches(n)
    nodal = tuple(respelled(nodal, zones))
    require_known(nodal, zones, "zone", "The list of nodal zones")
    link = is_link(ends.index)
    bound = link & ~ends.index.get_level_values(1).isin(
        free_links(n) if schedule_links else free_links(n, with_ramps=True)
    )
    pools = _pools(zones, islands(zones.index, ends[~bound]))[~zones.isin(nodal)]

    # A trading point is a pool, or a bus of the nodal area; its first bus stands for it.
    point = zones.index.to_series()
    point[pools.index] = point[pools.index].groupby(pools).transform("first")
    one, other = ends["bus0"].map(point), ends["bus1"].map(point)
    in_order = one.map(zones) <= other.map(zones)
    pair = pd.DataFrame({"bus0": one.where(in_order, other), "bus1": other.where(in_order, one)})
    pooled_ends = ends.isin(pools.index.to_list()).sum(axis=1).to_numpy()
    crossing = (one.map(zones) != other.map(zones)).to_numpy() & (pooled_ends > 0)
    pairs = pd.MultiIndex.from_frame(pair)
    only_links = crossing & ~pairs.isin(pairs[~link])
    scheduled = bound | (link & ((pooled_ends < 2) | (only_links & schedule_links)))
    dropped = (pooled_ends > 0) & ~scheduled

    shared = pair[crossing & dropped]
    label = pd.Series(
        [" – ".join(pools.get(bus, f"bus {bus}") for bus in buses) for buses in shared.to_numpy()],
        shared.index,
        dtype=object,
    )
    ties = pd.DataFrame(
        {"route": label, "direction": np.where(in_order[crossing & dropped], 1.0, -1.0)}
    )
    own = ends[crossing & scheduled].droplevel(0)
    routes = pd.concat(
        [
            shared.set_axis(label).drop_duplicates().assign(link=""),
            own.assign(link=own.index).rename(index="link {}".format),
        ]
    )
    routes = routes.assign(zone0=routes["bus0"].map(zones), zone1=routes["bus1"].map(zones))
    routes = routes.sort_index().rename_axis("route")
    return Pooling(pools, ends.index[dropped], routes, ties, has_borders=schedule_links)


def copper_plate(n: Network) -> Pooling:
    """Pool the whole grid, as the system price does."""
    return pool_grid(n, schedule_links=False)


def _pools(zones: pd.Series, island: np.ndarray) -> pd.Series:
    part = pd.Series(island, zones.index).groupby(zones).rank(method="dense").astype(int)
    return zones.where(part == 1, zones + " (part " + part.astype(str).astype(object) + ")")
