"""What a network's components are to a market: electric buses, branches, demand bids."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from pypsa import Network

PASSIVE = ("Line", "Transformer")
BRANCHES = (*PASSIVE, "Link")

UNITS = ("Generator", "Link", "Process")
ELECTRIC_CARRIERS = {"ac", "dc", "electricity", "electric", "elec", "el", "power", ""}
_LEAST_HVDC_EFFICIENCY = 0.85
_IS_DEMAND = "_is_demand"
_IS_FREE = {False: "_is_free", True: "_is_free_but_for_ramps"}


def active(n: Network, component: str) -> pd.DataFrame:
    """Return the static data of the assets in service."""
    static = n.components[component].static
    return static[static["active"].astype(bool)]


def hourly(
    n: Network, component: str, attribute: str, names: pd.Index | None = None
) -> pd.DataFrame:
    """Return an attribute by snapshot and asset, whether it varies or not.

    Without `names`, it covers the assets in service.
    """
    data = n.components[component]
    names = active(n, component).index if names is None else names
    values = np.empty((len(n.snapshots), len(names)))
    values[:] = data.static[attribute].reindex(names).to_numpy(float)
    series = data.dynamic.get(attribute)
    if series is not None and not series.empty:
        columns = series.columns.get_indexer(names)
        varying = columns >= 0
        if not series.index.equals(n.snapshots):
            series = series.reindex(n.snapshots)
        values[:, varying] = series.to_numpy(float)[:, columns[varying]]
    return pd.DataFrame(values, n.snapshots, names)


def set_hourly(n: Network, component: str, attribute: str, values: pd.DataFrame) -> None:
    """Make an attribute vary for the assets in the columns of `values`."""
    dynamic = n.components[component].dynamic
    others = dynamic[attribute].drop(columns=values.columns, errors="ignore")
    joined = pd.concat([others, values], axis=1) if others.shape[1] else values
    dynamic[attribute] = joined.rename_axis(index=n.snapshots.name, columns="name")


def capacity(
    n: Network, component: str, per_unit: str, names: pd.Index | None = None
) -> pd.DataFrame:
    """Return a per-unit bound, such as ``p_max_pu``, in MW by snapshot and asset."""
    share = hourly(n, component, per_unit, names)
    nominal = n.components[component].static[f"{per_unit[0]}_nom"].reindex(share.columns)
    values = share.to_numpy()
    # Zero times an infinite capacity is zero.
    bound = np.multiply(values, nominal.to_numpy(), out=np.zeros_like(values), where=values != 0)
    return pd.DataFrame(bound, share.index, share.columns)


def electric_buses(n: Network) -> pd.Index:
    """Return the buses with an electric carrier, a line or a transformer."""
    buses = n.c.buses.static
    electric = buses["carrier"].fillna("").astype(str).str.lower().isin(ELECTRIC_CARRIERS)
    for component in PASSIVE:
        static = n.components[component].static
        electric |= buses.index.isin(static["bus0"]) | buses.index.isin(static["bus1"])
    return buses.index[electric]


def consumer_buses(n: Network) -> pd.Index:
    """Return the buses whose loads are electricity, PyPSA-Eur's ``low voltage`` ones included."""
    buses = n.c.buses.static
    return buses.index[buses.index.isin(electric_buses(n)) | (buses["carrier"] == "low voltage")]


def demand_bids(n: Network) -> pd.Index:
    """Return the generators in service that can only consume."""
    generators = active(n, "Generator")
    if _IS_DEMAND in generators:
        return generators.index[generators[_IS_DEMAND]]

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


def weather_driven(n: Network, kind: str = "wind|solar") -> pd.Index:
    """Return the wind and solar generators in service, or one kind, known by their carriers."""
    generators = active(n, "Generator")
    pattern = kind.replace("solar", r"solar|\bpv\b|photovoltaic")
    named = generators["carrier"].astype(str).str.contains(pattern, case=False)
    return generators.index[named].difference(demand_bids(n), sort=False)


def inelastic_load(n: Network) -> pd.DataFrame:
    """Return the MW that each load in service withdraws."""
    return hourly(n, "Load", "p_set") * -active(n, "Load")["sign"]


def transmission_links(n: Network) -> pd.Index:
    """Return the links in service that join two electric buses and nothing else, as HVDC does."""
    links, electric = active(n, "Link"), electric_buses(n)
    joins = links["bus0"].isin(electric) & links["bus1"].isin(electric)
    for port in n.c.links.additional_ports:
        joins &= links[f"bus{port}"].fillna("") == ""
    return links.index[joins]


def free_links(n: Network, with_ramps: bool = False) -> pd.Index:
    """Return the transmission links that may take any flow within their rating, zero included.

    A link that looks like a plant or a battery's charger is not among them, since its far bus
    may be electric only because that is PyPSA's default carrier.
    """
    links = n.c.links.static
    if _IS_FREE[with_ramps] in links:
        return links.index[links[_IS_FREE[with_ramps]]]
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


def pin_roles(n: Network, like: Network) -> None:
    """Give a private copy the demand bids and free links of `like`, whatever hours it keeps."""
    n.c.generators.static[_IS_DEMAND] = n.c.generators.static.index.isin(demand_bids(like))
    for with_ramps, column in _IS_FREE.items():
        n.c.links.static[column] = n.c.links.static.index.isin(free_links(like, with_ramps))


def branches(n: Network) -> pd.DataFrame:
    """Return ``bus0`` and ``bus1`` of the lines, transformers and transmission links in service."""
    parts = {component: active(n, component)[["bus0", "bus1"]] for component in PASSIVE}
    parts["Link"] = n.c.links.static.loc[transmission_links(n), ["bus0", "bus1"]]
    return pd.concat(parts, names=["component", "name"])


def is_link(index: pd.MultiIndex) -> np.ndarray:
    """Tell which entries of an index of branches are links."""
    return np.asarray(index.get_level_values(0) == "Link")


def names_of(index: pd.MultiIndex, component: str) -> pd.Index:
    """Return the names in a ``(component, name)`` index that belong to one component."""
    return index.get_level_values(1)[index.get_level_values(0) == component]


def ratings(n: Network) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the lowest and the highest flow allowed on each branch, by snapshot."""
    upper = {component: capacity(n, component, "s_max_pu") for component in PASSIVE}
    lower = {component: -limit for component, limit in upper.items()}
    links = transmission_links(n)
    lower["Link"] = capacity(n, "Link", "p_min_pu", links)
    upper["Link"] = capacity(n, "Link", "p_max_pu", links)
    return by_component(lower), by_component(upper)


def by_component(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Put frames side by side under ``(component, name)`` columns."""
    return pd.concat(frames, axis=1, names=["component", "name"])


def ports(
    n: Network, component: str, names: pd.Index
) -> Iterator[tuple[str, pd.Series, pd.DataFrame]]:
    """Yield each port of links or processes, its buses, and its injection for one MW of ``p``."""
    data = n.components[component]
    for port in data.ports:
        buses = data.static.loc[names, f"bus{port}"].fillna("")
        buses = buses[buses != ""]
        if component == "Process":
            yield port, buses, hourly(n, component, f"rate{port}", buses.index)
        elif port == "0":
            yield port, buses, pd.DataFrame(-1.0, n.snapshots, buses.index)
        else:
            attribute = "efficiency" if port == "1" else f"efficiency{port}"
            yield port, buses, hourly(n, component, attribute, buses.index)
