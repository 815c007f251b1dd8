"""Synthetic reservoirs in place of hydro that bids a fixed water value."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.datasets import weather
from pypsa_zonal.errors import InputError
from pypsa_zonal.market.components import active, capacity, set_hourly

# Model-authored, in hours at full power. On the Nordic grid they make 155 and 123 TWh.
_YEARLY_INFLOW, _SIZE = 3900.0, 3100.0
_HOURS = 8760


def add_reservoirs(
    n: Network, rng: np.random.Generator, sites: Callable[..., pd.DataFrame]
) -> None:
    """Turn the generators of the carrier ``hydro`` at each bus into one cyclic storage unit."""
    plants = active(n, "Generator").query("carrier == 'hydro' and p_nom > 0")
    if plants.empty:
        raise InputError("No generator has the carrier 'hydro', so none can get a reservoir.")
    if len(n.snapshots) < _HOURS:
        raise InputError(f"Reservoirs fill and empty over a year. Give {_HOURS} hours or more.")
    power = plants.groupby("bus", sort=False)["p_nom"].sum()
    available = capacity(n, "Generator", "p_max_pu", plants.index).T.groupby(plants["bus"]).sum().T
    names, size = power.index + " reservoir", power.to_numpy()
    n.remove("Generator", plants.index)
    kind = {"carrier": "hydro", "p_min_pu": 0.0, "max_hours": _SIZE, "cyclic_state_of_charge": True}
    n.add("StorageUnit", names, bus=power.index, p_nom=size, **kind)
    shape = weather.inflow(n.snapshots, sites(n, "StorageUnit", names), rng)
    tables = {
        "p_max_pu": available[power.index].to_numpy() / size,
        "inflow": shape * size * _YEARLY_INFLOW / _HOURS,
    }
    for attribute, table in tables.items():
        set_hourly(n, "StorageUnit", attribute, pd.DataFrame(table, n.snapshots, names))
