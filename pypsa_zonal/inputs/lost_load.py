"""What it costs to lose load."""

import pandas as pd
from pypsa import Network

from pypsa_zonal.inputs.roles import shedders, with_role
from pypsa_zonal.market import store
from pypsa_zonal.market.buses import feeders
from pypsa_zonal.market.components import active, extremes
from pypsa_zonal.market.store import price_cap


def load_values(n: Network) -> pd.Series:
    """Return the price per MWh at which each electric load is cut off.

    It is the price cap. Unless the user has set that, a dearer shedding generator at the load's
    bus keeps its own price.
    """
    loads = with_role(n, "Load", "demand")
    values = pd.Series(price_cap(n), loads)
    if len(names := shedders(n)) and store.read(n, "price_cap", None) is None:
        units, buses = active(n, "Generator").loc[names], active(n, "Load")["bus"][loads]
        prices = (
            (extremes(n, "Generator", "marginal_cost")[1][names] / units["sign"])
            .groupby(units["bus"])
            .max()
        )
        own = buses.map(prices).fillna(buses.map(feeders(n)).map(prices))
        values = values.clip(lower=own.astype(float).fillna(0.0))
    return values
