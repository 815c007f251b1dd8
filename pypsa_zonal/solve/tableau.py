"""The simplex tableau of independent steps, of which only the wanted entries are formed."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

_NOTHING = 1e-9
_BLOCK = 2_000_000  # numbers in one dense solve


class Tableau:
    """How the basic items follow the others under ``items·z = 0``.

    No step affects another, so one solve with the basis serves a row of every step.
    """

    def __init__(self, items: sparse.csc_array, basic: np.ndarray, step: np.ndarray) -> None:
        self.items, self.basic, self.step = items, basic, step
        self._factor = splu(sparse.csc_matrix(items[:, basic]), panel_size=2, relax=1)
        self._place = np.cumsum(basic) - 1

    def reduced(self, cost: np.ndarray) -> np.ndarray:
        """Return what a unit rise of each item costs, when the basic items follow."""
        return cost - self._factor.solve(cost[self.basic], "T") @ self.items

    def completed(self, move: np.ndarray) -> np.ndarray:
        """Return a move of the items that are not basic, with that of the basic items."""
        whole = move.copy()
        whole[self.basic] = -self._factor.solve(self.items @ move)
        return whole

    def inverse(self, rows: np.ndarray) -> sparse.csr_array:
        """Return a column for each of some basic items: what the equations weigh in its move."""
        rank, height = rank_in_group(self.step[rows]), self.items.shape[0]
        lookup = np.full((self.step.max() + 1, rank.max(initial=0) + 1), -1)
        lookup[self.step[rows], rank] = np.arange(len(rows))
        units = sparse.csc_array(
            (-np.ones(len(rows)), (self._place[rows], rank)), (height, lookup.shape[1])
        )
        row_step, found = self.step[-height:], []
        for start in range(0, units.shape[1], size := max(1, _BLOCK // height)):
            solved = self._factor.solve(units[:, start : start + size].toarray("F"), "T")
            at, colour = np.nonzero(np.abs(solved) > _NOTHING / 1000)
            found.append((solved[at, colour], at, lookup[row_step[at], start + colour]))
        data, at, column = map(np.concatenate, zip(*found, strict=True))
        return sparse.csr_array((data, (at, column)), (height, len(rows)))

    def entries(self, inverse: sparse.csr_array, columns: np.ndarray) -> sparse.csc_array:
        """Return how the basic items of an `inverse` follow the items `columns`."""
        entries = (self.items[:, columns].T @ inverse).T
        entries.data[np.abs(entries.data) < _NOTHING] = 0.0
        entries.eliminate_zeros()
        return entries


def rank_in_group(groups: np.ndarray) -> np.ndarray:
    """Return how many of its group come before each member."""
    order, ranks = np.argsort(groups, kind="stable"), np.empty(len(groups), dtype=int)
    ranks[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return ranks


def first_of_each(
    chosen: np.ndarray, key: np.ndarray, groups: np.ndarray, count: int
) -> np.ndarray:
    """Return the `count` chosen members of each group that have the least `key`."""
    members = np.flatnonzero(chosen)
    members = members[np.argsort(key[members], kind="stable")]
    return np.sort(members[rank_in_group(groups[members]) < count])


def places(step: np.ndarray, count: int) -> list[np.ndarray]:
    """Return the places of the members of each step, from 0."""
    ends = np.bincount(step + 1, minlength=count + 1).cumsum()
    return np.split(np.argsort(step, kind="stable"), ends[:-1])[1:]
