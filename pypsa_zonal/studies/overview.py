"""How a network is read, as tables."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import listing
from pypsa_zonal.grid.operation import sum_by
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.inputs.roles import asset_roles, demand_bids, with_role
from pypsa_zonal.inputs.terminals import asset_buses, installed, terminals
from pypsa_zonal.market.buses import bus_roles
from pypsa_zonal.market.choices import ROLES
from pypsa_zonal.market.components import CAPACITIES, active, capacity, hourly, inelastic_load
from pypsa_zonal.market.zones import account_zones


def roles(n: Network) -> pd.DataFrame:
    """Return how each bus and each asset in service is read. `set_role` overrules a role.

    Parameters
    ----------
    n : pypsa.Network

    Returns
    -------
    DataFrame
        By ``(component, name)``: the ``role``, the ``zone`` in whose accounts it is, its
        ``carrier``, and its ``capacity`` in MW or MWh; for a load, its peak.
    """
    inputs = prepare(n)
    zones = account_zones(inputs)
    columns = {
        "role": bus_roles(inputs),
        "zone": zones,
        "carrier": inputs.c.buses.static["carrier"],
    }
    tables = {"Bus": pd.DataFrame(columns).assign(capacity=np.nan)}
    homes = asset_buses(inputs).map(zones)
    for component in list(ROLES)[1:]:
        if len(assets := active(inputs, component)):
            if component == "Load":
                size = inelastic_load(inputs).max()
            else:
                size = assets[CAPACITIES[component]] * abs(assets.get("sign", 1.0))
            columns = {"role": asset_roles(inputs, component), "zone": homes[component]}
            tables[component] = pd.DataFrame(columns).assign(
                carrier=assets["carrier"], capacity=size
            )
    return pd.concat(tables, names=["component", "name"])


def role_totals(n: Network) -> pd.DataFrame:
    """Return the number, the capacity and the commonest carriers of the assets of each role."""

    def commonest(carriers: pd.Series) -> str:
        names = carriers[carriers.fillna("") != ""].value_counts().index
        return listing(names, most=3).replace("'", "")

    groups = roles(n).groupby(["component", "role"], sort=False)
    sizes = {"number": groups.size(), "capacity": groups["capacity"].sum(min_count=1)}
    return pd.DataFrame(sizes).assign(carriers=groups["carrier"].agg(commonest))


def zone_totals(n: Network) -> pd.DataFrame:
    """Return the buses, and the MW of electric load, demand bids and supply, of each zone."""
    zones, table = account_zones(n), terminals(n)
    names = pd.Index(sorted(set(zones)), name="zone")

    def by_zone(mw: pd.DataFrame, component: str) -> pd.DataFrame:
        return sum_by(mw, active(n, component)["bus"].map(zones), names)

    load = by_zone(inelastic_load(n)[with_role(n, "Load", "demand")], "Load")
    highest = capacity(n, "Generator", "p_max_pu")
    ranges = (highest - capacity(n, "Generator", "p_min_pu")) * active(n, "Generator")["sign"].abs()
    supply = installed(n).where(table["role"] != "storage", 0.0)
    generating = table["component"] == "Generator"
    supply[generating] *= hourly(n, "Generator", "p_max_pu").mean().to_numpy()
    columns = {
        "buses": zones.value_counts(),
        "mean_load": load.mean(),
        "peak_load": load.max(),
        "mean_demand_bids": by_zone(ranges[demand_bids(n)], "Generator").mean(),
        "mean_supply": supply.groupby(table["bus"].map(zones)).sum(),
    }
    return pd.DataFrame(columns, names).fillna(0.0)
