"""Branch and bound over all partitions."""

import time

import numpy as np

from pypsa_zonal.studies.zone_search.partitions import UNASSIGNED, Partitions
from pypsa_zonal.studies.zone_search.scoring import Scored, Scorer


def best_of_all(
    best: Scored | None, scorer: Scorer, partitions: Partitions, deadline: float
) -> tuple[Scored | None, bool]:
    """Return the best partition, given the best known, and whether all were covered in time.

    Buses join zones one by one, the largest first. Those still waiting keep prices of their own,
    and as a finer partition is never worse, that bounds every way to go on.
    """
    bidding = np.isin(np.arange(len(partitions.buses)), np.hstack([b.bus for b in scorer.bids]))
    order = [bus for bus in np.lexsort((-scorer.traded(), ~bidding)) if partitions.region[bus] >= 0]
    root = scorer.cheaper(partitions.blank, best, deadline)
    waiting = [] if root is None else [(root, 0)]
    while waiting and time.monotonic() < deadline:
        parent, depth = waiting.pop()
        if best is not None and parent.cost >= best.cost - scorer.tolerance:
            continue
        if depth == len(order):
            best = parent
            continue
        children = []
        for zones in _placements(parent.zones, order[depth], partitions):
            if not bidding[order[depth]]:
                children.append(Scored(0.0, parent.cost, zones, parent.solutions))
            elif child := scorer.cheaper(zones, best, deadline):
                children.append(child)
        waiting += [(child, depth + 1) for child in sorted(children, reverse=True)]
    return best, time.monotonic() < deadline


def _placements(zones: np.ndarray, bus: int, partitions: Partitions) -> list[np.ndarray]:
    """Return the bus in each zone that has buses, and in the first that has none."""
    assert zones[bus] == UNASSIGNED
    found = []
    for zone in partitions.zones_of(partitions.region[bus]):
        placed = zones.copy()
        placed[bus] = zone
        if partitions.can_complete(placed):
            found.append(placed)
        if zone not in zones:
            break
    return found
