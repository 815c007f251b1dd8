"""An optimisation problem as arrays."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pypsa_zonal.solve.packages import Packages
from pypsa_zonal.solve.preferences import Rule


@dataclass(frozen=True, eq=False)
class Program:
    """``min cost·x + ½xᵀQx`` with ``row_lower ≤ matrix·x ≤ row_upper`` and ``lower ≤ x ≤ upper``.

    Among equally good solutions, the one with the least ``tie_break·x`` is chosen.
    """

    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    cost: np.ndarray
    integer: np.ndarray
    tie_break: np.ndarray
    quadratic: sparse.csr_array | None = None
    priority: np.ndarray | None = None
    """Weights on variables with a lower bound, whose sum is minimised before any cost."""
    rule: Rule | None = None
    packages: Packages | None = None

    def part(self, rows: np.ndarray, columns: np.ndarray) -> "Program":
        """Return the program of some rows and columns."""
        quadratic = None if self.quadratic is None else self.quadratic[columns][:, columns]
        return Program(
            self.matrix[rows][:, columns],
            self.row_lower[rows],
            self.row_upper[rows],
            self.lower[columns],
            self.upper[columns],
            self.cost[columns],
            self.integer[columns],
            self.tie_break[columns],
            quadratic,
            None if self.priority is None else self.priority[columns],
            self.rule and self.rule.part(rows, columns),
            self.packages and self.packages.part(rows, columns),
        )

    @property
    def is_quadratic(self) -> bool:
        return self.quadratic is not None and bool(self.quadratic.data.any())

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.cost if self.quadratic is None else self.cost + self.quadratic @ x

    def objective(self, x: np.ndarray) -> float:
        return float((self.cost + self.gradient(x)) @ x / 2)

    def with_integers_at(self, x: np.ndarray) -> "Program":
        """Return the continuous program that is left when the integers are fixed."""
        lower = np.where(self.integer, x.round(), self.lower)
        upper = np.where(self.integer, x.round(), self.upper)
        return replace(self, lower=lower, upper=upper, integer=np.zeros_like(self.integer))


@dataclass(frozen=True, eq=False)
class Point:
    """A solution. A dual is the rise of the objective for a unit rise of the row's bound."""

    x: np.ndarray
    duals: np.ndarray
    leeway: np.ndarray | None = None
    """How far down and up each dual could be moved, as two rows; None if no price has a choice."""
    forgone: tuple[float, float] | None = None
    """What the prices of packages cost, and the gap that their search has left."""

    def leeway_at(self, rows: np.ndarray, height: int) -> np.ndarray | None:
        """Return the leeway in a program of which this point's rows are some."""
        if self.leeway is None:
            return None
        leeway = np.zeros((2, height))
        leeway[:, rows] = self.leeway
        return leeway


class NoSolution(Exception):
    """An engine has proved its program infeasible."""


def same_matrix(one: sparse.csr_array | None, other: sparse.csr_array) -> bool:
    """Tell whether two matrices are stored identically."""
    if one is None or one is other:
        return one is other
    parts = ("indptr", "indices", "data")
    return one.shape == other.shape and all(
        np.array_equal(getattr(one, part), getattr(other, part)) for part in parts
    )


def optimality_error(program: Program, point: Point) -> float:
    """Return how far a point is from the optimality conditions, in units of x or of cost."""
    reduced = program.gradient(point.x) - program.matrix.T @ point.duals
    value, dual = np.r_[program.matrix @ point.x, point.x], np.r_[point.duals, reduced]
    above = value - np.r_[program.row_lower, program.lower]
    below = np.r_[program.row_upper, program.upper] - value
    # A dual that is not zero needs its bound to hold with equality.
    unpaired = np.minimum(np.abs(dual), np.where(dual > 0, above, below))
    return float(np.max([-above, -below, unpaired], initial=0))
