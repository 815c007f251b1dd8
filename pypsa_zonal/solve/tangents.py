"""A separable convex quadratic program as a warm linear one, with tangents added on demand."""

import numpy as np

from pypsa_zonal.errors import SolverError
from pypsa_zonal.solve.extension import curvature_of, with_columns, with_units
from pypsa_zonal.solve.highs import DEVEX, Status, WarmHighs
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.program import NoSolution, Program

_FAR = 1e5  # Stands in for an infinite bound as a point of tangency.
_HOPELESS = (Status.kInfeasible, Status.kObjectiveBound)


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
        curvature, self.size = curvature_of(program), len(program.cost)
        self.curved = np.flatnonzero(curvature)
        self.curvature, count = curvature[self.curved], len(self.curved)
        self.lower, self.upper = program.lower, program.upper
        self.x, self.value, self._shortfall = np.zeros(self.size), -np.inf, np.zeros(count)
        self._ceiling = _dearest(program)
        # HiGHS's tolerances are absolute, so a share of many MW is handed over in MW.
        self._unit = np.ones(self.size)
        np.maximum.at(self._unit, program.matrix.indices, np.abs(program.matrix.data))
        # These two keep what HiGHS drops as too small an entry below its tolerances.
        self._unit = self._unit.clip(max=1e4)
        self.highs.setOptionValue("small_matrix_value", 1e-12)
        scaled = with_units(program, self._unit)
        self._pass(with_columns(scaled, np.zeros(count), np.full(count, np.inf), np.ones(count)))
        self.highs.setOptionValue(*DEVEX)
        ends = np.nan_to_num([self.lower, self.upper], posinf=_FAR, neginf=-_FAR)
        for point in np.linspace(ends[0], ends[1], 3):
            self.touch(point, np.flatnonzero(point[self.curved]))

    def touch(self, x: np.ndarray, terms: np.ndarray) -> None:
        """Add tangents at `x` for some of the quadratic terms."""
        if count := len(terms):
            columns, q = self.curved[terms], self.curvature[terms]
            self.highs.addRows(
                count,
                -q * x[columns] ** 2 / 2,
                np.full(count, np.inf),
                2 * count,
                np.arange(0, 2 * count, 2, dtype=np.int32),
                np.c_[columns, self.size + terms].ravel().astype(np.int32),
                np.c_[-q * x[columns] / self._unit[columns], np.ones(count)].ravel(),
            )

    def restrict(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Set the bounds of the variables, within those of the program."""
        at = np.flatnonzero((lower != self.lower) | (upper != self.upper)).astype(np.int32)
        unit = self._unit[at]
        self.highs.changeColsBounds(len(at), at, lower[at] * unit, upper[at] * unit)
        self.lower, self.upper = lower, upper

    def run(self, cutoff: float) -> None:
        """Solve, or raise `NoSolution` if there is none with a value below `cutoff`."""
        # Passing the dearest possible value proves infeasibility before the duals grow huge.
        self.highs.setOptionValue("objective_bound", min(cutoff, self._ceiling))
        status = self._run()
        for method, presolve in (("simplex", "off"), ("ipm", "on")):
            if status != Status.kOptimal and status not in _HOPELESS:
                status = self._run_afresh(method, presolve)
        if status in _HOPELESS:
            raise NoSolution
        if status != Status.kOptimal:
            raise SolverError(
                f"HiGHS stopped: {self.highs.modelStatusToString(status).lower()}. "
                "Look for huge or tiny values in the data."
            )
        solution = np.array(self.highs.getSolution().col_value)
        self.x, self.value = solution[: self.size] / self._unit, self.highs.getObjectiveValue()
        self._shortfall = self.curvature * self.x[self.curved] ** 2 / 2 - solution[self.size :]

    def refine(self, tolerance: float) -> bool:
        """Add tangents at `x` if `value` is over `tolerance` too low, and tell whether it did."""
        if (shortfall := self._shortfall.sum()) <= tolerance:
            return False
        # HiGHS would take a tangent that is violated by less than 1e-7 as met.
        terms = np.flatnonzero(self._shortfall > max(shortfall / (2 * len(self.curved)), 3e-7))
        self.touch(self.x, terms)
        return len(terms) > 0


def _dearest(program: Program) -> float:
    """Return a value that the objective cannot reach within the bounds of the variables."""
    curvature = curvature_of(program)
    costly = (program.cost != 0) | (curvature != 0)
    reach = np.maximum(np.abs(program.lower), np.abs(program.upper))[costly]
    if np.isinf(reach).any():
        return np.inf
    return 1.0 + float((np.abs(program.cost[costly]) + curvature[costly] * reach) @ reach)
