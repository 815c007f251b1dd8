"""The places at which assets meet buses, branches apart."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.market.assets import demand_bids, transmission_links
from pypsa_zonal.market.components import active, ports
from pypsa_zonal.market.reading import once

ONE_PORTS = ("Generator", "StorageUnit", "Store", "Load")


@once
def converters(n: Network) -> dict[str, pd.Index]:
    """Return the links and processes that convert energy rather than transmit electricity."""
    links = active(n, "Link").index.difference(transmission_links(n), sort=False)
    return {"Link": links, "Process": active(n, "Process").index}


@once
def terminals(n: Network) -> pd.DataFrame:
    """Return the ``component``, ``name`` and ``bus`` of each unit, load and port of a converter."""
    places = [(component, active(n, component)["bus"]) for component in ONE_PORTS]
    for component, names in converters(n).items():
        places += [(component, buses) for _, buses, _ in ports(n, component, names)]
    rows = [(component, *place) for component, buses in places for place in buses.items()]
    return pd.DataFrame(rows, columns=["component", "name", "bus"], dtype=object)


def installed(n: Network) -> pd.Series:
    """Return the MW that each terminal can feed in; none for demand and stores."""
    sizes = [active(n, c).get("p_nom", 0.0) * active(n, c)["sign"].abs() for c in ONE_PORTS]
    sizes[0] = sizes[0].mask(sizes[0].index.isin(demand_bids(n)), 0.0)
    for component, names in converters(n).items():
        for _, buses, rate in ports(n, component, names):
            most = rate.max()
            sizes.append((active(n, component)["p_nom"][buses.index] * most).where(most > 0, 0.0))
    return pd.Series(np.concatenate(sizes), dtype=float)


@once
def asset_buses(n: Network) -> pd.Series:
    """Return the bus in whose accounts each ``(component, name)`` is."""
    buses = {
        c: active(n, c)["bus0" if c in ("Link", "Process") else "bus"]
        for c in (*ONE_PORTS, "Link", "Process")
    }
    return pd.concat(buses, names=["component", "name"])
