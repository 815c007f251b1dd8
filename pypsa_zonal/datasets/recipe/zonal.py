"""A built grid with one bus for each zone, on which a year of NTC pricing clears in a moment."""

import copy

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.datasets.recipe.generators import set_values
from pypsa_zonal.grid.operation import sum_by
from pypsa_zonal.market import store
from pypsa_zonal.market.components import hourly, set_hourly

#: What assets must share to be merged, besides their zone and carrier; and what adds up.
_ALIKE = {
    "Generator": ["p_min_pu", "p_max_pu", "marginal_cost"],
    "StorageUnit": ["p_min_pu", "p_max_pu", "max_hours"],
}
_SUMMED = {
    "Generator": ["p_nom"],
    "StorageUnit": ["p_nom", "state_of_charge_initial", "inflow", "state_of_charge_set"],
}


def by_zone(n: Network) -> Network:
    """Merge what NTC pricing cannot tell apart in a network from `build`. Cuts are left out."""
    zone, small = n.buses["zone"], Network(snapshots=n.snapshots, name=n.name)
    small.snapshot_weightings = n.snapshot_weightings.copy()
    small.meta = copy.deepcopy(n.meta)
    store.write(small, "cuts", [])
    zones = pd.Index(zone.unique())
    small.add("Carrier", n.carriers.index)
    small.add("Bus", zones, zone=zones)
    for component, kept in {"Line": ["s_nom"], "Link": ["p_nom", "p_min_pu"]}.items():
        branches = n.components[component].static
        ends = {end: branches[end].map(zone) for end in ("bus0", "bus1")}
        ties = branches[kept].assign(**ends).query("bus0 != bus1")
        small.add(component, ties.index, **ties)
    small.lines["x"] = 1.0
    small.add("Load", zones, bus=zones)
    load = sum_by(hourly(n, "Load", "p_set"), n.loads["bus"].map(zone), zones)
    set_values(small, "Load", "p_set", load)
    for component in _ALIKE:
        if len(n.components[component].static):
            _add_merged(small, n, component)
    return small


def _add_merged(small: Network, n: Network, component: str) -> None:
    data = n.components[component]
    assets = data.static.assign(bus=data.static["bus"].map(n.buses["zone"]))
    keys = [assets["bus"], assets["carrier"], *(_mark(n, component, a) for a in _ALIKE[component])]
    first = assets.index.to_series().groupby(keys).transform("first")
    merged = assets.loc[first.unique()]
    summed = assets[_SUMMED[component]].groupby(first).sum(min_count=1)
    small.add(component, merged.index, **merged.assign(**summed))
    for attribute, values in data.dynamic.items():
        if attribute in _SUMMED[component] and not values.empty:
            values = values.T.groupby(first).sum(min_count=1).T
        if len(own := values.columns.intersection(merged.index)):
            set_hourly(small, component, attribute, values[own])


def _mark(n: Network, component: str, attribute: str) -> pd.Series:
    """Return a number for each asset, the same for those that have the same values in all hours."""
    values = hourly(n, component, attribute)
    weights = np.random.default_rng(0).uniform(size=len(values))
    return (weights @ values / weights.sum()).round(9)
