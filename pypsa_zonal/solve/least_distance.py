"""Small, dense and strictly convex quadratic programs."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from pypsa_zonal.errors import SolverError

_SLACK = 1e-7


def minimise_within(
    hessian: np.ndarray, slope: np.ndarray, sides: np.ndarray, room: np.ndarray
) -> np.ndarray | None:
    """Return ``argmin ½xᵀHx + slope·x`` with ``sides·x ≤ room``, or None if no x is allowed.

    It is solved as a least-distance problem, after Lawson and Hanson. Tight limits can leave a
    single allowed point, on which an interior-point method fails.
    """
    try:
        free = np.linalg.solve(hessian, -slope)
        if ((excess := sides @ free - room) <= _SLACK).all():
            return free
        root = np.linalg.cholesky(hessian)
    except np.linalg.LinAlgError:
        raise SolverError(
            "Rounding has left a small quadratic program without curvature."
        ) from None
    normals = solve_triangular(root, sides.T, lower=True, check_finite=False)
    lengths = np.linalg.norm(normals, axis=0).clip(min=1e-12)
    normals, gaps = normals / lengths, (excess - _SLACK) / lengths
    system, target = np.vstack([-normals, gaps / gaps.max()]), np.r_[0 * slope, 1.0]
    active = nnls(system, target, maxiter=100 * len(room))[0] > 0
    for gap in (excess / lengths, gaps):
        distance = np.linalg.lstsq(normals.T[active], -gap[active], rcond=1e-10)[0]
        best = free + solve_triangular(root.T, distance, check_finite=False)
        if (sides @ best <= room + 10 * _SLACK).all():
            return best
    return None
