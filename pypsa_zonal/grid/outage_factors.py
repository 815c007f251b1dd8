"""Line outage distribution factors, without ever holding all of them.

Few factors are large, and those are kept. A small one can only overload a branch that is nearly
full, and such a branch has all its factors worked out when they are needed.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from pypsa import Network

from pypsa_zonal.grid.losable import Losable
from pypsa_zonal.grid.physics import Grid
from pypsa_zonal.market.components import PASSIVE, active

PAIR = np.dtype(
    [("branch", "i4"), ("outage", "i4"), ("factor", "f8"), ("flow", "f8"), ("curative", "?")]
)
"""A watched branch and a lost element, by position, with the factor and the flow after the outage.

The flow is that just after it, or that after ``curative`` action.
"""

_NEGLIGIBLE = 1e-9
_SMALL = 1e-3
_BRANCHES_AT_ONCE = 32
_HOURS_AT_ONCE = 48


class OutageFactors:
    """The share of what a lost element carried that each line or transformer takes on.

    The circuits that a branch keeps are scaled up to its full rating.

    Attributes
    ----------
    lost, skipped : ndarray
        The positions of the chosen elements whose loss has a load flow, and of the others.
    whole : ndarray
        By element: whether an outage takes all of it.
    """

    def __init__(self, n: Network, grid: Grid, elements: Losable, all_circuits: bool) -> None:
        self._grid, self._sent = grid, elements.sent
        chosen, size, passive = elements.chosen, len(elements.index), len(grid.branches)
        self._share = np.ones(size)
        if not all_circuits:
            circuits = np.concatenate([active(n, c)["num_parallel"] for c in PASSIVE])
            self._share[:passive] = 1 / np.floor(circuits + _NEGLIGIBLE).clip(min=1)
        self._scale, self.whole = np.zeros(size), self._share == 1
        possible = elements.balanced.copy()
        possible[:passive] = grid.meshed | ~self.whole[:passive]
        possible[list(grid.opened)] = False
        large = joined([self._large_of(some) for some in _parts(chosen[possible[chosen]])])
        ranks = _rank(large["branch"], large["factor"])
        order = np.argsort(ranks)
        self._large, self._ranks = large[order], ranks[order]
        usable = self._scale[chosen] != 0
        self.lost, self.skipped = chosen[usable], chosen[~usable]
        # What is in no loop feels no outage, but that of its own circuits, of a link or of a unit.
        self._exposed = grid.meshed | (self.lost >= passive).any()
        self._exposed[np.r_[self._large["branch"], self.lost[self.lost < passive]]] = True

    def _large_of(self, lost: np.ndarray) -> np.ndarray:
        """Return the large factors of some outages, and note their scale."""
        transfer, share = self._grid.flows(self._sent[lost].toarray()), self._share[lost]
        own = np.flatnonzero(lost < transfer.shape[1])
        # What the rest of the grid carries of a transfer between the ends of the lost circuit.
        detour = np.ones(len(lost))
        detour[own] -= share[own] * transfer[own, lost[own]]
        self._scale[lost] = share / np.where(np.abs(detour) > _NEGLIGIBLE, detour, np.inf)
        factors = transfer * self._scale[lost, None]
        factors[own, lost[own]] *= share[own] < 1
        outage, branch = np.nonzero(np.abs(factors) >= _SMALL)
        return as_pairs(branch, lost[outage], factors[outage, branch])

    def rows(self, watched: np.ndarray) -> np.ndarray:
        """Return the factors of some branches by every branch; 0 for one that is never lost.

        A branch that is wholly lost has no limit to keep, and so has 0 for its own outage too.
        """
        factors = (self._sent @ self._grid.ptdf_rows(watched).T).T * self._scale
        factors[np.arange(len(watched)), watched] *= self._share[watched] < 1
        factors[np.abs(factors) < _NEGLIGIBLE] = 0.0
        return factors

    def columns(self, lost: np.ndarray) -> np.ndarray:
        """Return the factors of some outages by every branch; −1 for one that is wholly lost."""
        factors = self._grid.flows(self._sent[lost].toarray()) * self._scale[lost, None]
        own = np.flatnonzero((lost < factors.shape[1]) & self.whole[lost])
        factors[own, lost[own]] = -1.0
        return np.where(np.abs(factors) < _NEGLIGIBLE, 0.0, factors)

    def of(self, branch: np.ndarray, outage: np.ndarray) -> np.ndarray:
        """Return the factor of each of some pairs."""
        lost, row = np.unique(outage, return_inverse=True)
        return self.columns(lost)[row, branch]

    def heaviest(self, sizes: np.ndarray, count: int | None) -> np.ndarray:
        """Pair each branch with the `count` outages of the largest factor times size, or all."""
        found = []
        for watched in _parts(np.flatnonzero(self._exposed)):
            factors = self.rows(watched)
            # Rounding must not choose among outages that are alike, such as lines in series.
            weight = np.abs(factors * sizes).astype(np.float32)
            kept = factors != 0
            if count is not None and count < len(sizes):
                kept &= weight >= np.partition(weight, -count, axis=1)[:, [-count]]
            row, outage = np.nonzero(kept)
            pairs = as_pairs(watched[row], outage, factors[row, outage])
            found.append(pairs if count is None else _foremost(pairs, weight[row, outage], count))
        return joined(found)

    def beyond(self, flows: np.ndarray, limits: np.ndarray) -> Iterator[np.ndarray]:
        """Yield, for each hour of `flows`, the pairs whose flow exceeds the branch's limit."""
        for start in range(0, len(flows), _HOURS_AT_ONCE):
            flow, limit = (part[start : start + _HOURS_AT_ONCE] for part in (flows, limits))
            room = (limit - np.abs(flow[:, : limit.shape[1]])).min(axis=0)
            pairs = self._suspects(room, np.abs(flow).max(axis=0))
            branch, outage, factor = (pairs[key].copy() for key in ("branch", "outage", "factor"))
            for before, allowed in zip(flow, limit, strict=True):
                after = before[branch] + factor * before[outage]
                over = np.abs(after) > allowed[branch]
                found = pairs[over]
                found["flow"] = after[over]
                yield found

    def _large_above(self, least: np.ndarray) -> np.ndarray:
        """Return the large factors that may exceed the `least` of their branch."""
        branch = np.arange(len(least))
        start = np.searchsorted(self._ranks, branch)
        stop = np.searchsorted(self._ranks, _rank(branch, least.clip(min=_SMALL / 2)), "right")
        count = stop - start
        return self._large[np.repeat(stop - count.cumsum(), count) + np.arange(count.sum())]

    def _suspects(self, room: np.ndarray, peak: np.ndarray) -> np.ndarray:
        """Return the pairs that could be overloaded if the extremes of some hours coincided."""
        most = peak[self.lost].max(initial=0)
        full = self._exposed & (room < _SMALL * most)
        left = np.where(full, np.inf, room)
        large = self._large_above(left / max(most, _NEGLIGIBLE))
        found = [large[np.abs(large["factor"]) * peak[large["outage"]] > left[large["branch"]]]]
        for watched in _parts(np.flatnonzero(full)):
            factors = self.rows(watched)
            reach = np.abs(factors) * peak
            row, outage = np.nonzero((reach > room[watched, None]) & (factors != 0))
            found.append(as_pairs(watched[row], outage, factors[row, outage]))
        return joined(found)


def unknown(pairs: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the pairs that are not among the `known`, in their direction."""
    return pairs[~np.isin(keys(pairs), keys(known))]


def worst_of(pairs: np.ndarray, count: int) -> np.ndarray:
    """Return for each branch the `count` pairs with the largest flow."""
    return _foremost(pairs, np.abs(pairs["flow"]).round(7), count)


def _foremost(pairs: np.ndarray, weight: np.ndarray, count: int) -> np.ndarray:
    order = np.lexsort((pairs["outage"], -weight, pairs["branch"]))
    branch = pairs["branch"][order]
    return distinct(pairs[order[np.arange(len(order)) - np.searchsorted(branch, branch) < count]])


def keys(pairs: np.ndarray) -> np.ndarray:
    """Return a number for each branch, outage, state and direction, in that order."""
    state = 2 * pairs["outage"] + pairs["curative"]
    return (pairs["branch"].astype(np.int64) << 32) + 2 * state + (pairs["flow"] < 0)


def distinct(pairs: np.ndarray) -> np.ndarray:
    """Return the pairs in order, once for each direction."""
    return pairs[np.unique(keys(pairs), return_index=True)[1]]


def as_pairs(branch: np.ndarray, outage: np.ndarray | int, factor: np.ndarray) -> np.ndarray:
    """Return pairs without their flows."""
    pairs = np.zeros(len(branch), PAIR)
    pairs["branch"], pairs["outage"], pairs["factor"] = branch, outage, factor
    return pairs


def joined(parts: Iterable[np.ndarray]) -> np.ndarray:
    """Return the pairs of several arrays, or of none."""
    return np.concatenate([np.empty(0, PAIR), *parts])


def _rank(branch: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Return numbers that order pairs by their branch, and then from the largest factor down."""
    return branch + 1 / (1 + np.abs(factor))


def _parts(positions: np.ndarray) -> list[np.ndarray]:
    starts = range(0, len(positions), _BRANCHES_AT_ONCE)
    return [positions[start : start + _BRANCHES_AT_ONCE] for start in starts]
