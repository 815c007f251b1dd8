"""Convex quadratic programs by Clarabel, finished on the active set so that duals are exact."""

from contextlib import suppress
from dataclasses import replace

import clarabel
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pypsa_zonal.errors import SolverError
from pypsa_zonal.solve.deadline import seconds_left
from pypsa_zonal.solve.extension import with_units
from pypsa_zonal.solve.interrupts import deferring_ctrl_c
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.program import NoSolution, Point, Program, optimality_error
from pypsa_zonal.solve.secants import solve_by_secants

_EXACT = 1e-7
_GOOD = 5e-5
_ACCEPTABLE = 5e-4
_POLISH_ROUNDS = 20
# Of many offers, some trade far for a hair's gain. So in a large program the pull weakens.
_PULLS = 1e-3, 1e-4, 1e-5, 1e-6, 1e-7
_CROSSOVERS = 12
# Clarabel stalls less when variables are near 1, and in a large program when they are below it.
_UNIT, _UNIT_IF_LARGE = 100.0, 1e4
_SMALL = 10_000  # variables
_PRICE, _DEAR, _FAR = 4000.0, 5e4, 9e5


def solve_quadratic(program: Program, solver: Solver) -> Point:
    """Return a solution that is checked against the optimality conditions.

    An interior point is only as exact as the largest numbers allow. So variables are put on one
    scale, and huge costs and bounds stay out for as long as the solution does not need them.
    """
    unit = np.zeros(len(program.cost))
    np.maximum.at(unit, program.matrix.indices, np.abs(program.matrix.data))
    unit = np.where((unit > 0) & (unit < 0.01), unit, 1.0)
    program = with_units(program, unit)
    size = np.abs(program.cost)
    cheap_end = np.where(program.cost > 0, program.lower, program.upper)
    ceiling = max(_DEAR, _DEAR / 10 * np.median(size[size > 0]) if size.any() else 0.0)
    while (dear := (size > ceiling) & np.isfinite(cheap_end)).any():
        lower, upper = (np.where(dear, cheap_end, end) for end in (program.lower, program.upper))
        with suppress(NoSolution):
            idle = replace(program, lower=lower, upper=upper, cost=program.cost * ~dear)
            point = _solve(idle, solver)
            reduced = program.gradient(point.x) - point.duals @ program.matrix
            if (reduced * program.cost >= 0)[dear].all():
                return Point(point.x / unit, point.duals)
        ceiling = 100 * size[dear].min()
    point = _solve(program, solver)
    return Point(point.x / unit, point.duals)


def _solve(program: Program, solver: Solver) -> Point:
    # Costs may carry large snapshot weights; errors are judged on the scale of the prices found.
    scale = max(1.0, float(np.abs(program.cost).max(initial=0)) / _PRICE)
    point, status = _interior_point(_with_costs_divided(program, scale), solver, _FAR)
    if "DualInfeasible" in status or np.abs(point.x).max(initial=0) > _FAR:
        point, status = _interior_point(_with_costs_divided(program, scale), solver, np.inf)
    duals = np.nan_to_num(point.duals) * scale
    scale = float(np.clip(np.abs(duals).max(initial=0) / _PRICE, 1.0, scale))
    scaled, point = _with_costs_divided(program, scale), Point(point.x, duals / scale)
    if status == "PrimalInfeasible":
        raise NoSolution
    if "DualInfeasible" in status:
        raise SolverError(
            "Clarabel stopped: unbounded. "
            "Look for assets of infinite capacity that trade at a profit."
        )
    if status == "MaxTime":
        raise SolverError("Clarabel stopped: time limit reached. Raise the time limit.")
    best, least = _polish(scaled, point)
    for _ in range(_CROSSOVERS):
        if least <= _GOOD:
            break
        point, error = _polish(scaled, solve_by_secants(scaled, np.nan_to_num(point.x), solver))
        if error < least:
            best, least = point, error
        elif least <= _ACCEPTABLE:
            break
    if least > _ACCEPTABLE:
        raise SolverError(
            f"Clarabel stopped ({status}) {least:.1g} away from the optimality conditions. "
            "Look for huge or tiny values in the data, or choose another solver."
        )
    return Point(best.x, best.duals * scale)


def _with_costs_divided(program: Program, scale: float) -> Program:
    assert program.quadratic is not None
    return replace(program, cost=program.cost / scale, quadratic=program.quadratic / scale)


def _interior_point(program: Program, solver: Solver, far: float) -> tuple[Point, str]:
    """Solve without the bounds of variables that lie beyond `far`."""
    assert program.quadratic is not None
    free = program.lower < program.upper
    x = np.where(free, 0.0, program.lower)
    # Rows and bounds alike become sides of the form ``a·x ≤ b``.
    stacked = sparse.vstack([program.matrix[:, free], sparse.eye_array(int(free.sum()))], "csr")
    settled = program.matrix @ x
    low = np.r_[
        program.row_lower - settled, np.where(program.lower < -far, -np.inf, program.lower)[free]
    ]
    high = np.r_[
        program.row_upper - settled, np.where(program.upper > far, np.inf, program.upper)[free]
    ]
    equal = np.flatnonzero(low == high)
    above = np.flatnonzero(np.isfinite(high) & (low < high))
    below = np.flatnonzero(np.isfinite(low) & (low < high))
    sides = np.r_[equal, above, below]
    signs = np.r_[np.ones(len(equal) + len(above)), -np.ones(len(below))]

    unit = _UNIT_IF_LARGE if len(x) > _SMALL else _UNIT
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    # On a small program the polish gains the last digits for less.
    settings.iterative_refinement_enable = len(x) > _SMALL
    settings.direct_solve_method = "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    settings.time_limit = seconds_left(solver.time_limit)
    engine = clarabel.DefaultSolver(
        sparse.csc_matrix(sparse.triu(program.quadratic[free][:, free])) * unit,
        program.gradient(x)[free],
        sparse.csc_matrix(sparse.diags_array(signs) @ stacked[sides]),
        np.r_[high[equal], high[above], -low[below]] / unit,
        [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(above) + len(below))],
        settings,
    )
    with deferring_ctrl_c() as pressed:
        engine.set_termination_callback(lambda _: pressed())
        solution = engine.solve()
    x[free] = np.array(solution.x) * unit
    duals = np.bincount(sides, -signs * np.array(solution.z), minlength=len(low))
    return Point(x, duals[: len(settled)]), str(solution.status)


def _polish(program: Program, start: Point) -> tuple[Point, float]:
    """Guess the active set from `start`, solve on it, and correct the guess.

    An interior point leaves every limit a little slack and a little price.
    """
    best, least = start, optimality_error(program, start)
    rows = program.matrix.shape[0]
    low, high = np.r_[program.row_lower, program.lower], np.r_[program.row_upper, program.upper]
    value, dual = _values_and_duals(program, start)
    at_low, at_high = (dual > value - low) | (low == high), -dual > high - value
    centre, pull, pulls = start, 0.0, iter(_PULLS)
    # Among many offers some differ by less than matters, and no guess is ever quite right.
    large = len(program.cost) > _SMALL
    for _ in range(_POLISH_ROUNDS):
        pull = pull or (next(pulls, _PULLS[-1]) if large else 0.0)
        target = np.where(at_low, low, np.where(at_high, high, np.nan))
        point = _solve_on(program, centre, target[:rows], target[rows:], pull)
        if (error := optimality_error(program, point)) < least:
            best, least = point, error
        if least <= (_GOOD if large else _EXACT):
            break
        if not pull:
            # Unchecked, a wrong guess sends flat offers far out of bounds and teaches nothing.
            pull = _PULLS[0]
            continue
        value, dual = _values_and_duals(program, point)
        dual[rows:] += pull * (point.x - centre.x)
        margin = _EXACT / 10
        now_low = (at_low & (dual > -margin)) | (value < low - margin) | (low == high)
        now_high = (at_high & (dual < margin)) | (value > high + margin)
        if (now_low == at_low).all() and (now_high == at_high).all():
            centre, pull = point, 0.0
        at_low, at_high = now_low, now_high
    return best, least if np.isfinite(least) else np.inf


def _values_and_duals(program: Program, point: Point) -> tuple[np.ndarray, np.ndarray]:
    reduced = program.gradient(point.x) - program.matrix.T @ point.duals
    return np.r_[program.matrix @ point.x, point.x], np.r_[point.duals, reduced]


def _solve_on(
    program: Program, start: Point, row_target: np.ndarray, fixed_at: np.ndarray, pull: float
) -> Point:
    """Solve the optimality conditions with some rows and variables held; NaN leaves one free.

    `pull` adds the cost ``½·pull·|x − start|²``.
    """
    assert program.quadratic is not None
    free, held = np.isnan(fixed_at), ~np.isnan(row_target)
    x, duals = np.where(free, start.x, fixed_at), np.where(held, start.duals, 0.0)
    size, block = int(free.sum()), program.matrix[held][:, free]
    if size + block.shape[0] == 0:
        return Point(x, duals)
    # The regularisation keeps what the conditions leave open near the starting point.
    shift = sparse.diags_array(np.r_[np.full(size, pull or 1e-7), np.full(block.shape[0], -1e-7)])
    system = (
        sparse.block_array([[program.quadratic[free][:, free], block.T], [block, None]]) + shift
    )
    factor = splu(sparse.csc_matrix(system))
    for _ in range(10):
        stationarity = (program.matrix.T @ duals - program.gradient(x) - pull * (x - start.x))[free]
        residual = np.r_[stationarity, (row_target - program.matrix @ x)[held]]
        if np.abs(residual).max() < _EXACT / 1000:
            break
        step = factor.solve(residual)
        x[free] += step[:size]
        duals[held] -= step[size:]
    return Point(x, duals)
