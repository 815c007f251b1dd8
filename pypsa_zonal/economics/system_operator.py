"""Clears one hour again and again as its offers change."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pypsa_zonal.inputs.bids import Bids
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.program import Point, Program
from pypsa_zonal.solve.session import Session

_EXACT = 1e-7
_GUESSES = 10


@dataclass(frozen=True, eq=False)
class Hour:
    """One snapshot: its offers, and ``row_lower ≤ matrix·x ≤ row_upper``.

    The rows are the balance of each synchronous area, and then the limits.
    """

    snapshot: Any
    offers: Bids
    matrix: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray


class Operator:
    """Maximises welfare within an hour's rows, of which it watches only those that it must."""

    def __init__(self, hour: Hour) -> None:
        self.hour, self._session = hour, Session(Solver())
        self._watched = hour.row_lower == hour.row_upper
        self._last: Point | None = None
        self._last_offers = hour.offers

    def clear(self, offers: Bids) -> Point:
        """Return the dispatch and the duals of all rows, or raise `NoSolution`."""
        hour = self.hour
        while True:
            point = self._by_active_set(offers) or self._by_solver(offers)
            self._last, self._last_offers = point, offers
            load = hour.matrix @ point.x
            broken = (load > hour.row_upper + _EXACT) | (load < hour.row_lower - _EXACT)
            if not (broken & ~self._watched).any():
                return point
            self._watched = self._watched | broken

    def _by_solver(self, offers: Bids) -> Point:
        hour, rows, size = self.hour, self._watched, len(offers.cost)
        matrix = hour.matrix[rows]
        # Solving for the change keeps the objective small, on which the solver's accuracy depends.
        start = np.zeros(size) if self._last is None else self._last.x
        origin = start.clip(offers.lower, offers.upper)
        program = Program(
            sparse.csr_array(np.where(np.abs(matrix) < 1e-12, 0.0, matrix)),
            hour.row_lower[rows] - matrix @ origin,
            hour.row_upper[rows] - matrix @ origin,
            offers.lower - origin,
            offers.upper - origin,
            offers.cost + offers.slope * origin,
            np.zeros(size, dtype=bool),
            np.zeros(size),
        )
        if offers.slope.any():
            program = replace(program, quadratic=sparse.diags_array(offers.slope, format="csr"))
        point, duals = self._session.solve(program), np.zeros(len(rows))
        duals[rows] = point.duals
        return Point(origin + point.x, duals)

    def _by_active_set(self, offers: Bids) -> Point | None:
        """Start from the limits that held last time, which is many times faster than a solver.

        A point is returned only if it meets the optimality conditions.
        """
        if self._last is None:
            return None
        rows, size, before = self._watched, len(offers.cost), self._last_offers
        matrix, x, y = self.hour.matrix[rows], self._last.x, self._last.duals[rows]
        low = np.concatenate([offers.lower, self.hour.row_lower[rows]])
        high = np.concatenate([offers.upper, self.hour.row_upper[rows]])
        dual = np.concatenate([before.cost + before.slope * x - y @ matrix, y])
        at_low, at_high = dual > _EXACT, dual < -_EXACT
        for _ in range(_GUESSES):
            target = np.where(at_low | (low == high), low, np.where(at_high, high, np.nan))
            x, y = _stationary(offers, matrix, x, target[:size], target[size:])
            value = np.concatenate([x, matrix @ x])
            dual = np.concatenate([offers.cost + offers.slope * x - y @ matrix, y])
            unpaired = np.minimum(np.abs(dual), np.where(dual > 0, value - low, high - value))
            if max((low - value).max(), (value - high).max(), unpaired.max()) <= _EXACT:
                duals = np.zeros(len(rows))
                duals[rows] = y
                return Point(x, duals)
            guess = at_low, at_high
            at_low = (at_low & (dual > 0)) | (value < low - _EXACT)
            at_high = (at_high & (dual < 0)) | (value > high + _EXACT)
            if np.array_equal(guess, (at_low, at_high)):
                break
        return None


def _stationary(
    offers: Bids, matrix: np.ndarray, x: np.ndarray, fixed_at: np.ndarray, row_target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solve the optimality conditions with some variables and rows held; NaN leaves one free."""
    free, held = np.isnan(fixed_at), ~np.isnan(row_target)
    sloped, flat = free & (offers.slope > 0), free & (offers.slope == 0)
    x, block, count = np.where(free, x, fixed_at), matrix[held], int(held.sum())
    x[sloped] = -offers.cost[sloped] / offers.slope[sloped]
    response = block[:, sloped] / offers.slope[sloped]
    system = np.zeros((count + flat.sum(),) * 2)
    system[:count, :count] = response @ block[:, sloped].T
    system[:count, count:], system[count:, :count] = block[:, flat], block[:, flat].T
    wanted = np.concatenate([row_target[held] - block @ x, offers.cost[flat]])
    step, y = np.linalg.lstsq(system, wanted)[0], np.zeros(len(held))
    y[held] = step[:count]
    x[sloped] += y[held] @ response
    x[flat] += step[count:]
    return x, y
