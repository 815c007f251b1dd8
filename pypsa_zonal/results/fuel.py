"""Fuel is booked in the zone of the plant that burns it, wherever it is bought."""

import pandas as pd
from pypsa import Network

from pypsa_zonal.grid.operation import sum_by
from pypsa_zonal.inputs.global_limits import held_limits
from pypsa_zonal.inputs.roles import with_role
from pypsa_zonal.inputs.terminals import asset_buses, terminals
from pypsa_zonal.market.buses import consumer_buses
from pypsa_zonal.market.components import active
from pypsa_zonal.market.zones import account_zones, bus_zones


def with_fuel(
    n: Network, costs: pd.DataFrame, power: pd.DataFrame, prices: pd.DataFrame
) -> pd.DataFrame:
    """Move `costs` between zones, for the `power` that terminals draw from another zone's buses.

    What is drawn counts at the price of its bus. A bus that is in no market, such as ``EU gas``,
    also passes on whatever else its supply has cost or saved, in proportion to those bills.
    """
    table, zones = terminals(n), account_zones(n)
    owner = asset_buses(n).reindex(pd.MultiIndex.from_frame(table[["component", "name"]]))
    seller, buyer = table["bus"].map(zones), pd.Series(owner.map(zones).to_numpy())
    shared = ~seller.isin(bus_zones(n))
    drawing = (seller != buyer) & (shared | (table["role"] == "plant"))
    drawing &= ~table["bus"].isin(consumer_buses(n))
    if len(held_limits(n)):
        # The price of a permit is a rent, not a cost.
        permits = active(n, "Store")["bus"][with_role(n, "Store", "emissions")]
        drawing &= ~table["bus"].isin(permits)
    if not drawing.any():
        return costs
    bills = -power * prices[table["bus"]].to_numpy()
    moved = costs + sum_by(bills, buyer[drawing], costs.columns)
    moved -= sum_by(bills, seller[drawing], costs.columns)
    for label in seller[drawing & shared].unique():
        users = (seller == label) & (drawing | (table["component"] == "Load"))
        # Its own loads and its stock keep their parts.
        kept = (seller == label) & table["component"].isin(["Load", "Store"])
        rest = moved[label] - bills.loc[:, kept & ~table["role"].eq("emissions")].sum(axis=1)
        sizes = bills.loc[:, users].abs()
        shares = sizes.div(sizes.sum(axis=1).where(lambda total: total > 1e-6), axis=0).fillna(0.0)
        passed = sum_by(shares.mul(rest, axis=0), buyer, costs.columns)
        moved += passed
        moved[label] -= passed.sum(axis=1)
    return moved
