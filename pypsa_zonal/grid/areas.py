"""A grid seen as areas: one copper plate each, joined by AC corridors and by scheduled links."""

import warnings
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, MarketWarning, listing, require_known
from pypsa_zonal.grid.physics import islands
from pypsa_zonal.grid.pooling import Pooling
from pypsa_zonal.inputs.branches import branches, free_links
from pypsa_zonal.market.components import is_link
from pypsa_zonal.market.names import respelled
from pypsa_zonal.market.zones import bus_zones, group_of_bus

Areas: TypeAlias = str | Mapping | pd.Series


def pool_areas(n: Network, areas: pd.Series) -> Pooling:
    """Pool the buses of each area, for a market that follows the physics between areas.

    Unlike in `pool_grid`, the market schedules every link between two pools, and an area has a pool
    in each synchronous area that it reaches. The routes also name their ``pool0`` and ``pool1``.
    """
    ends, zones = branches(n), bus_zones(n)
    link = is_link(ends.index)
    island = pd.Series(islands(areas.index, ends[~link]), areas.index)
    part = island.groupby(areas).rank(method="dense").astype(int)
    pools = areas.where(part == 1, areas + part.map(" (part {})".format).astype(object))
    sides = pd.DataFrame({f"pool{end}": ends[f"bus{end}"].map(pools) for end in "01"}, dtype=object)
    crossing = (sides["pool0"] != sides["pool1"]).to_numpy()
    scheduled = link & (crossing | ~ends.index.get_level_values(1).isin(free_links(n)))

    tied = sides[crossing & ~link]
    ordered = pd.DataFrame(np.sort(tied.to_numpy(), axis=1), tied.index, tied.columns, dtype=object)
    label = ordered["pool0"] + " – " + ordered["pool1"]
    direction = np.where(ordered["pool0"] == tied["pool0"], 1.0, -1.0)
    linked = sides[crossing & link].droplevel(0)
    routes = pd.concat(
        [
            ordered.set_axis(label).drop_duplicates().assign(link=""),
            linked.assign(link=linked.index).rename(index="link {}".format),
        ]
    )
    first_bus = pools.index.to_series().groupby(pools).first()
    for end in "01":
        routes[f"bus{end}"] = routes[f"pool{end}"].map(first_bus)
        routes[f"zone{end}"] = routes[f"bus{end}"].map(zones)
    ties = pd.DataFrame({"route": label, "direction": direction})
    return Pooling(pools, ends.index[~scheduled], routes.sort_index().rename_axis("route"), ties)


def corridors(pooling: Pooling) -> pd.DataFrame:
    """Return the routes that consist of lines and transformers."""
    return pooling.routes[pooling.routes["link"] == ""]


def corridor_members(pooling: Pooling) -> pd.DataFrame:
    """Return ties by corridors: +1 where a tie runs along its corridor, and −1 against it."""
    ties, names = pooling.ties, corridors(pooling).index
    member = ties["route"].to_numpy()[:, None] == names.to_numpy()
    return pd.DataFrame(member * ties[["direction"]].to_numpy(), ties.index, names)


def warn_of_parts(areas: pd.Series, pools: pd.Series, owner: str) -> None:
    """Warn if an area is more than one pool."""
    if len(split := areas[areas != pools].unique()):
        warnings.warn(
            f"{listing(split)} spans several synchronous areas; {owner} prices each part apart.",
            MarketWarning,
            stacklevel=2,
        )


def bid_areas(n: Network, areas: Areas | None) -> pd.Series:
    """Return the bid area of each electric bus: the one in `areas`, or else its zone."""
    zones, buses = bus_zones(n), n.c.buses.static
    if areas is None:
        return zones
    if isinstance(areas, str):
        require_known([areas], buses.columns, "bus column", "The list of bid areas")
        areas = buses[areas]
    given = group_of_bus(areas, "bid areas")
    given.index = pd.Index(respelled(given.index, buses.index))
    require_known(given.index, buses.index, "bus", "The list of bid areas")
    named = given.dropna().map(str).reindex(zones.index, fill_value="").astype(object)
    named = named.where(named != "", zones)
    if (spanning := zones.groupby(named).nunique() > 1).any():
        raise InputError(
            f"The bid area {listing(spanning.index[spanning])} lies in several zones. Split it, or "
            "join the zones."
        )
    return named.rename("area")
