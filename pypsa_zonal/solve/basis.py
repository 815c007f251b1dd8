"""The simplex basis that HiGHS holds, as coordinates for moves that keep a program's equations.

An *item* is a variable or, numbered after those, the value of a row.
"""

from functools import cache

import numpy as np

from pypsa_zonal.errors import SolverError
from pypsa_zonal.solve.highs import WarmHighs


class Basis:
    """The basic items follow when the others move. It is valid until HiGHS runs again."""

    def __init__(self, highs: WarmHighs) -> None:
        self._highs, self._transposed = highs.highs, highs.transposed()
        assert highs.loaded is not None
        self._matrix = highs.loaded.matrix
        self._width, height = self._transposed.shape
        found = self._highs.getBasicVariables()[1] if height else np.empty(0, dtype=int)
        self._order = np.where(found >= 0, found, self._width - 1 - found)
        # HiGHS's variable for a row is minus the row's value.
        self._sign = np.where(found >= 0, 1.0, -1.0)
        self.basic = np.zeros(self._width + height, bool)
        self.basic[self._order] = True
        if self.basic.sum() != height:
            raise SolverError("HiGHS holds no basis.")

    def duals(self, cost: np.ndarray) -> np.ndarray:
        """Return the duals of the rows under a cost on the items."""
        own = cost[self._order] * self._sign
        return self._highs.getBasisTransposeSolve(own)[1] if own.any() else np.zeros(len(own))

    def reduced(self, cost: np.ndarray) -> np.ndarray:
        """Return what a unit rise of each item costs, when the basic items follow."""
        duals = self.duals(cost)
        return cost - np.concatenate([self._transposed @ duals, -duals])

    def completed(self, move: np.ndarray) -> np.ndarray:
        """Return a move of the items that are not basic, with that of the basic items."""
        move = np.where(self.basic, 0.0, move)
        gap = move[self._width :] - self._matrix @ move[: self._width]
        if gap.any():
            move[self._order] = self._highs.getBasisSolve(gap)[1] * self._sign
        return move


@cache
def _probes(size: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(1, 2, size)


def probe(size: int) -> np.ndarray:
    """Return fixed weights without a pattern, under which effects do not cancel."""
    return _probes(1 << size.bit_length())[:size]
