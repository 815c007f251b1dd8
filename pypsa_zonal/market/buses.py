"""Which buses are the grid, and so need zones, and to which of those the others belong."""

import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.market.choices import stated_roles
from pypsa_zonal.market.components import PASSIVE, active
from pypsa_zonal.market.reading import once

LEAST_HVDC_EFFICIENCY = 0.85
_ELECTRIC_CARRIERS = {"ac", "dc", "electricity", "electric", "elec", "el", "power", ""}
_LOW_VOLTAGE = r"(?:low|medium).?voltage|^[lm]v$|^(?:electricity )?distribution"


@once
def bus_roles(n: Network) -> pd.Series:
    """Return ``grid``, ``distribution`` or ``other`` for each bus."""
    buses, ends = n.c.buses.static, [n.components[c].static[["bus0", "bus1"]] for c in PASSIVE]
    carrier = buses["carrier"].fillna("").astype(str).str.lower()
    wired = buses.index.isin([bus for table in ends for bus in table.to_numpy().ravel()])
    roles = pd.Series("other", buses.index, dtype=object)
    roles[wired | carrier.isin(_ELECTRIC_CARRIERS)] = "grid"
    roles[~wired & carrier.str.contains(_LOW_VOLTAGE)] = "distribution"
    if not wired.all() and len(n.c.links.static):
        roles[~wired & buses.index.isin(_behind_distribution(n, roles))] = "distribution"
        roles[_tanks_and_fuel(n, roles.index[~wired & (roles == "grid")])] = "other"
    stated = stated_roles(n, "Bus", buses)
    if len(cut_off := stated.index[stated != "grid"].intersection(buses.index[wired])):
        raise InputError(
            f"The bus {listing(cut_off)} has a line or a transformer, so its role must be 'grid'."
        )
    roles.update(stated)
    return roles


@once
def electric_buses(n: Network) -> pd.Index:
    """Return the buses of the grid."""
    return bus_roles(n).index[bus_roles(n) == "grid"]


@once
def consumer_buses(n: Network) -> pd.Index:
    """Return the buses that carry electricity: the grid's, and those behind distribution links."""
    return bus_roles(n).index[bus_roles(n) != "other"]


@once
def grid_buses(n: Network) -> pd.Series:
    """Return for each bus the buses of the grid that it hangs on: the nearest by links.

    PyPSA-Eur's ``location`` goes first. A bus that serves many, as ``EU gas`` does, has them all.
    """
    buses, electric = n.c.buses.static, electric_buses(n)
    found: dict[str, tuple[str, ...]] = {bus: (bus,) for bus in electric}
    located = buses.get("location", pd.Series(dtype=object)).drop(electric, errors="ignore")
    found |= {bus: (place,) for bus, place in located[located.isin(electric)].items()}
    tables = (active(n, component).filter(regex=r"^bus\d+$") for component in ("Link", "Process"))
    joined = [[bus for bus in row if bus in buses.index] for t in tables for row in t.to_numpy()]
    while joined := [ports for ports in joined if not all(bus in found for bus in ports)]:
        reached: dict[str, dict[str, None]] = {}
        for ports in joined:
            # A plant's heat belongs where its power goes, not everywhere that its fuel does.
            nearest = min((found[bus] for bus in ports if bus in found), key=len, default=())
            for bus in ports if nearest else ():
                if bus not in found:
                    reached.setdefault(bus, {}).update(dict.fromkeys(nearest))
        if not reached:
            break
        found |= {bus: tuple(places) for bus, places in reached.items()}
    return pd.Series([found.get(bus, ()) for bus in buses.index], buses.index, dtype=object)


@once
def feeders(n: Network) -> pd.Series:
    """Return the bus of the grid at which each bus counts, or itself if there is not just one."""
    places = [own[0] if len(own) == 1 else bus for bus, own in grid_buses(n).items()]
    return pd.Series(places, n.c.buses.static.index, dtype=object)


def _behind_distribution(n: Network, roles: pd.Series) -> pd.Series:
    links = n.c.links.static
    named = (links.index.astype(str) + " " + links["carrier"].astype(str)).str.lower()
    electric = roles.index[roles != "other"]
    links = links[named.str.contains("distribution") & ~named.str.contains("reversed|heat|gas")]
    links = links[links["bus0"].isin(electric)]
    # Two links that face each other do not say which of two electric buses is the grid's.
    ways = pd.MultiIndex.from_frame(links[["bus0", "bus1"]])
    return links["bus1"][~(ways.isin(ways.swaplevel()) & links["bus1"].isin(electric))]


def _tanks_and_fuel(n: Network, candidates: pd.Index) -> list[str]:
    """Return the buses that are electric only because that is PyPSA's default carrier."""
    links, zones = n.c.links.static, n.c.buses.static.get("zone", pd.Series(dtype=object))
    at = {
        c: set(n.components[c].static["bus"]) for c in ("Load", "StorageUnit", "Store", "Generator")
    }
    found = []
    for bus in candidates.difference([*at["Load"], *at["StorageUnit"]]):
        leaving, arriving = links[links["bus0"] == bus], links[links["bus1"] == bus]
        neighbours = {*leaving["bus1"], *arriving["bus0"]}
        is_tank = bus in at["Store"] and bus not in at["Generator"] and len(neighbours) == 1
        burnt = (leaving["efficiency"] < LEAST_HVDC_EFFICIENCY) & (leaving["p_min_pu"] >= 0)
        is_fuel = len(leaving) and arriving.empty and burnt.all()
        # A zone of its own makes it a market, as when Norway is one store.
        zone = zones.get(bus)
        apart = pd.notna(zone) and zone != "" and zone not in [zones.get(b) for b in neighbours]
        if (is_tank or is_fuel) and not apart:
            found.append(bus)
    return found
