"""Local search: move the buses that promise the most, and keep what proves better."""

import time
from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import dijkstra

from pypsa_zonal.studies.zone_search.partitions import Partitions
from pypsa_zonal.studies.zone_search.scoring import Scored, Scorer

Move = tuple[float, list[int], int]
"""The estimated gain, the buses that move, and their new zone."""


def improve(start: Scored, scorer: Scorer, partitions: Partitions, deadline: float) -> Scored:
    """Return a partition that no promising move improves, or the best so far at the deadline."""
    best, seen, failed = start, {start.zones.tobytes()}, set()
    while not scorer.reaches_nodal(best) and time.monotonic() < deadline:
        gains = scorer.gains(best, partitions.count)
        moves = [m for m in _moves(best.zones, gains, partitions) if m[0] > 1e-6]
        # A move that failed once will probably fail again, so it waits until last.
        moves.sort(key=lambda move: ((move[1][0], move[2]) in failed, -move[0]))
        fresh = sum((buses[0], zone) not in failed for _, buses, zone in moves)
        for batch in _batches(moves, fresh):
            if time.monotonic() > deadline:
                return best
            zones = best.zones.copy()
            for _, buses, zone in reversed(batch):
                zones[buses] = zone
            zones = partitions.mended(zones)
            if zones.tobytes() not in seen and partitions.can_complete(zones):
                seen.add(zones.tobytes())
                if scored := scorer.better(zones, best, deadline):
                    best = scored
                    break
            if len(batch) == 1:
                failed.add((batch[0][1][0], batch[0][2]))
        else:
            break
    return best


def _batches(moves: list[Move], fresh: int) -> Iterator[list[Move]]:
    """Yield all fresh moves at once, ever fewer of the best of them, and then each move alone."""
    while fresh > 1:
        yield moves[:fresh]
        fresh //= 3
    for move in moves:
        yield [move]


def _moves(zones: np.ndarray, gains: np.ndarray, partitions: Partitions) -> Iterator[Move]:
    """Yield the moves of each bus; into a contiguous zone it takes a corridor along."""
    for zone in range(partitions.count):
        gain, region = gains[:, zone], zone // partitions.k
        previous = np.full(len(zones), -1)
        if partitions.contiguous:
            graph = partitions.graph(np.maximum(-gain, 0) + 1e-6)
            members = np.flatnonzero(zones == zone)
            previous = dijkstra(graph, indices=members, return_predecessors=True, min_only=True)[1]
        for bus in np.flatnonzero((partitions.region == region) & (gain > 0)):
            corridor = [int(bus)]
            while (step := previous[corridor[-1]]) >= 0 and zones[step] != zone:
                corridor.append(int(step))
            yield float(gain[corridor].sum()), corridor, zone
