"""What a network's components are to a market: electric buses, branches, demand bids."""

import pandas as pd
from pypsa import Network

from pypsa_zonal.market.components import PASSIVE, active, by_component, capacity, hourly
from pypsa_zonal.market.reading import once

ELECTRIC_CARRIERS = {"ac", "dc", "electricity", "electric", "elec", "el", "power", ""}
_LEAST_HVDC_EFFICIENCY = 0.85


@once
def electric_buses(n: Network) -> pd.Index:
    """Return the buses with an electric carrier, a line or a transformer."""
    buses = n.c.buses.static
    electric = buses["carrier"].fillna("").astype(str).str.lower().isin(ELECTRIC_CARRIERS)
    for component in PASSIVE:
        static = n.components[component].static
        electric |= buses.index.isin(static["bus0"]) | buses.index.isin(static["bus1"])
    return buses.index[electric]


@once
def consumer_buses(n: Network) -> pd.Index:
    """Return the buses whose loads are electricity, PyPSA-Eur's ``low voltage`` ones included."""
    buses = n.c.buses.static
    return buses.index[buses.index.isin(electric_buses(n)) | (buses["carrier"] == "low voltage")]


@once
def demand_bids(n: Network) -> pd.Index:
    """Return the generators in service that can only consume."""
    generators = active(n, "Generator")

    def extreme(attribute: str, how: str) -> pd.Series:
        series = n.c.generators.dynamic[attribute]
        varying = getattr(series, how)().reindex(generators.index).astype(float)
        return varying.fillna(generators[attribute])

    lowest, highest = extreme("p_min_pu", "min"), extreme("p_max_pu", "max")
    reversed_sign = (generators["sign"] < 0) & (lowest >= 0)
    # The static bound counts too, so that a bid is still demand in an hour with nothing to buy.
    can_buy = (lowest < 0) | (generators["p_min_pu"] < 0)
    negative_range = (generators["sign"] > 0) & (highest <= 0) & can_buy
    return generators.index[reversed_sign | negative_range]


@once
def weather_driven(n: Network, kind: str = "wind|solar") -> pd.Index:
    """Return the wind and solar generators in service, or one kind, known by their carriers."""
    generators = active(n, "Generator")
    pattern = kind.replace("solar", r"solar|\bpv\b|photovoltaic")
    named = generators["carrier"].astype(str).str.contains(pattern, case=False)
    return generators.index[named].difference(demand_bids(n), sort=False)


@once
def transmission_links(n: Network) -> pd.Index:
    """Return the links in service that join two electric buses and nothing else, as HVDC does."""
    links, electric = active(n, "Link"), electric_buses(n)
    joins = links["bus0"].isin(electric) & links["bus1"].isin(electric)
    for port in n.c.links.additional_ports:
        joins &= links[f"bus{port}"].fillna("") == ""
    return links.index[joins]


@once
def free_links(n: Network, with_ramps: bool = False) -> pd.Index:
    """Return the transmission links that may take any flow within their rating, zero included.

    A link that looks like a plant or a battery's charger is not among them, since its far bus
    may be electric only because that is PyPSA's default carrier.
    """
    links = n.c.links.static
    names = transmission_links(n)
    if names.empty:
        return names
    free = ~links.loc[names, "committable"].astype(bool)
    for attribute in ["p_set"] if with_ramps else ["p_set", "ramp_limit_up", "ramp_limit_down"]:
        free &= hourly(n, "Link", attribute, names).isna().all()
    free &= (hourly(n, "Link", "p_min_pu", names) <= 0).all()
    free &= (hourly(n, "Link", "p_max_pu", names) >= 0).all()
    efficiency = hourly(n, "Link", "efficiency", names)
    free &= (efficiency.min() >= _LEAST_HVDC_EFFICIENCY) & (efficiency.max() <= 1)
    tanks = set(active(n, "Store")["bus"]) - set(active(n, "Load")["bus"])
    for component in PASSIVE:
        tanks -= set(active(n, component)[["bus0", "bus1"]].to_numpy().ravel())
    return names[free & ~links.loc[names, ["bus0", "bus1"]].isin(tanks).any(axis=1)]


@once
def branches(n: Network) -> pd.DataFrame:
    """Return ``bus0`` and ``bus1`` of the lines, transformers and transmission links in service."""
    parts = {component: active(n, component)[["bus0", "bus1"]] for component in PASSIVE}
    parts["Link"] = n.c.links.static.loc[transmission_links(n), ["bus0", "bus1"]]
    return pd.concat(parts, names=["component", "name"])


def ratings(n: Network) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the lowest and the highest flow allowed on each branch, by snapshot."""
    upper = {component: capacity(n, component, "s_max_pu") for component in PASSIVE}
    lower = {component: -limit for component, limit in upper.items()}
    links = transmission_links(n)
    lower["Link"] = capacity(n, "Link", "p_min_pu", links)
    upper["Link"] = capacity(n, "Link", "p_max_pu", links)
    return by_component(lower), by_component(upper)
