"""Branches that may be opened: which sets split the grid, and what an opening can do at most.

An open branch is a closed one with a phase shift that takes its flow away. That shift is counted in
the MW that it takes off the branch in the intact grid.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, reduce
from itertools import combinations
from operator import xor

import numpy as np
import pandas as pd
from pypsa import Network
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.grid.criterion import Branch
from pypsa_zonal.grid.losable import find_named
from pypsa_zonal.grid.outages import Outages, labels
from pypsa_zonal.grid.physics import Grid, whole_grid
from pypsa_zonal.inputs.branches import ratings, whole_market
from pypsa_zonal.inputs.shifters import action_cost, shifters
from pypsa_zonal.market.components import PASSIVE


@dataclass(frozen=True, eq=False)
class Switches:
    """The branches among which an operator chooses at most `most_open`.

    Attributes
    ----------
    table : DataFrame
        By label: the ``position`` in the grid, the ``radians`` of shift for a MW, the ``cost`` of
        an hour open, and bounds in MW on the ``flow`` when closed and on the ``shift`` when open.
        Under N-1 also on ``flow_after`` an outage, and on the further ``shift_after`` it.
    splitting : list of tuple
        The sets of labels that would split the grid, by themselves or with one of the outages.
    relaxed : bool
        Whether a branch may be partly open, which gives a bound and no schedule.
    """

    table: pd.DataFrame
    splitting: list[tuple[str, ...]]
    most_open: int
    relaxed: bool = False


def candidates(
    n: Network, names: "tuple[Branch, ...] | object", outages: Outages | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the listed branches that may open, and of those that never may."""
    grid = whole_grid(n)
    listed = np.flatnonzero(find_named(grid.branches, names, "The list for switching"))
    splitting = [own[0] for own in _splitting_sets(grid, listed, 1, outages)]
    return np.setdiff1d(listed, splitting), np.array(splitting, dtype=int)


def switches(
    n: Network, at: np.ndarray, most_open: int, outages: Outages | None, relaxed: bool = False
) -> Switches:
    """Return the switches at some positions, with bounds that hold in all snapshots of `n`."""
    grid = whole_grid(n)
    own = grid.shift_factors(at)[np.arange(len(at)), at]
    if (inert := np.abs(own) < 1e-9).any():
        raise InputError(
            f"Reactances that cancel leave the flow on {listing(labels(grid.branches[at[inert]]))} "
            "beyond influence, so it cannot be opened. Leave it out."
        )
    costs = pd.concat({component: action_cost(n, component) for component in PASSIVE})
    table = pd.DataFrame(
        {"position": at, "radians": -1 / own, "cost": costs.to_numpy()[at]},
        pd.Index(labels(grid.branches[at]), name="switch", dtype=object),
    )
    shifts = _largest_shifts(n, grid)
    most = _most_flows(n, grid, shifts)
    detours = _Detours(grid, most, shifts, at)
    table["flow"] = most[at]
    table["shift"] = np.abs(own) * [detours.angle(one, most_open - 1) for one in at]
    if outages is not None:
        most = most * outages.ratings + outages.largest_breach(most)
        detours = _Detours(grid, most, shifts, at, outages.severed)
        after = np.abs(own) * [detours.angle(one, most_open - 1, outage=True) for one in at]
        table["flow_after"], table["shift_after"] = most[at], table["shift"] + after
    # A bound that could bind would take the price of a real limit.
    bounds = table.columns[3:]
    table[bounds] = 1.01 * table[bounds] + 1.0
    label = dict(zip(at, table.index, strict=True))
    sets = () if relaxed else _splitting_sets(grid, at, most_open, outages)
    return Switches(table, [tuple(label[one] for one in own) for own in sets], most_open, relaxed)


def opening_factors(grid: Grid, at: np.ndarray) -> np.ndarray:
    """Return the LODFs of some branches by every branch, with −1 on the branch itself."""
    factors = grid.shift_factors(at)
    return -factors / factors[np.arange(len(at)), at][:, None]


def _splitting_sets(
    grid: Grid, at: np.ndarray, most: int, outages: Outages | None
) -> Iterator[tuple[int, ...]]:
    """Yield the smallest such sets. Branches make a cut if each loop meets an even number."""
    by_branch = sparse.csc_array(grid.loops)

    def loops_of(branch: int) -> int:
        own = by_branch.indices[by_branch.indptr[branch] : by_branch.indptr[branch + 1]]
        return sum(1 << int(loop) for loop in own)

    lost: dict[int, set[int]] = {}
    for branch in () if outages is None else outages.severed:
        lost.setdefault(loops_of(branch), set()).add(branch)
    marks, found = {branch: loops_of(branch) for branch in at}, list[set[int]]()
    for size in range(1, most + 1):
        for some in combinations(at, size):
            left = reduce(xor, (marks[branch] for branch in some))
            splits = left == 0 or lost.get(left, set()) - set(some)
            if splits and not any(smaller <= set(some) for smaller in found):
                found.append(set(some))
                yield some


def _largest_shifts(n: Network, grid: Grid) -> np.ndarray:
    """Return the most radians that each branch shifts by, in any snapshot and at any tap."""
    largest, known = np.abs(grid.phase_shifts(n)).max(axis=0), shifters(n).table
    at = grid.branches.get_indexer([("Transformer", name) for name in known.index])
    given = n.c.transformers.static["phase_shift"][known.index]
    span = np.maximum(known["high"], given) - np.minimum(known["low"], given)
    largest[at] += np.radians(span.to_numpy(float))
    return largest


def _most_flows(n: Network, grid: Grid, shifts: np.ndarray) -> np.ndarray:
    most = ratings(n)[1][grid.branches].max().to_numpy(float)
    if np.isinf(most).any():
        shifting = np.flatnonzero(shifts)
        circling = np.abs(grid.shift_factors(shifting)).max(axis=1) @ shifts[shifting]
        most = np.where(np.isinf(most), whole_market(n) + circling, most)
    return most


class _Detours:
    """The angle across an open branch is at most that along any path between its ends."""

    def __init__(
        self,
        grid: Grid,
        flows: np.ndarray,
        shifts: np.ndarray,
        switches: np.ndarray,
        losable: np.ndarray | None = None,
    ) -> None:
        self._grid, self._shifts, self._switches = grid, shifts, set(switches)
        self._losable = set(() if losable is None else losable)
        self._lengths = np.abs(grid.impedance) * flows + shifts + 1e-12
        self._order = np.argsort(self._lengths)
        self._ends = np.sort([grid.bus0, grid.bus1], axis=0)

    def angle(self, branch: int, others: int, outage: bool = False) -> float:
        """Return the longest that the shortest path gets as `others` open and one is lost."""

        @cache
        def longest(gone: frozenset[int], others: int, outage: bool) -> float:
            length, path = self._shortest(branch, gone)
            found = [length]
            for one in path:
                if others and one in self._switches:
                    found.append(longest(gone | {one}, others - 1, outage))
                if outage and one in self._losable:
                    found.append(longest(gone | {one}, others, False))
            return max(found)

        return longest(frozenset([branch]), others, outage) + self._shifts[branch]

    def _shortest(self, branch: int, gone: frozenset[int]) -> tuple[float, list[int]]:
        size, kept = len(self._grid.buses), self._order[~np.isin(self._order, list(gone))]
        keys, first = np.unique(self._ends[0, kept] * size + self._ends[1, kept], True)
        kept = kept[first]
        graph = sparse.csr_matrix((self._lengths[kept], self._ends[:, kept]), (size, size))
        start, bus = self._ends[:, branch]
        lengths, before = dijkstra(graph, directed=False, indices=start, return_predecessors=True)
        if np.isinf(length := lengths[bus]):
            return 0.0, []  # a split, which is ruled out
        path = []
        while bus != start:
            one, other = sorted((int(bus), int(before[bus])))
            path.append(int(kept[np.searchsorted(keys, one * size + other)]))
            bus = before[bus]
        return float(length), path
