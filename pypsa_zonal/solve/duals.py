"""One choice among the valid prices of an optimum: the least rent, and then the lowest.

The valid duals that maximise ``push·duals`` are those of the cheapest way to follow a tiny `push`
on the right-hand sides. That is a linear program with the same matrix, a few simplex steps away.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from pypsa_zonal.solve.basis import Basis, probe
from pypsa_zonal.solve.faces import NO_PRICE, NO_ROOM, priced, with_bounds
from pypsa_zonal.solve.highs import WarmHighs
from pypsa_zonal.solve.program import NoSolution, Point, Program

_SAME_PRICE = 1e-5


def choose_prices(
    program: Program, point: Point, highs: WarmHighs, based: bool, ranges: bool
) -> Point:
    """Return the point with the chosen duals, and their leeway if a price had a choice.

    `based` says that `highs` holds the optimal basis. Without `ranges`, the leeway only reaches as
    far as the duals that were met on the way.
    """
    assert program.rule is not None
    valid = _ValidDuals(program, point, highs)
    suspect = program.rule.area > 0
    if based:
        suspect &= valid.drift(Basis(highs), 0) != 0
    if not suspect.any():
        return point
    push = probe(len(suspect)) * suspect
    met = [point.duals, valid.furthest(push).reach, valid.furthest(-push).reach]
    if not _differ(np.min(met, axis=0), np.max(met, axis=0))[suspect].any():
        return point

    arriving = program.matrix @ (point.x * program.rule.transfer) * suspect
    least_rent = valid
    if (most := np.abs(arriving).max()) > NO_ROOM:
        least_rent = valid.furthest(-arriving / most * (np.abs(arriving) > NO_ROOM))
    duals = least_rent.furthest(-1.0 * suspect).duals
    met = [duals, *(valid.ranges(suspect) if ranges else met)]
    ends = np.array([np.min(met, axis=0), np.max(met, axis=0)])
    return Point(point.x, duals, np.where(suspect & _differ(*ends), ends - duals, 0.0))


def _differ(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return high - low > _SAME_PRICE + 1e-10 * np.minimum(np.abs(low), np.abs(high))


class _ValidDuals:
    """The duals under which no item gains by a move that it has room for.

    Attributes
    ----------
    duals : ndarray
        One of them.
    reach : ndarray
        The same, but infinite where the last push met no end.
    """

    def __init__(self, program: Program, point: Point, highs: WarmHighs) -> None:
        self.program, self.x, self.highs = program, point.x, highs
        self.duals = self.reach = point.duals
        value = np.concatenate([point.x, program.matrix @ point.x])
        low = np.concatenate([program.lower, program.row_lower])
        high = np.concatenate([program.upper, program.row_upper])
        near = NO_ROOM + 1e-12 * np.abs(value)
        self.falls, self.rises = (
            (value > low + near) & (low < high),
            (value < high - near) & (low < high),
        )

    def drift(self, basis: Basis, variant: int) -> np.ndarray:
        """Return a direction in which the duals may be free to move, as a basic item is stuck."""
        stuck = basis.basic & ~(self.falls & self.rises)
        drift = basis.duals(probe(len(stuck)) ** (1 + variant) * stuck)
        return drift * (np.abs(drift) > 1e-9)

    def furthest(self, push: np.ndarray) -> "_ValidDuals":
        """Return those with the greatest ``push·duals``; a dual without an end goes towards 0."""
        width, endless = len(self.x), np.zeros(len(push), bool)
        reduced = priced(self.program, Point(self.x, self.duals))
        reduced = np.where(reduced > 0, reduced * ~self.falls, reduced * ~self.rises)
        # Rows that are held need no cost, which keeps the numbers small.
        reduced[width:] *= (self.falls | self.rises)[width:]
        try:
            step = self._follow(push, push, reduced)
        except NoSolution:
            endless = self._endless(push)
            reduced[width:][endless] = self.duals[endless]
            slack = np.abs(push) * endless
            step = self._follow(
                np.where(endless, -slack, push), np.where(endless, slack, push), reduced
            )
        narrowed = copy(self)
        narrowed.duals = self.duals - reduced[width:] + step.duals
        narrowed.reach = np.where(endless, np.copysign(np.inf, push), narrowed.duals)
        # What follows the push must stay without a price.
        moved = np.concatenate(
            [step.x, (self.program.matrix @ step.x) * (self.falls | self.rises)[width:]]
        )
        narrowed.falls, narrowed.rises = (
            self.falls | (moved > NO_PRICE),
            self.rises | (moved < -NO_PRICE),
        )
        return narrowed

    def ranges(self, rows: np.ndarray) -> list[np.ndarray]:
        """Return the lowest and highest valid dual of some rows."""
        ends = [self.duals.copy(), self.duals.copy()]
        basis = Basis(self.highs)
        one, other = self.drift(basis, 0), self.drift(basis, 1)
        left = rows.copy()
        while left.any():
            row = int(left.argmax())
            # Duals that always move in proportion reach their ends together.
            rate = one / one[row] if one[row] else np.zeros(len(rows))
            alike = left & (rate != 0) & np.isclose(other, rate * other[row], rtol=1e-9, atol=0)
            alike[row], rate[row] = True, 1.0
            push = 1.0 * (np.arange(len(rows)) == row)
            for end, sign in zip(ends, (-1, 1), strict=True):
                change = self.furthest(sign * push).reach[row] - self.duals[row]
                end[alike] += change * rate[alike]
            left &= ~alike
        return ends

    def _endless(self, push: np.ndarray) -> np.ndarray:
        """Return the rows whose push cannot be followed at any cost."""
        gain = np.concatenate([np.zeros(len(self.x)), -np.sign(push)])
        step = self._follow(np.minimum(push, 0), np.maximum(push, 0), gain)
        return (push != 0) & (np.abs(step.duals + np.sign(push)) > NO_PRICE)

    def _follow(self, least: np.ndarray, most: np.ndarray, cost: np.ndarray) -> Point:
        """Return the cheapest move, at a cost on the items, in which pushed rows change as told."""
        width = len(self.x)
        low, high = np.where(self.falls, -np.inf, 0.0), np.where(self.rises, np.inf, 0.0)
        low[width:] += least
        high[width:] += most
        by_column = cost[:width] + cost[width:] @ self.program.matrix
        return self.highs.solve(
            replace(with_bounds(self.program, low, high), cost=by_column, quadratic=None)
        )
