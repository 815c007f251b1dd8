"""A network without branches, in which the NTCs are the grid."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import require_known
from pypsa_zonal.inputs.borders import crossing
from pypsa_zonal.inputs.notes import note
from pypsa_zonal.market.buses import electric_buses
from pypsa_zonal.market.cuts import Cut
from pypsa_zonal.market.ntc import Border, Interface, stated_interfaces
from pypsa_zonal.market.zones import bus_zones

_MARK = "stands_for_ntc"


def link_zones(n: Network) -> None:
    """Join the buses of each zone, and the zones that trade, with links that `ntc_cuts` limit."""
    links = n.c.links.static
    if _MARK in links:
        n.remove("Link", links.index[links[_MARK].eq(True)])
    stated = stated_interfaces(n)
    if not stated or len(n.c.lines.static) or len(n.c.transformers.static):
        return
    if n.c.links.static[["bus0", "bus1"]].isin(list(electric_buses(n))).all(axis=1).any():
        return
    zones = bus_zones(n)
    first = zones.index.to_series().groupby(zones).first()
    for interface in stated:
        require_known(
            interface.exporters + interface.importers, zones, "zone", f"The NTC {interface.name}"
        )
    ends = {
        f"{bus} in {zone}": (bus, first[zone]) for bus, zone in zones.items() if bus != first[zone]
    }
    ends |= {f"{one} – {other}": (first[one], first[other]) for one, other in _borders(stated)}
    table = pd.DataFrame(ends, ["bus0", "bus1"]).T
    n.add("Link", table.index, **table, p_nom=np.inf, p_min_pu=-1.0)
    n.c.links.static[_MARK] = n.c.links.static.index.isin(table.index)
    note(n, "There are no lines or transmission links, so the NTCs are the grid.")


def ntc_cuts(n: Network) -> list[Cut]:
    """Return the NTCs as cuts, if they stand for the grid."""
    if _MARK not in n.c.links.static or not n.c.links.static[_MARK].eq(True).any():
        return []
    cuts = []
    for interface in stated_interfaces(n):
        flows = {"Link": {name: sign for (_, name), sign in crossing(n, interface).items() if sign}}
        cuts.append(Cut(f"NTC {interface.name}", interface.limit or 0.0, flows))
    return cuts


def _borders(stated: list[Interface]) -> list[Border]:
    """Return the borders with an NTC; a zone that has only a joint one borders all across it."""
    single = {border for i in stated if len(i.borders) == 1 for border in i.borders}
    borders = set(single)
    for interface in stated:
        joined = {zone for border in interface.borders & single for zone in border}
        borders |= {border for border in interface.borders if not joined.issuperset(border)}
    return sorted({(min(border), max(border)) for border in borders})
