"""First guesses: buses with like nodal prices, or with like effects on the limits that bind."""

from collections.abc import Callable

import numpy as np

from pypsa_zonal.grid.physics import whole_grid
from pypsa_zonal.inputs.cuts import all_cuts
from pypsa_zonal.market.cuts import flow_weights
from pypsa_zonal.results.result import Result
from pypsa_zonal.studies.zone_search.partitions import Partitions
from pypsa_zonal.studies.zone_search.scoring import Scorer

Spread = Callable[[np.ndarray], np.ndarray]
"""Gives the badness of clusters, up to a constant, from the sums of their members' rows."""
_MOST_HOURS = 24
_PRICES_TRIED = 24


def clusterings(nodal: Result, scorer: Scorer, partitions: Partitions) -> dict[str, np.ndarray]:
    """Return the partition from each kind of clustering, unless one of its zones is too small."""
    sizes, hours = 1.0 + scorer.traded(), np.sqrt(nodal.weights.to_numpy())
    prices = nodal.prices[partitions.buses].to_numpy().T * hours
    kinds: dict[str, tuple[np.ndarray, Spread]] = {
        "price clustering": (_moments(prices, sizes), _variance),
        "PTDF clustering": (_moments(_sensitivities(nodal), sizes), _variance),
        "welfare clustering": (_dead_weight(scorer), lambda sums: sums.min(axis=2).sum(axis=1)),
    }
    adjacent = partitions.graph().toarray() > 0 if partitions.contiguous else None
    found = {}
    for label, (rows, spread) in kinds.items():
        zones = found[label] = partitions.blank.copy()
        for region in range(len(partitions.regions)):
            own = np.flatnonzero(partitions.region == region)
            near = None if adjacent is None else adjacent[np.ix_(own, own)]
            clusters = agglomerate(rows[own], spread, partitions.k, near, partitions.least)
            zones[own] = region * partitions.k + clusters
    return {label: zones for label, zones in found.items() if partitions.are_large_enough(zones)}


def _moments(points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return np.c_[sizes, sizes[:, None] * (points - points.mean(axis=0))]


def _variance(sums: np.ndarray) -> np.ndarray:
    """Ward's criterion: the weighted variance, less the members' own squares."""
    return -(sums[:, 1:] ** 2).sum(axis=1) / sums[:, 0]


def _dead_weight(scorer: Scorer) -> np.ndarray:
    """Return the welfare that a bus loses at other prices than its own, by bus, hour and price.

    For sloped bids this is the thesis's square of the price error; it also holds for steps.
    """
    congestion = scorer.weights * [hour.nodal_prices.std() for hour in scorer.hours]
    tables, shares = [], np.linspace(0, 1, _PRICES_TRIED)
    for at in np.argsort(-congestion, kind="stable")[:_MOST_HOURS]:
        hour, bids = scorer.hours[at], scorer.bids[at]
        own = hour.nodal_prices
        kinks = np.unique(np.r_[bids.start.clip(own.min(), own.max()), own.max()])
        tried = np.hstack([np.quantile(some, shares, method="nearest") for some in (own, kinks)])
        value = own[bids.bus]
        # The trace of the price error places the buses to which it makes no difference.
        table = 1e-3 * np.abs(own[:, None] - tried)
        np.add.at(table, bids.bus, (bids.worth(value, value) - bids.worth(value, tried[:, None])).T)
        tables.append(hour.weight * table)
    return np.stack(tables, axis=1)


def _sensitivities(nodal: Result) -> np.ndarray:
    """Return by bus its PTDFs on the branches and cuts that bind, and its synchronous area."""
    n, grid = nodal.inputs, whole_grid(nodal.inputs)
    binding = nodal.total(1.0 * (nodal.shadow_prices > 1e-6)) / nodal.weights.sum()
    binding = binding[binding > 0]
    limited = binding.index.intersection(grid.branches)
    rows = [
        grid.ptdf_rows(grid.branches.get_indexer(limited))
        * np.sqrt(binding[limited].to_numpy())[:, None]
    ]
    if cuts := [cut for cut in all_cuts(n) if ("Cut", cut.name) in binding.index]:
        share = np.array([[binding["Cut", cut.name]] for cut in cuts])
        rows.append(flow_weights(cuts, grid.branches) @ grid.ptdf.to_numpy() * np.sqrt(share))
    return np.vstack([*rows, np.unique(grid.island)[:, None] == grid.island]).T


def agglomerate(
    rows: np.ndarray, spread: Spread, k: int, adjacent: np.ndarray | None = None, least: int = 1
) -> np.ndarray:
    """Merge the two clusters whose union adds the least spread until `k` are left.

    With `adjacent`, clusters that do not touch merge only when no others are left. Clusters of at
    `least` so many rows are large: until there are `k`, they wait for the small ones to grow, and
    two of them merge only if there are more. So a few odd buses cannot keep a zone to themselves.
    """
    count, sums = len(rows), rows.astype(float)
    cluster, alive, own = np.arange(count), np.ones(count, bool), spread(sums)
    touching = np.ones((count, count), bool) if adjacent is None else adjacent.copy()
    cost = np.full((count, count), np.inf)

    def value_merges(one: int, others: np.ndarray) -> None:
        at = np.flatnonzero(others & touching[one] & (np.arange(count) != one))
        cost[one, at] = cost[at, one] = spread(sums[at] + sums[one]) - own[at] - own[one]

    def value_all() -> None:
        for one in np.flatnonzero(alive).tolist():
            value_merges(one, alive & (np.arange(count) > one))

    def allowed_merges() -> np.ndarray:
        large = np.bincount(cluster, minlength=count) >= least
        if large.sum() > k:
            return cost
        barred = large[:, None] & large if large.sum() == k else large[:, None] | large
        allowed = np.where(barred, np.inf, cost)
        return allowed if np.isfinite(allowed).any() else cost

    value_all()
    for _ in range(count - k):
        if np.isinf(cost.min()):
            touching[:] = True
            value_all()
        kept, gone = divmod(int(allowed_merges().argmin()), count)
        sums[kept] += sums[gone]
        own[kept], cluster[cluster == gone], alive[gone] = spread(sums[[kept]])[0], kept, False
        touching[kept] = touching[:, kept] = touching[kept] | touching[gone]
        cost[gone] = cost[:, gone] = np.inf
        value_merges(kept, alive)
    return np.unique(cluster, return_inverse=True)[1]
