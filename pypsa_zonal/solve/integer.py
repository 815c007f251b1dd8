"""The integer values of a mixed-integer program, with or without quadratic costs."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_zonal.errors import SolverError
from pypsa_zonal.solve.extension import curvature_of, with_columns, with_rows
from pypsa_zonal.solve.external import solve_external
from pypsa_zonal.solve.highs import WarmHighs
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.program import NoSolution, Program
from pypsa_zonal.solve.quadratic import solve_quadratic
from pypsa_zonal.solve.scip import solve_by_scip

_MOST_ROUNDS = 100
_NEAR, _SAME_COST = 1e-4, 1e-10


def choose_integers(program: Program, solver: Solver) -> np.ndarray:
    """Return a solution within the solver's gap.

    If integers have a tie-break, it is the least among the solutions that are as good.
    """
    x = _cheapest(program, solver)
    if not (program.tie_break * x.round())[program.integer].any():
        return x
    # Optimal solutions differ only where the cost is linear.
    curved, gradient = curvature_of(program) != 0, program.gradient(x)
    near = replace(
        program,
        lower=np.where(curved, np.maximum(x - _NEAR, program.lower), program.lower),
        upper=np.where(curved, np.minimum(x + _NEAR, program.upper), program.upper),
        cost=program.tie_break,
        quadratic=None,
    )
    scale = max(np.abs(gradient).max(), 1.0)
    most = np.array([gradient @ x + _SAME_COST * (1 + np.abs(gradient * x).sum())]) / scale
    with suppress(NoSolution):
        return _cheapest(
            with_rows(near, sparse.csr_array([gradient / scale]), most - np.inf, most), solver
        )
    return x


def _cheapest(program: Program, solver: Solver) -> np.ndarray:
    if solver.name == "scip":
        return solve_by_scip(program, solver)
    # HiGHS takes no quadratic costs with integers, under whichever name.
    if solver.name != "auto" and not (solver.name == "highs" and program.is_quadratic):
        return solve_external(program, solver).x
    if not program.is_quadratic:
        return WarmHighs(solver).solve(program).x
    return _outer_approximation(program, solver)


def _outer_approximation(program: Program, solver: Solver) -> np.ndarray:
    """HiGHS takes no quadratic costs with integers, so tangents bound them from below.

    Each choice of integers is valued exactly and adds tangents at its optimum, so a choice
    that comes up twice is the best.
    """
    assert program.quadratic is not None
    curvature, size = program.quadratic.diagonal(), len(program.cost)
    if program.quadratic.count_nonzero() > np.count_nonzero(curvature):
        raise SolverError("Products of variables with integers need a solver such as 'gurobi'.")
    relaxed = solve_quadratic(replace(program, integer=np.zeros(size, bool)), solver).x
    ends = [np.where(np.isfinite(end), end, relaxed) for end in (program.lower, program.upper)]
    touching = [relaxed, *np.linspace(ends[0], ends[1], 5)]
    best, least, tried = relaxed, np.inf, set()
    for _ in range(_MOST_ROUNDS):
        highs = WarmHighs(solver)
        guess = highs.solve(_with_tangents(program, curvature, touching)).x[:size]
        if (choice := guess[program.integer].round().astype(int).tobytes()) in tried:
            return best
        tried.add(choice)
        exact = solve_quadratic(program.with_integers_at(guess), solver).x
        if program.objective(exact) < least:
            best, least = exact, program.objective(exact)
        if least - highs.bound() <= solver.mip_gap * abs(least):
            return best
        touching += [exact, guess]
    raise SolverError(f"The integers did not settle in {_MOST_ROUNDS} rounds. Raise the MIP gap.")


def _with_tangents(program: Program, curvature: np.ndarray, points: list[np.ndarray]) -> Program:
    """Replace each ``½qx²`` by a variable ``t`` with ``t − q·a·x ≥ −½qa²`` at every point ``a``."""
    curved = np.flatnonzero(curvature)
    q, ones = curvature[curved], np.ones(len(curved))
    pick, own = sparse.eye_array(len(curvature), format="csr")[curved], sparse.diags_array(ones)
    tangents = sparse.block_array(
        [[sparse.diags_array(-q * a[curved]) @ pick, own] for a in points]
    )
    floor = np.concatenate([-q * a[curved] ** 2 / 2 for a in points])
    wide = with_columns(replace(program, quadratic=None), 0 * ones, np.inf * ones, ones)
    return with_rows(wide, tangents, floor, floor + np.inf)
