"""The bus of each order. Those of a zone are spread over its buses."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.market.buses import feeders
from pypsa_zonal.market.components import hourly
from pypsa_zonal.market.names import Names, respelled
from pypsa_zonal.market.orders.columns import SIDES, refuse
from pypsa_zonal.market.store import finite_number
from pypsa_zonal.market.zones import bus_zones, has_zones, require_zones

Key: TypeAlias = str | Mapping[str, Any] | pd.Series
KEYS = ("assets", "capacity", "load", "flat")
_MOST_STEPS = 20_000_000


def at_buses(n: Network, steps: pd.DataFrame, key: Key | None) -> pd.DataFrame:
    """Return the steps that have volume, each at a bus of the network."""
    zonal = steps["bus"] == ""
    placed = _known(n, steps[~zonal], "bus", n.c.buses.static.index)
    if zonal.any():
        require_zones(n, "An order for a zone")
        spread = _known(n, steps[zonal].drop(columns="bus"), "zone", bus_zones(n))
        placed = pd.concat([placed, _spread(n, spread, key)])
    return placed[placed["mw"] > 0].reset_index(drop=True)


def _known(n: Network, steps: pd.DataFrame, kind: str, known: Any) -> pd.DataFrame:
    names = Names(kind, known)
    found = steps[kind].map({given: names.find(given) for given in steps[kind].unique()})

    def cause(step: pd.Series) -> str:
        is_zone = has_zones(n) and step[kind] in set(bus_zones(n))
        remedy = " It is a zone, for which there is the column zone." * is_zone
        return f"cannot be placed. {names.unknown(step[kind])}{remedy}".rstrip(".")

    refuse(steps, found.isna(), cause)
    return steps.assign(**{kind: found})


def _spread(n: Network, steps: pd.DataFrame, key: Key | None) -> pd.DataFrame:
    zones, shares = bus_zones(n), []
    for (zone, side), count in steps.groupby(["zone", "side"]).size().items():
        buses = zones.index[zones == zone]
        if key is None and len(buses) > 1:
            raise InputError(
                f"The zone {zone!r} has {len(buses)} buses. Give a key by which to spread its "
                f"orders: {listing(KEYS)}, or weights by bus."
            )
        weights = _weights(n, key, side) if key is not None and len(buses) > 1 else None
        own = pd.Series(1.0, buses) if weights is None else weights.reindex(buses, fill_value=0.0)
        if not 0 < own.sum() < np.inf:
            raise InputError(
                f"The key gives the buses of the zone {zone!r} the weight {own.sum():g} in all, so "
                f"its {side} cannot be spread. Choose another key."
            )
        own = own[own > 0] / own.sum()
        columns = {"zone": zone, "side": side, "bus": own.index, "share": own.to_numpy()}
        shares.append(pd.DataFrame(columns | {"count": count}))
    table = pd.concat(shares)
    if (total := table.pop("count").sum()) > _MOST_STEPS:
        raise InputError(
            f"The key would make {total:,} steps of the orders, and {_MOST_STEPS:,} is the limit. "
            "Weight fewer buses, or take fewer days."
        )
    spread = steps.merge(table, on=["zone", "side"])
    return spread.assign(mw=spread["mw"] * spread.pop("share"))


def _weights(n: Network, key: Key, side: str) -> pd.Series:
    if isinstance(key, Mapping) and key and set(key) <= set(SIDES):
        by_side = {SIDES[name]: own for name, own in key.items()}
        if side not in by_side:
            raise InputError("A key by side needs both: {'sell': …, 'buy': …}.")
        key = by_side[side]
    if isinstance(key, Mapping | pd.Series):
        return _given(n, dict(key))
    require_known([str(key)], KEYS, "key", "add_orders")
    if key == "flat":
        return pd.Series(1.0, n.c.buses.static.index)
    # Assets that are out of service count, as the orders may have taken their place.
    if key == "load" or (key == "assets" and side == "demand"):
        assets = n.c.loads.static
        sizes = (hourly(n, "Load", "p_set", assets.index).mean() * -assets["sign"]).clip(lower=0)
    else:
        assets = n.c.generators.static
        plants = (assets["sign"] == 1) & (assets["p_max_pu"] > 0) & np.isfinite(assets["p_nom"])
        sizes = assets["p_nom"] * (
            plants & (assets.reindex(columns=["bid"]).fillna("")["bid"] == "")
        )
    return sizes.groupby(assets["bus"].map(feeders(n))).sum()


def _given(n: Network, weights: dict[Any, Any]) -> pd.Series:
    buses = respelled(map(str, weights), n.c.buses.static.index)
    require_known(buses, n.c.buses.static.index, "bus", "The key")
    numbers = [finite_number(own, f"The weight of {bus!r}") for bus, own in weights.items()]
    if (found := pd.Series(numbers, buses, float)).lt(0).any():
        raise InputError(f"The bus {listing(found.index[found < 0])} has a negative weight.")
    return found
