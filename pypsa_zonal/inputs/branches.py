"""The branches of a network: which there are, their ratings, and which links are free."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.inputs.roles import transmission_links
from pypsa_zonal.market.buses import LEAST_HVDC_EFFICIENCY
from pypsa_zonal.market.components import (
    PASSIVE,
    UNITS,
    active,
    by_component,
    capacity,
    hourly,
    inelastic_load,
)
from pypsa_zonal.market.reading import once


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


def whole_market(n: Network) -> float:
    """Return all load and all finite capacity, which stands in where nothing limits a branch."""
    sizes = np.concatenate([capacity(n, c, "p_max_pu").max() for c in (*UNITS, "StorageUnit")])
    return float(
        sizes[np.isfinite(sizes)].clip(min=0).sum() + inelastic_load(n).abs().sum(axis=1).max()
    )


@once
def free_links(n: Network, with_ramps: bool = False) -> pd.Index:
    """Return the transmission links that may take any flow within their rating, zero included.

    A link that loses as much as a converter, or leads to nothing but a store, is not among them.
    """
    links, names = n.c.links.static, transmission_links(n)
    if names.empty:
        return names
    free = ~links.loc[names, "committable"].astype(bool)
    for attribute in ["p_set"] if with_ramps else ["p_set", "ramp_limit_up", "ramp_limit_down"]:
        free &= hourly(n, "Link", attribute, names).isna().all()
    free &= (hourly(n, "Link", "p_min_pu", names) <= 0).all()
    free &= (hourly(n, "Link", "p_max_pu", names) >= 0).all()
    efficiency = hourly(n, "Link", "efficiency", names)
    free &= (efficiency.min() >= LEAST_HVDC_EFFICIENCY) & (efficiency.max() <= 1)
    tanks = set(active(n, "Store")["bus"]) - set(active(n, "Load")["bus"])
    for component in PASSIVE:
        tanks -= set(active(n, component)[["bus0", "bus1"]].to_numpy().ravel())
    return names[free & ~links.loc[names, ["bus0", "bus1"]].isin(tanks).any(axis=1)]
