"""What tells a network's hours apart, by kind: load, wind, solar, other bids, costs and limits."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.inputs.branches import ratings
from pypsa_zonal.inputs.roles import demand_bids, weather_driven
from pypsa_zonal.market import store
from pypsa_zonal.market.buses import consumer_buses
from pypsa_zonal.market.components import active, capacity, hourly, inelastic_load


@dataclass(frozen=True, eq=False)
class Feature:
    """The hourly data of one kind.

    Attributes
    ----------
    total : ndarray
        By snapshot, in `unit`.
    points : ndarray
        By snapshot and asset, centred. Where all assets move together, the distance between two
        hours is the change of their sum in MW, however finely the assets are divided.
    """

    unit: str
    total: np.ndarray
    points: np.ndarray


def features(n: Network, storage: pd.Index) -> dict[str, Feature]:
    """Return the kinds of data that vary. Of the bids of `storage`, only the prices count."""
    weights = n.snapshot_weightings["objective"].to_numpy()
    found = {kind: _feature(mw, weights) for kind, mw in _volumes(n, storage)}
    volume = max(np.average(np.abs(own.total), weights=weights) for own in found.values()) or 1.0
    # A tenth more on all costs, or on all limits, counts like a tenth more load.
    found["costs"] = _costs(n, weights, volume)
    found |= {kind: _feature(mw, weights, volume) for kind, mw in _limits(n)}
    return {kind: own for kind, own in found.items() if own.points.shape[1]}


def _volumes(n: Network, storage: pd.Index) -> Iterator[tuple[str, np.ndarray]]:
    def bounds(names: pd.Index) -> np.ndarray:
        both = [capacity(n, "Generator", end, names) for end in ("p_max_pu", "p_min_pu")]
        fixed = hourly(n, "Generator", "p_set", names).to_numpy()
        free = np.isnan(fixed)
        upper, lower = np.where(free, both[0], fixed), np.where(free, both[1], 0.0)
        return np.abs(np.hstack([upper, lower[:, lower.any(axis=0)]]))

    bids, wind, solar = demand_bids(n), weather_driven(n, "wind"), weather_driven(n, "solar")
    loads = inelastic_load(n)
    steady = ((loads >= 0).all() & active(n, "Load")["bus"].isin(consumer_buses(n))).to_numpy()
    yield "load", np.hstack([loads.to_numpy()[:, steady], bounds(bids)])
    yield "wind", bounds(wind)
    yield "solar", bounds(solar)
    yield (
        "other supply",
        bounds(active(n, "Generator").index.difference([*bids, *wind, *solar, *storage])),
    )
    yield "other load", loads.to_numpy()[:, ~steady]


def _limits(n: Network) -> Iterator[tuple[str, np.ndarray]]:
    lower, upper = ratings(n)
    yield "ratings", upper.to_numpy() / 2 - lower.to_numpy() / 2
    for kind, label in {"ntcs": "NTCs", "cuts": "cuts"}.items():
        stored = [entry[key] for entry in store.read(n, kind, []) for key in store.LIMIT_KEYS[kind]]
        if limits := [
            store.unpack_limit(own, n.snapshots, f"One of the {label}") for own in stored
        ]:
            yield label, np.column_stack(limits)


def _costs(n: Network, weights: np.ndarray, volume: float) -> Feature:
    """Weigh each generator's cost by its capacity."""
    sizes = active(n, "Generator")["p_nom"].clip(upper=volume)
    sizes = sizes[sizes.index.isin(n.c.generators.dynamic["marginal_cost"].columns)]
    shares = sizes.to_numpy(float) / (sizes.sum() or 1.0)
    costs = hourly(n, "Generator", "marginal_cost", sizes.index).to_numpy() * shares
    level = np.average(np.abs(costs).sum(axis=1), weights=weights) or 1.0
    scaled = _feature(costs * min(sizes.sum(), volume) / level, weights)
    return Feature("per MWh", costs.sum(axis=1), scaled.points)


def _feature(mw: np.ndarray, weights: np.ndarray, most: float = np.inf) -> Feature:
    """Return a table in MW as a feature that counts for `most` MW at most."""
    if not (finite := np.isfinite(mw)).all():
        # An hour without a limit is like one with the highest.
        mw = np.where(finite, mw, np.where(finite, mw, 0.0).max(axis=0))
    total, mw = mw.sum(axis=1), mw[:, np.ptp(mw, axis=0) > 1e-9]
    sizes = np.average(np.abs(mw), axis=0, weights=weights)
    scale = np.sqrt(sizes.sum() / sizes) * min(1.0, most / (sizes.sum() or 1.0))
    points = (mw - np.average(mw, axis=0, weights=weights)) * scale
    return Feature("MW", total, points.astype(np.float32))
