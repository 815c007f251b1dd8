"""A separable convex quadratic program as a warm linear one, with tangents added on demand."""

import numpy as np

from pypsa_zonal.errors import SolverError
from pypsa_zonal.solve.extension import curvature_of, with_columns
from pypsa_zonal.solve.highs import Status, WarmHighs
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.program import NoSolution, Program

_FAR = 1e5  # Stands in for an infinite bound as a point of tangency.


class TangentHighs(WarmHighs):
    """Bounds a program from below for one set of variable bounds after another.

    Each ``½qx²`` becomes a variable ``e ≥ q·a·x − ½qa²`` for some points ``a``. Tangents hold
    for all bounds, so they are kept, and a solve takes a few simplex steps from the last one.

    Attributes
    ----------
    x : ndarray
        The last solution.
    value : float
        Its objective under the tangents, which no solution within the bounds undercuts.
    """

    def __init__(self, program: Program) -> None:
        super().__init__(Solver())
        self.size = len(program.cost)
        curvature = curvature_of(program)
        self.curved = np.flatnonzero(curvature)
        self.curvature = curvature[self.curved]
        self.lower, self.upper = program.lower, program.upper
        self.x, self.value = np.zeros(self.size), -np.inf
        self._shortfall = np.zeros(len(self.curved))
        count = len(self.curved)
        self._pass(with_columns(program, np.zeros(count), np.full(count, np.inf), np.ones(count)))
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        ends = np.nan_to_num([self.lower, self.upper], posinf=_FAR, neginf=-_FAR)
        for point in np.linspace(ends[0], ends[1], 3):
            self.touch(point)

    def touch(self, x: np.ndarray, terms: np.ndarray | None = None) -> None:
        """Add tangents at `x`, for the given quadratic terms or else for all."""
        terms = np.arange(len(self.curved)) if terms is None else terms
        if count := len(terms):
            q, at = self.curvature[terms], x[self.curved[terms]]
            self.highs.addRows(
                count,
                -q * at**2 / 2,
                np.full(count, np.inf),
                2 * count,
                np.arange(0, 2 * count, 2, dtype=np.int32),
                np.c_[self.curved[terms], self.size + terms].ravel().astype(np.int32),
                np.c_[-q * at, np.ones(count)].ravel(),
            )

    def restrict(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Set the bounds of the variables."""
        at = np.flatnonzero((lower != self.lower) | (upper != self.upper)).astype(np.int32)
        self.highs.changeColsBounds(len(at), at, lower[at], upper[at])
        self.lower, self.upper = lower, upper

    def run(self) -> None:
        """Solve, or raise `NoSolution`."""
        settled = (Status.kOptimal, Status.kInfeasible)
        status = self._run()
        for method in ("simplex", "ipm"):
            if status not in settled:
                self.highs.clearSolver()
                self.highs.setOptionValue("solver", method)
                status = self._run()
                self.highs.setOptionValue("solver", "choose")
        if status == Status.kInfeasible:
            raise NoSolution
        if status != Status.kOptimal:
            raise SolverError(
                f"HiGHS stopped: {self.highs.modelStatusToString(status).lower()}. "
                "Look for huge or tiny values in the data."
            )
        solution = np.array(self.highs.getSolution().col_value)
        self.x, self.value = solution[: self.size], self.highs.getObjectiveValue()
        self._shortfall = self.curvature * self.x[self.curved] ** 2 / 2 - solution[self.size :]

    @property
    def shortfall(self) -> float:
        """How far `value` lies below the true objective of `x`."""
        return float(self._shortfall.sum())

    def refine(self, tolerance: float) -> bool:
        """Add tangents at `x` if its shortfall exceeds `tolerance`, and tell whether it did."""
        if self.shortfall <= tolerance:
            return False
        # HiGHS would take a tangent that is violated by less than 1e-7 as met.
        worthwhile = max(self.shortfall / (2 * len(self.curved)), 3e-7)
        terms = np.flatnonzero(self._shortfall > worthwhile)
        self.touch(self.x, terms)
        return len(terms) > 0
