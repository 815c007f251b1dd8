"""Solves one program after another, each with the engine that suits it."""

from dataclasses import replace

import numpy as np

from pypsa_zonal.errors import SolverError
from pypsa_zonal.solve.bounds import BoundRows
from pypsa_zonal.solve.external import solve_external
from pypsa_zonal.solve.highs import WarmHighs
from pypsa_zonal.solve.integer import choose_integers
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.program import NoSolution, Point, Program, same_matrix
from pypsa_zonal.solve.quadratic import solve_quadratic


class Session:
    """Keeps what consecutive programs with the same matrix can share."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.highs = WarmHighs(solver)
        self._bound_rows: BoundRows | None = None

    def solve(self, program: Program) -> Point:
        """Return the optimum with duals; with integers, the duals at their optimal values."""
        bounds = self._bounds_of(program)
        reduced = bounds.reduce(program)
        if len(bounds.contradictions(reduced)):
            raise NoSolution
        external = self.solver.name != "auto"
        if reduced.integer.any():
            x = (
                solve_external(reduced, self.solver).x
                if external
                else choose_integers(reduced, self.solver)
            )
            reduced = reduced.with_integers_at(x)
        if external:
            point = solve_external(reduced, self.solver)
        elif reduced.is_quadratic:
            point = solve_quadratic(reduced, self.solver)
        else:
            point = self.highs.solve(reduced)
        reduced_costs = reduced.gradient(point.x) - bounds.transposed @ point.duals
        x = self._break_ties(reduced, point, reduced_costs) if reduced.tie_break.any() else point.x
        return Point(x, bounds.restore(program, reduced, point.duals, reduced_costs))

    def conflict(self, program: Program) -> np.ndarray:
        """Return rows that cannot hold together; none if only the integers are in the way."""
        bounds = self._bounds_of(program)
        reduced = bounds.reduce(program)
        if len(crossing := bounds.contradictions(reduced)):
            return crossing
        ray = WarmHighs(self.solver).certificate(reduced)
        if ray is None:
            return np.empty(0, dtype=int)
        weights = np.abs(bounds.restore(program, reduced, ray, -(bounds.transposed @ ray)))
        order = np.argsort(-weights, kind="stable")
        return order[weights[order] > 1e-7 * weights.max()]

    def _bounds_of(self, program: Program) -> BoundRows:
        if self._bound_rows is None or not same_matrix(self._bound_rows.original, program.matrix):
            self._bound_rows = BoundRows(program.matrix)
        return self._bound_rows

    def _break_ties(self, program: Program, point: Point, reduced_costs: np.ndarray) -> np.ndarray:
        """Minimise the tie-break over all optimal solutions, which leaves the duals valid.

        Those are the solutions that move nothing with a price or with a quadratic cost.
        """
        priced = 1e-7 + 1e-10 * np.abs(program.cost).max()
        x, activity = point.x, program.matrix @ point.x
        held = (np.abs(reduced_costs) > priced) | (program.lower == program.upper)
        if program.quadratic is not None:
            held |= program.quadratic.diagonal() != 0
        tight = (np.abs(point.duals) > priced) | (program.row_lower == program.row_upper)
        face = replace(
            program,
            cost=program.tie_break,
            quadratic=None,
            lower=np.where(held, x, np.minimum(program.lower, x)),
            upper=np.where(held, x, np.maximum(program.upper, x)),
            row_lower=np.where(tight, activity, np.minimum(program.row_lower, activity)),
            row_upper=np.where(tight, activity, np.maximum(program.row_upper, activity)),
        )
        try:
            # Presolve can round away a face that is a single point.
            return self.highs.solve(face, presolve=False).x
        except NoSolution:
            raise SolverError(
                "HiGHS lost the optimum while breaking ties. Rescale the data."
            ) from None
