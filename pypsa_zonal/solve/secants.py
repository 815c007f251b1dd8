"""Crossover for quadratic programs: from a nearly optimal point to the right active set."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_zonal.solve.highs import WarmHighs
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.program import Point, Program

_DISTANCES = np.r_[0, 1e-6 * 6.0 ** np.arange(14), np.inf]


def solve_by_secants(program: Program, centre: np.ndarray, solver: Solver) -> Point:
    """Solve with each cost ``½qx²`` cut into straight pieces that are finest around `centre`.

    The simplex method settles which of two almost equal offers is taken, where an interior point
    takes some of both. The error is a fraction of the optimum's distance from `centre`.
    """
    assert program.quadratic is not None
    curvature = program.quadratic.diagonal()
    curved = np.flatnonzero(curvature)
    centre = np.clip(centre, program.lower, program.upper)
    room = np.r_[(program.upper - centre)[curved], (centre - program.lower)[curved]]
    columns, direction = np.tile(curved, 2), np.repeat([1.0, -1.0], len(curved))
    edges = np.minimum(_DISTANCES, room[:, None])
    side, piece = np.nonzero(edges[:, 1:] > edges[:, :-1])
    near, far = edges[side, piece], edges[side, piece + 1]
    columns, direction = columns[side], direction[side]
    middle = np.where(np.isfinite(far), (near + far) / 2, 2 * near)

    size, count = len(centre), len(side)
    moves = sparse.csr_array((direction, (columns, np.arange(count))), shape=(size, count))
    gradient = program.gradient(centre)
    linear = replace(
        program,
        matrix=sparse.hstack([program.matrix, program.matrix @ moves], format="csr"),
        lower=np.r_[np.where(curvature != 0, centre, program.lower), np.zeros(count)],
        upper=np.r_[np.where(curvature != 0, centre, program.upper), far - near],
        cost=np.r_[gradient, direction * gradient[columns] + curvature[columns] * middle],
        integer=np.zeros(size + count, bool),
        tie_break=np.zeros(size + count),
        quadratic=None,
    )
    point = WarmHighs(solver).solve(linear)
    return Point(point.x[:size] + moves @ point.x[size:], point.duals)
