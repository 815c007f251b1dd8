"""The places at which assets meet buses, branches apart."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.inputs.roles import (
    CUSTOMERS,
    asset_roles,
    electric_ports,
    transmission_links,
    with_role,
)
from pypsa_zonal.market.buses import consumer_buses, electric_buses
from pypsa_zonal.market.components import active, hourly, ports
from pypsa_zonal.market.reading import once
from pypsa_zonal.market.zones import account_zones, bus_zones

ONE_PORTS = ("Generator", "StorageUnit", "Store", "Load")


@once
def converters(n: Network) -> dict[str, pd.Index]:
    """Return the links and processes that convert energy rather than transmit electricity."""
    links = active(n, "Link").index.difference(transmission_links(n), sort=False)
    return {"Link": links, "Process": active(n, "Process").index}


@once
def terminals(n: Network) -> pd.DataFrame:
    """Return ``component``, ``name``, ``role`` and ``bus`` of units, loads and converter ports."""
    places = [(component, active(n, component)["bus"]) for component in ONE_PORTS]
    for component, names in converters(n).items():
        places += [(component, buses) for _, buses, _ in ports(n, component, names)]
    rows = [
        (component, *row)
        for component, buses in places
        for row in zip(buses.index, asset_roles(n, component)[buses.index], buses, strict=True)
    ]
    return pd.DataFrame(rows, columns=["component", "name", "role", "bus"], dtype=object)


@once
def supply_terminals(n: Network) -> pd.Series:
    """Tell which terminals are those of plants, storage or converters at an electric bus."""
    table = terminals(n)
    passing = table["role"].isin([*CUSTOMERS, "distribution", "exchange"])
    return table["bus"].isin(consumer_buses(n)) & ~passing


def installed(n: Network) -> pd.Series:
    """Return the MW of electricity that each terminal can supply; a store has no such limit."""
    sizes = [active(n, c).get("p_nom", 0.0) * active(n, c)["sign"].abs() for c in ONE_PORTS]
    for component, names in converters(n).items():
        for _, buses, rate in ports(n, component, names):
            most = rate.max()
            sizes.append((active(n, component)["p_nom"][buses.index] * most).where(most > 0, 0.0))
    supplies = supply_terminals(n) & terminals(n)["role"].isin(["plant", "renewable", "storage"])
    return pd.Series(np.concatenate(sizes), dtype=float).where(supplies, 0.0)


@once
def asset_buses(n: Network) -> pd.Series:
    """Return the bus in whose accounts each ``(component, name)`` is.

    A converter counts where it meets electricity, or else at its first bus that is in a zone.
    """
    buses = {component: active(n, component)["bus"] for component in ONE_PORTS}
    zoned = account_zones(n).index[account_zones(n).isin(bus_zones(n))]
    for component in ("Link", "Process"):
        own, electric = active(n, component), electric_ports(n, component)["bus"]
        at = own["bus0"].where(own["bus0"].isin(zoned) | ~own["bus1"].isin(zoned), own["bus1"])
        carries = asset_roles(n, component) == "transmission"
        buses[component] = at.where(carries | (electric == ""), electric)
    return pd.concat(buses, names=["component", "name"])


@once
def distribution_gain(n: Network) -> pd.Series:
    """Return, by electric bus, the MW that the grid supplies for one MW taken there."""
    gain = dict.fromkeys(electric_buses(n), 1.0)
    links = active(n, "Link").loc[with_role(n, "Link", "distribution")]
    steps = list(
        zip(
            links["bus0"],
            links["bus1"],
            hourly(n, "Link", "efficiency", links.index).mean(),
            strict=True,
        )
    )
    steps = [(a, b, 1 / share) for a, b, share in steps] + [(b, a, share) for a, b, share in steps]
    while step := next((s for s in steps if s[0] in gain and s[1] not in gain), None):
        gain[step[1]] = gain[step[0]] * step[2]
    return pd.Series(gain, dtype=float)
