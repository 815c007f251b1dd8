"""A network in few snapshots, each the mean of hours that are near in time and alike."""

import numpy as np
import pandas as pd
from pypsa import Network
from scipy import sparse

from pypsa_zonal.clearing.windows.stocks import Stocks
from pypsa_zonal.grid.operation import sum_by
from pypsa_zonal.inputs.orders import loosen_orders
from pypsa_zonal.inputs.preparation import part_of
from pypsa_zonal.inputs.time_links import LEVELS, RAMPS, has_memory
from pypsa_zonal.market import store
from pypsa_zonal.market.buses import feeders
from pypsa_zonal.market.components import UNITS, active, capacity, hourly, inelastic_load
from pypsa_zonal.market.ntc import drop_ramps
from pypsa_zonal.market.reading import read_anew
from pypsa_zonal.market.zones import bus_zones

_LOOSEST = {"e_min_pu": np.min, "e_max_pu": np.max}


def coarse_network(inputs: Network, block: int, count: int) -> tuple[Network, np.ndarray]:
    """Return `count` snapshots for each `block` of hours, and the one that ends each block.

    A block runs from its hours of plenty to those of need, so storage cycles once in it, and
    levels are true only at its end. Ramps, commitment and blocks have no meaning, and are left out.
    """
    total, features = len(inputs.snapshots), _features(inputs)
    blocks = np.split(np.arange(total), np.arange(block, total, block))
    grouped = [halved_groups(hours, features, count) for hours in blocks]
    groups, ends = (
        [group for own in grouped for group in own],
        np.cumsum([len(own) for own in grouped]) - 1,
    )
    members = sparse.csr_array(
        (np.ones(total), np.concatenate(groups), np.cumsum([0, *map(len, groups)]))
    )
    weights = inputs.snapshot_weightings
    mean = members * weights["stores"].to_numpy().clip(min=1e-9)
    mean = sparse.csr_array(mean / mean.sum(axis=1)[:, None])

    n = part_of(inputs, inputs.snapshots[[_middle(group) for group in groups]])
    n.snapshot_weightings.iloc[:] = members @ weights.to_numpy()
    store.change_limits(
        n, lambda limit: mean @ store.unpack_limit(limit, inputs.snapshots, "A limit")
    )
    for component in inputs.components:
        for attribute, frame in component.dynamic.items():
            if not frame.empty:
                hours = frame.to_numpy(float)
                coarse = mean @ hours
                if attribute in _LOOSEST:
                    for own, end, whole in zip(grouped, ends, blocks, strict=True):
                        coarse[end + 1 - len(own) : end] = _LOOSEST[attribute](hours[whole], axis=0)
                        coarse[end] = hours[whole[-1]]
                elif attribute in ("state_of_charge_set", "e_set"):
                    coarse[:] = np.nan
                    coarse[ends] = [frame.iloc[whole].ffill().iloc[-1] for whole in blocks]
                n.components[component.name].dynamic[attribute] = pd.DataFrame(
                    coarse, n.snapshots, frame.columns
                )
    forget_history(n)
    loosen_orders(n, 0)
    return n, ends


def enlarge_short_storage(n: Network, stocks: Stocks, hours: float) -> np.ndarray:
    """Let storage do in one cycle what it would in a block of `hours`; return the factors."""
    units, stores = active(n, "StorageUnit"), active(n, "Store")
    cycles = hours * stocks.power[: len(stocks.size)] / (2 * stocks.size.clip(min=1e-9))
    factors = cycles.clip(1, max(hours / 24, 1))
    parts = {"StorageUnit": (units.index, "max_hours"), "Store": (stores.index, "e_nom")}
    for (component, (names, size)), own in zip(
        parts.items(), np.split(factors, [len(units)]), strict=True
    ):
        data, factor = n.components[component], pd.Series(own, names)
        level, initial, _ = LEVELS[component]
        for attribute in (size, initial, f"{level}_set"):
            data.static.loc[names, attribute] *= factor
        if not (fixed := data.dynamic[f"{level}_set"]).empty:
            data.dynamic[f"{level}_set"] = fixed * factor.reindex(fixed.columns, fill_value=1.0)
    return factors


def _middle(group: np.ndarray) -> int:
    return int(group[len(group) // 2])


def _features(n: Network) -> np.ndarray:
    """Return what tells hours apart: each zone's load less its supply, and the level of bids."""
    zones = feeders(n).map(bus_zones(n)).fillna("")
    units, names = active(n, "Generator"), pd.Index(zones.unique())
    bounds = sum(
        capacity(n, "Generator", end).replace([np.inf, -np.inf], 0.0)
        for end in ("p_min_pu", "p_max_pu")
    )
    short = sum_by(inelastic_load(n), active(n, "Load")["bus"].map(zones), names).to_numpy()
    short = short - sum_by(bounds * units["sign"], units["bus"].map(zones), names).to_numpy()
    total, bids = short.sum(axis=1), hourly(n, "Generator", "marginal_cost").to_numpy().sum(axis=1)
    varies = np.ptp(bids) > 1e-9 * np.abs(bids).max()
    return np.c_[short, total, bids * (total.std() or 1.0) / bids.std() if varies else 0 * bids]


def halved_groups(hours: np.ndarray, features: np.ndarray, count: int) -> list[np.ndarray]:
    """Halve the most mixed group along its main axis, until there are `count`."""

    def centred(group: np.ndarray) -> np.ndarray:
        return features[group] - features[group].mean(axis=0)

    groups, spreads = [hours], [float((centred(hours) ** 2).sum())]
    while len(groups) < count and max(spreads) > 1e-6:
        spreads.pop(at := int(np.argmax(spreads)))
        group = groups.pop(at)
        upper = np.linalg.svd(centred(group), full_matrices=False)[0][:, 0] > 0
        halves = [group[upper], group[~upper]] if 0 < upper.sum() < len(group) else [group]
        groups += halves
        spreads += [float((centred(half) ** 2).sum()) * (len(halves) - 1) for half in halves]
    return sorted(groups, key=lambda group: (features[group, -2:].sum(axis=1).mean(), group[0]))


def forget_history(n: Network) -> None:
    """Take ramps and commitment off a sealed copy."""
    for component in UNITS:
        data = n.components[component]
        committed = data.static.index[data.static["committable"].astype(bool)]
        data.static.loc[committed, "p_min_pu"] = data.static["p_min_pu"][committed].clip(upper=0)
        lowest = data.dynamic["p_min_pu"]
        if len(own := lowest.columns.intersection(committed)):
            lowest[own] = lowest[own].clip(upper=0)
        data.static["committable"], data.static[list(RAMPS)] = False, np.nan
        for attribute in set(RAMPS) & set(data.dynamic):
            data.dynamic[attribute] = data.dynamic[attribute].iloc[:, :0]
    read_anew(n, has_memory)
    drop_ramps(n)
