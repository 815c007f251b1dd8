"""Scenarios as the snapshots of one network, so that one model serves them all."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.clearing.design import Design
from pypsa_zonal.designs.hybrid import Hybrid
from pypsa_zonal.designs.nodal import Nodal
from pypsa_zonal.designs.ntc_zonal import NTCZonal
from pypsa_zonal.designs.unconstrained import Unconstrained
from pypsa_zonal.inputs.cuts import angle_cuts
from pypsa_zonal.inputs.preparation import hourly_roles, part_of
from pypsa_zonal.inputs.time_links import couplings
from pypsa_zonal.market import store
from pypsa_zonal.market.components import hourly, set_hourly
from pypsa_zonal.market.reading import read_anew

_BOUNDS = ("p_min_pu", "p_max_pu")
_OFFERS = (*_BOUNDS, "marginal_cost", "marginal_cost_quadratic")
# What may differ between stacked scenarios, besides the sizes of generators.
_VARYING = {
    "Generator": (*_OFFERS, "q_set"),
    "Link": _OFFERS,
    "Load": ("p_set", "q_set"),
    "Line": ("s_max_pu",),
    "Transformer": ("s_max_pu",),
}


def clears_by_the_hour(design: Design) -> bool:
    """Tell whether a design is known to read each hour's bids and limits, and nothing else.

    Another may hold tables by snapshot, weigh plants by capacity, or tie hours together.
    """
    return type(design) in (Unconstrained, Nodal, NTCZonal, Hybrid) and design.losses is None


def stackable_groups(networks: dict[int, Network], resize: bool) -> list[list[int]]:
    """Group the scenarios that can share a network. `resize` lets generators differ in size."""
    groups: list[list[int]] = []
    for scenario, n in networks.items():
        home = next((g for g in groups if _alike(networks[g[0]], n, resize)), None)
        if home is None:
            groups.append([scenario])
        else:
            home.append(scenario)
    separate = []
    for group in groups:
        coupled = len(group) > 1 and any(couplings(networks[group[0]]))
        separate += [[scenario] for scenario in group] if coupled else [group]
    return separate


def stack(networks: Sequence[Network]) -> Network:
    """Return one network with the snapshots of each of a stackable group in turn, numbered."""
    first, count = networks[0], len(networks)
    if count == 1:
        return first
    n = part_of(first)
    read_anew(n, angle_cuts)
    with compat.quiet():
        n.set_snapshots(pd.RangeIndex(count * len(first.snapshots)))

    def repeated(frame: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(np.tile(frame.to_numpy(), (count, 1)), n.snapshots, frame.columns)

    n.snapshot_weightings = repeated(first.snapshot_weightings)
    for component in first.components:
        for attribute, series in component.dynamic.items():
            if not series.empty:
                n.components[component.name].dynamic[attribute] = repeated(series)
    sizes = np.array([other.c.generators.static["p_nom"] for other in networks])
    n.c.generators.static["p_nom"] = largest = sizes.max(axis=0)
    shares = np.divide(sizes, largest, out=np.ones_like(sizes), where=sizes != largest)
    for name, attributes in _VARYING.items():
        assets = first.components[name].static.index
        for attribute in attributes if len(assets) else ():
            values = np.array([hourly(other, name, attribute, assets) for other in networks])
            own = values[0].copy()
            if name == "Generator" and attribute in _BOUNDS:
                values *= shares[:, None, :]
            if (differs := (values != own).any(axis=(0, 1))).any():
                rows = np.concatenate(values[:, :, differs])
                set_hourly(n, name, attribute, pd.DataFrame(rows, n.snapshots, assets[differs]))
    _stack_limits(n, networks)
    # The bids now follow several elasticities, so no one setting describes them.
    store.write(n, "elastic", {})
    return n


def _stack_limits(n: Network, networks: Sequence[Network]) -> None:
    def joined(limits: list[store.StoredLimit]) -> store.StoredLimit:
        if not isinstance(limits[0], dict) and all(limit == limits[0] for limit in limits):
            return limits[0]
        snapshots = networks[0].snapshots
        values = np.concatenate([store.unpack_limit(x, snapshots, "A limit") for x in limits])
        return dict(zip(map(str, n.snapshots), values.tolist(), strict=True))

    for kind, keys in store.LIMIT_KEYS.items():
        versions = zip(*(store.read(other, kind, []) for other in networks), strict=True)
        entries = [
            same[0] | {key: joined([entry[key] for entry in same]) for key in keys}
            for same in versions
        ]
        store.write(n, kind, entries)


def _alike(one: Network, other: Network, resize: bool) -> bool:
    if _market_layout(one) != _market_layout(other):
        return False
    if not all(a.equals(b) for a, b in zip(hourly_roles(one), hourly_roles(other), strict=True)):
        return False
    if not one.snapshot_weightings.equals(other.snapshot_weightings):
        return False
    for name, mine in one.components.items():
        theirs, free = other.components[name], set(_VARYING.get(mine.name, ()))
        if mine.static.empty and theirs.static.empty:
            continue
        if not mine.static.index.equals(theirs.static.index):
            return False
        if mine.name == "Generator" and resize:
            unlimited = [np.isinf(data.static["p_nom"].to_numpy()) for data in (mine, theirs)]
            free |= {"p_nom"} if np.array_equal(*unlimited) else set()
        fixed = [data.static.drop(columns=list(free)) for data in (mine, theirs)]
        if not fixed[0].equals(fixed[1]) or set(mine.dynamic) != set(theirs.dynamic):
            return False
        for attribute in set(mine.dynamic) - free:
            series = mine.dynamic[attribute], theirs.dynamic[attribute]
            if not (series[0].empty and series[1].empty) and not series[0].equals(series[1]):
                return False
    return True


def _market_layout(n: Network) -> dict[str, Any]:
    """Return the market data without the limits, and without what the bids already say."""
    layout = {k: v for k, v in n.meta.get(store.KEY, {}).items() if k not in ("elastic", "version")}
    for kind, keys in store.LIMIT_KEYS.items():
        layout[kind] = [entry | dict.fromkeys(keys) for entry in layout.get(kind, [])]
    return layout
