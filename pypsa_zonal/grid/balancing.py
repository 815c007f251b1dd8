"""The set-points of a load-flow case, balanced for a grid without losses."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError
from pypsa_zonal.grid.operation import bus_injections, link_injections, sum_by
from pypsa_zonal.grid.physics import islands
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.market.buses import electric_buses
from pypsa_zonal.market.components import active, capacity, hourly, inelastic_load, is_link

_NOTHING = 1e-9  # MW


@dataclass(frozen=True)
class Balanced:
    """An operation, and MW by snapshot and synchronous area, named after its first bus.

    Attributes
    ----------
    surplus
        What the set-points fed in beyond the load.
    forced
        The part of it that the balancing units could not take.
    """

    operation: dict[str, pd.DataFrame]
    surplus: pd.DataFrame
    forced: pd.DataFrame


def set_points(n: Network, component: str) -> pd.DataFrame:
    """Return each asset's ``p_set``, or else its ``p_case``, or else NaN."""
    assets, held = active(n, component), hourly(n, component, "p_set")
    case = assets["p_case"].to_numpy(float) if "p_case" in assets else np.nan
    return pd.DataFrame(np.where(held.isna(), case, held), held.index, held.columns)


def slack_weights(n: Network) -> np.ndarray:
    """Return the generators' ``slack_weight``, or else their ``p_nom``."""
    units = active(n, "Generator")
    given = units.get("slack_weight", units["p_nom"]).astype(float).fillna(units["p_nom"])
    return np.where(np.isfinite(given) & (units["sign"] == 1), given, 0.0)


def balance(n: Network) -> Balanced:
    """Share out each area's imbalance as PowSyBl's load flow does.

    Running units take it by their weights, within their limits and without changing direction.
    What is left is cut pro rata from the side that is too large, all that feeds in or all load.
    """
    given = set_points(n, "Generator")
    if given.shape[1] and given.isna().all(axis=None):
        raise InputError(
            "The network has no dispatch of its own: no generator has a p_set or a p_case. "
            "Give them one, or clear a market."
        )
    storage = set_points(n, "StorageUnit").fillna(0.0)
    operation = {
        "Generator-p": given.fillna(0.0),
        "StorageUnit-p_dispatch": storage.clip(lower=0),
        "StorageUnit-p_store": -storage.clip(upper=0),
        **{f"{c}-p": set_points(n, c).fillna(0.0) for c in ("Store", "Link", "Process")},
    }
    buses, ends = electric_buses(n), branches(n)
    area = pd.Series(islands(buses, ends[~is_link(ends.index)]), buses)
    area = area.map(buses.to_series().groupby(area).first())
    net = bus_injections(n, operation) + link_injections(n, operation)
    surplus = sum_by(net, area, pd.Index(area.unique(), name="area"))

    units, load = active(n, "Generator"), inelastic_load(n)
    unit_area = units["bus"].map(area).where(units["sign"] == 1).to_numpy()
    load_area = active(n, "Load")["bus"].map(area).to_numpy()
    low, high = (capacity(n, "Generator", end).to_numpy() for end in ("p_min_pu", "p_max_pu"))
    p, weights = operation["Generator-p"].to_numpy(copy=True), slack_weights(n)
    shed, forced = np.zeros(load.shape), np.zeros(surplus.shape)
    for hour, at in zip(*np.nonzero(surplus.abs().to_numpy() > _NOTHING), strict=True):
        own, served = (np.flatnonzero(a == surplus.columns[at]) for a in (unit_area, load_area))
        limits = low[hour, own], high[hour, own]
        p[hour, own], rest = _shared(p[hour, own], weights[own], *limits, surplus.iat[hour, at])
        if abs(rest) > _NOTHING:
            fed = np.r_[p[hour, own], -load.to_numpy()[hour, served]]
            side = fed * (fed * rest > 0)
            cut = side * min(rest / side.sum(), 1.0) if side.any() else side
            p[hour, own] -= cut[: len(own)]
            shed[hour, served], forced[hour, at] = -cut[len(own) :], rest
    operation["Generator-p"] = pd.DataFrame(p, n.snapshots, units.index)
    operation["Load-shed"] = pd.DataFrame(shed + 0.0, n.snapshots, load.columns)
    return Balanced(operation, surplus, pd.DataFrame(forced, surplus.index, surplus.columns))


def _shared(
    p: np.ndarray, weights: np.ndarray, low: np.ndarray, high: np.ndarray, surplus: float
) -> tuple[np.ndarray, float]:
    """Return the outputs that take a surplus away, and what remains of it."""
    low = np.minimum(np.where(p < 0, low, np.maximum(low, 0)), p)
    high = np.maximum(np.where(p < 0, np.minimum(high, 0), high), p)
    weights = weights * (p != 0)
    while abs(surplus) > _NOTHING and weights.sum() != 0:
        wanted = p - surplus * weights / weights.sum()
        moved = wanted.clip(low, high)
        surplus, p = surplus + (moved - p).sum(), moved
        if (moved == wanted).all():
            return p, 0.0
        weights = weights * (moved == wanted)
    return p, surplus
