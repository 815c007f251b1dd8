"""Many programs that differ little, solved without the offers that are far from their price."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_zonal.solve.faces import NO_PRICE
from pypsa_zonal.solve.program import NoSolution, Point, Program

Optimum = Callable[[Program], tuple[Program, Point]]
"""Returns a program with its integers fixed at their best, and its optimum."""

_FIRST_SHARE, _LEAST_SAVING = 0.04, 1_000  # of the offers; variables
_TOO_NEAR = 1e-6


class Narrowing:
    """An `Optimum` that holds most offers at a bound, and frees them if their price is reached.

    An offer is a variable in just one row. Its cost and bounds must be the same in all programs,
    or it is among the `varying`. The `whole` and the `narrow` programs each keep a warm solver.
    """

    def __init__(self, whole: Optimum, narrow: Optimum, varying: np.ndarray) -> None:
        self._whole, self._narrow, self._varying = whole, narrow, varying
        self._small: Program | None = None

    def __call__(self, program: Program) -> tuple[Program, Point]:
        if self._small is None:
            fixed, point = self._whole(program)
            if not program.integer.any():
                self._begin(program, point)
            return fixed, point
        with suppress(NoSolution):
            point = self._narrowly(program, self._small)
            if self._distance(program, point).min() >= -NO_PRICE:
                return program, point
        point = self._whole(program)[1]
        distance = self._distance(program, point)
        self._hold(program, (self._side != 0) & (distance > _TOO_NEAR), distance)
        return program, point

    def _distance(self, program: Program, point: Point) -> np.ndarray:
        """Return how far the price of each offer that is held would have to move to free it."""
        return (self._transposed @ point.duals - program.gradient(self._rest)) * self._side

    def _begin(self, program: Program, point: Point) -> None:
        offers = np.bincount(program.matrix.indices, minlength=len(point.x)) == 1
        offers[self._varying] = False
        if offers.sum() >= _LEAST_SAVING:
            self._transposed, self._x = sparse.csr_array(program.matrix.T), point.x
            reduced = program.gradient(point.x) - self._transposed @ point.duals
            self._side, self._freed = -np.sign(reduced), int(_FIRST_SHARE * offers.sum())
            empty = program.lower == program.upper
            self._empty = offers & empty
            self._hold(program, offers & (np.abs(reduced) > _TOO_NEAR) & ~empty, np.abs(reduced))

    def _hold(self, program: Program, offers: np.ndarray, distance: np.ndarray) -> None:
        """Hold some offers where they were at first, but for those nearest to their price."""
        held = offers.copy()
        held[np.argsort(np.where(offers, distance, np.inf), kind="stable")[: self._freed]] = False
        self._side, self._free = self._side * held, np.flatnonzero(~held & ~self._empty)
        self._rest = np.where(held | self._empty, self._x, 0.0)
        self._shift = program.matrix @ self._rest
        self._small = program.part(np.arange(len(self._shift)), self._free)

    def _narrowly(self, program: Program, small: Program) -> Point:
        small = replace(
            small,
            lower=program.lower[self._free],
            upper=program.upper[self._free],
            row_lower=program.row_lower - self._shift,
            row_upper=program.row_upper - self._shift,
        )
        point, x = self._narrow(small)[1], self._rest.copy()
        x[self._free] = point.x
        return Point(x, point.duals)
