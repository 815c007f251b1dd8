"""Solves one program after another, each with the engine that suits it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from pypsa_zonal.errors import SolverError
from pypsa_zonal.solve.bounds import BoundRows
from pypsa_zonal.solve.extension import with_rows
from pypsa_zonal.solve.external import solve_external
from pypsa_zonal.solve.faces import optimal_face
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
        solved, point = self._by_priority(reduced)
        reduced_costs = solved.gradient(point.x) - bounds.transposed @ point.duals
        x = self._break_ties(solved, point) if solved.tie_break.any() else point.x
        return Point(x, bounds.restore(program, solved, point.duals, reduced_costs))

    def _by_priority(self, program: Program) -> tuple[Program, Point]:
        if program.priority is None:
            return self._optimum(program)
        with suppress(NoSolution):
            unused = np.where(program.priority > 0, program.lower, program.upper)
            return self._optimum(replace(program, upper=unused))
        first, point = self._optimum(replace(program, cost=program.priority, quadratic=None))
        if not program.integer.any():
            face = optimal_face(first, point)
            return self._optimum(replace(face, cost=program.cost, quadratic=program.quadratic))
        least = np.array([program.priority @ point.x * (1 + 1e-9) + 1e-7])
        held = with_rows(program, sparse.csr_array([program.priority]), least - np.inf, least)
        x = self._optimum(held)[1].x
        return self._by_priority(program.with_integers_at(x))

    def _optimum(self, program: Program) -> tuple[Program, Point]:
        """Return the program with its integers at their best, and its optimum."""
        external = self.solver.name != "auto"
        if program.integer.any():
            x = (
                solve_external(program, self.solver).x
                if external
                else choose_integers(program, self.solver)
            )
            program = program.with_integers_at(x)
        if external:
            return program, solve_external(program, self.solver)
        if program.is_quadratic:
            return program, solve_quadratic(program, self.solver)
        return program, self.highs.solve(program)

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

    def _break_ties(self, program: Program, point: Point) -> np.ndarray:
        """Minimise the tie-break over all optimal solutions, which leaves the duals valid."""
        face = replace(optimal_face(program, point), cost=program.tie_break, quadratic=None)
        try:
            # Presolve can round away a face that is a single point.
            return self.highs.solve(face, presolve=False).x
        except NoSolution:
            raise SolverError(
                "HiGHS lost the optimum while breaking ties. Rescale the data."
            ) from None
