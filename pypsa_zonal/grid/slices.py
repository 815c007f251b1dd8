"""A flow-based domain in the plane of two exchanges."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from pypsa_zonal.errors import SolverError

_FLAT = 1e-4  # MW


@dataclass(frozen=True, eq=False)
class Slice:
    """The points with ``slopes·point + others·further ≤ room``, for some further values ≥ 0."""

    slopes: np.ndarray
    room: np.ndarray
    others: np.ndarray | None = None

    def corners(self, reach: float) -> np.ndarray:
        """Return the corners in order, as far as `reach` from the origin; none if it is empty."""
        found = [self._furthest(way, reach) for way in ((1, 0), (0, 1), (-1, 0), (0, -1))]
        ring = [corner for corner in found if corner is not None]
        at = 0
        # An edge is one of the slice when no point lies beyond it.
        while at < len(ring):
            step = ring[(at + 1) % len(ring)] - ring[at]
            if (length := np.hypot(*step)) > _FLAT:
                outward = np.array([step[1], -step[0]]) / length
                corner = self._furthest(tuple(outward), reach)
                if corner is not None and outward @ (corner - ring[at]) > _FLAT:
                    ring.insert(at + 1, corner)
                    continue
            at += 1
        return np.array(ring).reshape(-1, 2)

    def _furthest(self, way: tuple[float, ...], reach: float) -> np.ndarray | None:
        others = np.empty((len(self.room), 0)) if self.others is None else self.others
        solved = linprog(
            np.r_[-np.array(way), np.zeros(others.shape[1])],
            np.hstack([self.slopes, others]),
            # The market's own point may lie on an edge, give or take the solver's tolerance.
            self.room + 1e-6,
            bounds=[(-reach, reach)] * 2 + [(0, None)] * others.shape[1],
        )
        if solved.status not in (0, 2):
            raise SolverError(f"The outline of the domain was not found: {solved.message}")
        return solved.x[:2] if solved.success else None


def with_long_term(
    plain: Slice, ram: np.ndarray, effect: np.ndarray, allocated: np.ndarray
) -> Slice:
    """Return the slice of the convex hull with long-term allocations.

    `ram` is what α scales in each row, and `effect` the flow on it of 1 MW on each allocation.
    """
    count = len(allocated)
    others = np.block(
        [
            [ram[:, None], -effect],
            [-allocated[:, None], np.eye(count)],
            [np.ones((1, 1)), np.zeros((1, count))],
        ]
    )
    slopes = np.vstack([plain.slopes, np.zeros((count + 1, 2))])
    return Slice(slopes, np.r_[plain.room, np.zeros(count), 1.0], others)
