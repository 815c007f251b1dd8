"""The set of all optimal solutions of a program, which one solution with its duals describes."""

from dataclasses import replace

import numpy as np

from pypsa_zonal.solve.basis import Basis
from pypsa_zonal.solve.highs import WarmHighs
from pypsa_zonal.solve.program import NoSolution, Point, Program

NO_PRICE = 1e-7
NO_ROOM = 1e-6
_ROUNDING = 1e-12


def priced(program: Program, point: Point) -> np.ndarray:
    """Return the reduced costs and then the duals, with what is only rounding set to zero.

    Rounding is judged by the duals nearby, so that no idle offer at a huge price blurs it.
    """
    reduced = np.concatenate(
        [program.gradient(point.x) - point.duals @ program.matrix, point.duals]
    )
    rounding = np.zeros(1)
    if np.abs(point.duals).max(initial=0) * _ROUNDING >= NO_PRICE:
        size = abs(program.matrix)
        by_column = _ROUNDING * (np.abs(point.duals) @ size)
        rounding = np.concatenate([by_column, size @ by_column])
    return np.where(np.abs(reduced) > NO_PRICE + rounding, reduced, 0.0)


class Face:
    """Solutions of a program that are equally good so far, and one of them.

    Parameters
    ----------
    based : bool
        Whether `highs` holds a basis of the program's matrix.

    Attributes
    ----------
    value, low, high : ndarray
        By item, as `Basis` numbers them: the solution, and the bounds of all.
    """

    def __init__(self, program: Program, x: np.ndarray, highs: WarmHighs, based: bool) -> None:
        self.program, self.highs, self.based, self.width = program, highs, based, len(x)
        self.value = np.concatenate([x, program.matrix @ x])
        low = np.concatenate([program.lower, program.row_lower])
        high = np.concatenate([program.upper, program.row_upper])
        self.low, self.high = np.minimum(low, self.value), np.maximum(high, self.value)
        self._basis: Basis | None = None
        self.hold(low == high)

    @classmethod
    def optimal(cls, program: Program, point: Point, highs: WarmHighs, based: bool) -> "Face":
        """Return the solutions that move nothing with a price or with a quadratic cost."""
        face = cls(program, point.x, highs, based)
        face.hold(priced(program, point) != 0)
        if program.quadratic is not None:
            face.hold(np.flatnonzero(program.quadratic.diagonal()))
        return face

    @property
    def x(self) -> np.ndarray:
        return self.value[: self.width]

    @property
    def movable(self) -> np.ndarray:
        return self.low < self.high

    @property
    def basis(self) -> Basis:
        if not self.based:
            self._solve(np.zeros(self.width))
        self._basis = self._basis or Basis(self.highs)
        return self._basis

    def hold(self, items: np.ndarray) -> None:
        self.low[items] = self.high[items] = self.value[items]

    def move(self, change: np.ndarray) -> None:
        """Change the variables."""
        moved = self.value + np.concatenate([change, self.program.matrix @ change])
        self.value = moved.clip(self.low, self.high)

    def minimise(self, cost: np.ndarray) -> None:
        """Keep the solutions with the least ``cost·x``."""
        if not cost[self.movable[: self.width]].any():
            return
        if self.based:
            reduced = self.basis.reduced(np.pad(cost, (0, len(self.value) - self.width)))
        if not self.based or self.gains_from(reduced):
            reduced = self._solve(cost)
        self.hold(np.abs(reduced) > NO_PRICE)

    def gains_from(self, reduced: np.ndarray) -> bool:
        """Tell whether some item has room to move the way that its reduced cost rewards."""
        room = np.where(reduced > 0, self.value - self.low, self.high - self.value)
        return bool((room[np.abs(reduced) > NO_PRICE] > NO_ROOM / 100).any())

    def as_program(self, origin: np.ndarray | float = 0.0) -> Program:
        """Return the program that allows these solutions only, in items counted from `origin`."""
        return with_bounds(self.program, self.low - origin, self.high - origin)

    def _solve(self, cost: np.ndarray) -> np.ndarray:
        # Counted from the present solution, no rounding can make the face empty.
        moves = replace(self.as_program(self.value), cost=cost, quadratic=None)
        self._basis, self.based = None, True
        try:
            point = self.highs.solve(moves)
        except NoSolution:
            point = self.highs.solve(moves, presolve=False)
        self.move(point.x)
        return priced(moves, point)


def with_bounds(program: Program, low: np.ndarray, high: np.ndarray) -> Program:
    """Return the program with other bounds on its items."""
    width = len(program.cost)
    return replace(
        program,
        lower=low[:width],
        upper=high[:width],
        row_lower=low[width:],
        row_upper=high[width:],
    )
